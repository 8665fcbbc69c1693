"""Counts the nodes by what rules each out, for the message of a refusal."""

from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.errors import quote, unknown
from orchestrator.model import HOPS, NodeLoad
from orchestrator.model.violations import partners
from orchestrator.rules.checker import Checker
from orchestrator.rules.latency import TooSlow

_NO_WAY = "lack an allowed route with enough bandwidth"
_MOST_CAUSES = 6
_SINGULAR = {"are": "is", "have": "has", "lack": "lacks", "do": "does"}


def count_by_cause(checker: Checker) -> str:
    """Say why no node takes a chain, as in "0 of 3 nodes fit: 2 are full, 1 is too far".

    It describes the first function that no node takes, or else the whole chain on one node.
    """
    functions = checker.chain.functions
    for index, function in enumerate(functions):
        causes = _causes(checker, [index])
        if _NO_WAY not in causes:
            is_own = function in checker.chain.rules.require_by_function
            return _in_words(causes, f" {function}" if is_own else "")
    return _in_words(_causes(checker, range(len(functions))), "")


def unknown_labels(checker: Checker) -> Iterator[str]:
    """Yield a hint for each required label or value that no node has; it may be mistyped."""
    rules, known = checker.chain.rules, dict[str, set[str]]()
    for node in checker.state.network.topology.nodes.values():
        for label, value in node.labels.items():
            known.setdefault(label, set()).add(value)
    for _, apart in partners(checker.state, checker.chain):
        if apart.label and apart.label not in known:
            yield unknown("label", apart.label, known)
    for requirement in rules.require, *rules.require_by_function.values():
        for label, values in requirement.items():
            if label not in known:
                yield unknown("label", label, known)
            elif not values:
                yield f"its service and its own `require` share no value of {quote(label)}"
            elif known[label].isdisjoint(values):
                yield unknown(label, values[0], known[label])


def _causes(checker: Checker, indices: Sequence[int]) -> Counter[str]:
    state, chain, routes = checker.state, checker.chain, checker.state.network.routes
    there, onward = routes.exact.away_from(chain.source), routes.exact.to(chain.target)
    visit = [(chain.functions[index], chain.demands[index]) for index in indices]

    def cause(node: str) -> str:
        for index in indices:
            if obstacle := checker.check_host(index, node):
                return obstacle.cause
        links = (there[routes.number[node]] + onward[routes.number[node]]) // HOPS
        load = state.loads[node].scaled(visit)
        if links <= checker.bound and (full := checker.check_load({node: load}, state.loads[node])):
            alone = NodeLoad.of(load.node, {}).scaled(visit)
            return "are too small" if alone.residual < 0 else full.cause
        is_near = links + sum(load.latency[function] for function, _ in visit) <= checker.bound
        return _NO_WAY if is_near else TooSlow.cause

    return Counter(cause(name) for name, node in state.network.topology.nodes.items() if node.cores)


def _in_words(causes: Counter[str], what: str) -> str:
    def counted(cause: str, count: int) -> str:
        verb, _, rest = cause.partition(" ")
        if count == 1:
            verb, rest = _SINGULAR.get(verb, verb), rest.replace("only their", "only its")
        return f"{count:,} {verb} {rest}"

    common = causes.most_common(_MOST_CAUSES)  # Each partner in a group is a cause of its own.
    parts = ", ".join(counted(*each) for each in common)
    if rest := causes.total() - sum(count for _, count in common):
        parts += f", and {rest:,} more"
    return f"0 of {causes.total():,} nodes fit{what}: {parts or 'none has cores'}"
