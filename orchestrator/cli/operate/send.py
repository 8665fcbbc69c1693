"""Send one event to a running daemon, and print its receipt.

The exit code is 0 if it is accepted, 3 if rejected, 4 if invalid, and 1 without a receipt.

examples:
  sfcd send arrival --chain c1 --service voip --source SEAT --target NEWY --users 20
  sfcd send node_drain --node SEAT --dry-run
  sfcd send node_drain --node SEAT --wait --broker mqtt://127.0.0.1:1883
"""

import asyncio
import json
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from orchestrator.cli.options import is_whole, positive_number, say, warn
from orchestrator.cli.setting_flags import add_setting_flags, broker_from
from orchestrator.errors import SfcdError
from orchestrator.operations.drains import follow_drain
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import Decision, Reason
from orchestrator.protocol.events import EVENT_TYPES
from orchestrator.protocol.fields import unique_keys
from orchestrator.protocol.narration import result_in_words
from orchestrator.protocol.rules import grouping_in, pairs_in
from orchestrator.protocol.text_forms import EVENT_FIELDS, Form
from orchestrator.settings.base import flag_of
from orchestrator.settings.broker import BrokerSettings
from orchestrator.transport.addresses import LOCAL_BROKER

_PATIENCE = 10
_LISTED = 20
_TYPES_NAMED = 3
_EXIT_CODES = {"accepted": 0, "rejected": 3, "invalid": 4}


def _number(text: str) -> object:
    """What is no number is sent as it is, and the daemon says so."""
    if is_whole(text.removeprefix("-")):  # `float` would make infinity of too many digits.
        return int(text)
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def _numbers(text: str) -> object:
    return list(map(_number, _names(text))) if "," in text else _number(text)


def _pairs(text: str) -> dict[str, object]:
    pairs = (pair.partition("=") for pair in _names(text) if pair)
    try:
        return unique_keys([(key, _number(value)) for key, _, value in pairs])
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


_READERS: dict[Form | str, Callable[[str], Any]] = {
    Form.TEXT: str,
    Form.WHOLE: _number,
    Form.NUMBER: _number,
    Form.NUMBERS: _numbers,
    Form.NAMES: _names,
    Form.PAIRS: pairs_in,
    Form.EVENTS: json.loads,
    "match": _pairs,
    "apart": grouping_in,
}
_FIELDS = {  # Those that every event has come last.
    name: field
    for name, field in sorted(EVENT_FIELDS.items(), key=lambda x: x[1].types == (*EVENT_TYPES,))
    if name not in ("type", "decided_at")
}
_HOW_TO_WRITE = (
    "Write a list as in --vnfs FW,TM. Write keys and values as in --require 'site=east|west,tier=1'"
    " or --match protocol=tcp,dst_port=80. With --labels, `site=` removes that label."
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("type", choices=EVENT_TYPES, metavar="TYPE", help=", ".join(EVENT_TYPES))
    parser.add_argument("--json", action="store_true", help="print the decision as it is")
    parser.add_argument("--wait", action="store_true", help="follow a node_drain to its end")
    fields = parser.add_argument_group("the event's fields", _HOW_TO_WRITE)
    for name, (form, text, types) in _FIELDS.items():
        read = _READERS.get(name) or _READERS.get(form)
        how: dict[str, Any] = {"type": read} if read else {"action": "store_true"}
        which = f" [{', '.join(types)}]" if len(types) <= _TYPES_NAMED else ""
        fields.add_argument(flag_of(name), default=SUPPRESS, help=text + which, **how)
    broker = parser.add_argument_group(f"the broker (default: {LOCAL_BROKER})")
    add_setting_flags(broker, BrokerSettings.model_fields)
    broker.add_argument(
        "--timeout",
        type=positive_number,
        metavar="S",
        help=f"for the receipt (default: {_PATIENCE}); and for --wait, which else has no end",
    )


def run(args: Namespace) -> int:
    if args.wait and (args.type != "node_drain" or "dry_run" in args):
        raise SfcdError("--wait is for a node_drain that is no dry run")
    return asyncio.run(_send(args))


async def _send(args: Namespace) -> int:
    event = {"type": args.type} | {name: getattr(args, name) for name in _FIELDS if name in args}
    tell, told = warn if args.json else say, dict[str, str]()

    def tell_what_holds(remaining: list[str], held_by: Mapping[str, Reason]) -> None:
        for name in remaining:
            reason = held_by.get(name, Reason(code="", message="it waits for room"))
            if told.get(name) != reason["code"]:
                told[name] = reason["code"]
                verb = "stays" if args.type in ("node_drain", "renew") else "waits"
                tell(f"{name} {verb}: {reason['message']}")

    async with Sender(*broker_from(args, LOCAL_BROKER), args.timeout or _PATIENCE) as sender:
        (decision,) = await sender.send([json.dumps(event).encode()])
        _show(decision, as_json=args.json)
        left = decision.get("plan", decision)
        if args.wait or not args.json:
            tell_what_holds(
                left.get("remaining", [*left.get("held_by", ())]), left.get("held_by", {})
            )
        if not (args.wait and decision.get("remaining")):
            return _EXIT_CODES[decision["status"]]
        ending = f"{args.node} is still draining"
        with suppress(TimeoutError):
            async with asyncio.timeout(args.timeout):
                if await follow_drain(sender, args.node, tell_what_holds):
                    tell(f"{args.node} is drained")
                    return 0
                ending = f"the drain of {args.node} was ended before it was empty"
        tell(ending)
        return _EXIT_CODES["rejected"]


def _show(decision: Decision, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(decision), flush=True)
        return
    result = result_in_words(decision)
    say(f"{decision['status']} (seq {decision['seq']}){': ' if result else ''}{result}")
    planned = decision["plan"]["chains"] if "plan" in decision else []
    for entry in planned[:_LISTED] if planned[1:] else ():
        where = f" on {' '.join(dict.fromkeys(entry['nodes']))}" if entry["nodes"] else ""
        say(f"  {entry['chain']} would be {entry['state']}{where}")
    if planned[_LISTED:]:
        say(f"  and {len(planned) - _LISTED:,} more; --json has all")
