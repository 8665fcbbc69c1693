"""Says what keeps a node active after a pass of consolidation. It tries no placement."""

from collections import Counter
from collections.abc import Iterator
from heapq import nsmallest

from orchestrator.errors import quote
from orchestrator.model import NO_RULES, ChainState, LiveChain
from orchestrator.model.units import UNBOUNDED, show_cores, show_ms
from orchestrator.rules import Checker, Refusal
from orchestrator.upkeep.moves import Moves

_TIGHTEST_CHECKED = 3


def what_holds_node(moves: Moves, node: str) -> Refusal:
    """The code is that of the first cause. The message has each cause that an operator has set."""
    others = (moves.state.active & moves.state.network.hosts.keys()) - {node}
    lasting = list(_lasting_causes(moves, node, others))
    if lasting:
        return Refusal(lasting[0].code, "; ".join(map(str, lasting)))
    return _passing_cause(moves, node, others)


def _lasting_causes(moves: Moves, node: str, others: set[str]) -> Iterator[Refusal]:
    state, lives = moves.state, moves.state.chains_on(node)
    if pinned := [live.chain.id for live in lives if live.chain.pinned]:
        yield Refusal("pinned", f"it runs {_some(pinned, 'pinned chain')}")
    if state.stateful[node] and not moves.with_state:
        names = [x.chain.id for x in lives if any(n == node for _, n in x.stateful_places())]
        yield Refusal("stateful", f"it has the stateful functions of {_some(names, 'chain')}")
    ruled = sorted((x for x in lives if x.chain.rules is not NO_RULES), key=lambda x: x.chain.id)
    if others and (refusal := next(filter(None, (_barred(moves, x, node) for x in ruled)), None)):
        yield refusal
    for live in nsmallest(
        _TIGHTEST_CHECKED, lives, lambda x: (x.chain.bound - x.link_latency, x.chain.id)
    ):
        if (
            others
            and live.chain.bound < UNBOUNDED
            and not any(map(moves.area_of(live).includes, others))
        ):
            words = f"chain {quote(live.chain.id)} reaches no other active node within its bound"
            yield Refusal("latency_bound", f"{words} of {show_ms(live.chain.bound)}")
            break


def _barred(moves: Moves, live: LiveChain, node: str) -> Refusal | None:
    """Find a function on the node that rules, such as a licence, allow on no other active node."""
    state, checker = moves.state, Checker(moves.state, live.chain)
    for index, (own, function, _) in enumerate(live.requests()):
        found = (checker.check_host(index, other) for other in state.active if other != node)
        if own == node and all(found):
            obstacles = (checker.check_host(index, x) for x in sorted(state.active - {node}))
            (code, cause), _ = Counter((x.code, x.cause) for x in obstacles if x).most_common(1)[0]
            words = f"no other active node may run {function} for chain {quote(live.chain.id)}"
            return Refusal(code, f"{words}: most of them {cause}")
    return None


def _passing_cause(moves: Moves, node: str, others: set[str]) -> Refusal:
    state, lives = moves.state, moves.state.chains_on(node)
    used = sum(state.loads[node].instances.values())
    if not others:
        return Refusal("no_capacity", "it is the only active node that can take chains")
    free = sum(
        max(state.loads[n].residual - state.network.reserved_cores.get(n, 0), 0) for n in others
    )
    if free < used:
        words = (
            f"it uses {show_cores(used)}, and the other active nodes have {show_cores(free)} free"
        )
        return Refusal("no_capacity", words)
    if degraded := [live.chain.id for live in lives if live.state is not ChainState.PLACED]:
        return Refusal("degraded", f"it runs {_some(degraded, 'degraded chain')}")
    if len(lives) > moves.left:
        words = (
            f"it would take {len(lives):,} moves, and the budget has {max(moves.left, 0):,} left"
        )
        return Refusal("move_budget", words)
    if resting := [live.chain.id for live in lives if moves.rests(live)]:
        return Refusal("move_budget", f"it runs {_some(resting, 'chain')} that moved too recently")
    if name := moves.stuck.get(node):
        words = "found no place on the other active nodes that keeps all chains within their bounds"
        return Refusal("latency_bound", f"chain {quote(name)} {words}")
    words = f"the pass did not find emptying it worth {len(lives):,} moves, or had no time for it"
    return Refusal("not_worth_it", words)


def _some(names: list[str], noun: str) -> str:
    if len(names) == 1:
        return f"the {noun} {quote(names[0])}"
    return f"{len(names):,} {noun}s, such as {quote(min(names))}"
