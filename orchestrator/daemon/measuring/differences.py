"""Turns the readings into differences from the model, and those into the events that correct them.

There are two fits. The quick one takes each chain's last three readings, and is enough to raise a
value. The steady one takes its last twelve, and both must agree before a value is lowered. Evidence
is counted in readings, never in seconds.

Nothing is remembered but the readings, and `Readings` forgets their excesses whenever their node or
link changes. So every estimate starts from the value in force, whoever has set it. This module does
no I/O, and reads only a snapshot, so it can run on a thread beside decisions.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from math import hypot, sqrt
from statistics import median, median_low
from typing import Any, NamedTuple

from orchestrator.daemon.measuring.fit import Cause, Effect, Sample, effects_in
from orchestrator.daemon.measuring.readings import EXCESSES_KEPT, Readings
from orchestrator.model import Hop, LiveChain, Loads, Network, Path, State
from orchestrator.model.units import MS

LOWEST_FACTOR, HIGHEST_FACTOR = 0.25, 8
_MOST_LINK_DELAY_MS = 100  # on top of the topology's
_MARGIN = 1.02  # A correction aims this much above the estimate.
_RAISE_FROM, _LOWER_FROM = 1.02, 0.9  # times the present value
_DEEPEST_CUT = 2 / 3  # times the present value, in one correction
_QUICK_READINGS = 3
_LEAST_RELATIVE_NOISE = 0.02
_LASTING_NOISE = 0.1  # the share of a reading's variance that more readings do not average away
_MEDIAN_STEP = 0.954  # between two readings with normal noise, in standard deviations


class Snapshot(NamedTuple):
    network: Network
    loads: Loads
    chains: Mapping[str, LiveChain]
    excesses: Mapping[str, Sequence[float]]

    @staticmethod
    def of(state: State, readings: Readings) -> "Snapshot":
        excesses = {name: measured.excesses for name, measured in readings.measured.items()}
        return Snapshot(state.network, state.loads.copy(), state.chains.copy(), excesses)


class Difference(NamedTuple):
    """A node or a link that the readings show to be slower or quicker than its model."""

    cause: Cause
    view: dict[str, Any]  # as `/api/status` gives it
    correction: dict[str, Any] | None  # the event that is due, if any


def differences_in(snapshot: Snapshot, noise_ms: float) -> list[Difference]:
    """Return the differences of more than `noise_ms` to a chain, the largest first."""
    quick_samples, steady_samples = _samples(snapshot, noise_ms)
    quick = {c: e for c, e in effects_in(quick_samples).items() if abs(e.typical_ms) > noise_ms}
    steady = effects_in(steady_samples) if any(each.size < 0 for each in quick.values()) else {}
    found = []
    for cause in sorted(quick, key=lambda cause: -abs(quick[cause].typical_ms)):
        effect = quick[cause]
        if may_lower := effect.size < 0 and cause in steady and steady[cause].size < 0:
            effect = max(effect, steady[cause], key=lambda each: each.size)  # what both allow
        if isinstance(cause, str):
            found.append(_of_node(snapshot.network, cause, effect, may_lower=may_lower))
        else:
            found.append(_of_link(snapshot.network, cause, effect, may_lower=may_lower))
    # Links go first. If a node still seems slow once they are right, the next readings show it.
    if any(each.correction and "node" not in each.view for each in found):
        return [each._replace(correction=None) if "node" in each.view else each for each in found]
    return found


def _samples(snapshot: Snapshot, noise_ms: float) -> tuple[list[Sample], list[Sample]]:
    """Return the samples of the quick fit, and those of the steady one."""
    singles = list(_single_readings(snapshot, noise_ms))
    # If readings scatter more than is assumed, they are all trusted that much less.
    steps = [abs(each[-1] - each[-2]) / sample.noise_ms for sample, each in singles]
    scatter = max(median_low(steps or [0]) / _MEDIAN_STEP, 1)

    def averaged(sample: Sample, excess: float, count: int) -> Sample:
        noise = sample.noise_ms * scatter * sqrt(1.5 / count + _LASTING_NOISE)  # that of a median
        return Sample(excess, noise, sample.hosts, sample.links)

    quick = [averaged(s, median_low(x := each[-_QUICK_READINGS:]), len(x)) for s, each in singles]
    steady = [averaged(s, median(x), len(x)) for s, x in singles if len(x) == EXCESSES_KEPT]
    return quick, steady


def _single_readings(
    snapshot: Snapshot, noise_ms: float
) -> Iterator[tuple[Sample, Sequence[float]]]:
    """Yield each chain's last reading as a sample, with all its excesses, if it has several."""
    network, loads, chains, all_excesses = snapshot

    @cache
    def causes_along(path: Path) -> list[tuple[Hop, ...]]:
        """Each hop stands for its link, and also for its own direction alone."""
        links = [(network.topology.link_at[hop].hops, (hop,)) for hop in pairwise(path)]
        return [cause for both in links for cause in dict.fromkeys(both)]

    for name, excesses in all_excesses.items():
        if len(excesses) < 2:
            continue
        live = chains[name]
        hosts = {
            node: sum([loads[node].latency[function] for function, _ in visit]) / MS
            for node, visit in live.visits.items()
        }
        links = Counter([cause for path in live.placement.paths for cause in causes_along(path)])
        modelled = live.link_latency / MS + sum(hosts.values())
        noise = hypot(noise_ms / 2, _LEAST_RELATIVE_NOISE * modelled)
        yield Sample(excesses[-1], noise, hosts, links), excesses


