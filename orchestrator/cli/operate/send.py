"""Send one event to a running daemon, and print its receipt.

The exit code is 0 if it is accepted, 3 if rejected, 4 if invalid, and 1 without a receipt.

examples:
  sfcd send arrival --chain c1 --service voip --source SEAT --target NEWY --users 20
  sfcd send update --chain c1 --max-latency-ms 80 --unset match
  sfcd send batch --events pair.csv --dry-run
  sfcd send node_drain --labels site=fra --dry-run
  sfcd send node_drain --node SEAT --all-traffic --wait --broker mqtt://127.0.0.1:1883
"""

import asyncio
import json
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress

from orchestrator.cli.event_flags import add_event_flags, event_from, types_in_words
from orchestrator.cli.options import positive_number, say, warn
from orchestrator.cli.setting_flags import add_setting_flags, broker_from
from orchestrator.errors import SfcdError, some_of
from orchestrator.operations.drains import DrainFollower
from orchestrator.operations.sender import Sender
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import ChainEntry, Decision, Extras, Reason
from orchestrator.protocol.events import EVENT_TYPES, Event, members_of
from orchestrator.protocol.narration import boots_in_words, last_entries, result_in_words
from orchestrator.settings.broker import BrokerSettings
from orchestrator.transport.addresses import LOCAL_BROKER

_PATIENCE = 10
_LISTED = 20
_EXIT_CODES = {"accepted": 0, "rejected": 3, "invalid": 4}
_DRAINS = "node_drain", "link_drain"


def configure(parser: ArgumentParser) -> None:
    parser.description = f"{__doc__}\n{types_in_words()}"
    parser.add_argument("type", choices=EVENT_TYPES, metavar="TYPE", help="one of the types above")
    parser.add_argument("--json", action="store_true", help="print the whole decision as JSON")
    parser.add_argument(
        "--wait",
        action="store_true",
        help="after a drain, wait until it is done. Without --all-traffic, chains may then still"
        " pass through the node",
    )
    add_event_flags(parser)
    broker = parser.add_argument_group(f"the broker (default: {LOCAL_BROKER})")
    add_setting_flags(broker, BrokerSettings.model_fields)
    broker.add_argument(
        "--timeout",
        type=positive_number,
        metavar="S",
        help=f"seconds to wait for the receipt (default: {_PATIENCE}). If given, it also limits"
        " --wait, which otherwise has no limit",
    )


def run(args: Namespace) -> int:
    if args.wait and (args.type not in _DRAINS or "dry_run" in args):
        raise SfcdError("--wait is for a node_drain or a link_drain that is no dry run")
    return asyncio.run(_send(args, event_from(args)))


class _Remarks:
    """Says what a decision leaves undone. While a drain is followed, it says each thing once."""

    def __init__(self, event: parsing.Fields, tell: Callable[[str], None]) -> None:
        self._event, self.tell = event, tell
        self._told: dict[str, str] = {}

    def on_chains_left(self, left: Extras) -> None:
        held_by = left.get("held_by", {})
        for name in left.get("remaining", [*held_by]):
            reason = held_by.get(name, Reason(code="", message="it waits for room"))
            if self._told.get(name) != reason["code"]:
                self._told[name] = reason["code"]
                self.tell(
                    f"{name} {'stays' if 'remaining' in left else 'waits'}: {reason['message']}"
                )

    def on_passing(self, left: Extras) -> None:
        if passing := left.get("passing"):
            node, flag = _drained_by(self._event)
            chains = "1 chain still passes" if passing == 1 else f"{passing:,} chains still pass"
            command = f"sfcd send node_drain {flag} --all-traffic"
            self.tell(f"{chains} through {node}, so do not switch it off yet.")
            self.tell(f"To move that traffic too: {command}")


def _drained_by(event: parsing.Fields) -> tuple[str, str]:
    """Return what a drain is about: in words, and as the flag that names the same nodes."""
    if "labels" in event:
        pairs = ",".join(f"{key}={value}" for key, value in event["labels"].items())
        return pairs, f"--labels {shlex.quote(pairs)}"
    if "node" in event:
        return event["node"], f"--node {shlex.quote(event['node'])}"
    return "the link from {source} to {target}".format_map(event), ""


