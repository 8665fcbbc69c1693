"""What is to be placed, and what the answer looks like. This needs no solver."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

from orchestrator.engine import Checkpoint, Engine, Reload
from orchestrator.engine.arrivals import chain_of, updated
from orchestrator.model import Catalogue, Chain, Network, State, Topology
from orchestrator.placing import Transaction
from orchestrator.policies.hca import hca
from orchestrator.policies.online import hca_online
from orchestrator.protocol.events import Arrival, Batch, Departure, Event, Renew, Resize, Update
from orchestrator.protocol.parsing import Fields, InvalidEventError
from orchestrator.research.batch import place_batch
from orchestrator.rules import Checker
from orchestrator.settings.engine import EngineSettings
from orchestrator.upkeep.consolidation import consolidate
from orchestrator.upkeep.moves import Moves


class Problem(NamedTuple):
    network: Network
    chains: Sequence[Chain]
    present: State | None = None  # how they are placed now, if that is a solution


class Answer(NamedTuple):
    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    state: State | None
    lower_bound: int | None  # of active nodes; None if infeasible
    least_power: int | None = None  # the lower bound in microwatts, where nodes have watts


def nodes_in(state: State | None) -> int | None:
    return None if state is None else len(state.active)


def problem_of(state: State, chains: Sequence[Chain] | None = None) -> Problem:
    placed = [live.chain for live in state.chains.values()]
    chains = placed if chains is None else chains
    is_solution = {chain.id: chain for chain in chains} == {
        chain.id: chain for chain in placed
    } and _obeys_all_rules(state)
    return Problem(state.network, chains, state if is_solution else None)


def _obeys_all_rules(state: State) -> bool:
    """Whether the state is a solution.

    A repair may have left a chain over its bound, in the headroom, or on a drained node.
    """
    copy = Transaction(State(state.network))
    return not any(
        copy.place(Checker(copy.state, live.chain), [live.placement])
        for live in state.chains.values()
    )


def problem_after(
    messages: Iterable[bytes | Fields | Reload], topology: Topology, catalogue: Catalogue
) -> tuple[Problem, list[str]]:
    """Return the problem at a trace's end, and the messages of its invalid events.

    The problem has every chain that has arrived and not left, even those that the engine refused.
    """
    engine = Engine(Checkpoint(Network(topology), catalogue=catalogue), EngineSettings().setup())
    wanted: dict[str, Chain] = {}
    errors = []
    for message in messages:
        if (outcome := engine.play(message)) is None or outcome.dry_runs:
            continue
        if (reason := outcome.decision["reason"]) and outcome.decision["status"] == "invalid":
            errors.append(reason["message"])
            continue
        for event in outcome.event.events if isinstance(outcome.event, Batch) else [outcome.event]:
            _follow(wanted, event, *engine.configuration)
    return problem_of(engine.state, list(wanted.values())), errors


def _follow(
    wanted: dict[str, Chain], event: Event | None, topology: Topology, catalogue: Catalogue
) -> None:
    match event:
        case Arrival() if event.chain not in wanted:
            with suppress(InvalidEventError):  # A rejected batch has not checked all its members.
                wanted[event.chain] = chain_of(event, topology, catalogue)
        case Departure():
            wanted.pop(event.chain, None)
        case Renew():
            for name in wanted.keys() & {event.chain} if event.chain else wanted:
                if event.tenant in (None, wanted[name].tenant):
                    wanted[name] = replace(wanted[name], **catalogue.changes_for(wanted[name]))
        case Resize() if event.chain in wanted:
            wanted[event.chain] = replace(wanted[event.chain], users=event.users)
        case Update() if event.chain in wanted:
            with suppress(InvalidEventError):  # The engine has not checked one for a refused chain.
                wanted[event.chain] = updated(wanted[event.chain], event, topology, catalogue)


def best_heuristic(problem: Problem) -> State | None:
    network, chains, present = problem
    found = [place_batch(network, chains, policy) for policy in (hca, hca_online)]
    found.append(present and State(network, present.chains.values(), present.options))
    states = [state for state in found if state]
    for state in states:
        consolidate(Moves(Transaction(state), len(chains), resting=()))
    return min(states, key=State.cost, default=None)
