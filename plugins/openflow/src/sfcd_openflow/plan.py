"""The flows that the switches should have, and what has changed about them. No I/O."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from itertools import chain as joined
from typing import NamedTuple

import structlog

from sfcd_openflow import fragments
from sfcd_openflow.chains import Chain, UnmappedError
from sfcd_openflow.config import DSCPS, Config
from sfcd_openflow.flows import Entrance, Flow, FlowId
from sfcd_openflow.intakes import Intake
from sfcd_openflow.paths import flows_of, labels_for
from sfcd_openflow.tables import FlowTables

log = structlog.get_logger()


class Version(NamedTuple):
    """One placement of a chain. Each has labels of its own, so two can be installed at once."""

    chain: Chain
    claims: list[Hashable]  # Its labels and DSCPs.
    classifiers: list[Flow]  # The source's, then any for replies.
    path: list[Flow]  # Empty while it lacks a DSCP.
    lacks_dscp_on: str | None = None  # A node whose router is full, or whose flows are not known.


class PlanChanges(NamedTuple):
    chains: set[str]
    vacated: set[Entrance]  # Those that a chain has stopped claiming.
    intakes: set[Entrance]  # Those of the intakes that are new or changed.
    released: list[tuple[Flow, Chain | None]]  # Flows that are no longer planned, and their chains.


class Plan:
    def __init__(self, config: Config, tables: FlowTables) -> None:
        self.config, self._tables = config, tables
        self.versions: dict[str, Version] = {}
        self.unsteered: dict[str, tuple[Chain, UnmappedError]] = {}
        self.lacking_dscp: set[str] = set()
        self.claimants: dict[Entrance, set[str]] = defaultdict(set)
        """The chains that have a version for each entrance."""
        self.intakes: dict[str, Intake] = {}
        self.intakes_at: dict[Entrance, set[str]] = {}
        """The live chains whose match and source make each entrance, with a version or without."""
        self.fixed: dict[Hashable, list[Flow]] = {}
        """The flows that belong to no chain, by their purpose."""
        self._users = Counter[FlowId]()
        self._claimed: set[Hashable] = set()
        self._changes = PlanChanges(set(), set(), set(), [])

    def take_changes(self) -> PlanChanges:
        changes, self._changes = self._changes, PlanChanges(set(), set(), set(), [])
        return changes

    def wants(self, flow: Flow) -> bool:
        """Return whether `flow` is a fixed one, or on a chain's path."""
        return flow.id in self._users

    def update(self, name: str, chain: Chain | None) -> None:
        if name in self.versions and self.versions[name].chain == chain:
            return
        self._claimed.difference_update(self._withdraw(name))
        if chain is None:
            self.unsteered.pop(name, None)
        else:
            self._add(chain)

    def set_intake(self, name: str, intake: Intake | None) -> None:
        if (earlier := self.intakes.get(name)) == intake:
            return
        self._changes.chains.add(name)
        if earlier:
            del self.intakes[name]
            self._changes.vacated.add(entrance := earlier.drop.entrance)
            self.intakes_at[entrance].remove(name)
            if not self.intakes_at[entrance]:
                del self.intakes_at[entrance]
        if intake:
            self.intakes[name] = intake
            self._changes.intakes.add(intake.drop.entrance)
            self.intakes_at.setdefault(intake.drop.entrance, set()).add(name)
            self._users.update(flow.id for flow in intake.guards)
        self._release(earlier.guards if earlier else [], None)

    def closed_at(self, entrance: Entrance) -> Intake | None:
        """Return the intake of the closed chain to which the packets at `entrance` belong."""
        names = [name for name in self.intakes_at.get(entrance, ()) if self.intakes[name].is_closed]
        return self.intakes[min(names)] if names else None

    def carriers(self, entrance: Entrance) -> list[str]:
        """Return the chains that may carry the packets at `entrance`. The first that can, does."""
        names = sorted(self.claimants.get(entrance, ()))
        if (closed := self.closed_at(entrance)) is None:
            return names
        groups = {name: self.intakes[name].group for name in self.intakes_at[entrance]}
        return [
            name
            for name in names
            if name <= closed.drop.chain or (closed.group and groups.get(name) == closed.group)
        ]

    def set_fixed(self, purpose: Hashable, flows: Iterable[Flow]) -> None:
        earlier, self.fixed[purpose] = self.fixed.get(purpose, []), list(flows)
        self._users.update(flow.id for flow in self.fixed[purpose])
        self._release(earlier, None)

    def rewire(self, nodes: set[str]) -> None:
        """Plan again the chains that cross `nodes`, because the ports of their links changed."""
        chains = [version.chain for version in self.versions.values()]
        for chain in chains + [chain for chain, _ in self.unsteered.values()]:
            if any(map(nodes.intersection, chain.paths)):
                self._plan_again(chain)

    def retry_dscps(self) -> None:
        for name in sorted(self.lacking_dscp):
            self._plan_again(self.versions[name].chain)

    def avoid_overwriting(self, name: str) -> None:
        """Give a chain other labels if its path would overwrite a flow, which may be in use."""
        tried = []
        while (version := self.versions.get(name)) and any(
            self._tables.would_overwrite(flow) and not flow.is_after_router and flow.label_in
            for flow in version.path
        ):
            claims = self._withdraw(name)
            tried += [claim for claim in claims if isinstance(claim, int)]
            self._claimed.difference_update(c for c in claims if not isinstance(c, int))
            self._add(version.chain)
        self._claimed.difference_update(tried)

    def _plan_again(self, chain: Chain) -> None:
        self._claimed.difference_update(self._withdraw(chain.id))
        self._add(chain)

    def _withdraw(self, name: str) -> list[Hashable]:
        """Take a chain out of the plan. Return its claims, which the caller must release."""
        self._changes.chains.add(name)
        self.lacking_dscp.discard(name)
        if (version := self.versions.pop(name, None)) is None:
            return []
        for entrance in (flow.entrance for flow in version.classifiers):
            self._changes.vacated.add(entrance)
            self.claimants[entrance].remove(name)
            if not self.claimants[entrance]:
                del self.claimants[entrance]
        self._release(version.path, version.chain)
        return version.claims

    def _release(self, flows: list[Flow], chain: Chain | None) -> None:
        for flow in flows:
            self._users[flow.id] -= 1
            if not self._users[flow.id]:
                del self._users[flow.id]
                self._changes.released.append((flow, chain))

    def _add(self, chain: Chain) -> None:
        claims: list[Hashable] = []
        earlier = self.unsteered.pop(chain.id, None)
        try:
            flows, lacks_dscp_on = self._flows_of(chain, claims)
        except UnmappedError as error:
            self._claimed.difference_update(claims)
            self.unsteered[chain.id] = chain, error
            may_be_found = error.link and self.config.discover_links
            if not may_be_found and (not earlier or str(earlier[1]) != str(error)):
                log.error("chain not steered", chain=chain.id, cause=str(error))
            return
        classifiers = [flow for flow in flows if flow.is_classifier]
        path = [flow for flow in flows if not flow.is_classifier]
        path += fragments.guards(classifiers[0], self.config)
        if lacks_dscp_on:
            self._claimed.difference_update(claims)
            self.lacking_dscp.add(chain.id)
            claims, path = [], []
        self.versions[chain.id] = Version(chain, claims, classifiers, path, lacks_dscp_on)
        self._users.update(flow.id for flow in path)
        for flow in classifiers:
            self.claimants[flow.entrance].add(chain.id)

    def _flows_of(self, chain: Chain, claims: list[Hashable]) -> tuple[list[Flow], str | None]:
        """Return the flows, and any node on which a DSCP is lacking. This fills `claims`."""
        lacks_dscp_on = None

        def claim(wanted: Hashable) -> bool:
            if is_free := wanted not in self._claimed:
                claims.append(wanted)
                self._claimed.add(wanted)
            return is_free

        def dscp(node: str, port: int, visit: int, next_label: int) -> int:
            # The switch's table is the memory of which visit has which DSCP. Earlier releases
            # wrote the next virtual link's label in that flow, in place of the visit's.
            nonlocal lacks_dscp_on
            if self._tables.is_known(node):
                held = self._tables.dscps(node, port, chain.eth_type)
                known_as = visit, next(labels_for(chain, labels.index(next_label)))
                own = [code for code, label in held.items() if label in known_as]
                for code in joined(own, (code for code in DSCPS if code not in held)):
                    if claim((node, port, chain.eth_type, code)):
                        return code
            lacks_dscp_on = node
            return 0

        legs = len(chain.paths) * (2 if self.config.replies else 1)
        labels = [next(filter(claim, labels_for(chain, leg))) for leg in range(legs)]
        flows = flows_of(chain, labels, self.config, dscp)
        return flows, lacks_dscp_on
