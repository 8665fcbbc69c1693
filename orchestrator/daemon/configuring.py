"""Puts a proposed configuration in force in the engine, unless it would do too much harm."""

import time
from typing import NamedTuple

from orchestrator.daemon.logs import log
from orchestrator.daemon.proposals import Proposal
from orchestrator.daemon.term import Term
from orchestrator.engine import Reload
from orchestrator.model import Configuration
from orchestrator.planning.preview import preview
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.protocol.events import RELOAD_EVENT
from orchestrator.store.journal import Entry
from orchestrator.store.versions import Records


class Verdict(NamedTuple):
    receipt: ChangeReceipt
    entries: list[Entry]  # to commit, with the records
    records: Records


def consider(term: Term, proposal: Proposal) -> Verdict:
    engine, control = term.engine, term.control
    old = engine.configuration
    new = Configuration(proposal.topology or old.topology, proposal.catalogue or old.catalogue)
    seen = preview(engine, new, proposal.guard)
    receipt = ChangeReceipt(**seen, status="planned", version=control.versions.number, seq=None)
    if seen["objection"]:
        receipt["status"] = "refused"
    if seen["objection"] or proposal.dry_run:
        return Verdict(receipt, [], {})

    now, entries, differs = time.time(), [], new != old
    if outcome := engine.reload(Reload(*new, now)):
        if outcome.error:  # The versions must not say that it is in force.
            raise outcome.error
        entries, receipt["seq"] = [Entry(RELOAD_EVENT, outcome)], outcome.decision["seq"]
    control.versions, records = control.versions.after(
        new, now, proposal.origin, proposal.files, differs=differs
    )
    receipt["status"] = "applied" if differs else "unchanged"
    receipt["version"] = control.versions.number
    if differs:
        log.info("configured", version=receipt["version"], origin=proposal.origin)
    return Verdict(receipt, entries, records)
