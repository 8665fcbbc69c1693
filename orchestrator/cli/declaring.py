"""The part of `sfcd apply` that makes the live chains those of a file."""

import json
import time
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Literal, cast

from orchestrator import client
from orchestrator.cli.options import notes_from, say, warn
from orchestrator.cli.previews import lines_of_difference
from orchestrator.cli.progress import counting
from orchestrator.cli.setting_flags import broker_from, settings_from
from orchestrator.engine import Engine
from orchestrator.errors import SfcdError, some_of
from orchestrator.formats.chains import read_chains
from orchestrator.operations.sender import client_broker, client_errors
from orchestrator.planning.copies import EngineCopy
from orchestrator.planning.declaration import ChainPlan, members_in, plan_for, rehearse
from orchestrator.protocol.changes import Difference
from orchestrator.protocol.decisions import Decision, MatchWarning, Reason
from orchestrator.protocol.narration import last_entries
from orchestrator.protocol.parsing import Fields
from orchestrator.registry import DEFAULT_POLICY
from orchestrator.settings.files import AssumptionSettings

_AT_ONCE = 100  # events, between two steps of the progress bar
_LISTED = 20


@dataclass
class _Results:
    """What has come of the plan's events so far."""

    refused: dict[str, Reason]
    warnings: list[MatchWarning] = field(default_factory=list)
    unserved: dict[str, str] = field(default_factory=dict)  # `degraded` or `stranded`, by chain

    def add(self, event: Fields, decision: Decision) -> None:
        details = decision.get("plan", decision)
        self.warnings += details.get("warnings", ())
        for name, entry in last_entries(details).items():
            self.unserved.pop(name, None)
            if entry["state"] in ("degraded", "stranded"):
                self.unserved[name] = entry["state"]
        reason = decision["reason"]
        if reason is None or (event["type"], reason["code"]) == ("departure", "unknown_chain"):
            return  # A chain that somebody else has removed meanwhile is gone all the same.
        failed = details.get("failed_member", {"chain": None})["chain"]
        for member in members_in(event):
            own = reason
            if failed == member["chain"]:  # The user wrote no batch, so its index means nothing.
                own = Reason(code=reason["code"], message=_without_index(reason["message"]))
            elif failed is not None:
                own = Reason(code="group_refused", message=f"{failed}, of its group, is refused")
            self.refused[member["chain"]] = own


def _without_index(message: str) -> str:
    return message.partition("]")[2].lstrip(",. ")


def apply_chains(args: Namespace) -> bool:
    """Show the plan and carry it out. Return whether all of it was, or would be, accepted."""
    notes = notes_from(args)
    wanted = read_chains(args.chains, warn, settings_from(args, AssumptionSettings).encoding)
    broker = client_broker(*broker_from(args, or_embedded=True))
    engine = _copy_of_engine(broker, args)
    plan = plan_for(engine, wanted, prune=args.prune, tenant=args.tenant)
    difference = Difference(added=plan.added, removed=plan.removed, changed=plan.changed)
    if not args.json:
        for line in lines_of_difference("chains", difference):
            say(line)

    events, results = plan.events, _Results(dict(plan.refused))
    objection = None if args.force else plan.objection
    if args.dry_run or ((plan.changed or plan.removed) and not objection):
        rehearsed = rehearse(engine, events, time.time())  # The time tells which nodes are awake.
        events = [event for event, _ in rehearsed]
        for event, decision in rehearsed:
            results.add(event, decision)
    if plan.removed and results.refused and not (args.force or objection):
        objection = f"it would remove {some_of(plan.removed)}, but not carry out the whole file"
    if events and not (args.dry_run or objection):
        results = _Results(dict(plan.refused))
        _send([event | notes for event in events], broker, args.timeout, results)
        if any(reason["code"] == "duplicate_chain" for reason in results.refused.values()):
            # Another run has been quicker. A chain that is as the file wants it is no failure.
            left = plan_for(_copy_of_engine(broker, args), wanted, prune=False, tenant=args.tenant)
            unmet = {*left.added, *left.changed, *left.refused}
            results.refused = {name: why for name, why in results.refused.items() if name in unmet}

    status: Literal["applied", "unchanged", "refused", "planned"] = "refused"
    if not (objection or results.refused):
        status = "planned" if args.dry_run else "applied" if plan.events else "unchanged"
    if args.json:
        rest = {"unchanged": plan.unchanged, "not_in_file": plan.not_in_file}
        print(
            json.dumps(
                {"status": status, **difference, **rest, **vars(results), "objection": objection}
            )
        )
    else:
        _print_results(results, is_dry=args.dry_run or bool(objection))
        say(_conclusion(plan, results, objection, is_dry=args.dry_run))
    return status != "refused"


def _copy_of_engine(broker: client.Broker, args: Namespace) -> Engine:
    with client_errors(), client.Query(broker, "checkpoint", args.timeout) as query:
        answer = query.fetch()
    try:
        return EngineCopy.from_daemon(answer, {}).engine()
    except SfcdError as error:
        if args.dry_run:
            raise
        engine = EngineCopy.from_daemon(answer, {"policy": DEFAULT_POLICY}).engine()
        warn(f"{error}; so the changes are first tried with {DEFAULT_POLICY}, which may differ")
        return engine


def _send(events: list[Fields], broker: client.Broker, timeout: float, results: _Results) -> None:
    try:
        with client.Sender(broker, timeout) as sender, counting("events", len(events)) as advance:
            for start in range(0, len(events), _AT_ONCE):
                some = events[start : start + _AT_ONCE]
                for event, decision in zip(some, sender.send_all(some), strict=True):
                    results.add(event, cast(Decision, decision))
                advance(len(some))
    except (client.ClientError, ValueError) as error:
        cause = str(error).partition(". The broker may yet")[0]
        raise SfcdError(f"{cause}. Run this command again to finish the job") from None


def _print_results(results: _Results, *, is_dry: bool) -> None:
    verb = "would be" if is_dry else "is"
    for warning in results.warnings[:_LISTED]:
        say(f"warning: {warning['message']}")
    if results.warnings[_LISTED:]:
        say(f"and {len(results.warnings) - _LISTED:,} more warnings; --json has all")
    for state in "degraded", "stranded":
        if names := [name for name, own in results.unserved.items() if own == state]:
            say(f"chains left {state}: {some_of(names)}")
    refused = list(results.refused.items())
    for name, reason in refused[:_LISTED]:
        say(f"{name} {verb} refused ({reason['code']}): {reason['message']}")
    if rest := [name for name, _ in refused[_LISTED:]]:
        say(f"also refused, with their reasons in --json: {', '.join(rest)}")


def _conclusion(plan: ChainPlan, results: _Results, objection: str | None, *, is_dry: bool) -> str:
    if objection:
        return f"refused: {objection}; nothing changes, unless you give --force"
    done = {"added": plan.added, "changed": plan.changed, "removed": plan.removed}
    counts = {how: len({*names} - results.refused.keys()) for how, names in done.items()}
    counts |= {"unchanged": plan.unchanged, "refused": len(results.refused)}
    words = ", ".join(f"{count:,} {how}" for how, count in counts.items() if count) or "no chains"
    if plan.not_in_file:
        words += f"; {len(plan.not_in_file):,} not in the file, which only --prune removes"
    return f"a dry run: {words}" if is_dry else words
