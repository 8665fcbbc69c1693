"""Turns each message into exactly one decision, with no I/O and no clock.

`core` parses a message, answers a repeated one from its `receipts`, and otherwise opens a
`Trial`, which `phases` takes through the event. `dispatch` hands the event to `chain_events`,
`network_events` or `budgeted_events`, which call on `orchestrator.upkeep` and the policy. If
nothing was in the way, `core` keeps the trial's changes as the decision; otherwise it undoes them.
The `Outcome` carries the decision and all that the store must keep. Read `core` first.
"""

from orchestrator.engine.budgeted_events import MoveBudget
from orchestrator.engine.core import Engine
from orchestrator.engine.outcome import Checkpoint, JournalDelta, Outcome, Reload
from orchestrator.engine.setup import Setup
