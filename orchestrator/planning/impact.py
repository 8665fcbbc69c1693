"""Sorts the chains that a plan changes by what happens to each."""

from collections.abc import Iterable, Sequence

from orchestrator.model import ChainState, LiveChain, State
from orchestrator.placing import ChainChange
from orchestrator.protocol.changes import Impact
from orchestrator.protocol.decisions import ChainEntry

_BEST_FIRST = list(ChainState)


def impact_of(plan: Iterable[ChainEntry], before: State) -> Impact:
    last = {entry["chain"]: entry for entry in plan}.values()  # A chain may take two steps.
    return _impact((before.chains[x["chain"]], ChainState(x["state"]), x["nodes"]) for x in last)


def impact_of_changes(changes: Iterable[ChainChange]) -> Impact:
    return _impact(
        (change.before, change.after.state, change.after.placement.nodes)
        for change in changes
        if change.before and change.after and change.needs_action
    )


def _impact(chains: Iterable[tuple[LiveChain, ChainState, Sequence[str]]]) -> Impact:
    """Each of `chains` is a chain as it was, followed by its new state and its new nodes."""
    impact = Impact(rerouted=[], moved=[], restored=[], degraded=[], stranded=[])
    for was, state, nodes in chains:
        name, loss = was.chain.id, _BEST_FIRST.index(state) - _BEST_FIRST.index(was.state)
        if loss > 0:
            impact["degraded" if state is ChainState.DEGRADED else "stranded"].append(name)
        elif loss < 0:
            impact["restored"].append(name)
        else:
            impact["rerouted" if tuple(nodes) == was.placement.nodes else "moved"].append(name)
    return impact
