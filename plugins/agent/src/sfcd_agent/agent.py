"""The main loop: follow what sfcd has decided, bring each function to its size, and report.

The agent compares what should run with what does, so its own restart and a function's crash are
one case. `needs.py` says what size each function should have, and `instance.py` brings it there.
Commands run in threads, one at a time for each function, so that a slow one holds up no other.
`interlock.py` says when a function that is down may be started.

With `power` commands, `server.py` powers the node's server on and off. No function's command runs
while the server is not up, and the server is stopped only after every function has been.
`server_reports.py` tells sfcd when the server has failed, and when it is back.
"""

import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple

import structlog

from sfcd_agent.client import AGENT, Changes, Follower, Node, ignoring_malformed
from sfcd_agent.config import Config
from sfcd_agent.instance import Instance, Status
from sfcd_agent.interlock import Interlock
from sfcd_agent.needs import Needs
from sfcd_agent.server import Server, ServerStatus
from sfcd_agent.server_reports import ServerReports

log = structlog.get_logger()


class _Result(NamedTuple):
    vnf: str
    status: Status


class Agent:
    def __init__(self, config: Config) -> None:
        self._config, self._node, self._needs = config, config.node, Needs(config)
        self._results: SimpleQueue[_Result | ServerStatus | Exception] = SimpleQueue()
        self._instances = {vnf: Instance(config, vnf) for vnf in config.functions}
        self._statuses = dict.fromkeys(config.functions, Status())
        self._asked: dict[str, float | None] = dict.fromkeys(config.functions)
        self._busy: set[str] = set()
        self._interlock = Interlock(config)
        self._halting: set[str] = set()  # The chains that were last reported `pending`.
        self._server = Server(config, config.power) if config.power else None
        self._server_status = ServerStatus(is_up=self._server is None)
        self._asked_of_server: bool | None = None
        self._is_server_busy = False
        self._has_news = self._has_warned = False
        self._sfcd = Follower(config.broker.resolve(), AGENT + config.node, hears_reports=True)
        self._server_reports = ServerReports(partial(self._sfcd.report_server, config.node))

    def run(self) -> None:
        while True:
            self._follow(self._sfcd.poll())
            while not self._results.empty():
                self._take(self._results.get())
            if self._sfcd.is_following:
                self._start_due_work(time.monotonic())
                if self._has_news or self._halting != self._interlock.to_halt:
                    self._has_news = False
                    self._report()
                if self._server and self._server_status.look_again_at:  # It has been checked.
                    failure, is_heard = self._server_status.failure, self._sfcd.is_current
                    self._server_reports.tell(failure, time.monotonic(), is_heard=is_heard)

    def _take(self, result: _Result | ServerStatus | Exception) -> None:
        if isinstance(result, Exception):
            raise result
        self._has_news = True
        if isinstance(result, ServerStatus):
            self._server_status, self._is_server_busy = result, False
        else:
            self._busy.remove(result.vnf)
            self._statuses[result.vnf] = result.status
            # A function that somebody else has started may well have traffic.
            self._interlock.has_controller |= self._instances[result.vnf].was_found_running
            if not result.status.is_held:
                self._interlock.stop_waiting(result.vnf)

    def _follow(self, changes: Changes) -> None:
        self._has_news |= bool(changes.chains or changes.nodes)
        for report in changes.reports:
            with ignoring_malformed("reports", ""):
                self._needs.take_report(report)
                self._interlock.take_report(report)
        for name, chain in changes.chains.items():
            with ignoring_malformed("chains", name):
                self._needs.chain(name, chain)
                if chain is None:
                    self._interlock.forget(name)
                elif name in self._needs.steered and not self._needs.knows_history:
                    # It may have been installed before the agent started.
                    self._interlock.expose(name, chain["vnfs"])
        if self._node in changes.nodes:
            with ignoring_malformed("nodes", self._node):
                self._follow_node(changes.nodes[self._node])
        if self._sfcd.is_complete and self._needs.decided is None and not self._has_warned:
            self._has_warned = True
            log.error("sfcd has no such node, so its functions are left alone", node=self._node)

    def _follow_node(self, message: Node | None) -> None:
        is_first = self._needs.decided is None
        self._needs.node(message)
        if message:
            self._server_reports.node(message)
        if is_first and self._server and self._server_reports.is_marked:
            self._server.fail("the server had failed before the agent started")

    def _start_due_work(self, now: float) -> None:
        is_vacant = not self._busy
        for vnf in self._statuses.keys() - self._busy:
            if not self._server_status.is_up and self._statuses[vnf] != Status():
                # Nothing that is known of a function outlasts its server.
                self._instances[vnf], self._statuses[vnf] = Instance(self._config, vnf), Status()
                self._interlock.stop_waiting(vnf)
            status = self._statuses[vnf]
            size = self._needs.size(vnf, status.cores, now, is_complete=self._sfcd.is_complete)
            is_vacant &= size == 0 and (status.cores == 0 or not self._server_status.is_up)
            is_due = size != self._asked[vnf] or now >= status.look_again_at
            may_start = (is_due or status.is_held) and self._interlock.may_start(
                vnf, self._needs.users_of(vnf), now, is_down=status.is_held
            )
            is_due |= may_start
            if is_due and self._needs.decided is not None and self._server_status.is_up:
                self._asked[vnf] = size
                self._busy.add(vnf)
                # A function that seems up may be given traffic while it is being checked.
                may_start &= not status.is_up
                self._in_background(partial(self._reconcile, vnf, size, may_start))
        if self._server and not self._is_server_busy and self._needs.decided is not None:
            self._start_due_power_work(self._server, now, is_vacant and not self._busy)

    def _start_due_power_work(self, server: Server, now: float, is_vacant: bool) -> None:
        """`is_vacant` says that the last traffic has left, and that no function runs."""
        on = True if self._needs.needs_server else None
        # A server that is back stays on until sfcd knows, since chains may be waiting for it.
        is_just_back = self._server_reports.awaits_return and not self._server_status.failure
        if on is None and is_vacant and self._sfcd.is_current and not is_just_back:
            on = False
        if on != self._asked_of_server or now >= self._server_status.look_again_at:
            self._asked_of_server, self._is_server_busy = on, True
            if on is False:  # From now on, no function may be started on it.
                self._server_status = self._server_status._replace(is_up=False)
            self._in_background(partial(server.reconcile, on))

    def _reconcile(self, vnf: str, size: float | None, may_start: bool) -> _Result:
        return _Result(vnf, self._instances[vnf].reconcile(size, may_start=may_start))

    def _in_background(self, work: Callable[[], _Result | ServerStatus]) -> None:
        def run() -> None:
            try:
                self._results.put(work())
            except Exception as error:  # Or the agent would run on, with something unwatched.
                self._results.put(error)
            self._sfcd.wake()

        threading.Thread(target=run, daemon=True).start()

    def _report(self) -> None:
        """Report on each chain here. One whose functions are neither up nor failed gets none."""
        earlier, self._halting = self._halting, self._interlock.to_halt
        for name in earlier - self._halting:
            self._sfcd.forget_report(name)
        for name in self._halting & self._needs.steered.keys():
            reason = f"a function on {self._node} is down, and is about to be started"
            self._sfcd.report_pending(self._needs.steered[name], reason)
        for name, (chain, functions) in self._needs.residents.items():
            if name in self._halting:
                continue
            if why := self._server_status.failure:
                self._sfcd.report_failed(chain, f"{self._node}: {why}", self._node)
            elif failures := [
                f"{f} on {self._node}: {why}"
                for f in sorted(functions)
                if (why := self._failure(f))
            ]:
                self._sfcd.report_failed(chain, failures[0], self._node)
            elif self._server_status.is_up and all(map(self._is_ready, functions)):
                self._interlock.expose(name, functions)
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
