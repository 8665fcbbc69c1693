"""Searches the chains. It reads only a `ChainStats`, so it can run on a thread beside decisions."""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple, get_args

from orchestrator.daemon.measuring.readings import Readings, Verdict
from orchestrator.daemon.views.chain_stats import ChainStats
from orchestrator.daemon.views.state import View, definition, requirements, slack_ms
from orchestrator.engine.arrivals import as_admitted
from orchestrator.model import Chain, Hop, LiveChain
from orchestrator.model.matches import prefix_pattern
from orchestrator.model.units import CORE, MS

_SEARCHES_KEPT = 16
_OF_A_MATCH = re.compile(r"\w+=\d+|(\w+=)?([\d.]*\.[\d.]*|[\da-f]*:[\da-f:]*)(/\d*)?")


class Search(NamedTuple):
    text: str = ""  # Each word must be in one of a chain's `_words_of`.
    node: str | None = None  # The chain must have a function on this node.
    through: str | None = None  # Its route must pass this node, with no function there.
    hops: tuple[Hop, ...] = ()  # Its route must take one of these hops.
    tenant: str | None = None

    def keeps(self, live: LiveChain) -> bool:
        """Whether a chain meets all conditions but the text."""
        _, node, through, hops, tenant = self
        paths = live.placement.paths
        if tenant not in (None, live.chain.tenant):
            return False
        if node is not None and node not in live.visits:
            return False
        if through is not None and (through in live.visits or not any(through in p for p in paths)):
            return False
        return not hops or any(
            hop in hops for path in paths if hops[0][0] in path for hop in pairwise(path)
        )


def _latency(stats: ChainStats, live: LiveChain) -> int | None:
    return live.chain.bound - stats.slack[live.chain.id] if live.visits else None


def _as_row(stats: ChainStats, live: LiveChain) -> View:
    chain, latency = live.chain, _latency(stats, live)
    return {
        "chain": chain.id,
        "state": live.state.value,
        "outdated": chain.id in stats.outdated,
        **({"breaking_rules": True} if chain.id in stats.breaking_rules else {}),
        **requirements(live),
        **({} if chain.tenant is None else {"tenant": chain.tenant}),
        **({} if chain.match is None else {"match": chain.match}),
        "cores": sum(chain.demands) / CORE,
        "nodes": live.placement.nodes,
        "latency_ms": None if latency is None else latency / MS,
        "slack_ms": None if latency is None else slack_ms(live, latency),
    }


def _as_topic(stats: ChainStats, live: LiveChain) -> View:
    latency = _latency(stats, live)
    return {
        "chain": live.chain.id,
        "state": live.state.value,
        **live.placement._asdict(),
        "latency_ms": None if latency is None else latency / MS,
        **definition(live),
        "seq": stats.seq,
    }


FORMS: Mapping[str, Callable[[ChainStats, LiveChain], View]] = {
    "rows": _as_row,
    "topics": _as_topic,
    "arrivals": lambda stats, live: as_admitted(live.chain, stats.catalogue),
}
"""The ways in which a list can give its chains."""


def chain_list(
    stats: ChainStats,
    search: Search,
    part: slice,
    uninstalled: Mapping[str, str],
    readings: Readings,
    form: str = "rows",
) -> View:
    now = time.monotonic()

    def row(name: str) -> View:
        view = FORMS[form](stats, stats.chains[name])
        if form == "rows" and name in uninstalled:
            view["installation"] = uninstalled[name]
        # Where nobody measures, a chain in the form of its topic is exactly that topic.
        if form == "rows" or (form == "topics" and readings.in_use):
            view = view | readings.view_of(stats.chains[name], now)
        return view

    def marks_of(live: LiveChain) -> tuple[str, ...]:
        """A verdict is found only as a whole word, or `red` would find every unmeasured chain."""
        name, verdict = live.chain.id, readings.verdict_of(live.chain.id)
        return uninstalled.get(name, ""), verdict if live.visits and verdict in words else ""

    words = search.text.casefold().split()
    # Reports and readings change these words without a new seq, so such a search is never cached.
    may_go_stale = any(word in "pending failed" or word in get_args(Verdict) for word in words)
    if may_go_stale or (found := stats.searches.get(search)) is None:
        found = _found(stats, search, marks_of)
        if len(stats.searches) >= _SEARCHES_KEPT:
            stats.searches.clear()
        if not may_go_stale:
            stats.searches[search] = found
    return {"seq": stats.seq, "total": len(found), "chains": list(map(row, found[part]))}


def _found(
    stats: ChainStats, search: Search, marks_of: Callable[[LiveChain], Iterable[str]]
) -> list[str]:
    """Return the ids of the matching chains, the best match first.

    An exact id ranks first, then whole words, then parts between marks, then any parts. Within a
    rank, the least slack comes first.
    """
    names: Iterable[str] = stats.least_slack_first
    if search != Search(search.text):
        names = (name for name in names if search.keeps(stats.chains[name]))
    whole = search.text.casefold().strip()
    if not (words := whole.split()):
        return list(names)
    addresses = list(filter(_is_address, words))
    # `10.1.2.3` must not find 10.1.2.30 or 110.1.2.3, nor `dst_port=80` find 8080.
    bounded = [_as_a_part(word, is_address=word in addresses) for word in words]
    required = [x for word, x in zip(words, bounded, strict=True) if _OF_A_MATCH.fullmatch(word)]
    ranks: tuple[list[str], ...] = [], [], [], [], []
    for name in names:
        live = stats.chains[name]
        fields = _words_of(stats, live)
        fields += marks_of(live)
        fields += [each for each in addresses if _has_in_a_prefix(live.chain, each)]
        text = f" {' '.join(fields)} ".casefold()
        if all(map(text.__contains__, words)) and all(each.search(text) for each in required):
            has_parts = not all(f" {word} " in text for word in words)
            is_cut = has_parts and not all(each.search(text) for each in bounded)
            rank = (name != search.text) + (name.casefold() != whole) + has_parts + is_cut
            ranks[rank].append(name)
    return [name for rank in ranks for name in rank]


def _as_a_part(word: str, *, is_address: bool) -> re.Pattern[str]:
    """Match a word only between marks, as `c5` stands in `s1-c5` and not in `s1-c57`."""
    after = r"(?![\w.:])" if is_address else r"(?![^\W_])" * word[-1].isalnum()
    before = r"(?<![\w.:])" if is_address else r"(?<![^\W_])" * word[0].isalnum()
    return re.compile(before + re.escape(word) + after)


def _words_of(stats: ChainStats, live: LiveChain) -> list[str]:
    chain = live.chain
    words = [chain.id, chain.service, live.state, chain.source, chain.target, *live.visits]
    if chain.id in stats.outdated:
        words.append("outdated")
    if chain.id in stats.breaking_rules:
        words.append("breaking_rules")
    if chain.tenant is not None:
        words.append(chain.tenant)
    for key, value in chain.match.items() if chain.match else ():
        words += str(value), f"{key}={value}"
    return words


def _is_address(word: str) -> bool:
    with suppress(ValueError):
        return bool(prefix_pattern(word))
    return False


def _has_in_a_prefix(chain: Chain, address: str) -> bool:
    """Whether an address, or all of a prefix, lies in the match's `src_ip` or `dst_ip`."""
    sought = prefix_pattern(address)
    for prefix in map((chain.match or {}).get, ("src_ip", "dst_ip")):
        if isinstance(prefix, str) and (":" in prefix) == (":" in address):
            mask, value = prefix_pattern(prefix)
            if mask & sought.mask == mask and sought.value & mask == value:
                return True
    return False
