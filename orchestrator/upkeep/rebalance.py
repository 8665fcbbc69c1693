"""Moves chains until no node or link is in its headroom, so that the next repair has it again.

For each such place, the chains that would free most go first, so that few move. A stateful function
moves only for the part that the stateless ones cannot free. No move takes any headroom elsewhere.
"""

from collections import Counter
from collections.abc import Collection
from functools import partial

from orchestrator.model import ChainState, Hop, LiveChain
from orchestrator.rules import Checker, Refusal, headroom
from orchestrator.upkeep import effort
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.free_places import place_freely, repair_in_place

Place = str | Hop

_CAUSES = {
    "move_budget": "are held back by `max_moves`, the budget of moves or the cool-down",
    "no_place": "have no other place within their bounds and rules, outside all headroom",
    "pinned": "are pinned",
    "waiting": "are degraded, or wait to leave already",
    "untried": "were not tried, since too many others had failed; send `rebalance` again",
}


class Rebalance:
    def __init__(
        self, context: EventContext, most: int, resting: Collection[str], failures: float
    ) -> None:
        """Move at most `most` chains, and stop once `failures` tries have failed.

        The `resting` chains are in their cool-down after an earlier move, and stay.
        """
        self._context, self._state = context, context.state
        self._most, self._resting, self._failures = most, resting, failures
        self._failed: set[tuple[str, Place, bool]] = set()
        self.moved: dict[str, None] = {}

    def run(self) -> None:
        # One move may free room for another that has failed, so go on until a round moves nothing.
        # Each move lowers the use of some headroom and raises none, so this ends.
        while sum(map(self._relieve, self.places())):
            self._failed.clear()

    def places(self) -> list[Place]:
        return [*headroom.nodes_in_use(self._state), *headroom.hops_in_use(self._state)]

    def what_holds(self, place: Place) -> Refusal:
        """Say why a place is still in its headroom."""
        causes = Counter(self._cause(live, place) or "untried" for live in self._chains_at(place))
        codes = [code for code in _CAUSES if causes[code]]
        parts = "; ".join(f"{causes[code]:,} {_CAUSES[code]}" for code in codes)
        return Refusal(codes[0], f"of its chains, {parts}")

    def _relieve(self, place: Place) -> bool:
        """Move chains off one place until it is out of its headroom. Return whether any moved."""
        has_moved = False
        while (excess := headroom.used_at(self._state, place)) and self._failures > 0:
            lives = [live for live in self._chains_at(place) if not self._cause(live, place)]
            stateless, whole = (self._gains(lives, place, x) for x in (False, True))
            with_state = sum(stateless.values()) < excess and bool(whole)
            if not (gains := whole if with_state else stateless):
                break
            # The smallest chain that is enough by itself, or else the largest.
            name = min(gains, key=lambda n: (-min(gains[n], excess), gains[n], n))
            if self._move(self._state.chains[name], place, gains[name], with_state):
                has_moved, self.moved[name] = True, None
            else:
                self._failed.add((name, place, with_state))
                self._failures -= 1
        return has_moved

    def _chains_at(self, place: Place) -> list[LiveChain]:
        state = self._state
        return state.chains_on(place) if isinstance(place, str) else state.chains_across({place})

    def _cause(self, live: LiveChain, place: Place) -> str | None:
        """Return the key of what keeps a chain at a place, if anything does."""
        name = live.chain.id
        if live.chain.pinned:
            return "pinned"
        if self._state.is_waiting(live):
            return "waiting"
        if name not in self.moved and (name in self._resting or len(self.moved) >= self._most):
            return "move_budget"
        is_untried = any(self._gains([live], place, with_state) for with_state in (False, True))
        return None if is_untried else "no_place"

    def _gains(self, lives: list[LiveChain], place: Place, with_state: bool) -> dict[str, int]:
        """Return the cores or bandwidth that each untried chain would free at a place.

        Stateful functions count as moving only if `with_state` is true.
        """

        def gain(live: LiveChain) -> int:
            stateful = live.chain.rules.stateful
            if not isinstance(place, str):
                return live.added_to({}).get(place, 0) if stateful or not with_state else 0
            visit = live.visits[place]
            stateless = sum(cores for function, cores in visit if function not in stateful)
            whole = sum(cores for _, cores in visit)
            return stateless if not with_state else whole if whole > stateless else 0

        untried = (x for x in lives if (x.chain.id, place, with_state) not in self._failed)
        return {live.chain.id: amount for live in untried if (amount := gain(live))}

    def _move(self, live: LiveChain, place: Place, gain: int, with_state: bool) -> bool:
        state, chain, nodes = self._state, live.chain, live.placement.nodes
        # `reserves` is what each place must keep free. Where the chain is in some headroom now, it
        # may stay, but it may take no more.
        held: list[Place] = [*live.visits, *live.added_to({})]
        reserves = {x: headroom.free_at(state, x) for x in held if headroom.used_at(state, x)}
        reserves[place] += min(gain, headroom.used_at(state, place))
        may_leave = {place} if isinstance(place, str) else live.visits.keys()
        fixed = [
            (i, node)
            for i, node in live.stateful_places()
            if not (with_state and node in may_leave)
        ]
        kept = tuple("" if n == place and (i, n) not in fixed else n for i, n in enumerate(nodes))
        was = live if kept == nodes else LiveChain(chain, ChainState.STRANDED, former_nodes=kept)
        checker = Checker(state, chain, fixed=fixed, reserves=reserves)
        if chain.id in self.moved and len(self.moved) > 1:
            # Others may have moved into the room that this chain's first move freed. So its two
            # moves must stay separate steps of the decision.
            self._context.end_stage()
        return not place_freely(
            self._context, checker, partial(repair_in_place, self._context.policy, was)
        )


def would_help(context: EventContext) -> bool:
    """Whether a `rebalance` with moves to spend would move some chain. It changes nothing."""
    savepoint, trial = (
        context.transaction.savepoint(),
        Rebalance(context, 1, (), effort.REBALANCE.failures_for_a_hint),
    )
    trial.run()
    context.transaction.roll_back(savepoint)
    return bool(trial.moved)
