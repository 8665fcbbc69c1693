"""Whether each chain's functions are up, and what to report of the chain to sfcd. No I/O."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from sfcd_openflow import client
from sfcd_openflow.config import DSCPS, Config
from sfcd_openflow.plan import Plan, Version
from sfcd_openflow.steering import Steering
from sfcd_openflow.tables import FlowTables

_Instance = tuple[str, str]
"""A node and a function."""


class Failure(NamedTuple):
    reason: str
    node: str | None = None  # The host that is to blame, off which sfcd should move the chain.


class Installation:
    def __init__(self, config: Config, plan: Plan, tables: FlowTables) -> None:
        self._config, self._plan, self._tables = config, plan, tables
        self._with_agent = {node for node, switch in config.nodes.items() if switch.agent}
        self.live: dict[str, client.Chain] = {}
        self.halted: dict[str, set[str]] = {}
        """By chain: the nodes whose agents have asked for its traffic to stop, for a restart."""
        self.needs_roll_call = False
        self.carried: dict[str, client.Chain] = {}
        self._needed_since: dict[str, dict[_Instance, int]] = {}  # A seq, by chain.
        self._confirmed_at: dict[str, dict[str, int]] = defaultdict(dict)  # By chain and agent.
        self._users: dict[_Instance, set[str]] = defaultdict(set)
        self._dead: set[_Instance] = set()  # Those that have a port down.
        self._fails_at: dict[str, float] = {}  # When a chain's trouble will have lasted too long.

    def update(self, name: str, message: client.Chain | None) -> None:
        earlier = self._needed_since.pop(name, {})
        for instance in earlier:
            self._users[instance].discard(name)
        if message:
            self.live[name] = message
        else:
            self.live.pop(name, None)
        if not message or not message["paths"]:
            for each in self.carried, self._confirmed_at, self._fails_at, self.halted:
                each.pop(name, None)
            return
        seq, instances = int(message["seq"]), zip(message["nodes"], message["vnfs"], strict=True)
        self._needed_since[name] = {at: min(earlier.get(at, seq), seq) for at in instances}
        self.carried[name] = message
        for instance in self._needed_since[name]:
            self._users[instance].add(name)
        if earlier.keys() != self._needed_since[name].keys():
            self._fails_at.pop(name, None)

    def hear(self, report: client.Report) -> bool:
        """Take a report from the broker, and return whether it is an agent's."""
        if is_an_agents := (by := report.get("by", "")).startswith(client.AGENT):
            name, node, state = report["chain"], by.removeprefix(client.AGENT), report["state"]
            self._confirmed_at[name][node] = int(report["seq"]) if state == "installed" else -1
            if state == "pending" and name in self.carried:
                self.halted.setdefault(name, set()).add(node)
            elif state == "installed":
                self.halted.get(name, set()).discard(node)
        return is_an_agents

    def check_ports(self, node: str) -> set[str]:
        """Return the chains that use a function of `node` whose ports have gone down or come up."""
        switch, dead = self._tables.switches.get(node), {at for at in self._dead if at[0] != node}
        for vnf, function in self._config.nodes[node].vnfs.items():
            if switch and not (switch.port_works(function.to) and switch.port_works(function.back)):
                dead.add((node, vnf))
        if switch and self._config.fail_closed:
            # A function whose ports come back may have been restarted, and not be ready yet.
            for name in {name for instance in self._dead - dead for name in self._users[instance]}:
                if self._confirmed_at[name].get(node, -1) >= 0:
                    self._confirmed_at[name][node], self.needs_roll_call = -1, True
        changed, self._dead = dead ^ self._dead, dead
        return {name for instance in changed for name in self._users[instance]}

    def awaits_an_agent(self, name: str) -> bool:
        return bool(self._unconfirmed(name))

    def trust_what_is_in_use(self) -> None:
        """Take a function as confirmed if its chain's traffic crosses it, and its agent is silent.

        An earlier controller had that agent's word. The agent may have been stopped since, and a
        change of paths alone must not wait for it.
        """
        for name, intake in self._plan.intakes.items():
            if unconfirmed := set(self._unconfirmed(name)):
                present = self._tables.classifiers_at(intake.drop.entrance)
                in_use = {at for flow in present for at in self._tables.instances_behind(flow)}
                unused_on = {node for node, _ in unconfirmed - in_use}
                for node in {node for node, _ in unconfirmed} - unused_on:
                    self._confirmed_at[name].setdefault(node, self.carried[name]["seq"])

    def functions_are_up(self, version: Version) -> bool:
        return self._are_usable(version) and not self.awaits_an_agent(version.chain.id)

    def may_use(self, name: str, instances: list[_Instance]) -> bool:
        """Return whether a chain whose traffic crosses these instances may go on doing so."""
        if self._config.fail_closed and not self._dead.isdisjoint(instances):
            return False
        return not any(node in self.halted.get(name, ()) for node, _ in instances)

    def next_deadline(self, now: float) -> float:
        return min((moment for moment in self._fails_at.values() if moment > now), default=inf)

    def verdicts(
        self, names: Iterable[str], steering: Steering, now: float, *, knows_all_links: bool
    ) -> Iterator[tuple[client.Chain, Failure | bool]]:
        """Yield each of these chains, and any in trouble, with its failure or whether it works."""
        refused = self._tables.refused_classifiers()
        for name in sorted({*names, *self._fails_at, *refused} & self.live.keys()):
            verdict: Failure | bool = False
            if version := self._plan.versions.get(name):
                flows = [*version.path, refused[name]] if name in refused else version.path
                refusal = self._tables.refusal_of(flows)
                verdict = Failure(refusal) if refusal else self._works(version, steering)
                verdict = self._lasting_trouble(version, now) or verdict
            elif name in self._plan.unsteered:
                _, error = self._plan.unsteered[name]
                if knows_all_links or not error.link:
                    verdict = Failure(str(error), error.host)
            if verdict is True:
                self.halted.pop(name, None)
            yield self.live[name], verdict

    def why_pending(self, name: str, steering: Steering) -> str:
        """Say why a chain that has not failed does not work."""
        intake = self._plan.intakes.get(name)
        if name not in self.carried:
            return "it is stranded"
        if intake and (other := steering.classifiers.blocked.get(intake.drop.entrance)):
            return f"its source's switch has no room for the narrower chain {other!r}"
        if nodes := self.halted.get(name):
            return f"a function on {min(nodes)!r} is being started again"
        for node, vnf in self._unconfirmed(name):
            return f"the agent of {node!r} has not confirmed {vnf!r}"
        for node, vnf in self._dead.intersection(self._needed_since[name]):
            return f"a port of {vnf!r} on {node!r} is down"
        return "its path is not ready"

    def _unconfirmed(self, name: str) -> list[_Instance]:
        return [
            (node, vnf)
            for (node, vnf), seq in self._needed_since.get(name, {}).items()
            if node in self._with_agent and self._confirmed_at[name].get(node, -1) < seq
        ]

    def _works(self, version: Version, steering: Steering) -> bool:
        name, entrance = version.chain.id, version.classifiers[0].entrance
        if self._plan.carriers(entrance)[:1] != [name]:
            return steering.is_ready(version)  # It can only be ready to take over.
        has_path = bool(version.path) and all(map(self._tables.is_done, version.path))
        return has_path and self._are_usable(version) and steering.is_leading(version)

    def _are_usable(self, version: Version) -> bool:
        instances = version.chain.instances
        return self._dead.isdisjoint(instances) and self.may_use(version.chain.id, instances)

    def _lasting_trouble(self, version: Version, now: float) -> Failure | None:
        """A dead port and a full router get time: an agent or a draining path may end them."""
        name, trouble = version.chain.id, None
        if (node := version.lacks_dscp_on) and self._tables.is_known(node):
            trouble = Failure(f"a router on {node!r} has all its {len(DSCPS)} visits", node)
        elif not self.awaits_an_agent(name):
            for node, vnf in filter(self._dead.__contains__, version.chain.instances):
                trouble = Failure(f"a port of {vnf!r} on {node!r} is down", node)
        if trouble is None:
            self._fails_at.pop(name, None)
            return None
        due = self._fails_at.setdefault(name, now + self._config.grace_seconds)
        return trouble if now >= due else None
