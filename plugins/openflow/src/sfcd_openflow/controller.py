"""The one loop: hear of chains and switches, and bring the flows and the facts up to date.

It compares what should be with what is, rather than following decisions, so a missed message,
a restart and a reconnecting switch need no handling of their own.
"""

import time
from queue import SimpleQueue

import structlog

from sfcd_openflow import neighbours
from sfcd_openflow.chains import Chain
from sfcd_openflow.client import Changes, Follower, ignoring_malformed
from sfcd_openflow.config import Config
from sfcd_openflow.events import EventQueue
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
        self._news: SimpleQueue[Switch | Frame] = SimpleQueue()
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
        self._work_at = 0.0
        # Switches that have not connected yet may hold classifiers that lead onto the paths.
        self._settled_at = clock() + config.first_grace_seconds
        broker, has_agents = config.broker.resolve(), any(s.agent for s in config.nodes.values())
        self._sfcd, self._events = Follower(broker, hears_reports=has_agents), EventQueue(broker)
        accept_switches(config.listen, self._queue)

    def _queue(self, news: Switch | Frame) -> None:
        self._news.put(news)
        self._sfcd.wake()

    def run(self) -> None:
        while True:
            self._follow(self._sfcd.poll())
            for _ in range(self._news.qsize()):
                self._take(self._news.get())
            if self._sfcd.is_following:
                now = time.monotonic()
                for event in self._health.news(self._fabric.switches, self._node_states, now):
                    self._events.send(event)
                self._scale(now)
                self._steer(now)
                self._probes.send_what_is_due(knows_all_switches=now >= self._settled_at)

    def _follow(self, changes: Changes) -> None:
        for report in changes.reports:
            with ignoring_malformed("reports", ""):
                if self._installation.hear(report):
                    self._work_at = 0
        for name, message in changes.chains.items():
            with ignoring_malformed("chains", name):
                self._plan.update(name, Chain.from_message(message) if message else None)
                self._work_at = 0
                self._installation.chain(name, message)
        for name, node in changes.nodes.items():
            with ignoring_malformed("nodes", name):
                self._node_states[name] = node["state"] if node else ""
        installation = self._installation
        if changes.was_fetched and any(map(installation.awaits_an_agent, installation.carried)):
            self._sfcd.ask_agents_to_report()

    def _scale(self, now: float) -> None:
        if self._scaling:
            meter, scaler = self._scaling
            if (rates := meter.rates(now)) is not None:
                for chain, users in scaler.resizes(rates, self._installation.carried, now):
                    event = {"type": "resize", "chain": chain, "users": users}
                    self._events.send_when_idle((chain,), event)

    def _steer(self, now: float) -> None:
        if len(self._fabric.switches) == len(self._node_of):
            self._settled_at = min(self._settled_at, now)
        knows = self._sfcd.is_complete, now >= self._settled_at, self._probes.knows_all_links
        if now < self._work_at and knows == self._knows:
            return
        self._knows = chains, switches, links = knows
        # A chain whose links are still to be found keeps its flows, as one not heard of does.
        due = self._steering.reconcile(
            knows_all_chains=chains and links, knows_all_switches=switches
        )
        if self._config.reports:
            reports = self._installation.reports(now, knows_all_links=links)
            for name, chain in self._installation.carried.items():
                if (report := reports.get(name)) is None:
                    self._sfcd.forget_report(name)
                elif report.reason:
                    self._sfcd.report_failed(chain, report.reason, report.node)
                else:
                    self._sfcd.report_installed(chain)
        if self._config.discover_links and links:
            missing = (error.link for _, error in self._plan.unsteered.values() if error.link)
            for event in self._health.not_found(missing):
                self._events.send(event)
        if self._plan.waiting_for_room():
            due = min(due, now + _CROWDED_RETRY_SECONDS)
        self._work_at = min(due, self._installation.next_deadline(now))

    def _take(self, news: Switch | Frame) -> None:
        match news:
            case Switch():
                self._take_switch(news)
            case Frame() if node := self._node_of.get(news.switch.dpid):
                self._take_frame(node, news)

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
            self._events.send_when_idle((source, target), event)
