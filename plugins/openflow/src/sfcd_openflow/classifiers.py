"""Puts classifiers on the switches, so that a narrower match is above a wider one at every moment.

`steering.py` chooses what each entrance's classifier does, and `priorities.py` computes the ranks.
A new match may push its neighbours to other priorities, and then they must be moved in order.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import structlog

from sfcd_openflow import fragments
from sfcd_openflow.flows import DROP, Entrance, Flow, Level, Match
from sfcd_openflow.plan import Plan
from sfcd_openflow.priorities import BAND, Ranking
from sfcd_openflow.tables import FlowTables

_TOP_PRIORITY = 0xFFFF

Wanted = dict[Entrance, list[Flow]]
"""Each entrance's classifier at its priority, and then its copy for fragments, if it has one."""

log = structlog.get_logger()


class Classifiers:
    def __init__(self, plan: Plan, tables: FlowTables) -> None:
        self._plan, self._tables = plan, tables
        self._rankings: dict[str, Ranking] = defaultdict(Ranking)
        self.blocked: dict[Entrance, str] = {}
        """The entrances that must drop all packets, each with the closed chain that needs it."""

    def restore(self, node: str, found: Iterable[Flow]) -> None:
        """Take the ranks of the classifiers that were read from a switch, given lowest first."""
        self._rankings[node] = ranking = Ranking()
        for flow in found:
            if not flow.takes_replies:
                ranking.restore(flow.entrance[1], flow.priority - self._plan.config.priority)

    def forget(self, entrance: Entrance) -> None:
        node, match = entrance
        self._rankings[node].remove(match)

    def beneath(self, entrance: Entrance) -> list[Entrance]:
        """Return the entrances that would take the packets of this one if it had no classifier."""
        node, match = entrance
        return [(node, wider) for wider in self._rankings[node].beneath(match)]

    def ranked(
        self, classifiers: dict[Entrance, Flow], classifier_at: Callable[[Entrance], Flow | None]
    ) -> Wanted:
        """Give each classifier its priority, and add any others whose priority that changes."""
        chains: dict[str, dict[Match, str]] = defaultdict(dict)
        for (node, match), flow in classifiers.items():
            if not flow.takes_replies:
                # Ties between overlapping matches go by chain id. A backup chain that carries a
                # stranded chain's match ranks under that chain's id, so that the order stays.
                closed = self._plan.closed_at((node, match))
                chains[node][match] = min(
                    filter(None, (flow.chain, closed and closed.drop.chain)), default=""
                )
        for node, chain_of in chains.items():
            ranking = self._rankings[node]
            for at in ((node, match) for match in ranking.assign(chain_of)):
                if other := classifiers.get(at) or classifier_at(at):
                    classifiers[at] = other
            if (top := max(ranking.ranks[match] for match in chain_of)) > BAND:
                log.warning("overlapping matches need priorities above the band", node=node, at=top)
        wanted, config = {}, self._plan.config
        for (node, match), flow in classifiers.items():
            rank = Level.ANY_REPLY if flow.takes_replies else self._rankings[node].ranks[match]
            if (priority := config.priority + rank) <= _TOP_PRIORITY:
                actions = DROP if (node, match) in self.blocked else flow.actions
                ranked = replace(flow, priority=priority, actions=actions)
                wanted[node, match] = fragments.with_copy(ranked, config)
            else:
                log.error("chain not steered", chain=flow.chain, cause="no priority is left")
        return wanted

    def install(self, wanted: Wanted) -> None:
        """Adding from the top down, and deleting from the bottom up, keeps the order throughout."""
        tables = self._tables
        present = [at for at in wanted if tables.classifiers_at(at)]
        stuck: set[str] = set()  # The switches on which the next step would break the order.
        for level in reversed(_levels(flow for at in present for flow in wanted[at])):
            tables.add(flow for flow in level if flow.node not in stuck)
            stuck |= {flow.node for flow in level if not tables.is_done(flow)}
        for level in _levels(flow for at in present for flow in self._surplus(at, wanted[at])):
            tables.delete(flow for flow in level if flow.node not in stuck)
            stuck |= {flow.node for flow in level if tables.has(flow)}
        for level in reversed(_levels(flow for flows in wanted.values() for flow in flows)):
            tables.add(flow for flow in level if flow.node not in stuck)
        # On a full switch, a chain can still move at the priority that it has.
        tables.add(
            replace(new, priority=old.priority)
            for at in present
            if at[0] in stuck
            for old in tables.classifiers_at(at)
            for new in wanted[at]
            if old.match == new.match and old.actions != new.actions
        )

    def remove(self, entrances: Iterable[Entrance]) -> None:
        """Delete the classifiers at these entrances, the widest first."""
        for level in _levels(flow for at in entrances for flow in self._tables.classifiers_at(at)):
            self._tables.delete(level)

    def are_installed(self, entrance: Entrance, wanted: list[Flow]) -> bool:
        """Return whether the switch has these classifiers at `entrance`, and no others."""
        return all(map(self._tables.is_done, wanted)) and not self._surplus(entrance, wanted)

    def _surplus(self, entrance: Entrance, wanted: list[Flow]) -> list[Flow]:
        slots = [flow.slot for flow in wanted]
        return [flow for flow in self._tables.classifiers_at(entrance) if flow.slot not in slots]


def _levels(flows: Iterable[Flow]) -> list[list[Flow]]:
    """Group flows by priority, the lowest first.

    A switch may reorder the changes between two barriers, so each group is sent and confirmed
    before the next.
    """
    priority = attrgetter("priority")
    return [list(level) for _, level in groupby(sorted(flows, key=priority), priority)]
