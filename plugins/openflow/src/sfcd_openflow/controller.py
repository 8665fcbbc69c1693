"""The one loop: hear of chains and switches, and bring the flows and the facts up to date.

It compares what should be with what is, rather than following decisions, so a missed message,
a restart and a reconnecting switch need no handling of their own.
"""

import time
from contextlib import suppress
from queue import Empty, SimpleQueue

import structlog

from sfcd_openflow.broker import BrokerLink, Heard
from sfcd_openflow.config import Config, ConfigError
from sfcd_openflow.fabric import Fabric
from sfcd_openflow.flows import Chain
from sfcd_openflow.health import Health
from sfcd_openflow.plan import Plan
from sfcd_openflow.switches import Switch, accept_switches

_TICK_SECONDS = 0.1
_DRAIN_SECONDS = 1.0  # An old path stays this long, for the packets that are on it.

log = structlog.get_logger()


class Controller:
    def __init__(self, config: Config) -> None:
        self._news: SimpleQueue[Heard | Switch] = SimpleQueue()
        self._node_of = {switch.dpid: node for node, switch in config.nodes.items()}
        self._plan, self._fabric = Plan(config), Fabric()
        self._health = Health(config, time.monotonic())
        self._node_states: dict[str, str] = {}
        self._unconfirmed: set[str] = set()  # chains not heard of since the broker came back
        self._knows_all_chains = False
        self._needs_work = False
        # Switches that have not connected yet may hold paths that the classifiers still use.
        self._settled_at = time.monotonic() + config.first_grace_seconds
        accept_switches(config.listen, self._news.put)
        self._broker = BrokerLink(config.broker, self._news.put)

    def run(self) -> None:
        while True:
            with suppress(Empty):
                self._take(self._news.get(timeout=_TICK_SECONDS))
                for _ in range(self._news.qsize()):
                    self._take(self._news.get())
            if self._knows_all_chains:
                self._reconcile()
                now = time.monotonic()
                for event in self._health.news(self._fabric.switches, self._node_states, now):
                    self._broker.tell(event)
                self._broker.send_what_is_due(now)

    def _reconcile(self) -> None:
        if self._needs_work:
            self._fabric.install(self._plan.flows())
            self._plan.start_draining(time.monotonic() + _DRAIN_SECONDS)
        now = time.monotonic()
        self._needs_work |= self._plan.retire(now)
        all_there = len(self._fabric.switches) == len(self._node_of)
        if self._needs_work and (all_there or now >= self._settled_at):
            self._fabric.remove_all_but(self._plan.flows())
            self._needs_work, self._settled_at = False, now

    def _take(self, news: Heard | Switch) -> None:
        if isinstance(news, Switch):
            self._take_switch(news)
            return
        try:
            self._take_message(news)
        except (KeyError, TypeError, ValueError, AttributeError, StopIteration):
            log.warning("ignored a message that is not sfcd's", kind=news.kind, name=news.name)

    def _take_switch(self, switch: Switch) -> None:
        if (node := self._node_of.get(switch.dpid)) is None:
            log.warning("a switch is not in the configuration", dpid=f"{switch.dpid:016x}")
        elif switch.is_connected and self._fabric.switches.get(node) is not switch:
            log.info("switch connected", node=node)
            self._fabric.connected(node, switch)
            self._needs_work = True
        elif not switch.is_connected and self._fabric.switches.get(node) is switch:
            log.warning("switch lost", node=node)
            del self._fabric.switches[node]

    def _take_message(self, heard: Heard) -> None:
        kind, name, content = heard
        match kind:
            case "refused":
                raise ConfigError(f"the broker refused {content}")
            case "connected":
                self._knows_all_chains, self._unconfirmed = False, self._plan.chains
            case "chains":
                self._plan.update(name, content and Chain.from_message(content))
                self._unconfirmed.discard(name)
                self._needs_work = True
            case "nodes":
                self._node_states[name] = content and content["state"]
            case "decisions":
                self._broker.answered(content)
            case "status" if content["state"] == "online" and not self._knows_all_chains:
                while self._unconfirmed:
                    self._plan.update(self._unconfirmed.pop(), None)
                self._knows_all_chains = self._needs_work = True
                log.info("following sfcd", chains=len(self._plan.chains))
