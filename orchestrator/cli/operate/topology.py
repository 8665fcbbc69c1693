"""Describe a network in any supported format, or convert it to sfcd's own.

Warnings on standard error say what the file left out, and what was assumed instead.

examples:
  sfcd topology Geant2012.graphml
  sfcd topology topohub:sndlib/germany50 --cores 32 --json > germany.json
  sfcd topology links.csv --nodes nodes.csv
  sfcd topology http://USER:PASSWORD@localhost:8181 --default-latency-ms 1 --overlay cores.yaml
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

import networkx as nx

from orchestrator.cli.network_flags import TOPOLOGY_HELP, add_assumption_flags, topology_from
from orchestrator.cli.tables import format_table
from orchestrator.formats.networks.readers.native import content_of
from orchestrator.model import Topology
from orchestrator.model.units import CORE, MBPS, MS

_NAMED = 12


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("topology", metavar="FILE", help=TOPOLOGY_HELP)
    parser.add_argument("--json", action="store_true", help="print it in sfcd's own format")
    add_assumption_flags(parser)


def run(args: Namespace) -> None:
    topology = topology_from(args)
    if args.json:
        print(json.dumps(content_of(topology), indent=1))
    else:
        print(format_table(_summary(topology), text_columns=2))


def _summary(topology: Topology) -> list[tuple[str, str]]:
    hosts = [node for node in topology.nodes.values() if node.cores]
    limits = [link.bandwidth for link in topology.links if link.bandwidth is not None]
    graph: nx.Graph[str] = nx.Graph(list(topology.link_at))
    graph.add_nodes_from(topology.nodes)
    names, cores = list(topology.nodes), [node.cores for node in hosts]
    one_way = sum(link.directed for link in topology.links)
    return [
        ("name", topology.name),
        ("nodes", f"{len(names)}, of which {len(hosts)} have cores"),
        ("", ", ".join(names[:_NAMED]) + (", ..." if names[_NAMED:] else "")),
        ("cores", f"{_span(cores, CORE, 'each')}, {sum(cores) / CORE:g} in all"),
        ("context switching", _span([n.context_switch_latency for n in hosts], MS, "ms")),
        ("upscaling", _span([n.upscaling_latency for n in hosts], MS, "ms")),
        (
            "links",
            f"{len(topology.links)}" + (f", of which {one_way} are one-way" if one_way else ""),
        ),
        ("delay", _span([link.latency for link in topology.links], MS, "ms")),
        (
            "bandwidth",
            f"{_span(limits, MBPS, 'Mbit/s')}, on {len(limits)} links" if limits else "unlimited",
        ),
        ("separate parts", str(nx.number_connected_components(graph))),
    ]


def _span(values: Sequence[int], per_unit: int, unit: str) -> str:
    ends = dict.fromkeys(f"{pick(values) / per_unit:g}" for pick in (min, max) if values)
    return f"{' to '.join(ends)} {unit}" if ends else "none"
