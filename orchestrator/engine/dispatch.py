"""Carries out one parsed event inside its transaction. Each type of event has its case here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import assert_never

from orchestrator.engine import chain_events, network_events
from orchestrator.engine.arrivals import chain_of, updated
from orchestrator.engine.names import look_up
from orchestrator.engine.setup import Setup
from orchestrator.errors import quote
from orchestrator.model import Catalogue
from orchestrator.protocol import events
from orchestrator.protocol.decisions import Extras, FailedMember
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle, Refusal
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.retry import retry_after_arrival, retry_before_arrival, retry_some


def apply(
    context: EventContext,
    setup: Setup,
    catalogue: Catalogue,
    event: events.Unbudgeted,
    extras: Extras,
) -> Obstacle | None:
    """Return what is in the event's way, if anything. It adds to the decision's `extras`."""
    match event:
        case events.NetworkEvent():
            extras.update(network_events.apply(context, setup, event))
            return None
        case events.Arrival():
            return _arrive(context, catalogue, event)
        case events.Batch():
            obstacle = _batch(context, catalogue, event.events, extras)
        case events.Renew():
            obstacle = _renew(context, catalogue, event.chain, extras)
        case _:
            obstacle = _apply_to_chain(context, catalogue, event)
    if obstacle is None:
        retry_some(context)
    return obstacle


def _arrive(context: EventContext, catalogue: Catalogue, event: events.Arrival) -> Obstacle | None:
    state, name = context.state, event.chain
    chain = chain_of(event, state.network.topology, catalogue)
    if name not in state.chains:
        retry_before_arrival(context)
    if obstacle := chain_events.arrive(context, catalogue, chain):
        return obstacle
    retry_after_arrival(context)
    return None


def _apply_to_chain(
    context: EventContext, catalogue: Catalogue, event: events.Member | events.Relocate
) -> Obstacle | None:
    topology = context.state.network.topology
    if isinstance(event, events.Arrival):
        return chain_events.arrive(context, catalogue, chain_of(event, topology, catalogue))
    for node in event.avoid if isinstance(event, events.Relocate) else ():
        look_up("avoid", "node", node, topology.nodes)
    if (was := context.state.chains.get(event.chain)) is None:
        return chain_events.not_live(event.chain)
    match event:
        case events.Departure():
            context.remove(event.chain)
            return None
        case events.Resize():
            return chain_events.change(context, catalogue, replace(was.chain, users=event.users))
        case events.Update():
            chain = updated(was.chain, event, topology, catalogue)
            return chain_events.change(context, catalogue, chain)
        case events.Relocate():
            return chain_events.relocate(context, was, event.avoid)
    assert_never(event)


def _renew(
    context: EventContext, catalogue: Catalogue, name: str | None, extras: Extras
) -> Obstacle | None:
    chains = context.state.chains
    if name is not None and name not in chains:
        return chain_events.not_live(name)
    obstacles = chain_events.renew(context, catalogue, [name] if name else list(chains))
    if name in obstacles:
        return obstacles[name]
    extras.update(chain_events.left_behind(sorted(obstacles), obstacles.get))
    return None


def _batch(
    context: EventContext, catalogue: Catalogue, members: Sequence[events.Member], extras: Extras
) -> Obstacle | None:
    """Carry out all members. Those that are done may be moved again, to fit a later one in."""
    retry_before_arrival(context)
    for index in _freeing_first(context, members):
        member = members[index]
        which = f"events[{index}], the {member.type} of chain {quote(member.chain)}"
        extras["failed_member"] = FailedMember(index=index, chain=member.chain)
        context.searches_left = 1
        try:
            obstacle = _apply_to_chain(context, catalogue, member)
        except InvalidEventError as error:
            raise InvalidEventError(error.code, f"events[{index}].{error}") from None
        if obstacle:
            return Refusal(obstacle.code, f"{which}: {obstacle}")
        context.members.add(member.chain)
        context.end_stage()
    del extras["failed_member"]
    context.members.clear()
    return None


def _freeing_first(context: EventContext, members: Sequence[events.Member]) -> list[int]:
    """Order the members: departures and shrinking first, but each chain's own in their order."""
    chains, seen = context.state.chains, set[str]()
    frees = []
    for member in members:
        live, users = chains.get(member.chain), getattr(member, "users", None)
        shrinks = live is not None and users is not None and users < live.chain.users
        frees.append(member.chain not in seen and (shrinks or isinstance(member, events.Departure)))
        seen.add(member.chain)
    return sorted(range(len(members)), key=lambda index: not frees[index])
