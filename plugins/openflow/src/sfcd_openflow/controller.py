"""The one loop: hear of chains and switches, and bring the flows and the facts up to date.

It compares what should be with what is, rather than following decisions, so a missed message,
a restart and a reconnecting switch need no handling of their own.
"""

import time
from queue import SimpleQueue

import structlog

from sfcd_openflow import neighbours
from sfcd_openflow.chains import Chain
from sfcd_openflow.common.broker import Heard
from sfcd_openflow.common.session import ROLL_CALL, Session, if_it_is_sfcds, next_batch
from sfcd_openflow.config import Config
from sfcd_openflow.fabric import Fabric
from sfcd_openflow.health import Health
from sfcd_openflow.installation import Installation
from sfcd_openflow.listener import accept_switches
from sfcd_openflow.paths import tracking_flows
from sfcd_openflow.plan import Plan
from sfcd_openflow.probes import Probes, probing_flows
from sfcd_openflow.scaling import Meter, Scaler
from sfcd_openflow.steering import Steering
from sfcd_openflow.switches import Frame, Switch

_CROWDED_RETRY_SECONDS = 1.0

log = structlog.get_logger()


class Controller:
    def __init__(self, config: Config) -> None:
        self._config, clock = config, time.monotonic
        self._news: SimpleQueue[Heard | Switch | Frame] = SimpleQueue()
        self._node_of = {switch.dpid: node for node, switch in config.nodes.items()}
        fixed = [*tracking_flows(config), *neighbours.asking_flows(config), *probing_flows(config)]
        self._plan, self._fabric = plan, fabric = Plan(config, fixed), Fabric(clock)
        self._installation = Installation(config, plan, fabric)
        self._steering = Steering(plan, fabric, clock, self._installation.functions_are_up)
        self._health = Health(config, clock())
        self._probes = Probes(config, fabric.switches, clock)
        self._scaling = config.scaling and (
            Meter(plan, fabric.switches, config.scaling.interval_seconds),
            Scaler(config.scaling),
        )
        self._node_states: dict[str, str] = {}
        self._knows = False, False, False  # all chains, all switches, all links
        self._fetches = 0
        self._work_at = 0.0
        # Switches that have not connected yet may hold classifiers that lead onto the paths.
        self._settled_at = clock() + config.first_grace_seconds
        accept_switches(config.listen, self._news.put)
        also = ["reports"] if any(switch.agent for switch in config.nodes.values()) else []
        self._sfcd = Session(config.broker, "controller", self._news.put, also)

    def run(self) -> None:
        while True:
            for news in next_batch(self._news):
                self._take(news)
            self._follow(now := time.monotonic())
            if self._sfcd.is_following:
                for event in self._health.news(self._fabric.switches, self._node_states, now):
                    self._sfcd.link.tell(event)
                self._scale(now)
                self._sfcd.link.send_what_is_due(now)
                self._steer(now)
                self._probes.send_what_is_due(knows_all_switches=now >= self._settled_at)
                self._sfcd.reporter.send_what_is_due()

    def _follow(self, now: float) -> None:
        for (kind, name), message in self._sfcd.changes(now).items():
            with if_it_is_sfcds(kind, name):
                if kind == "chains":
                    self._plan.update(name, Chain.from_message(message) if message else None)
                    self._work_at = 0
                    self._installation.chain(name, message)
                else:
                    self._node_states[name] = message["state"] if message else ""
        if self._fetches < self._sfcd.follower.fetches:
            self._fetches = self._sfcd.follower.fetches
            if any(map(self._installation.awaits_an_agent, self._installation.carried)):
                self._sfcd.link.call(ROLL_CALL)

    def _scale(self, now: float) -> None:
        if self._scaling:
            meter, scaler = self._scaling
            if (rates := meter.rates(now)) is not None:
                for chain, users in scaler.resizes(rates, self._installation.carried, now):
                    event = {"type": "resize", "chain": chain, "users": users}
                    self._sfcd.link.tell_when_idle((chain,), event)

    def _steer(self, now: float) -> None:
        if len(self._fabric.switches) == len(self._node_of):
            self._settled_at = min(self._settled_at, now)
        knows = self._sfcd.follower.is_whole, now >= self._settled_at, self._probes.knows_all_links
        if now < self._work_at and knows == self._knows:
            return
        self._knows = chains, switches, links = knows
        # A chain whose links are still to be found keeps its flows, as one not heard of does.
        due = self._steering.reconcile(
            knows_all_chains=chains and links, knows_all_switches=switches
        )
        if self._config.reports:
            self._sfcd.reporter.update(self._installation.reports(now, knows_all_links=links))
        if self._config.discover_links and links:
            missing = (error.link for _, error in self._plan.unsteered.values() if error.link)
            for event in self._health.not_found(missing):
                self._sfcd.link.tell(event)
        if self._plan.waiting_for_room():
            due = min(due, now + _CROWDED_RETRY_SECONDS)
        self._work_at = min(due, self._installation.next_deadline(now))

    def _take(self, news: Heard | Switch | Frame) -> None:
        match news:
            case Switch():
                self._take_switch(news)
            case Frame() if node := self._node_of.get(news.switch.dpid):
                self._take_frame(node, news)
            case Heard():
                with if_it_is_sfcds(news.kind, news.name):
                    self._sfcd.take(news, time.monotonic())
                    if news.kind == "reports" and self._installation.hear(news.content):
                        self._work_at = 0

    def _take_switch(self, switch: Switch) -> None:
        self._work_at = 0
        if (node := self._node_of.get(switch.dpid)) is None:
            log.warning("a switch is not in the configuration", dpid=f"{switch.dpid:016x}")
        elif switch.is_connected and self._fabric.switches.get(node) is not switch:
            log.info("switch connected", node=node)
            self._fabric.connected(node, switch)
        elif not switch.is_connected and self._fabric.switches.get(node) is switch:
            log.warning("switch lost", node=node)
            del self._fabric.switches[node]

    def _take_frame(self, node: str, frame: Frame) -> None:
        if answer := neighbours.answer(self._config.nodes[node], frame.port, frame.data):
            frame.switch.send_frame(frame.port, answer)
            return
        if rewired := self._probes.take(node, frame):
            self._plan.rewire(rewired)
            self._work_at = 0
        for source, target, ms in self._probes.new_delays(node):
            event = {"type": "link_update", "source": source, "target": target, "latency_ms": ms}
            self._sfcd.link.tell_when_idle((source, target), event)
