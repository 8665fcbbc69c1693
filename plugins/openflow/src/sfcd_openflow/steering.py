"""Brings the switches to the plan, in an order that drops and misleads no packet on the way.

A pass takes the chains that have changed through three steps: install the new path, lead the
packets onto it by replacing the classifier, and remove the old path once it has drained. A
*classifier* is the flow that picks out a chain's packets. Its switch and match are an *entrance*.

Before those steps, each closed chain (see `intakes.py`) that has no classifier gets its drop flow,
so that no wider classifier is ever there without it. If the switch has no room for that, the wider
classifiers are *blocked*: they become drop flows themselves until it has.

This module chooses which path each entrance leads onto. `classifiers.py` installs that choice.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from math import inf
from operator import attrgetter

from sfcd_openflow import fragments
from sfcd_openflow.chains import Chain
from sfcd_openflow.classifiers import Classifiers, Wanted
from sfcd_openflow.flows import Entrance, Flow
from sfcd_openflow.intakes import Intake
from sfcd_openflow.old_paths import OldPaths
from sfcd_openflow.paths import first_labels
from sfcd_openflow.plan import Plan, Version
from sfcd_openflow.tables import FlowTables

_DSCP_RETRY_SECONDS = 1.0


class Steering:
    def __init__(
        self,
        plan: Plan,
        tables: FlowTables,
        clock: Callable[[], float],
        functions_are_up: Callable[[Version], bool] = lambda _: True,
        links_are_up: Callable[[Chain], bool] = lambda _: True,
        may_use: Callable[[str, list[tuple[str, str]]], bool] = lambda name, instances: True,
    ) -> None:
        """`may_use` says whether a chain that crosses some instances may go on doing so."""
        self._plan, self._tables, self._clock = plan, tables, clock
        self._functions_are_up, self._links_are_up = functions_are_up, links_are_up
        self._may_use = may_use
        self._old_paths = OldPaths(plan, tables, self._may_be_in_use)
        self.classifiers = Classifiers(plan, tables)
        self._owners: dict[Entrance, str] = {}  # The chain that each classifier is known to serve.
        self._owned: dict[str, set[Entrance]] = {}  # The same, by chain.
        self._unowned: set[Entrance] = set()  # Those read from a switch, which no chain may want.
        self._uncovered: set[Entrance] = set()  # Those of closed chains that may lack a flow.
        self._knows_all_chains = False
        self._knows_all = False  # All chains, and all links too.
        self._chains_due: set[str] = set()
        self._entrances_due: set[Entrance] = set()
        self._fixed_is_due = True
        self._dscps_due_at = 0.0
        self.examined: set[str] = set()
        """The chains that the last pass looked at."""

    def look_again_at(self, names: Iterable[str]) -> None:
        self._chains_due.update(names)

    def set_fixed(self, purpose: Hashable, flows: Iterable[Flow]) -> None:
        self._plan.set_fixed(purpose, flows)
        self._fixed_is_due = True

    def switch_connected(self, node: str) -> None:
        """Look at all that concerns this switch, whose table has just been read."""
        flows = sorted(self._tables.flows_on(node), key=attrgetter("priority"))
        self.classifiers.restore(node, (flow for flow in flows if flow.is_classifier))
        for flow in flows:
            if flow.is_classifier:
                self._unowned.add(flow.entrance)
            else:
                self._old_paths.found(flow)
        self._entrances_due.update(at for at in self._owners if at[0] == node)
        self._uncovered.update(at for at in self._plan.intakes_at if at[0] == node)
        for name, version in self._plan.versions.items():
            if any(node in path for path in version.chain.paths):
                self._chains_due.add(name)
        self._fixed_is_due, self._dscps_due_at = True, 0

    def reconcile(
        self, *, knows_all_chains: bool, clears_old_paths: bool, knows_all_links: bool = True
    ) -> float:
        """Make one pass. Return the time at which the next is due if nothing else happens."""
        started, plan = self._clock(), self._plan
        # A chain whose links are still to be found keeps its flows, as one not heard of does.
        self._knows_all_chains = knows_all_chains
        self._knows_all = knows_all_chains and knows_all_links
        if plan.lacking_dscp and started >= self._dscps_due_at:
            plan.retry_dscps()
            self._dscps_due_at = started + _DSCP_RETRY_SECONDS
        self.examined, self._chains_due = self._chains_due, set()
        self._take_changes()
        for name in sorted(self.examined):
            plan.avoid_overwriting(name)
        self._take_changes()

        versions = [plan.versions[name] for name in sorted(self.examined) if name in plan.versions]
        entrances, self._entrances_due = self._entrances_due, set()
        entrances.update(plan.intakes[n].drop.entrance for n in self.examined if n in plan.intakes)
        entrances |= self._cover()
        self._install_paths(versions)
        entrances.update(flow.entrance for version in versions for flow in version.classifiers)
        entrances.update(at for name in self.examined for at in self._owned.get(name, ()))
        unowned = set(filter(self._may_go, self._unowned))
        entrances, self._unowned = entrances | unowned, self._unowned - unowned
        self._classify(entrances)

        due = self._old_paths.clear(self._clock(), self._knows_all) if clears_old_paths else inf
        due = min([due, *self._tables.retries_after(started)])
        if self.classifiers.blocked and any(map(self._is_covered, self._uncovered)):
            return started
        return min(due, self._dscps_due_at) if plan.lacking_dscp else due

    def is_ready(self, version: Version) -> bool:
        """Return whether packets may be led onto the path of `version`."""
        is_confirmed = bool(version.path) and all(map(self._tables.is_done, version.path))
        return is_confirmed and self._functions_are_up(version)

    def is_leading(self, version: Version) -> bool:
        """Return whether the classifiers of `version` lead packets onto its path."""
        return all(
            any(flow.actions == new.actions for flow in self._tables.classifiers_at(new.entrance))
            for new in version.classifiers
        )

    def has_halted(self, name: str) -> bool:
        """Return whether no classifier leads this chain to an instance that it may not use."""
        flows = (
            flow for at in self._owned.get(name, ()) for flow in self._tables.classifiers_at(at)
        )
        return all(self._may_use(name, self._tables.instances_behind(flow)) for flow in flows)

    def drops_of(self, name: str) -> list[Flow]:
        """Return the drop flows that take the packets of this chain now."""
        intake = self._plan.intakes.get(name)
        if intake is None or self._owners.get(intake.drop.entrance) != name:
            return []
        return [flow for flow in self._tables.classifiers_at(intake.drop.entrance) if flow.is_drop]

    def _take_changes(self) -> None:
        chains, vacated, intakes, released = self._plan.take_changes()
        self.examined |= chains
        self._entrances_due |= vacated
        self._uncovered |= intakes
        # Replies follow their request's path while it drains, but not if that path is broken.
        self._tables.delete(
            flow
            for flow, chain in released
            if flow.takes_replies
            and not self._plan.wants(flow)
            and chain
            and not self._links_are_up(chain)
        )
        for flow, _ in released:
            self._old_paths.add(flow)

    def _cover(self) -> set[Entrance]:
        """Give each closed chain a classifier. Return the entrances that this leaves to be done."""
        tables, classifiers = self._tables, self.classifiers
        were_blocked, examined = classifiers.blocked, self._uncovered
        bare = {
            at: closed
            for at in self._uncovered
            if at[0] in tables.switches and (closed := self._plan.closed_at(at))
            if not self._is_covered(at)
        }
        tables.add(flow for closed in bare.values() for flow in closed.guards)
        first = {at: self._present(at) or self._stopgap(closed) for at, closed in bare.items()}
        self._install(classifiers.ranked(first, self._present))
        self._uncovered = {at for at in bare if not self._is_covered(at)}
        classifiers.blocked = {
            wider: bare[at].drop.chain
            for at in sorted(self._uncovered, key=lambda at: bare[at].drop.chain)
            for wider in classifiers.beneath(at)
        }
        return examined | (were_blocked.keys() ^ classifiers.blocked.keys())

    def _is_covered(self, entrance: Entrance) -> bool:
        """Return whether no packet of a closed chain at `entrance` can fall to a wider match."""
        if (closed := self._plan.closed_at(entrance)) is None:
            return True
        tables = self._tables
        present = {flow.match for flow in tables.classifiers_at(entrance)}
        return all(map(tables.is_done, closed.guards)) and all(
            flow.match in present or tables.lacks(flow.node, flow.feature)
            for flow in fragments.with_copy(closed.drop, self._plan.config)
        )

    def _install_paths(self, versions: list[Version]) -> None:
        tables = self._tables
        if self._fixed_is_due:
            fixed = [flow for flows in self._plan.fixed.values() for flow in flows]
            tables.add(fixed)
            self._fixed_is_due = any(map(tables.refused, fixed))

        def diverts(flow: Flow) -> bool:
            # The old and the new path mark a visit to a router with the same DSCP. Overwriting the
            # flow after the router therefore diverts live packets, and must come last.
            return flow.is_after_router and tables.would_overwrite(flow)

        # Replies do not pass the classifier at the source, so they must be stopped at the target.
        halted = {version.chain.id: version for version in versions if self._must_halt(version)}
        for classifier in (flow for each in halted.values() for flow in each.classifiers[1:]):
            tables.delete(tables.flows_for_replies(classifier))
        tables.add(
            flow
            for version in versions
            for flow in version.path
            if not (diverts(flow) or (flow.chain in halted and flow.takes_replies))
        )
        tables.add(
            flow
            for version in versions
            if (last := [flow for flow in version.path if not tables.is_done(flow)])
            and all(map(diverts, last))
            and self._functions_are_up(version)
            for flow in last
        )
        self._chains_due.update(v.chain.id for v in versions if any(map(tables.refused, v.path)))

    def _must_halt(self, version: Version) -> bool:
        """Return whether the chain may use neither its present functions nor its new ones."""
        if self._functions_are_up(version):
            return False
        present = self._present(version.classifiers[0].entrance)
        behind = self._tables.instances_behind(present) if present else []
        return not self._may_use(version.chain.id, behind or version.chain.instances)

    def _classify(self, entrances: set[Entrance]) -> None:
        """Install the classifier that each entrance should have now, or remove its obsolete one."""
        chosen = {at: flow for at in entrances if (flow := self._choose(at))}
        kept = {at: flow for at in entrances - chosen.keys() if (flow := self._present(at))}
        classifiers = self.classifiers
        wanted = classifiers.ranked(kept | chosen, lambda at: self._choose(at) or self._present(at))
        self._install(wanted)
        for at in chosen.keys() & wanted.keys():
            if self._tables.has(wanted[at][0]):
                self._set_owner(at, chosen[at].chain)
        leaving = [at for at in kept if self._is_obsolete(at)]
        classifiers.remove(leaving)

        for at in entrances | wanted.keys():
            self.examined.update(self._plan.claimants.get(at, ()))
            self.examined.update(self._plan.intakes_at.get(at, ()))
            if at not in chosen and not self._tables.classifiers_at(at):
                self._set_owner(at, None)
                classifiers.forget(at)
        unfinished = {at for at in leaving if self._tables.classifiers_at(at)}
        unfinished |= {
            at for at in wanted.keys() - leaving if not classifiers.are_installed(at, wanted[at])
        }
        self._entrances_due |= {at for at in unfinished if at[0] in self._tables.switches}

    def _install(self, wanted: Wanted) -> None:
        for at in wanted:
            if at in self._owners and (present := self._tables.classifiers_at(at)):
                self._old_paths.adopt(present)
        self.classifiers.install(wanted)

    def _present(self, entrance: Entrance) -> Flow | None:
        """Return the classifier that takes the packets at `entrance` now, as its owner's."""
        if not (flows := self._tables.classifiers_at(entrance)):
            return None
        top = max(flows, key=lambda flow: (flow.match == entrance[1], flow.priority))
        return replace(top, chain=self._owners.get(entrance, ""), match=entrance[1], found_as=None)

    def _choose(self, entrance: Entrance) -> Flow | None:
        """Return a chain's new classifier once its path is ready, and until then its old one."""
        for name in self._plan.carriers(entrance):
            version = self._plan.versions[name]
            new = next(flow for flow in version.classifiers if flow.entrance == entrance)
            if entrance not in self._owners and self._tables.classifiers_at(entrance):
                self._set_owner(entrance, name)
            if self.is_ready(version):
                return new
            if self._owners.get(entrance) == name and (present := self._present(entrance)):
                is_same_path = present.actions == new.actions and not any(
                    map(self._tables.would_overwrite, version.path)
                )
                is_refused = is_same_path and any(map(self._tables.refused, version.path))
                if not is_refused and self._may_carry(present, version.chain):
                    return present
        closed = self._plan.closed_at(entrance)
        return closed and (self._awaiting_links(entrance) or self._stopgap(closed))

    def _awaiting_links(self, entrance: Entrance) -> Flow | None:
        """Return the classifier from before a restart, while its chain's links are being found."""
        if not self._knows_all and (present := self._present(entrance)):
            for name in sorted(self._plan.intakes_at[entrance] & self._plan.unsteered.keys()):
                if self._may_carry(present, self._plan.unsteered[name][0]):
                    self._unowned.add(entrance)  # So that it is looked at again.
                    return replace(present, chain=name)
        return None

    def _stopgap(self, closed: Intake) -> Flow:
        """Return the drop flow; or, if only the match is new, a classifier onto the old path."""
        drop = closed.drop
        if version := self._plan.versions.get(drop.chain):
            for at in self._owned.get(drop.chain, set()) - {drop.entrance}:
                old = self._present(at)
                is_alike = old and old.node == drop.node and version.chain.eth_type in old.match
                if (
                    old
                    and is_alike
                    and not old.takes_replies
                    and self._may_carry(old, version.chain)
                ):
                    return replace(drop, actions=old.actions)
        return drop

    def _may_carry(self, classifier: Flow, chain: Chain) -> bool:
        """Return whether the path behind `classifier` may serve `chain` until its own is ready."""
        if classifier.takes_replies:
            return True
        instances, intake = (
            self._tables.instances_behind(classifier),
            self._plan.intakes.get(chain.id),
        )
        if classifier.is_drop or not self._may_use(chain.id, instances):
            return False
        # After a restart, the tables along the path may be unread, but the label vouches for it.
        if not (intake and intake.is_closed) or classifier.label_out in first_labels(chain):
            return True
        return Counter(chain.vnfs) <= Counter(vnf for _, vnf in instances)

    def _may_go(self, entrance: Entrance) -> bool:
        """Return whether enough is known to remove a classifier that was found without an owner."""
        if self._plan.config.fail_closed and _is_at_a_source(entrance):
            # A departed chain's classifier goes early, since it may take a closed chain's packets.
            return self._knows_all or (
                self._knows_all_chains and entrance not in self._plan.intakes_at
            )
        return self._knows_all

    def _is_obsolete(self, entrance: Entrance) -> bool:
        """Return whether to remove a classifier that no chain has chosen."""
        if (owner := self._owners.get(entrance)) is None:
            return self._may_go(entrance)
        version = self._plan.versions.get(owner)
        if version is None or owner in self._plan.claimants.get(entrance, ()):
            return True
        # A chain whose match or source has changed keeps the old one until the new one works,
        # unless the packets that it has given up may belong to a closed chain now.
        if self._plan.config.fail_closed and _is_at_a_source(entrance):
            return True
        first = min(self._plan.claimants[version.classifiers[0].entrance])
        return self.is_ready(version) and (first != owner or self.is_leading(version))

    def _set_owner(self, entrance: Entrance, name: str | None) -> None:
        if (former := self._owners.pop(entrance, None)) is not None:
            self._owned[former].remove(entrance)
            if not self._owned[former]:
                del self._owned[former]
        if name is not None:
            self._owners[entrance] = name
            self._owned.setdefault(name, set()).add(entrance)

    def _may_be_in_use(self, classifier: Flow) -> bool:
        """A classifier on a switch that is away must stay, but its path may go with its chain."""
        owner = self._owners.get(classifier.entrance)
        return classifier.node in self._tables.switches or owner in self._plan.versions or not owner


def _is_at_a_source(entrance: Entrance) -> bool:
    """The other entrances are those of replies."""
    return "ct_label" not in dict(entrance[1])
