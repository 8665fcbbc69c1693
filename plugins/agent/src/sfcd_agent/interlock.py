"""Keeps a function from being started while a controller may be leading traffic to it. No I/O.

A firewall that is starting may pass packets before it has its rules. So the agent first reports the
function's chains `pending`, and the controller stops their traffic and answers with a report of its
own. It leads them there again once the function has passed its check, and is reported `installed`.
"""

from collections import defaultdict
from collections.abc import Iterable
from math import inf

from sfcd_agent.client import AGENT, Report
from sfcd_agent.config import Config


class Interlock:
    def __init__(self, config: Config) -> None:
        self._patience = inf if config.fail_closed else config.drain_seconds
        self.has_controller = config.fail_closed
        """Until there is a sign of a controller, nobody is asked and nothing waits."""
        self._exposed: dict[str, set[str]] = defaultdict(set)  # By function: chains led to it.
        self._waiting_since: dict[str, float] = {}  # For each function that is down.
        self._closed: set[str] = set()  # The chains for which the controller has `fail_closed`.

    @property
    def to_halt(self) -> set[str]:
        """The chains whose traffic the controller must stop before a function can be started."""
        return {name for vnf in self._waiting_since for name in self._exposed[vnf]}

    def expose(self, name: str, functions: Iterable[str]) -> None:
        for vnf in functions:
            self._exposed[vnf].add(name)

    def forget(self, name: str) -> None:
        self._closed.discard(name)

    def take_report(self, report: Report) -> None:
        if report.get("by", "").startswith(AGENT):
            return
        name, self.has_controller = report["chain"], True
        if "dropped_packets" in report:
            self._closed.add(name)
        else:
            self._closed.discard(name)
        for vnf in self._waiting_since if report["state"] != "installed" else ():
            self._exposed[vnf].discard(name)

    def may_start(self, vnf: str, users: set[str], now: float, *, is_down: bool) -> bool:
        """`users` are the chains that have this function here, or are still moving away from it."""
        self._exposed[vnf] &= users
        if is_down and self.has_controller:
            since = self._waiting_since.setdefault(vnf, now)
            if now >= since + self._patience:  # The controller may be one that never answers.
                self._exposed[vnf] &= self._closed
        return not (self.has_controller and self._exposed[vnf])

    def stop_waiting(self, vnf: str) -> None:
        self._waiting_since.pop(vnf, None)