def _of_node(network: Network, node: str, effect: Effect, *, may_lower: bool) -> Difference:
    present = network.topology.nodes[node].latency_factor or 1
    measured = max(present * (1 + effect.size), 0)
    how = f"{abs(measured / present - 1):.0%} {'more' if effect.size > 0 else 'less'}"
    message = (
        f"node {node} takes {how} time than its model says ({effect.typical_ms:+.1f} ms for"
        f" {effect.chains:,} chains), which is a latency_factor of {measured:.2f}, not {present:g}"
    )
    view = {"node": node, "latency_factor": present, "measured_factor": round(measured, 3)}
    # No server works in no time, so such readings say that something else is wrong.
    new = _corrected(present, measured, LOWEST_FACTOR, HIGHEST_FACTOR, may_lower and measured > 0)
    event = {"type": "node_update", "node": node, "latency_factor": new}
    return Difference(node, view | {"message": message}, None if new is None else event)


def _of_link(
    network: Network, hops: tuple[Hop, ...], effect: Effect, *, may_lower: bool
) -> Difference:
    link, (source, target) = network.topology.link_at[hops[0]], hops[0]
    present = network.conditions.latency.get(hops[0], link.latency) / MS
    measured, is_whole = max(present + effect.size, 0), hops == link.hops
    message = (
        f"the link {source} {'-' if is_whole else '>'} {target} explains the readings of"
        f" {effect.chains:,} chains: it takes {measured:.1f} ms, not {present:g} ms"
    )
    if effect.alike:
        others = dict.fromkeys(" - ".join(sorted(other[0])) for other in effect.alike)
        message += f"; or else {' or '.join(others)} does, which the same chains cross"
    ends: dict[str, Any] = {"source": source, "target": target}
    view = ends | {"latency_ms": present, "measured_ms": round(measured, 3), "message": message}
    configured = link.latency / MS
    new = _corrected(present, measured, configured, configured + _MOST_LINK_DELAY_MS, may_lower)
    # A `link_update` changes both ways, and must be sure of its link.
    is_due = new is not None and is_whole and not effect.alike
    event = {"type": "link_update", **ends, "latency_ms": new}
    return Difference(hops, view, event if is_due else None)


def _corrected(
    present: float, measured: float, lowest: float, highest: float, may_lower: bool
) -> float | None:
    """Return a value between the present one and the aim, and within the range, if one is due."""
    aim = round(measured * _MARGIN, 3)
    new = min(max(aim, round(present * _DEEPEST_CUT, 3), lowest), highest)
    if measured >= present * _RAISE_FROM:
        return new if present < new <= aim else None
    return new if may_lower and aim <= present * _LOWER_FROM and aim <= new < present else None
