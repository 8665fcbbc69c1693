"""Does what one event asks for, inside its trial. Each type of event has its case here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import assert_never

from orchestrator.engine import budgeted_events, chain_events, network_events
from orchestrator.engine.arrivals import chain_of, updated
from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.engine.names import look_up
from orchestrator.engine.trial import Trial
from orchestrator.errors import quote, unknown
from orchestrator.model import Chain, LiveChain
from orchestrator.protocol import events
from orchestrator.protocol.decisions import FailedMember
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle, Refusal, quota
from orchestrator.upkeep import effort
from orchestrator.upkeep.effort import Allowance
from orchestrator.upkeep.faults import change_network


def apply(trial: Trial, event: events.Event) -> Obstacle | None:
    """Return what is in the event's way, if anything."""
    match event:
        case events.Arrival():
            return _apply_to_chain(trial, effort.ARRIVAL.allow(), event)
        case events.Departure() | events.Resize() | events.Update() | events.Relocate():
            return _apply_to_chain(trial, effort.RESIZE.allow(), event)
        case events.NetworkEvent():
            old = trial.state.network
            if isinstance(new := network_events.network_after(event, old, trial.setup), Obstacle):
                return new
            if new is not old:
                change_network(trial, new)
            return None
        case events.Batch():
            return _batch(trial, event.events)
        case events.Renew():
            return _renew(trial, event.chain, event.tenant)
        case events.Budgeted():
            return _spend_moves(trial, event)
    assert_never(event)


def _apply_to_chain(
    trial: Trial, allowance: Allowance, event: events.Member | events.Relocate
) -> Obstacle | None:
    topology, catalogue = trial.state.network.topology, trial.catalogue
    if isinstance(event, events.Arrival):
        chain = chain_of(event, topology, catalogue)
        return chain_events.arrive(trial, allowance, catalogue, chain)
    for node in event.avoid if isinstance(event, events.Relocate) else ():
        look_up("avoid", "node", node, topology.nodes)
    if (was := trial.state.chains.get(event.chain)) is None:
        return chain_events.not_live(event.chain)
    match event:
        case events.Departure():
            trial.remove(event.chain)
            return None
        case events.Resize() | events.Update():
            return chain_events.change(trial, allowance, catalogue, _changed(trial, was, event))
        case events.Relocate():
            return chain_events.relocate(trial, allowance, was, event.avoid)
    assert_never(event)


def _changed(trial: Trial, was: LiveChain, event: events.Resize | events.Update) -> Chain:
    if isinstance(event, events.Resize):
        return replace(was.chain, users=event.users)
    return updated(was.chain, event, trial.state.network.topology, trial.catalogue)


def _spend_moves(
    trial: Trial, event: events.Consolidate | events.Reroute | events.Rebalance
) -> Obstacle | None:
    state, budget = trial.state, trial.setup.move_budget
    name = event.chain if isinstance(event, events.Reroute) else None
    if name is not None and name not in state.chains:
        return chain_events.not_live(name)
    now = ConsolidationPass(trial.decided_at, trial.stamp, trial.turn)
    trial.passes = budgeted_events.run(trial, event, budget, trial.passes, now, trial.extras)
    state.just_freed = budgeted_events.to_wake_last(trial.passes, state.options)
    return None


def _renew(trial: Trial, name: str | None, tenant: str | None) -> Obstacle | None:
    state = trial.state
    if name is not None and name not in state.chains:
        return chain_events.not_live(name)
    if tenant is not None and tenant not in state.tenants:
        return Refusal("unknown_tenant", unknown("tenant", tenant, state.tenants))
    names = [
        x
        for x in ([name] if name else state.chains)
        if tenant in (None, state.chains[x].chain.tenant)
    ]
    if name and not names:
        return Refusal("other_tenant", f"chain {quote(name)} is not of tenant {quote(tenant)}")
    obstacles = chain_events.renew(trial, trial.catalogue, names)
    if name in obstacles:
        return obstacles[name]
    trial.extras.update(chain_events.left_behind(sorted(obstacles), obstacles.get))
    return None


