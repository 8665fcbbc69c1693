"""Decides which rows are the two directions of one link, and merges parallel links."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.model import Hop, Link
from orchestrator.model.units import MS, show_mbps, show_ms

Pair = frozenset[str]

_TOLERANCE, _TOLERANCE_SHARE = MS // 10, 0.1


def decide(raw: RawNetwork) -> set[Pair]:
    """Decide for each row whether it is one-way. Return the pairs that have a row for each way."""
    two_way = Counter((x.source, x.target) for x in raw.links if x.directed is False)
    # If every link is also listed backwards, the rows are directions and not parallel cables.
    is_mirrored = len(two_way) > 2 and all(two_way[b, a] == n for (a, b), n in two_way.items())
    if is_mirrored and not raw.has_parallel_links:
        for link in raw.links:
            link.directed = link.directed or None
    rows = {(link.source, link.target) for link in raw.links if link.directed is None}
    paired = {frozenset((a, b)) for a, b in rows if a != b and (b, a) in rows}
    for link in raw.links:
        if link.directed is None:
            link.directed = raw.rows_are_one_way or {link.source, link.target} in paired
    if paired and not raw.rows_are_one_way:
        raw.note("took a row for each direction as one link, not as two side by side")
    return paired


def merged(raw: RawNetwork, links: list[Link], paired: Collection[Pair]) -> tuple[Link, ...]:
    """Return at most one link for each hop. Two equal directions become one two-way link."""
    one_way = {frozenset(link.hops[0]) for link in links if link.directed}
    groups: defaultdict[frozenset[Hop], list[Link]] = defaultdict(list)
    for link in links:
        # A two-way link that is parallel to a one-way link is split into its two directions.
        if frozenset(link.hops[0]) in one_way:
            for source, target in link.hops:
                groups[frozenset([(source, target)])].append(
                    replace(link, source=source, target=target, directed=True)
                )
        else:
            groups[frozenset(link.hops)].append(link)
    by_hop: dict[Hop, Link] = {}
    changes: list[tuple[bool, str]] = []
    for group in groups.values():
        link = _bundled(group)
        back = link.target, link.source
        if frozenset(back) in paired and by_hop.get(back) == replace(
            link, source=back[0], target=back[1]
        ):
            by_hop[back] = replace(by_hop[back], directed=False)
            continue
        by_hop[link.source, link.target] = link
        if group[1:]:
            is_exact = all(each.latency == link.latency for each in group)
            change = f"{_figures(group)} became {_figures([link])}"
            changes.append((is_exact, f"{link.source} to {link.target} ({change})"))
    raw.note("merged parallel links", [text for _, text in sorted(changes)])
    return tuple(by_hop.values())


def _bundled(group: list[Link]) -> Link:
    """Merge parallel links into the quickest of them.

    If a link that is barely slower has more bandwidth, the result has its delay and the bandwidth
    of both.
    """

    def width(latency: int) -> float:
        rates = (link.bandwidth for link in group if link.latency == latency)
        return sum(float("inf") if rate is None else rate for rate in rates)

    quickest = min(group, key=lambda link: link.latency)
    if len(group) == 1:
        return quickest
    most = quickest.latency + max(_TOLERANCE, quickest.latency * _TOLERANCE_SHARE)
    latency = max(sorted({link.latency for link in group if link.latency <= most}), key=width)
    rates = [link.bandwidth for link in group if link.latency <= latency]
    bandwidth = None if None in rates else sum(filter(None, rates))
    return replace(quickest, latency=latency, bandwidth=bandwidth)


def _figures(links: list[Link]) -> str:
    kinds = Counter(
        show_ms(link.latency)
        + ("" if link.bandwidth is None else f" at {show_mbps(link.bandwidth)}")
        for link in links
    )
    return " and ".join(kind if n == 1 else f"{n} of {kind}" for kind, n in kinds.items())
