"""The phases of an event."""

from orchestrator.engine import budgeted_events, chain_events, dispatch
from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.engine.clashes import warnings_after
from orchestrator.engine.trial import Trial
from orchestrator.model import Network
from orchestrator.protocol import events
from orchestrator.rules import Obstacle
from orchestrator.upkeep.faults import change_network
from orchestrator.upkeep.retry import retry_some


def run(trial: Trial, event: events.Event | Network) -> Obstacle | None:
    if isinstance(event, Network):
        change_network(trial, event)
        trial.extras.update(chain_events.held_by_rules(trial))
        return None
    if isinstance(event, events.Consolidate | events.Reroute):
        obstacle = _spend_moves(trial, event)
    else:
        obstacle = dispatch.apply(trial, trial.setup, trial.catalogue, event, trial.extras)
    if obstacle is None:
        trial.transaction.settle()
        if trial.state.matches and (members := events.members_of(event)):
            trial.extras.update(warnings_after(trial.state, members))
    return obstacle


def _spend_moves(trial: Trial, event: events.Consolidate | events.Reroute) -> Obstacle | None:
    state = trial.state
    if isinstance(event, events.Reroute) and event.chain not in (None, *state.chains):
        return chain_events.not_live(event.chain or "")
    budget, active = trial.setup.move_budget, set(state.active)
    now = ConsolidationPass(trial.decided_at, trial.stamp, trial.turn)
    trial.passes = budgeted_events.run(trial, event, budget, trial.passes, now, trial.extras)
    state.just_freed = budgeted_events.to_wake_last(trial.passes, state.options)
    retry_some(trial, is_rare=True)
    if isinstance(event, events.Consolidate):
        trial.extras["freed_nodes"] = sorted(active - state.active)
    return None