def _batch(trial: Trial, members: Sequence[events.Member]) -> Obstacle | None:
    """Carry out all members. Those that are done may be moved again, to fit a later one in."""
    for index in _freeing_first(trial, members):
        if obstacle := _apply_member(trial, effort.MEMBER.allow(), members, index):
            return _refusal(trial, members, index, obstacle)
        if len(members) > 1:
            trial.end_stage()
    del trial.extras["failed_member"]
    trial.members.clear()
    return None


def trade(trial: Trial, members: Sequence[events.Member]) -> Obstacle | None:
    """Carry out a batch whose members each need what another gives up, such as a site or a quota.

    The chains that cannot change by themselves all give up their places, and are then placed anew.
    Quotas are checked only at the end. Each chain must have only one member.
    """
    catalogue, state, before = trial.catalogue, trial.state, dict(trial.state.tenants)
    trial.catalogue = replace(catalogue, tenants={})
    try:
        if obstacle := _release_and_place(trial, members):
            return obstacle
    finally:
        trial.catalogue = catalogue
    for index, member in reversed(list(enumerate(members))):
        live, old = state.chains.get(member.chain), trial.transaction.original(member.chain)
        if live and (obstacle := quota.check_total(state, catalogue, before, live, old)):
            return _refusal(trial, members, index, obstacle)
    del trial.extras["failed_member"]
    trial.members.clear()
    return None


def _release_and_place(trial: Trial, members: Sequence[events.Member]) -> Obstacle | None:
    without_search, order = effort.MEMBER.allow(may_search=False), _freeing_first(trial, members)
    blocked = [index for index in order if _apply_member(trial, without_search, members, index)]
    trial.end_stage()
    released = {}
    for index in blocked:
        member, was = members[index], trial.state.chains.get(members[index].chain)
        if was and was.visits and isinstance(member, events.Resize | events.Update):
            released[index] = was, _changed(trial, was, member)
            trial.transaction.strand(was.chain)
            trial.released.add(member.chain)
    trial.protected.update(member.chain for member in members)
    for index in sorted(blocked, key=lambda index: index not in released):
        trial.end_stage()
        allowance = effort.MEMBER.allow()
        if index in released:
            obstacle = chain_events.place_released(trial, allowance, *released[index])
            trial.members.add(members[index].chain)
        else:
            obstacle = _apply_member(trial, allowance, members, index)
        if obstacle:
            return _refusal(trial, members, index, obstacle)
    return None


def _apply_member(
    trial: Trial, allowance: Allowance, members: Sequence[events.Member], index: int
) -> Obstacle | None:
    member = members[index]
    trial.extras["failed_member"] = FailedMember(index=index, chain=member.chain)
    try:
        if obstacle := _apply_to_chain(trial, allowance, member):
            return obstacle
    except InvalidEventError as error:
        raise InvalidEventError(error.code, f"events[{index}].{error}") from None
    trial.members.add(member.chain)
    trial.protected.add(member.chain)
    return None


def _refusal(trial: Trial, members: Sequence[events.Member], index: int, why: Obstacle) -> Obstacle:
    member = members[index]
    trial.extras["failed_member"] = FailedMember(index=index, chain=member.chain)
    which = f"events[{index}], the {member.type} of chain {quote(member.chain)}"
    return Refusal(why.code, f"{which}: {why}")


def _freeing_first(trial: Trial, members: Sequence[events.Member]) -> list[int]:
    """Order the members: departures and shrinking first, but each chain's own in their order."""
    chains, seen = trial.state.chains, set[str]()
    frees = []
    for member in members:
        live, users = chains.get(member.chain), getattr(member, "users", None)
        shrinks = live is not None and users is not None and users < live.chain.users
        frees.append(member.chain not in seen and (shrinks or isinstance(member, events.Departure)))
        seen.add(member.chain)
    return sorted(range(len(members)), key=lambda index: not frees[index])
