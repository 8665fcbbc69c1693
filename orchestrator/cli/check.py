"""Check the daemon's settings and files without starting it, as before a restart or a SIGHUP.

It takes the flags, variables and settings file of `sfcd serve`, and opens neither the state
nor the network.

example:
  sfcd check --config sfcd.yaml
"""

import sys
from argparse import Namespace

import networkx as nx

from orchestrator.cli.serve import configure
from orchestrator.cli.setting_flags import settings_from
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.model.network import Network
from orchestrator.service.feeders import make_sinks
from orchestrator.service.settings import Settings

__all__ = ["configure", "run"]


def run(args: Namespace) -> None:
    settings = settings_from(args, Settings, defaults={"state": "."})
    settings.broker_access()
    make_sinks(settings)
    topology, catalogue = load_topology(settings.topology), load_catalogue(settings.catalogue)
    network = Network(topology)
    if (parts := nx.number_strongly_connected_components(network.routes.graph)) > 1:
        print(f"sfcd: warning: the network falls into {parts} separate parts", file=sys.stderr)
    print(
        f"ok: {topology.name} has {len(topology.nodes)} nodes ({len(network.hosts)} with cores)"
        f" and {len(topology.links)} links; the catalogue has"
        f" {len(catalogue.cores_per_user)} functions and {len(catalogue.services)} services"
    )
