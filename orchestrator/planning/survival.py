"""Fails each node and link in turn, as a dry run."""

from collections.abc import Callable, Iterable

from typing_extensions import TypedDict

from orchestrator.engine import Engine
from orchestrator.model import Network
from orchestrator.planning.impact import impact_of


class FailureImpact(TypedDict):
    event: dict[str, str]
    moved: int
    rerouted: int
    degraded: list[str]
    stranded: list[str]


def single_failures(network: Network) -> list[dict[str, str]]:
    """Of all that works now."""
    nodes = [{"type": "node_down", "node": node} for node in sorted(network.up)]
    return nodes + [
        {"type": "link_down", "source": link.source, "target": link.target}
        for link in network.topology.links
        if link.hops[0] in network.latency
    ]


def worst_first(
    engine: Engine, events: Iterable[dict[str, str]], on_each: Callable[[], None]
) -> list[FailureImpact]:
    faults = []
    for event in events:
        plan = engine.handle({**event, "dry_run": True}).decision["plan"]
        impact = impact_of(plan["chains"], engine.state)
        faults.append(
            FailureImpact(
                event=event,
                moved=len(impact["moved"]),
                rerouted=len(impact["rerouted"]),
                degraded=sorted(impact["degraded"]),
                stranded=sorted(impact["stranded"]),
            )
        )
        on_each()
    return sorted(faults, key=_harm, reverse=True)


def _harm(fault: FailureImpact) -> tuple[int, ...]:
    return len(fault["stranded"]), len(fault["degraded"]), fault["moved"], fault["rerouted"]
