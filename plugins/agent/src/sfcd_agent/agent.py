"""The main loop: follow what sfcd has decided, bring each function to its size, and report.

The agent compares what should run with what does, so its own restart and a function's crash are
one case. `needs.py` says what size each function should have, and `instance.py` brings it there.
Commands run in threads, one at a time for each function, so that a slow one holds up no other.
"""

import threading
import time
from queue import SimpleQueue
from typing import NamedTuple

import structlog

from sfcd_agent.client import AGENT, Changes, Follower, ignoring_malformed
from sfcd_agent.config import Config
from sfcd_agent.instance import Instance, Status
from sfcd_agent.needs import Needs

log = structlog.get_logger()


class _Result(NamedTuple):
    vnf: str
    status: Status


class Agent:
    def __init__(self, config: Config) -> None:
        self._node, self._needs = config.node, Needs(config)
        self._results: SimpleQueue[_Result | Exception] = SimpleQueue()
        self._instances = {vnf: Instance(config, vnf) for vnf in config.functions}
        self._statuses = dict.fromkeys(config.functions, Status())
        self._asked: dict[str, float | None] = dict.fromkeys(config.functions)
        self._busy: set[str] = set()
        self._has_news = self._has_warned = False
        self._sfcd = Follower(config.broker.resolve(), AGENT + config.node, hears_reports=True)

    def run(self) -> None:
        while True:
            self._follow(self._sfcd.poll())
            while not self._results.empty():
                self._take(self._results.get())
            if self._sfcd.is_following:
                self._start_due_work(time.monotonic())
                if self._has_news:
                    self._has_news = False
                    self._report()

    def _take(self, result: _Result | Exception) -> None:
        if isinstance(result, Exception):
            raise result
        self._busy.remove(result.vnf)
        self._statuses[result.vnf], self._has_news = result.status, True

    def _follow(self, changes: Changes) -> None:
        self._has_news |= bool(changes.chains or changes.nodes)
        for report in changes.reports:
            with ignoring_malformed("reports", ""):
                self._needs.take_report(report)
        for name, chain in changes.chains.items():
            with ignoring_malformed("chains", name):
                self._needs.chain(name, chain)
        if self._node in changes.nodes:
            with ignoring_malformed("nodes", self._node):
                self._needs.node(changes.nodes[self._node])
        if self._sfcd.is_complete and self._needs.decided is None and not self._has_warned:
            self._has_warned = True
            log.error("sfcd has no such node, so its functions are left alone", node=self._node)

    def _start_due_work(self, now: float) -> None:
        for vnf, status in self._statuses.items():
            if vnf in self._busy:
                continue
            size = self._needs.size(vnf, status.cores, now, is_complete=self._sfcd.is_complete)
            if self._needs.decided is not None and (
                size != self._asked[vnf] or now >= status.look_again_at
            ):
                self._asked[vnf] = size
                self._busy.add(vnf)
                threading.Thread(target=self._reconcile, args=(vnf, size), daemon=True).start()

    def _reconcile(self, vnf: str, size: float | None) -> None:
        try:
            self._results.put(_Result(vnf, self._instances[vnf].reconcile(size)))
        except Exception as error:  # Or the agent would run on, with this function unwatched.
            self._results.put(error)
        self._sfcd.wake()

    def _report(self) -> None:
        """Report on each chain here. One whose functions are neither up nor failed gets none."""
        for name, (chain, functions) in self._needs.residents.items():
            if failures := [
                f"{f} on {self._node}: {why}"
                for f in sorted(functions)
                if (why := self._failure(f))
            ]:
                self._sfcd.report_failed(chain, failures[0], self._node)
            elif all(map(self._is_ready, functions)):
                self._sfcd.report_installed(chain)
            else:
                self._sfcd.forget_report(name)

    def _failure(self, vnf: str) -> str | None:
        status = self._statuses.get(vnf)
        return status.failure if status else "the agent has no commands for it"

    def _is_ready(self, vnf: str) -> bool:
        status, wanted = self._statuses[vnf], (self._needs.decided or {}).get(vnf, 0)
        # What was asked counts too: a stop or a shrink may be under way.
        return status.is_up and 0 < wanted <= min(status.cores or 0, self._asked[vnf] or 0)
