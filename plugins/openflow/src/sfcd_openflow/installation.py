"""Whether each chain's functions are up, and what to report of it. No I/O."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from sfcd_openflow.client import AGENT
from sfcd_openflow.client import Chain as Message
from sfcd_openflow.client import Report as Heard
from sfcd_openflow.config import Config
from sfcd_openflow.fabric import Fabric
from sfcd_openflow.plan import Plan, Version

_Instance = tuple[str, str]
"""A node and a function."""


class Report(NamedTuple):
    seq: int
    state: str
    reason: str | None = None
    node: str | None = None


class Installation:
    def __init__(self, config: Config, plan: Plan, fabric: Fabric) -> None:
        self._config, self._plan, self._fabric = config, plan, fabric
        self._with_agent = {node for node, switch in config.nodes.items() if switch.agent}
        self.carried: dict[str, Message] = {}
        # By chain: the seq since which it has needed each instance, and each agent's last word.
        self._needed_at: dict[str, dict[_Instance, int]] = {}
        self._up_at: dict[str, dict[str, int]] = defaultdict(dict)
        self._failed_by: dict[_Instance, float] = {}

    def chain(self, name: str, message: Message | None) -> None:
        if not message or not message["paths"]:
            for each in self.carried, self._needed_at, self._up_at:
                each.pop(name, None)
            return
        earlier, seq = self._needed_at.get(name, {}), int(message["seq"])
        instances = zip(message["nodes"], message["vnfs"], strict=True)
        self._needed_at[name] = {at: min(earlier.get(at, seq), seq) for at in instances}
        self.carried[name] = message

    def hear(self, report: Heard) -> bool:
        """Returns whether it is an agent's."""
        if is_an_agents := bool(report.get("by", "").startswith(AGENT)):
            seq = int(report["seq"]) if report["state"] == "installed" else -1
            self._up_at[report["chain"]][report["by"].removeprefix(AGENT)] = seq
        return is_an_agents

    def awaits_an_agent(self, name: str) -> bool:
        return any(
            node in self._with_agent and self._up_at[name].get(node, -1) < seq
            for (node, _), seq in self._needed_at.get(name, {}).items()
        )

    def functions_are_up(self, version: Version) -> bool:
        return not self.awaits_an_agent(version.chain.id) and not any(self._dead(version))

    def next_deadline(self, now: float) -> float:
        return min((moment for moment in self._failed_by.values() if moment > now), default=inf)

    def reports(self, now: float, *, knows_all_links: bool) -> dict[str, Report]:
        """A chain that is neither installed nor failed yet has none."""
        failures = self._failures(now, knows_all_links)
        leading = {(f.entrance, f.actions) for f in self._fabric.flows() if f.is_classifier}
        reports, taken = {}, set()
        for name, message in sorted(self.carried.items()):
            if name in failures:
                reports[name] = Report(message["seq"], "failed", *failures[name])
            if (version := self._plan.versions.get(name)) is None:
                continue
            # Behind a chain with the same source and match, it can only be ready to take over.
            entrance = version.classifiers[0].entrance
            is_led = (
                self.functions_are_up(version)
                if entrance in taken
                else all((flow.entrance, flow.actions) in leading for flow in version.classifiers)
            )
            taken.add(entrance)
            if is_led and all(map(self._fabric.has, version.path)) and not any(self._dead(version)):
                reports.setdefault(name, Report(message["seq"], "installed"))
        return reports

    def _failures(self, now: float, knows_all_links: bool) -> dict[str, tuple[str, str | None]]:
        """The reason, and the host that is to blame."""
        failures: dict[str, tuple[str, str | None]] = {
            name: (str(error), error.host)
            for name, (_, error) in self._plan.unsteered.items()
            if knows_all_links or not error.link
        }
        failures |= {name: (cause, None) for name, cause in self._fabric.complaints().items()}
        earlier, self._failed_by = self._failed_by, {}
        for name, version in self._plan.versions.items():
            # A port is given time, in which an agent may bring its function back.
            for node, vnf in () if self.awaits_an_agent(name) else self._dead(version):
                due = earlier.get((node, vnf), now + self._config.grace_seconds)
                self._failed_by[node, vnf] = due
                if now >= due:
                    failures[name] = f"a port of {vnf!r} on {node!r} is down", node
        return failures

    def _dead(self, version: Version) -> Iterator[_Instance]:
        for node, vnf in version.chain.instances:
            function, switch = self._config.nodes[node].vnfs[vnf], self._fabric.switches.get(node)
            if switch and not (switch.port_works(function.to) and switch.port_works(function.back)):
                yield node, vnf
