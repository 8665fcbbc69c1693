"""`max_hops` and `apart`, as constraints on the model's choices of nodes and links."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations

from ortools.sat.python.cp_model import CpModel, IntVar, LinearExpr

from orchestrator.model import Chain, Hop, Network
from orchestrator.model.chain_rules import BY_ROUTE, Separation
from orchestrator.research.exact.problem import Problem

Use = tuple[object, IntVar]
"""A node, label value or link that may not be shared, and a variable that would use it."""

Stops = Sequence[Mapping[str, IntVar]]
Flows = Sequence[Mapping[Hop, IntVar]]


def add_rules(
    model: CpModel, problem: Problem, stops: Mapping[str, Stops], crosses: Mapping[str, Flows]
) -> None:
    def uses(chain: Chain, apart: Separation) -> Iterator[Use]:
        return _uses(problem.network, apart, stops[chain.id], crosses.get(chain.id, ()))

    groups = defaultdict(list)
    for chain in problem.chains:
        if (most := chain.rules.max_hops) is not None:
            model.add(LinearExpr.sum([x for f in crosses[chain.id] for x in f.values()]) <= most)
        if apart := chain.rules.apart:
            groups[apart.group].append((chain, apart))
    for members in groups.values():
        for (one, its), (other, theirs) in combinations(members, 2):
            for way in dict.fromkeys(its.separations + theirs.separations):
                _share_nothing(model, uses(one, way), uses(other, way))


def _uses(network: Network, apart: Separation, stops: Stops, flows: Flows) -> Iterator[Use]:
    for stop in stops[1:-1]:
        for name, is_there in stop.items():
            yield network.hosts[name].labels.get(apart.label) if apart.label else name, is_there
    for flow in flows if apart.by == BY_ROUTE else ():
        yield from ((tuple(sorted(hop)), crossed) for hop, crossed in flow.items())


def _share_nothing(model: CpModel, first: Iterable[Use], second: Iterable[Use]) -> None:
    is_the_firsts: defaultdict[object, IntVar] = defaultdict(lambda: model.new_bool_var(""))
    for thing, chosen in first:
        model.add_implication(chosen, is_the_firsts[thing])
    for thing, chosen in second:
        model.add_implication(chosen, ~is_the_firsts[thing])
