"""The main loop. It follows sfcd and the switches, and passes their news on while it leads."""

import gc
import time
from collections import Counter
from queue import SimpleQueue

import structlog

from sfcd_openflow.client import Changes, Follower
from sfcd_openflow.config import Config
from sfcd_openflow.flows import LLDP
from sfcd_openflow.leadership import Leadership
from sfcd_openflow.roles import Election
from sfcd_openflow.switches import PACKET_INS_PER_SECOND, Frame, Switch, accept_switches

_TICK_SECONDS = 0.1
# A repair makes many flows and no cycles. On Python's default, it would keep scanning them all.
_ALLOCATIONS_PER_COLLECTION = 50_000

log = structlog.get_logger()


class Controller:
    def __init__(self, config: Config) -> None:
        self._config, self._broker = config, config.broker.resolve()
        self._node_of = {switch.dpid: node for node, switch in config.nodes.items()}
        self._switches: dict[str, Switch] = {}
        self._news: SimpleQueue[Switch | Frame] = SimpleQueue()
        self._frames_this_second = Counter[tuple[int, int, bool]]()
        self._second = 0
        self._state = Changes()  # All chains and nodes, for a takeover.
        self._leadership: Leadership | None = None
        self._term: int | None = None
        has_agents = any(switch.agent for switch in config.nodes.values())
        self._sfcd = Follower(
            self._broker,
            hears_reports=has_agents or config.fail_closed,
            whole_decisions=config.fail_closed,
        )
        accept_switches(config.listen, self._queue)
        self._election = Election(self._switches, self._sfcd.wake)

    def run(self) -> None:
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        while True:
            wait = _TICK_SECONDS
            if self._leadership and self._election.is_current and self._sfcd.is_following:
                wait = max(0, min(wait, self._leadership.due_at - time.monotonic()))
            changes = self._sfcd.poll(wait)
            self._remember(changes)
            if self._election.term != self._term:
                self._change_role()
            elif self._leadership:
                self._leadership.follow(changes)
            for _ in range(self._news.qsize()):
                self._take(self._news.get())
            if self._leadership and self._election.is_current and self._sfcd.is_following:
                self._leadership.work()

    def _queue(self, news: Switch | Frame) -> None:
        """Runs on os-ken's thread. A flood on one port is cut short here, and costs no memory."""
        if isinstance(news, Frame):
            if self._second != (second := int(news.came_at)):
                self._second, self._frames_this_second = second, Counter()
            source = news.switch.dpid, news.port, news.data[12:14] == LLDP.to_bytes(2)
            self._frames_this_second[source] += 1
            if self._frames_this_second[source] > PACKET_INS_PER_SECOND:
                return
        self._news.put(news)
        self._sfcd.wake()

    def _remember(self, changes: Changes) -> None:
        self._state.chains |= changes.chains
        self._state.nodes |= changes.nodes
        for name in (name for name, chain in changes.chains.items() if chain is None):
            del self._state.chains[name]

    def _change_role(self) -> None:
        self._term = self._election.term
        if self._leadership:
            self._leadership.end()
        self._leadership = None
        if self._term is not None:
            log.info("leading")
            self._leadership = Leadership(self._config, self._sfcd, self._broker, time.monotonic)
            self._leadership.follow(Changes(self._state.chains, self._state.nodes, [], True))
            for node, switch in self._switches.items():
                self._leadership.take_switch(node, switch)

    def _take(self, news: Switch | Frame) -> None:
        switch = news.switch if isinstance(news, Frame) else news
        if (node := self._node_of.get(switch.dpid)) is None:
            if news is switch:
                log.warning("a switch is not in the configuration", dpid=f"{switch.dpid:016x}")
        elif isinstance(news, Frame):
            if self._leadership:
                self._leadership.take_frame(node, news)
        else:
            if switch.is_connected and self._switches.get(node) is not switch:
                log.info("switch connected", node=node)
                self._switches[node] = switch
            elif not switch.is_connected and self._switches.get(node) is switch:
                log.warning("switch lost", node=node)
                del self._switches[node]
            if self._leadership:
                self._leadership.take_switch(node, switch)
