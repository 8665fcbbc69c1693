"""What a plan would do to the chains."""

from collections.abc import Iterable

from orchestrator.model import ChainState, State
from orchestrator.protocol.changes import Impact
from orchestrator.protocol.decisions import ChainEntry

_BEST_FIRST = list(ChainState)


def impact_of(plan: Iterable[ChainEntry], before: State) -> Impact:
    impact = Impact(rerouted=[], moved=[], restored=[], degraded=[], stranded=[])
    for entry in plan:
        name, was = entry["chain"], before.chains[entry["chain"]]
        loss = _BEST_FIRST.index(ChainState(entry["state"])) - _BEST_FIRST.index(was.state)
        if loss > 0:
            impact["degraded" if entry["state"] == "degraded" else "stranded"].append(name)
        elif loss < 0:
            impact["restored"].append(name)
        else:
            stays = tuple(entry["nodes"]) == was.placement.nodes
            impact["rerouted" if stays else "moved"].append(name)
    return impact
