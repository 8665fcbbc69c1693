"""The phases of an event, in their order.

    phase              done by               with these rows of `upkeep.effort`
    1 carry it out     `dispatch`            ARRIVAL, MEMBER, RESIZE, RENEWAL, BURST, FAULT, PASS
    2 serve the queue  `upkeep.retry`        MEND, WAITING, CLAIM, and those of a long queue
    3 settle           `Transaction.settle`  none: degraded chains that were relieved recover
    4 explain          `_explain`            none: it changes nothing
    5 order            `Trial.decision`      none: it sorts the changes, so each is safe in turn
    6 choose spares    `readiness_after`     SPARES; a dry run leaves this out

Only phase 1 can refuse an event. The engine then takes everything back, and no other phase runs.

The queue holds the chains that are degraded or stranded, or that wait to leave a drained node. Each
event ends by offering them the room that it has freed, so they have had their turn before the next
new chain comes. The queue is never served before phase 1. So whether a chain is admitted does not
depend on how many stranded chains wait, and an arrival fares as a batch of that one arrival does.

Each phase takes its allowance from the table, and none inherits what another has left over.
"""

from collections.abc import Sequence
from contextlib import suppress

from orchestrator.engine import chain_events, dispatch, network_events
from orchestrator.engine.clashes import warnings_after
from orchestrator.engine.trial import Trial
from orchestrator.model import Network, Readiness
from orchestrator.placing import ChainChange
from orchestrator.protocol import events
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle
from orchestrator.upkeep import readiness, rebalance, retry
from orchestrator.upkeep.faults import change_network, is_mend

_NO_SPARES_OR_BOOTS = Readiness()


def run(trial: Trial, event: events.Event | Network) -> Obstacle | None:
    """Carry out an event or a reloaded network, serve the queue, settle and explain."""
    old = trial.state.network
    if isinstance(event, Network):
        change_network(trial, event)
        _serve_after_change(trial, old)
        trial.transaction.settle()
        trial.extras.update(chain_events.held_by_rules(trial))
        return None
    obstacle = _carry_out_and_serve(trial, event)
    if obstacle and event.type == "batch":
        obstacle = None if _one_by_one(trial, event.events) else _trade(trial, event, obstacle)
    if obstacle:
        return obstacle
    _explain(trial, event, old)
    return None


def _carry_out_and_serve(trial: Trial, event: events.Event) -> Obstacle | None:
    old, start = trial.state.network, trial.transaction.savepoint()
    if obstacle := dispatch.apply(trial, event):
        return obstacle
    if trial.state.network is not old:
        _serve_after_change(trial, old)
    elif not trial.state.backlog:
        return None
    elif isinstance(event, events.NodeDrain | events.LinkDrain):
        # The drain was already under way. Repeating it retries the chains that have not left.
        retry.after_mend(trial, only=set(network_events.left_by(trial.state, event)))
    elif isinstance(event, events.Budgeted):
        retry.after_rare_event(trial)
    elif not isinstance(event, events.NetworkEvent):
        _serve_after_members(trial, events.members_of(event), start)
    trial.transaction.settle()
    return None


def _serve_after_change(trial: Trial, old: Network) -> None:
    if is_mend(old, trial.state.network):
        retry.after_mend(trial)
    else:
        retry.after_rare_event(trial)


def _serve_after_members(trial: Trial, members: Sequence[events.Member], since: int) -> None:
    has_admitted = any(member.type == "arrival" for member in members)
    retry.after_chain_event(trial, since, has_admitted=has_admitted)


def _one_by_one(trial: Trial, members: Sequence[events.Member]) -> bool:
    """Try a refused batch again, just as if its members had been sent as events of their own.

    A batch reorders its members, and a greedy placement may miss in one order what fits in another.
    """
    if len(members) == 1:
        return False
    trial.start_again()
    earlier: set[str] = set()
    with suppress(InvalidEventError):
        for member in members:
            start = trial.transaction.savepoint()
            if _carry_out_and_serve(trial, member):
                return False
            harmed = {x.name for x in trial.transaction.changes(start) if x.result == "stranded"}
            if not earlier.isdisjoint(harmed - {member.chain}):
                return False  # No member may displace another.
            earlier.add(member.chain)
            trial.next_turn()
        del trial.extras["failed_member"]
        return True
    return False


def _trade(trial: Trial, batch: events.Batch, first: Obstacle) -> Obstacle | None:
    """Try a refused batch a last time, releasing all members first so that they can swap places.

    `first` is the obstacle that the first try met.
    """
    members, failed = batch.events, trial.extras["failed_member"]
    has_changes = any(member.type in ("update", "resize") for member in members)
    if not has_changes or not 1 < len(members) == len({member.chain for member in members}):
        return first
    trial.start_again()
    if obstacle := dispatch.trade(trial, members):
        is_alike = (failed, first.code) == (trial.extras["failed_member"], obstacle.code)
        return first if is_alike else obstacle
    if trial.state.backlog:
        _serve_after_members(trial, members, 0)
        trial.transaction.settle()
    return None


def readiness_after(trial: Trial, changes: Sequence[ChainChange], old: Network) -> Readiness:
    """Choose the spares for the state that an accepted event leaves, and note the new boots."""
    if not (trial.state.options.spares or trial.state.network.has_boots):
        return _NO_SPARES_OR_BOOTS
    is_rare = trial.state.network is not old or type(trial.event) is events.Consolidate
    return readiness.readiness_after(
        trial.state, changes, trial.turn, trial.present, is_rare=is_rare
    )


def _explain(trial: Trial, event: events.Event, old: Network) -> None:
    """Add to the decision what the event has left undone, freed, or brought into conflict."""
    state = trial.state
    if members := events.members_of(event):
        trial.extras.update(warnings_after(state, trial.catalogue, members))
    elif isinstance(event, events.NetworkEvent):
        trial.extras.update(network_events.explanation(trial, event, old))
        if isinstance(event, events.NodeUp | events.LinkUp) and rebalance.would_help(trial):
            trial.extras["rebalance_would_help"] = True
    elif isinstance(event, events.Renew):
        trial.extras["moved"] = sorted(x.name for x in trial.transaction.changes() if x.is_move)
    elif isinstance(event, events.Consolidate):
        lives = (change.before for change in trial.transaction.changes() if change.before)
        used = {node for live in lives for node in live.visits}
        trial.extras["freed_nodes"] = sorted(used - state.active)
