"""The one loop: hear of chains and switches, and bring the flows and the facts up to date.

It compares what should be with what is, rather than following decisions, so a missed message,
a restart and a reconnecting switch need no handling of their own.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue

import structlog

from sfcd_openflow.broker import BrokerLink, Heard
from sfcd_openflow.config import Config, ConfigError
from sfcd_openflow.fabric import Fabric
from sfcd_openflow.flows import Chain
from sfcd_openflow.follower import Follower
from sfcd_openflow.health import Health
from sfcd_openflow.plan import Plan
from sfcd_openflow.steering import Steering
from sfcd_openflow.switches import Switch, accept_switches

_TICK_SECONDS = 0.1

log = structlog.get_logger()


class Controller:
    def __init__(self, config: Config) -> None:
        self._news: SimpleQueue[Heard | Switch] = SimpleQueue()
        self._prefix = config.broker.prefix
        self._node_of = {switch.dpid: node for node, switch in config.nodes.items()}
        self._follower, self._plan, self._fabric = Follower(), Plan(config), Fabric(time.monotonic)
        self._steering = Steering(self._plan, self._fabric, time.monotonic)
        self._health = Health(config, time.monotonic())
        self._node_states: dict[str, str] = {}
        self._is_following = self._has_warned = False
        self._knows = False, False  # all chains, all switches
        self._work_at = 0.0
        # Switches that have not connected yet may hold classifiers that lead onto the paths.
        self._settled_at = time.monotonic() + config.first_grace_seconds
        accept_switches(config.listen, self._news.put)
        self._broker = BrokerLink(config.broker, self._news.put)

    def run(self) -> None:
        while True:
            with suppress(Empty):
                self._take(self._news.get(timeout=_TICK_SECONDS))
                for _ in range(self._news.qsize()):
                    self._take(self._news.get())
            if query := self._follower.query(time.monotonic()):
                self._broker.ask(query)
            if self._is_following or self._follower.is_whole or self._follower.is_unanswered:
                self._follow()
                now = time.monotonic()
                for event in self._health.news(self._fabric.switches, self._node_states, now):
                    self._broker.tell(event)
                self._broker.send_what_is_due(now)
                self._steer()

    def _follow(self) -> None:
        for (kind, name), message in self._follower.changes().items():
            with _if_it_is_sfcds(kind, name):
                if kind == "chains":
                    self._plan.update(name, Chain.from_message(message) if message else None)
                    self._work_at = 0
                else:
                    self._node_states[name] = message["state"] if message else ""
        if not self._is_following:
            self._is_following = True
            log.info("following sfcd", chains=len(self._plan.versions))
        if self._follower.is_unanswered and not self._has_warned:
            self._has_warned = True
            log.warning(
                "sfcd does not answer queries, so the flows of unknown chains will stay",
                remedy="upgrade sfcd, and give this user the ACL line"
                f" `topic write {self._prefix}/queries/state`",
            )

    def _steer(self) -> None:
        now = time.monotonic()
        if len(self._fabric.switches) == len(self._node_of):
            self._settled_at = min(self._settled_at, now)
        knows = self._follower.is_whole, now >= self._settled_at
        if now >= self._work_at or knows != self._knows:
            self._knows = chains, switches = knows
            self._work_at = self._steering.reconcile(
                knows_all_chains=chains, knows_all_switches=switches
            )

    def _take(self, news: Heard | Switch) -> None:
        if isinstance(news, Switch):
            self._take_switch(news)
        else:
            with _if_it_is_sfcds(news.kind, news.name):
                self._take_message(news, time.monotonic())

    def _take_switch(self, switch: Switch) -> None:
        if (node := self._node_of.get(switch.dpid)) is None:
            log.warning("a switch is not in the configuration", dpid=f"{switch.dpid:016x}")
        elif switch.is_connected and self._fabric.switches.get(node) is not switch:
            log.info("switch connected", node=node)
            self._fabric.connected(node, switch)
            self._work_at = 0
        elif not switch.is_connected and self._fabric.switches.get(node) is switch:
            log.warning("switch lost", node=node)
            del self._fabric.switches[node]

    def _take_message(self, heard: Heard, now: float) -> None:
        kind, name, content, is_stored = heard
        match kind:
            case "refused":
                raise ConfigError(f"the broker refused {content}")
            case "connected":
                self._follower.connected(now)
            case "status":
                self._follower.status(content, now)
            case "chains" | "nodes":
                self._follower.topic((kind, name), content, is_stored=is_stored)
            case "answers":
                self._follower.answer(name.removeprefix("state."), content, now)
            case "decisions":
                self._broker.answered(content)
                self._follower.decision(content)


@contextmanager
def _if_it_is_sfcds(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration):
        log.warning("ignored a message that is not sfcd's", kind=kind, name=name)
