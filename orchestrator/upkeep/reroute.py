"""Brings chains back from detours to clearly quicker paths. No function moves."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from orchestrator.model import ChainState, LiveChain, State
from orchestrator.model.violations import misplaced
from orchestrator.placing import Transaction, route
from orchestrator.rules import Checker, avoid
from orchestrator.upkeep.repair import is_clear_gain


def reroute(
    transaction: Transaction, names: Iterable[str], most: int
) -> tuple[list[str], list[str]]:
    """Return the chains that were rerouted, and those that would gain but were past `most`.

    The highest priority goes first, and within it the largest gain.
    """
    state, done, left = transaction.state, list[str](), list[str]()
    for *_, name in sorted(_on_detours(state, names)):
        savepoint, was = transaction.savepoint(), state.chains[name]
        checker = Checker(
            state,
            was.chain,
            waived=[avoid.CODE],
            may_stay=was.placement.nodes,
            misplaced=misplaced(state, was),
            is_strict=True,
        )
        transaction.place(checker, [route(checker, was.placement.nodes)])
        is_gain = is_clear_gain(was.link_latency, state.chains[name].link_latency, was.chain.bound)
        if is_gain and len(done) < most:
            done.append(name)
        else:
            left += [name] * is_gain
            transaction.roll_back(savepoint)
    return done, sorted(left)


def _on_detours(state: State, names: Iterable[str]) -> Iterator[tuple[int, int, str]]:
    for name in names:
        live = state.chains[name]
        if live.state is ChainState.PLACED:
            least = _least_link_latency(state, live)
            if is_clear_gain(live.link_latency, least, live.chain.bound):
                yield -live.chain.rules.priority, least - live.link_latency, name


def _least_link_latency(state: State, live: LiveChain) -> int:
    stops = live.chain.source, *live.placement.nodes, live.chain.target
    return sum(state.network.distance(a, b) or 0 for a, b in pairwise(stops) if a != b)