async def _send(args: Namespace, event: parsing.Fields) -> int:
    remarks = _Remarks(event, warn if args.json else say)
    async with Sender(*broker_from(args, or_embedded=True), args.timeout or _PATIENCE) as sender:
        payload = json.dumps(event, separators=(",", ":")).encode()
        (decision,) = await sender.send([payload])
        if args.json:
            print(json.dumps(decision), flush=True)
        else:
            _show(decision, event)
        left = decision.get("plan", decision)
        if args.wait or not args.json:
            remarks.on_chains_left(left)
        if args.wait and decision.get("remaining"):
            is_drained = await _wait(DrainFollower(sender, event, warn), event, args, remarks)
            return _EXIT_CODES["accepted" if is_drained else "rejected"]
        if args.wait or not args.json:
            remarks.on_passing(left)
        return _EXIT_CODES[decision["status"]]


async def _wait(
    follower: DrainFollower, event: parsing.Fields, args: Namespace, remarks: _Remarks
) -> bool:
    what, _ = _drained_by(event)
    ending = f"{what} is still draining"
    with suppress(TimeoutError):
        async with asyncio.timeout(args.timeout):
            if last := await follower.follow(remarks.on_chains_left):
                remarks.on_passing(last)
                remarks.tell(f"{what} is drained")
                return True
            ending = f"the drain of {what} was ended before it was empty"
    remarks.tell(ending)
    return False


def _show(decision: Decision, fields: parsing.Fields) -> None:
    event: Event | None = None
    with suppress(parsing.InvalidEventError):
        event = parsing.parse(fields)
    result = result_in_words(decision, event, names_its_chain=True)
    say(f"{decision['status']} (seq {decision['seq']}){': ' if result else ''}{result}")
    details, is_dry = decision.get("plan", decision), "plan" in decision
    entries = _worth_naming(list(last_entries(details).values()), fields, is_dry=is_dry)
    if nodes := details.get("nodes"):
        say(f"  the nodes with these labels: {some_of(nodes, _LISTED)}")
    if moved := details.get("moved"):
        say(f"  {'would move' if is_dry else 'moved'} to other nodes: {some_of(moved, _LISTED)}")
    _list([_entry_in_words(entry, is_dry=is_dry) for entry in entries])
    _list(list(_held_in_words(details)))
    if details.get("rebalance_would_help") and not is_dry:
        say("Headroom for repairs is in use. To free it: sfcd send rebalance")
    for warning in details.get("warnings", ()):
        say(f"warning: {warning['message']}")
    if is_dry and decision["status"] == "rejected":
        _point_to_remedies(decision, event)


def _list(lines: list[str]) -> None:
    for line in lines[:_LISTED]:
        say(f"  {line}")
    if lines[_LISTED:]:
        say(f"  and {len(lines) - _LISTED:,} more; --json has all")


def _entry_in_words(entry: ChainEntry, *, is_dry: bool) -> str:
    where = f" on {' '.join(dict.fromkeys(entry['nodes']))}" if entry["nodes"] else ""
    words = f"{entry['chain']} {'would be' if is_dry else 'is'} {entry['state']}{where}"
    return ", ".join([words, *boots_in_words([entry])])


def _held_in_words(details: Extras) -> Iterator[str]:
    for node, reason in details.get("held_nodes", {}).items():
        yield f"{node} stays active: {reason['message']}"
    for left in details.get("in_headroom", ()):
        place = left.get("node") or "the link from {source} to {target}".format_map(left)
        yield f"{place} stays in its headroom: {left['reason']['message']}"


def _worth_naming(
    entries: list[ChainEntry], fields: parsing.Fields, *, is_dry: bool
) -> list[ChainEntry]:
    """Pick all chains of a dry run or a batch, or else those that the event's chain displaced."""
    if len(entries) > 1 and (is_dry or fields["type"] == "batch"):
        return entries
    if "chain" not in fields:
        return []
    return [x for x in entries if x["state"] == "stranded" and x["chain"] != fields["chain"]]


def _point_to_remedies(decision: Decision, event: Event | None) -> None:
    members, failed = members_of(event), decision["plan"].get("failed_member")
    member = members[failed["index"] if failed else 0] if members else None
    is_live = decision["reason"] and decision["reason"]["code"] == "duplicate_chain"
    if member and member.type == "arrival" and not is_live:
        say(f"`sfcd explain {shlex.quote(member.chain)}` looks for what would let it in.")
