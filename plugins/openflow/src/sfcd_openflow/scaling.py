"""Turns each chain's traffic into its number of users."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from math import ceil, inf
from typing import Any, NamedTuple

from sfcd_openflow.client import Chain as Message
from sfcd_openflow.config import Scaling
from sfcd_openflow.flows import Entrance
from sfcd_openflow.plan import Plan
from sfcd_openflow.switches import Switch
from sfcd_openflow.wire import read_flow


class _Counter(NamedTuple):
    cookie: int
    seconds: float  # the flow's age, by the switch's own clock
    octets: int


class Meter:
    """Reads the counters of the flows by which packets enter a chain. It waits for no switch."""

    def __init__(self, plan: Plan, switches: Mapping[str, Switch], interval: float) -> None:
        self._plan, self._switches, self._interval = plan, switches, interval
        self._asked: dict[str, Future[list[Any]]] = {}
        self._ask_at = -inf
        self._counters: dict[Entrance, _Counter] = {}

    def rates(self, now: float) -> dict[str, float] | None:
        """In kbit/s by chain, of its busier way; None between readings."""
        if self._asked and (now >= self._ask_at or all(f.done() for f in self._asked.values())):
            return self._by_chain(self._by_entrance())
        if now >= self._ask_at:
            self._ask_at = now + self._interval
            nodes = {
                f.node for version in self._plan.versions.values() for f in version.classifiers
            }
            self._asked = {n: self._switches[n].our_flows() for n in nodes & self._switches.keys()}
        return None

    def _by_entrance(self) -> dict[Entrance, float]:
        asked, self._asked = self._asked, {}
        earlier, self._counters = self._counters, {}
        rates = {}
        for node, answer in asked.items():
            for entry in answer.result() if answer.done() and not answer.exception() else ():
                at, age = (
                    read_flow(node, entry).entrance,
                    entry.duration_sec + entry.duration_nsec / 1e9,
                )
                new = self._counters[at] = _Counter(entry.cookie, age, entry.byte_count)
                old = earlier.get(at, new)
                # A flow that was replaced has no rate yet.
                if old.cookie == new.cookie and old.seconds < age and old.octets <= new.octets:
                    rates[at] = (new.octets - old.octets) * 8 / 1000 / (age - old.seconds)
        return rates

    def _by_chain(self, rates: Mapping[Entrance, float]) -> dict[str, float]:
        chains, taken = {}, set()
        for name, version in sorted(self._plan.versions.items()):
            there = version.classifiers[0].entrance
            back = [f.entrance for f in (*version.classifiers, *version.path) if f.takes_replies]
            if there not in taken and all(at in rates for at in (there, *back)):
                chains[name] = max(rates[there], sum(rates[at] for at in back))
            taken.add(there)
        return chains


@dataclass
class _Trend:
    users: int  # the size that does not fit
    is_rising: bool
    due_at: float
    load: float  # what it has held throughout: the least if rising, else the most


class Scaler:
    """A size changes once the load has stayed outside a band, to one that has it in the middle."""

    def __init__(self, settings: Scaling) -> None:
        self._settings = settings
        self._trends: dict[str, _Trend] = {}

    def resizes(
        self, rates: Mapping[str, float], chains: Mapping[str, Message], now: float
    ) -> Iterator[tuple[str, int]]:
        settings, earlier, self._trends = self._settings, self._trends, {}
        for name, rate in rates.items():
            if name not in chains or not (per_user := chains[name]["bandwidth_kbps"][0]):
                continue
            users, load = chains[name]["users"], rate / per_user
            if settings.shrink_below <= load / users <= settings.grow_above:
                continue
            is_rising, trend = load / users > settings.grow_above, earlier.get(name)
            if trend is None or (trend.users, trend.is_rising) != (users, is_rising):
                wait = settings.grow_after_seconds if is_rising else settings.shrink_after_seconds
                trend = _Trend(users, is_rising, now + wait, load)
            trend.load = min(trend.load, load) if is_rising else max(trend.load, load)
            self._trends[name] = trend
            if now >= trend.due_at:
                size = self._size_for(trend.load)
                if size > users if is_rising else size < users:
                    yield name, size
                # Should sfcd reject it, the longer wait keeps its journal from filling.
                trend.due_at, trend.load = now + settings.shrink_after_seconds, load

    def _size_for(self, load: float) -> int:
        settings = self._settings
        size = ceil(load * 2 / (settings.shrink_below + settings.grow_above))
        return min(max(size, settings.min_users), settings.max_users)
