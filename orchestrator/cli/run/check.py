"""Check the daemon's settings and files without starting it, as before a restart or a SIGHUP.

It takes the flags, variables and settings file of `sfcd serve`, and opens neither the state
nor the network.

example:
  sfcd check --config sfcd.yaml
"""

from argparse import Namespace

from orchestrator.cli.options import say, warn
from orchestrator.cli.run.serve import configure
from orchestrator.cli.setting_flags import settings_from
from orchestrator.daemon.feeders import make_sinks
from orchestrator.daemon.reloader import read_files
from orchestrator.model import Network
from orchestrator.settings.fields import Settings

__all__ = ["configure", "run"]


def run(args: Namespace) -> None:
    settings = settings_from(args, Settings, defaults={"state": "."})
    settings.broker_access()
    make_sinks(settings)
    topology, catalogue = read_files(settings, warn)
    network = Network(topology)
    say(
        f"ok: {topology.name} has {len(topology.nodes)} nodes ({len(network.hosts)} with cores)"
        f" and {len(topology.links)} links; the catalogue has"
        f" {len(catalogue.cores_per_user)} functions and {len(catalogue.services)} services"
    )
