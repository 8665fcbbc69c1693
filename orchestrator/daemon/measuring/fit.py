"""Finds the hosts and links that explain why chains are slower or quicker than their model.

A chain's excess latency is taken to be a sum. Each of its hosts adds an unknown share of the time
that the model gives that host, and each link adds an unknown delay for each crossing. The unknowns
are fitted over all chains at once, with the loss of Student's t, which outliers hardly move.

Hosts and links together are too many unknowns for the chains to settle. So the hosts are fitted
alone first, and a link joins them only if it then explains the readings clearly better. A cause is
kept only if most of its chains bear it out, and if it would stand without its best witness.

The fit is pure arithmetic, and works in units of each chain's noise.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from math import log1p
from typing import NamedTuple

from orchestrator.model import Hop

Cause = str | tuple[Hop, ...]
"""A host, or the hops of a link: both its ways, or only one."""
_Column = dict[int, float]
"""How much each chain, by its index, would feel one unit of a cause."""

# How much loss a cause must take away. For normal noise these are 3.5 and 4.2 standard errors.
_HOST_PENALTY, _LINK_PENALTY = 12, 18
_MAJORITY = 2 / 3
_MOST_LINKS = 3  # in one fit; the next fit finds more, once these are corrected
_LINKS_TRIED = 3  # for each of those, from each of two rankings
_SWEEP_POWERS = (0.5,) * 5 + (1,) * 2  # The loss is convex at first, so that the fit cannot stick.


class Sample(NamedTuple):
    """One chain's evidence."""

    excess_ms: float
    noise_ms: float  # the standard error of `excess_ms`
    hosts: Mapping[str, float]  # the model's time on each, in ms
    links: Mapping[tuple[Hop, ...], int]  # how often it crosses each


class Effect(NamedTuple):
    size: float  # A host takes this share longer than its model says, and a link this many ms.
    typical_ms: float  # what that adds to one of the host's chains, or to one crossing of the link
    chains: int
    alike: Sequence[tuple[Hop, ...]] = ()  # other links that the same chains cross


class _Fit(NamedTuple):
    cost: float
    sizes: dict[Cause, float]
    misses: list[float]  # what is left of each chain's excess


def effects_in(samples: Sequence[Sample]) -> dict[Cause, Effect]:
    excesses = [sample.excess_ms / sample.noise_ms for sample in samples]
    columns = defaultdict[Cause, _Column](dict)
    for row, (_, noise, hosts, links) in enumerate(samples):
        exposures: list[tuple[Cause, float]] = [*hosts.items(), *links.items()]
        for cause, exposure in exposures:
            if exposure:
                columns[cause][row] = exposure / noise
    chosen: list[Cause] = [cause for cause in columns if isinstance(cause, str)]
    chosen.sort(key=lambda host: -len(columns[host]))
    all_links = {cause: column for cause, column in columns.items() if isinstance(cause, tuple)}
    best = _fit(chosen, columns, excesses)
    for _ in range(_MOST_LINKS):
        # A host may have soaked up a link's delay, so links are ranked by the raw excesses too.
        suspects = [*_suspects(all_links, excesses), *_suspects(all_links, best.misses)]
        fits = {
            link: _fit([link, *chosen], columns, excesses)
            for link in dict.fromkeys(suspects)
            if link not in chosen
        }
        better = [link for link, fit in fits.items() if link in fit.sizes and fit.cost < best.cost]
        if not better:
            break
        link = min(better, key=lambda link: (fits[link].cost, -len(link)))
        best, chosen = fits[link], [link, *chosen]

    def effect(cause: Cause, size: float) -> Effect:
        rows = columns[cause].keys()
        if isinstance(cause, str):
            times = sorted(samples[row].hosts[cause] for row in rows)
            return Effect(size, size * times[len(times) // 2], len(rows))
        others = (link for link in all_links if set(link).isdisjoint(cause))
        return Effect(size, size, len(rows), [x for x in others if rows == all_links[x].keys()])

    return {cause: effect(cause, size) for cause, size in best.sizes.items()}


def _suspects(links: Mapping[tuple[Hop, ...], _Column], misses: Sequence[float]) -> list[Cause]:
    """Return the links whose chains lean most to one side."""
    capped = [max(-3, min(miss, 3)) for miss in misses]
    scores: dict[Cause, float] = {
        link: sum([capped[row] * x for row, x in column.items()]) ** 2
        / sum([x * x for x in column.values()])
        for link, column in links.items()
    }
    likeliest = nlargest(_LINKS_TRIED, scores, key=scores.__getitem__)
    return [link for link in likeliest if scores[link] > _HOST_PENALTY]


def _fit(causes: Sequence[Cause], columns: Mapping[Cause, _Column], excesses: list[float]) -> _Fit:
    """Fit one cause at a time, again and again. The first has the first pick of what they share."""
    misses, sizes = list(excesses), dict.fromkeys(causes, 0.0)

    def grow(cause: Cause, step: float) -> None:
        sizes[cause] += step
        for row, x in columns[cause].items():
            misses[row] -= step * x

    for cause in causes:
        grow(cause, _weighted_median((misses[row] / x, x) for row, x in columns[cause].items()))
    for power in _SWEEP_POWERS:
        for cause in causes:
            pull = stiffness = 0.0
            for row, x in columns[cause].items():
                weight = x / (4 + misses[row] ** 2) ** power
                pull, stiffness = pull + weight * misses[row], stiffness + weight * x
            grow(cause, pull / stiffness)
    for cause in reversed(causes):
        if not _is_borne_out(cause, sizes[cause], columns[cause], misses):
            grow(cause, -sizes[cause])
            del sizes[cause]
    return _Fit(sum(map(_loss, misses)) + sum(map(_penalty, sizes)), sizes, misses)


def _is_borne_out(cause: Cause, size: float, column: _Column, misses: Sequence[float]) -> bool:
    gains = [(_loss(misses[row] + size * x) - _loss(misses[row]), x) for row, x in column.items()]
    total, in_favour = sum(gain for gain, _ in gains), sum(x for gain, x in gains if gain > 0)
    return (
        total > _penalty(cause)
        and total - max(gains)[0] > _penalty(cause) / 2
        and in_favour >= _MAJORITY * sum(column.values())
    )


def _loss(miss: float) -> float:
    """Twice the negative log-likelihood of Student's t with four degrees of freedom."""
    return 5 * log1p(miss * miss / 4)


def _penalty(cause: Cause) -> float:
    return _HOST_PENALTY if isinstance(cause, str) else _LINK_PENALTY


def _weighted_median(weighted: Iterable[tuple[float, float]]) -> float:
    ranked = sorted(weighted)
    rest = sum(weight for _, weight in ranked) / 2
    return next(value for value, weight in ranked if (rest := rest - weight) <= 0)
