"""Searches the chains. It reads only a `ChainStats`, so it can run on a thread beside decisions."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from orchestrator.daemon.views.chain_stats import ChainStats
from orchestrator.daemon.views.state import View, requirements, slack_ms
from orchestrator.model import Hop, LiveChain
from orchestrator.model.units import MS

_SEARCHES_KEPT = 16


class Search(NamedTuple):
    text: str = ""  # Each word must be in a chain's id, service, state, end points or nodes.
    node: str | None = None  # The chain must have a function on this node.
    through: str | None = None  # Its route must pass this node, with no function there.
    hops: tuple[Hop, ...] = ()  # Its route must take one of these hops.

    def matches_route(self, live: LiveChain) -> bool:
        _, node, through, hops = self
        paths = live.placement.paths
        if node is not None and node not in live.visits:
            return False
        if through is not None and (through in live.visits or not any(through in p for p in paths)):
            return False
        return not hops or any(
            hop in hops for path in paths if hops[0][0] in path for hop in pairwise(path)
        )


def chain_list(
    stats: ChainStats, search: Search, part: slice, uninstalled: Mapping[str, str]
) -> View:
    def row(name: str) -> View:
        live = stats.chains[name]
        latency = live.chain.bound - stats.slack[name] if live.visits else None
        return {
            "chain": name,
            "state": live.state.value,
            "outdated": name in stats.outdated,
            **({"installation": uninstalled[name]} if name in uninstalled else {}),
            **requirements(live),
            "latency_ms": None if latency is None else latency / MS,
            "slack_ms": None if latency is None else slack_ms(live, latency),
        }

    words = search.text.casefold().split()
    # Reports change these two words without a new seq, so such a search is never cached.
    may_go_stale = any(word in "pending failed" for word in words)
    if may_go_stale or (found := stats.searches.get(search)) is None:
        found = _found(stats, search, uninstalled)
        if len(stats.searches) >= _SEARCHES_KEPT:
            stats.searches.clear()
        if not may_go_stale:
            stats.searches[search] = found
    return {"seq": stats.seq, "total": len(found), "chains": list(map(row, found[part]))}


def _found(stats: ChainStats, search: Search, uninstalled: Mapping[str, str]) -> list[str]:
    """Return the ids of the matching chains, the best match first.

    An exact id ranks first, then whole words, then parts of words. Within a rank, the least slack
    comes first.
    """
    names: Iterable[str] = stats.least_slack_first
    if search != Search(search.text):
        names = (name for name in names if search.matches_route(stats.chains[name]))
    whole = search.text.casefold().strip()
    if not (words := whole.split()):
        return list(names)
    ranks: tuple[list[str], ...] = [], [], [], []
    for name in names:
        live = stats.chains[name]
        chain = live.chain
        marks = live.state, "outdated" * (name in stats.outdated), uninstalled.get(name, "")
        fields = name, chain.service, *marks, chain.source, chain.target, *live.visits
        text = f" {' '.join(fields)} ".casefold()
        if all(map(text.__contains__, words)):
            has_parts = not all(f" {word} " in text for word in words)
            ranks[(name != search.text) + (name.casefold() != whole) + has_parts].append(name)
    return [name for rank in ranks for name in rank]
