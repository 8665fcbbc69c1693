"""Warns of a network that was read as written, but can hardly be what was meant."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import networkx as nx

from orchestrator.formats.networks.diagnostics import Diagnostics
from orchestrator.formats.networks.geography import Position, great_circle_km
from orchestrator.model import Link
from orchestrator.model.units import MS, show_ms

_LIGHT_KM_PER_MS = 299.8
_ROUGHLY_KM = 20  # the error allowed, since coordinates are often those of the town


def check_names(diagnostics: Diagnostics, names: Iterable[str]) -> None:
    """Warn of node names that differ only by case or Unicode form."""
    alike = defaultdict[str, list[str]](list)
    for name in names:
        seen = "".join(c for c in name if unicodedata.category(c) != "Cf")
        alike[" ".join(unicodedata.normalize("NFKC", seen).casefold().split())].append(name)

    def shown(group: list[str]) -> str:
        look_equal = len({unicodedata.normalize("NFKC", name) for name in group}) < len(group)
        return " and ".join(map(ascii if look_equal else repr, group))

    diagnostics.note(
        "these are separate nodes, though their names differ only by case or Unicode form",
        [shown(group) for group in alike.values() if group[1:]],
    )


def check_speed_of_light(
    diagnostics: Diagnostics, links: Sequence[Link], known: Mapping[str, Position]
) -> None:
    """Warn of links whose delay is less than light needs between their nodes' coordinates."""
    too_quick = []
    for link in links:
        if link.source in known and link.target in known:
            km = great_circle_km(known[link.source], known[link.target])
            if link.latency / MS * _LIGHT_KM_PER_MS < km - _ROUGHLY_KM:
                figures = f"{show_ms(link.latency)} for {km:.0f} km"
                too_quick.append(f"{link.source} to {link.target} ({figures})")
    diagnostics.note("by the coordinates, these delays are less than light needs", too_quick)


def check_connectivity(
    diagnostics: Diagnostics, links: Sequence[Link], names: Iterable[str]
) -> None:
    """Warn if some nodes cannot reach others."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from(hop for link in links for hop in link.hops)
    if len(parts := sorted(nx.weakly_connected_components(graph), key=len)) > 1:
        diagnostics.note(
            f"the network falls into {len(parts)} separate parts, and no chain can go between them",
            [
                min(part) + (f" with {len(part) - 1} more" if len(part) > 1 else "")
                for part in parts
            ],
        )
    if one_way := [link for link in links if link.directed]:
        components = enumerate(nx.strongly_connected_components(graph))
        component_of = {name: number for number, members in components for name in members}
        diagnostics.note(
            "one-way links leave pairs that cannot reach each other; there is no way",
            [
                f"from {x.target} to {x.source}"
                for x in one_way
                if component_of[x.source] != component_of[x.target]
            ],
        )
