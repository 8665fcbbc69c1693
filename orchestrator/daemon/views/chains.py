"""Searches a census. That is a copy, so this may run on any thread, beside decisions."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from orchestrator.daemon.views.census import Census
from orchestrator.daemon.views.state import View, requirements, slack_ms
from orchestrator.model import Hop, LiveChain
from orchestrator.model.units import MS

_SEARCHES_KEPT = 16


class Search(NamedTuple):
    text: str = ""  # Each word must be in a chain's id, service, state, end points or nodes.
    node: str | None = None  # on which it has a function
    through: str | None = None  # a node on its route, on which it has none
    hops: tuple[Hop, ...] = ()  # of which it takes one

    def is_on_the_way_of(self, live: LiveChain) -> bool:
        _, node, through, hops = self
        paths = live.placement.paths
        if node is not None and node not in live.visits:
            return False
        if through is not None and (through in live.visits or not any(through in p for p in paths)):
            return False
        return not hops or any(
            hop in hops for path in paths if hops[0][0] in path for hop in pairwise(path)
        )


def chain_list(census: Census, search: Search, part: slice, uninstalled: Mapping[str, str]) -> View:
    def row(name: str) -> View:
        live = census.chains[name]
        latency = live.chain.bound - census.slack[name] if live.visits else None
        return {
            "chain": name,
            "state": live.state.value,
            "outdated": name in census.outdated,
            **({"installation": uninstalled[name]} if name in uninstalled else {}),
            **requirements(live),
            "latency_ms": None if latency is None else latency / MS,
            "slack_ms": None if latency is None else slack_ms(live, latency),
        }

    words = search.text.casefold().split()
    # Reports change these two marks without a new census.
    may_go_stale = any(word in "pending failed" for word in words)
    if may_go_stale or (found := census.searches.get(search)) is None:
        found = _found(census, search, uninstalled)
        if len(census.searches) >= _SEARCHES_KEPT:
            census.searches.clear()
        if not may_go_stale:
            census.searches[search] = found
    return {"seq": census.seq, "total": len(found), "chains": list(map(row, found[part]))}


def _found(census: Census, search: Search, uninstalled: Mapping[str, str]) -> list[str]:
    """The very id first, then whole words, then parts of words; in each, the least slack first."""
    names: Iterable[str] = census.least_slack_first
    if search != Search(search.text):
        names = (name for name in names if search.is_on_the_way_of(census.chains[name]))
    whole = search.text.casefold().strip()
    if not (words := whole.split()):
        return list(names)
    ranks: tuple[list[str], ...] = [], [], [], []
    for name in names:
        live = census.chains[name]
        chain = live.chain
        marks = live.state, "outdated" * (name in census.outdated), uninstalled.get(name, "")
        fields = name, chain.service, *marks, chain.source, chain.target, *live.visits
        text = f" {' '.join(fields)} ".casefold()
        if all(map(text.__contains__, words)):
            has_parts = not all(f" {word} " in text for word in words)
            ranks[(name != search.text) + (name.casefold() != whole) + has_parts].append(name)
    return [name for rank in ranks for name in rank]
