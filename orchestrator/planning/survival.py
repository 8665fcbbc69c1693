"""What each failure of a node, a link or a group of nodes would do to the live chains.

Every failure goes through the engine's own repairs, and is then undone. Failures are independent
of each other, so `assess` shares them among workers, each with its own copy of the engine.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from typing_extensions import TypedDict

from orchestrator.engine import Engine
from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.model import Network, State
from orchestrator.planning.copies import EngineCopy
from orchestrator.planning.impact import impact_of_changes
from orchestrator.settings.engine import EngineSettings
from orchestrator.workers import Job, Workers, run

Failure = dict[str, Any]
"""A `node_down` or `link_down` event. For a group it has `label` and `nodes` in place of `node`."""

_FAILURES_A_PIECE = 4


class AvoidableHarm(TypedDict):
    priority: int
    stranded: int
    degraded: int


class FailureImpact(TypedDict):
    event: Failure
    moved: int
    rerouted: int
    degraded: list[str]
    stranded: list[str]
    dark: list[str]  # repaired onto a server that is not up, so they carry nothing until it is
    ending_there: int  # the stranded chains that start or end on a failed node
    avoidable: list[AvoidableHarm]  # the harm to all other chains, highest priority first


def nodes_in_part(network: Network, words: Iterable[str]) -> set[str]:
    """Return the nodes that any word names: by id, as `LABEL=VALUE`, or by a pattern with `*`."""
    nodes, chosen = network.topology.nodes, set()
    for word in (part for x in words for part in ([x] if x in nodes else x.split(","))):
        label, is_label, value = word.strip().partition("=")
        if word.strip() in nodes:
            found = {word.strip()}
        elif is_label:
            found = {name for name, node in nodes.items() if node.labels.get(label) == value}
        else:
            found = {name for name in nodes if fnmatchcase(name, label)}
        if not found:
            pairs = (f"{k}={v}" for node in nodes.values() for k, v in node.labels.items())
            raise SfcdError(
                unknown("label", word, pairs) if is_label else unknown("node", word, nodes)
            )
        chosen |= found
    return chosen


def single_failures(network: Network, part: Set[str] | None = None) -> list[Failure]:
    """Return a failure for each working node of `part`, and each working link at one of those."""
    part = network.up if part is None else part
    nodes = [{"type": "node_down", "node": node} for node in sorted(network.up & part)]
    return nodes + [
        {"type": "link_down", "source": link.source, "target": link.target}
        for link in network.topology.links
        if link.hops[0] in network.latency and not part.isdisjoint(link.hops[0])
    ]


def group_failures(network: Network, label: str, part: Set[str] | None = None) -> list[Failure]:
    """Return a failure for each value of `label`, of all the working nodes that have that value.

    With `part`, only groups that have a node in it are returned, but each of them whole.
    """
    nodes, groups = network.topology.nodes, defaultdict[str, list[str]](list)
    if label not in (known := {key for node in nodes.values() for key in node.labels}):
        raise SfcdError(unknown("label", label, known) if known else "no node has any label")
    for name in sorted(network.up):
        if label in nodes[name].labels:
            groups[nodes[name].labels[label]].append(name)
    return [
        {"type": "node_down", "label": f"{label}={value}", "nodes": members}
        for value, members in sorted(groups.items())
        if part is None or not part.isdisjoint(members)
    ]


def assess(
    engine: Engine,
    settings: EngineSettings,
    failures: Sequence[Failure],
    workers: Workers,
    advance: Callable[[int], None],
) -> list[FailureImpact]:
    """Return the impact of each failure, with the most stranded chains first.

    `settings` are those of `engine`. `advance` is told how many more failures are done.
    """
    if workers == Workers(processes=1):  # The engine needs no copy, and keeps its route trees.
        job = Job(_impacts, engine)
    else:
        job = Job(_impacts, EngineCopy.of(engine, settings), EngineCopy.engine)
    starts = range(0, len(failures), _FAILURES_A_PIECE)
    pieces = [failures[start : start + _FAILURES_A_PIECE] for start in starts]
    results = run(job, pieces, workers, lambda result: advance(len(result)))
    return sorted((each for result in results for each in result), key=_harm, reverse=True)


def most_avoidable_first(impacts: Iterable[FailureImpact]) -> list[FailureImpact]:
    """Sort by the harm that another placement might avoid. A higher priority always counts more."""

    def rank(impact: FailureImpact) -> tuple[list[tuple[int, int, int]], int, int, int]:
        harm = [(x["priority"], x["stranded"], x["degraded"]) for x in impact["avoidable"]]
        return harm, len(impact["dark"]), impact["moved"], impact["rerouted"]

    return sorted(impacts, key=rank, reverse=True)


def name_of(event: Failure) -> str:
    if "nodes" in event:
        return f"{event['label']} ({len(event['nodes']):,} node{'s' * (len(event['nodes']) > 1)})"
    return (
        f"node {event['node']}" if "node" in event else "link {source} - {target}".format(**event)
    )


def avoidably_harmed(state: State, event: Failure, names: Iterable[str]) -> list[str]:
    """Return those of the chains whose end points survive the failure, highest priority first."""
    down = _nodes_down(event)
    chains = (state.chains[name].chain for name in names)
    spared = [chain for chain in chains if down.isdisjoint((chain.source, chain.target))]
    return [chain.id for chain in sorted(spared, key=lambda chain: -chain.rules.priority)]


def _impacts(engine: Engine, failures: Sequence[Failure]) -> list[FailureImpact]:
    return [_impact(engine, event) for event in failures]


def _impact(engine: Engine, event: Failure) -> FailureImpact:
    old = engine.state.network
    try:
        with engine.what_if(_without(old, event["nodes"]) if "nodes" in event else event) as trial:
            changes = trial.transaction.changes()
            dark = [name for name, boot in trial.boots(changes).items() if boot["dark"]]
    except Exception as error:
        raise SfcdError(f"sfcd failed on {quote(event)}: {quote(error)}") from error
    state, impact = engine.state, impact_of_changes(changes)
    stranded, degraded = sorted(impact["stranded"]), sorted(impact["degraded"])
    by_priority: dict[int, AvoidableHarm] = {}
    is_stranded = set(stranded).__contains__
    for name in avoidably_harmed(state, event, stranded + degraded):
        priority = state.chains[name].chain.rules.priority
        harm = by_priority.setdefault(
            priority, {"priority": priority, "stranded": 0, "degraded": 0}
        )
        harm["stranded" if is_stranded(name) else "degraded"] += 1
    return FailureImpact(
        event=event,
        moved=len(impact["moved"]),
        rerouted=len(impact["rerouted"]),
        degraded=degraded,
        stranded=stranded,
        dark=sorted(dark),
        ending_there=len(stranded) - sum(harm["stranded"] for harm in by_priority.values()),
        avoidable=list(by_priority.values()),
    )


def _without(old: Network, nodes: Iterable[str]) -> Network:
    conditions = replace(old.conditions, down_nodes=old.conditions.down_nodes.union(nodes))
    return Network(old.configured, conditions, old)


def _nodes_down(event: Failure) -> set[str]:
    return {event["node"]} if "node" in event else set(event.get("nodes", ()))


def _harm(impact: FailureImpact) -> tuple[int, ...]:
    return len(impact["stranded"]), len(impact["degraded"]), impact["moved"], impact["rerouted"]
