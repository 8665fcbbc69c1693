"""All that a controller does while it leads: it keeps the flows, and sfcd's facts, up to date."""

from collections.abc import Callable
from heapq import nlargest
from itertools import pairwise

import structlog

from sfcd_openflow import chain_probes, delivery, failover, intakes, keepalives, neighbours
from sfcd_openflow.chains import Chain
from sfcd_openflow.client import Broker, Changes, Drops, Follower, ignoring_malformed
from sfcd_openflow.config import Config
from sfcd_openflow.drop_counts import DropCounts
from sfcd_openflow.events import EventQueue
from sfcd_openflow.health import Health
from sfcd_openflow.installation import Failure, Installation
from sfcd_openflow.plan import Plan
from sfcd_openflow.probes import Probes, probing_flows
from sfcd_openflow.scaling import Meter, Scaler
from sfcd_openflow.steering import Steering
from sfcd_openflow.switches import Frame, Switch
from sfcd_openflow.tables import FlowTables

_MOVES_PER_PASS = 100  # So the most urgent chains work again before the others are even planned.
_READINGS_SECONDS = 1.0

log = structlog.get_logger()


class Leadership:
    def __init__(
        self, config: Config, sfcd: Follower, broker: Broker, clock: Callable[[], float]
    ) -> None:
        self._config, self._sfcd, self._clock = config, sfcd, clock
        self._events = EventQueue(broker)
        self._tables = tables = FlowTables(config, clock)
        self._plan = plan = Plan(config, tables)
        self._installation = installation = Installation(config, plan, tables)
        self._steering = Steering(
            plan,
            tables,
            clock,
            installation.functions_are_up,
            self._links_are_up,
            installation.may_use,
        )
        self._drops = DropCounts(tables)
        fixed = [*delivery.flows(config), *neighbours.flows(config), *probing_flows(config)]
        self._steering.set_fixed("always", [*fixed, *chain_probes.flows(config)])
        self._probes = Probes(config, tables.switches, clock)
        self._chain_probes = chain_probes.ChainProbes(plan, tables, clock)
        self._readings_due_at = 0.0
        self._health = Health(config, clock(), self._probes.passes)
        self._scaling = config.scaling and (
            Meter(plan, tables, config.scaling.interval_seconds),
            Scaler(config.scaling),
        )
        self._keepalives: dict[str, tuple[keepalives.Keepalives, float]] = {}  # With their end.
        self._moves: dict[str, tuple[int, Chain]] = {}  # Not planned yet, with their priorities.
        self._unreported: set[str] = set()
        self._node_states: dict[str, str] = {}
        self._knows = False, False, False  # All chains, all switches, and all links.
        self._bypasses_are_due = self._has_read_a_table = True
        self._steer_at = 0.0
        # A switch that has not connected yet may hold classifiers that lead onto old paths.
        self._all_connected_by = clock() + config.first_grace_seconds

    @property
    def due_at(self) -> float:
        """When `work` has something to do, even if nothing happens."""
        return min(self._steer_at, self._chain_probes.due_at)

    def end(self) -> None:
        self._events.close()
        for name in self._installation.live:
            self._sfcd.forget_report(name)

    def follow(self, changes: Changes) -> None:
        installation = self._installation
        for name, message in changes.chains.items():
            with ignoring_malformed("chains", name):
                chain = Chain.from_message(message) if message else None
                is_same = intakes.are_alike(installation.live.get(name), message)
                installation.update(name, message)
                if not (is_same and self._config.fail_closed):
                    self._plan_intake(name)
                self._unreported.add(name)
                self._moves.pop(name, None)
                version, self._steer_at = self._plan.versions.get(name), 0
                if message and chain and version and version.chain != chain:
                    self._moves[name] = int(message.get("priority", 0)), chain
                else:
                    self._plan.update(name, chain)
        for report in changes.reports:
            with ignoring_malformed("reports", ""):
                if installation.hear(report):
                    self._plan_intake(report["chain"])
                    self._steering.look_again_at([report["chain"]])
                    self._steer_at = 0
                    if report["state"] == "pending":  # The agent waits for an answer.
                        self._sfcd.forget_report(report["chain"])
        for name, node in changes.nodes.items():
            with ignoring_malformed("nodes", name):
                # A failed server says nothing of its switch, which cannot vouch for it either.
                self._node_states[name] = (
                    node["state"] if node and not node.get("server_only") else ""
                )
        if changes.was_fetched and any(map(installation.awaits_an_agent, installation.carried)):
            installation.needs_roll_call = True

    def take_switch(self, node: str, switch: Switch) -> None:
        """Take the news that `switch` has connected, has been lost, or has a changed port."""
        tables, self._steer_at = self._tables, 0
        if switch.is_connected and tables.switches.get(node) is not switch:
            had_flows = bool(tables.flows_on(node))
            switch.add_meter()
            tables.connected(node, switch)
            self._steering.switch_connected(node)
            self._bypasses_are_due = self._has_read_a_table = True
            if had_flows and not tables.flows_on(node):
                self._take_restart(node)
        elif not switch.is_connected and tables.switches.get(node) is switch:
            del tables.switches[node]
        self._steering.look_again_at(self._installation.check_ports(node))

    def take_frame(self, node: str, frame: Frame) -> None:
        if self._chain_probes.take(node, frame):
            return
        host = self._config.nodes[node].host
        if answer := neighbours.answer(self._config.nodes[node], frame.port, frame.data):
            frame.switch.send_frame(answer, [("output", frame.port)])
        elif node in self._keepalives and host and frame.port == host.port:
            for actions, data in self._keepalives[node][0].answer(frame.data):
                frame.switch.send_frame(data, actions, frame.port)
        elif rewired := self._probes.take(node, frame):
            self._plan.rewire(rewired)
            self._bypasses_are_due, self._steer_at = True, 0
        for source, target, ms in self._probes.new_delays(node):
            event = {"type": "link_update", "source": source, "target": target, "latency_ms": ms}
            self._events.send_when_idle((source, target), event)

    def work(self) -> None:
        """Do whatever is due."""
        now = self._clock()
        for event in self._health.events(self._tables.switches, self._node_states, now):
            self._events.send(event)
            self._bypasses_are_due, self._steer_at = True, 0
        for node in [node for node, (_, end) in self._keepalives.items() if now >= end]:
            del self._keepalives[node]
            self._steering.set_fixed(("keepalives", node), [])
            self._steer_at = 0
        if self._installation.needs_roll_call:
            self._installation.needs_roll_call = False
            self._sfcd.ask_agents_to_report()
        self._scale(now)
        if not self._moves and (risen := self._drops.changed(now)):
            self._unreported |= risen
            self._steer_at = 0
        if len(self._tables.switches) == len(self._config.nodes):
            self._all_connected_by = min(self._all_connected_by, now)
        knows = self._sfcd.is_complete, now >= self._all_connected_by, self._probes.knows_all_links
        if knows[2] != self._knows[2]:
            self._unreported.update(self._plan.unsteered)
            self._bypasses_are_due = True
        if now >= self._steer_at or knows != self._knows:
            self._knows = knows
            self._steer(now, *knows)
        self._probes.send_what_is_due(knows_all_switches=knows[1])
        if not self._moves:  # A repair comes first.
            self._probe_chains(self._clock())

    def _probe_chains(self, now: float) -> None:
        probes = self._chain_probes
        if changed := probes.work(now):
            self._unreported |= changed
            self._steer_at = 0
        if probes.readings and now >= self._readings_due_at:
            self._sfcd.send_readings(probes.readings)
            probes.readings, self._readings_due_at = [], now + _READINGS_SECONDS

    def _plan_intake(self, name: str) -> None:
        if (message := self._installation.live.get(name)) is None:
            self._plan.set_intake(name, None)
            self._drops.forget(name)
            self._chain_probes.forget(name)
        else:
            # In any mode, the restart of a firewall must not open a way round it.
            closes = self._config.fail_closed or bool(self._installation.halted.get(name))
            self._plan.set_intake(name, intakes.intake_of(message, self._config, closes=closes))

    def _steer(self, now: float, all_chains: bool, all_switches: bool, all_links: bool) -> None:
        if self._has_read_a_table:
            self._has_read_a_table = False
            self._installation.trust_what_is_in_use()
        if self._config.fast_failover and self._bypasses_are_due:
            self._lay_bypasses(replaces_groups=all_links)
        for name in nlargest(_MOVES_PER_PASS, self._moves, lambda name: self._moves[name][0]):
            self._plan.update(name, self._moves.pop(name)[1])
        due = self._steering.reconcile(
            knows_all_chains=all_chains,
            knows_all_links=all_links,
            clears_old_paths=all_switches and not self._moves,
        )
        self._unreported |= self._steering.examined
        if not self._moves:  # Reports can wait for the end of a repair.
            names, self._unreported = self._unreported, set()
            if self._config.reports:
                self._report(names, now, all_links)
        if self._config.discover_links and all_links:
            missing = (error.link for _, error in self._plan.unsteered.values() if error.link)
            for event in self._health.not_found(missing):
                self._events.send(event)
        self._steer_at = 0 if self._moves else min(due, self._installation.next_deadline(now))

    def _report(self, names: set[str], now: float, all_links: bool) -> None:
        verdicts = self._installation.verdicts(
            names, self._steering, now, knows_all_links=all_links
        )
        for chain, installed in verdicts:
            name, verdict = chain["chain"], installed
            if self._config.probe_chains:
                seq = chain["seq"] if installed is True else None
                verdict = self._chain_probes.watch(name, seq) or installed
            drops = self._count_drops(name)
            if isinstance(verdict, Failure):
                self._sfcd.report_failed(chain, *verdict, **drops)
            elif verdict:
                self._sfcd.report_installed(chain, **drops)
            elif drops.get("dropping") or (
                self._installation.halted.get(name) and self._steering.has_halted(name)
            ):
                reason = self._installation.why_pending(name, self._steering)
                self._sfcd.report_pending(chain, reason, **drops)
            else:
                self._sfcd.forget_report(name)

    def _count_drops(self, name: str) -> Drops:
        """Return what a chain's report should say of dropped packets."""
        if not self._config.fail_closed or (intake := self._plan.intakes.get(name)) is None:
            return {}
        self._drops.watch(name, flows := self._steering.drops_of(name))
        if not (intake.is_closed or flows):
            return {}
        return {"dropping": bool(flows), "dropped_packets": self._drops.packets[name]}

    def _lay_bypasses(self, *, replaces_groups: bool) -> None:
        bypasses = list(failover.bypasses(self._config, self._health.is_up))
        all_flows = [flow for _, flows in bypasses for flow in flows]
        self._steering.set_fixed("bypasses", all_flows)
        self._tables.add(all_flows)
        for group, flows in bypasses:
            if switch := self._tables.switches.get(group.node):
                # Until the new bypass is ready, a group that is there keeps the one that it has.
                if replaces_groups and all(map(self._tables.has, flows)):
                    switch.set_group(group, replaces=True)
                else:
                    switch.set_group(failover.Group(group.node, group.port), replaces=False)
        self._bypasses_are_due = False

    def _take_restart(self, node: str) -> None:
        log.warning(
            "a switch has come back without its flows",
            node=node,
            remedy="unless it restarted, set fail_mode=secure so that it keeps them",
        )
        if self._config.replies:
            revival = keepalives.Keepalives(self._config, self._plan, node)
            self._keepalives[node] = revival, self._clock() + keepalives.SECONDS
            self._steering.set_fixed(("keepalives", node), revival.flows())

    def _scale(self, now: float) -> None:
        if self._scaling:
            meter, scaler = self._scaling
            if (rates := meter.rates(now)) is not None:
                for chain, users in scaler.resizes(rates, self._installation.carried, now):
                    event = {"type": "resize", "chain": chain, "users": users}
                    self._events.send_when_idle((chain,), event)

    def _links_are_up(self, chain: Chain) -> bool:
        return all(self._health.is_up(*hop) for path in chain.paths for hop in pairwise(path))
