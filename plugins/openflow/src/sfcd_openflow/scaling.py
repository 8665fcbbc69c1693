"""Turns each chain's traffic into its number of users."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from math import ceil, inf
from typing import Any, NamedTuple

from sfcd_openflow import client
from sfcd_openflow.config import Scaling
from sfcd_openflow.flows import Flow, FlowId
from sfcd_openflow.plan import Plan
from sfcd_openflow.tables import FlowTables


class _Counter(NamedTuple):
    seconds: float  # The flow's age, by the switch's own clock.
    octets: int


class Meter:
    """Reads the counters of the flows by which packets enter a chain. It waits for no switch."""

    def __init__(self, plan: Plan, tables: FlowTables, interval: float) -> None:
        self._plan, self._tables, self._interval = plan, tables, interval
        self._asked: dict[str, Future[list[Any]]] = {}
        self._ask_at = -inf
        self._counters: dict[FlowId, _Counter] = {}

    def rates(self, now: float) -> dict[str, float] | None:
        """Return each chain's rate in kbit/s, in its busier direction; or None between readings."""
        if self._asked and (now >= self._ask_at or all(f.done() for f in self._asked.values())):
            return self._by_chain(self._by_flow())
        if now >= self._ask_at:
            self._ask_at, switches = now + self._interval, self._tables.switches
            nodes = {node for node, _ in self._plan.claimants} & switches.keys()
            self._asked = {node: switches[node].our_flows() for node in nodes}
        return None

    def _by_flow(self) -> dict[FlowId, float]:
        asked, self._asked = self._asked, {}
        earlier, self._counters = self._counters, {}
        rates = {}
        for node, answer in asked.items():
            for entry in answer.result() if answer.done() and not answer.exception() else ():
                flow, age = (node, entry.cookie), entry.duration_sec + entry.duration_nsec / 1e9
                new = self._counters[flow] = _Counter(age, entry.byte_count)
                old = earlier.get(flow, new)
                if old.seconds < age and old.octets <= new.octets:  # A new flow has no rate yet.
                    rates[flow] = (new.octets - old.octets) * 8 / 1000 / (age - old.seconds)
        return rates

    def _by_chain(self, rates: Mapping[FlowId, float]) -> dict[str, float]:
        def total(flows: list[Flow]) -> float:
            return sum(rates[flow.id] for flow in flows)

        chains = {}
        for name, version in self._plan.versions.items():
            first, *others = (flow.entrance for flow in version.classifiers)
            there = self._tables.classifiers_at(first)
            back = [flow for at in others for flow in self._tables.classifiers_at(at)]
            back += [flow for flow in version.path if flow.takes_replies]
            is_measured = there and all(flow.id in rates for flow in there + back)
            if is_measured and [name] == self._plan.carriers(first)[:1]:
                chains[name] = max(total(there), total(back))
        return chains


@dataclass
class _Trend:
    """A time during which a chain's load has stayed on one side of the band."""

    users: int  # The size that does not fit.
    is_rising: bool
    due_at: float
    load: float  # In users: the least of that time if it is rising, and else the most.


@dataclass
class _History:
    users: int
    shrank_at: float = -inf
    is_bursty: bool = False  # It last had to grow soon after it was shrunk.


class Scaler:
    """Resizes a chain whose load has stayed outside a band, so that the load is in the middle."""

    def __init__(self, settings: Scaling) -> None:
        self._settings = settings
        self._trends: dict[str, _Trend] = {}
        self._histories: dict[str, _History] = {}

    def resizes(
        self, rates: Mapping[str, float], chains: Mapping[str, client.Chain], now: float
    ) -> Iterator[tuple[str, int]]:
        """Yield each chain to resize, with its new number of users. `rates` are in kbit/s."""
        settings, earlier, self._trends = self._settings, self._trends, {}
        self._histories = {name: each for name, each in self._histories.items() if name in chains}
        for name, rate in rates.items():
            if name not in chains or not (per_user := chains[name]["bandwidth_kbps"][0]):
                continue
            users, load = chains[name]["users"], rate / per_user
            shrink_wait = self._shrink_wait(name, users, now)
            if settings.shrink_below <= load / users <= settings.grow_above:
                continue
            is_rising, trend = load / users > settings.grow_above, earlier.get(name)
            if trend is None or (trend.users, trend.is_rising) != (users, is_rising):
                wait = settings.grow_after_seconds if is_rising else shrink_wait
                trend = _Trend(users, is_rising, now + wait, load)
            trend.load = min(trend.load, load) if is_rising else max(trend.load, load)
            self._trends[name] = trend
            if now >= trend.due_at:
                size = self._size_for(trend.load)
                if size > users if is_rising else size < users:
                    yield name, size
                # If sfcd rejects the resize, this wait keeps the repeats from filling its journal.
                wait = settings.shrink_after_seconds if is_rising else shrink_wait
                trend.due_at, trend.load = now + wait, load

    def _shrink_wait(self, name: str, users: int, now: float) -> float:
        """Note the chain's size, and return how long its load must stay low before it shrinks."""
        settings, history = self._settings, self._histories.setdefault(name, _History(users))
        if users < history.users:
            history.shrank_at, history.is_bursty = now, False
        elif users > history.users:
            history.is_bursty |= now < history.shrank_at + settings.remember_seconds
        history.users = users
        return max(settings.shrink_after_seconds, settings.remember_seconds * history.is_bursty)

    def _size_for(self, load: float) -> int:
        settings = self._settings
        size = ceil(load * 2 / (settings.shrink_below + settings.grow_above))
        return min(max(size, settings.min_users), settings.max_users)
