"""Makes a flag for each field of an event, and builds the event from the parsed flags."""

import sys
from argparse import (
    SUPPRESS,
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    _ArgumentGroup,
)
from collections.abc import Callable, Collection
from textwrap import wrap
from typing import Any

from orchestrator.cli.options import is_whole, notes_from, warn
from orchestrator.errors import SfcdError, unknown
from orchestrator.formats.text import STANDARD_STREAM
from orchestrator.formats.trace import Trace
from orchestrator.protocol import limits
from orchestrator.protocol.events import EVENT_TYPES, NOTES, UPDATABLE
from orchestrator.protocol.fields import unique_keys
from orchestrator.protocol.hardware import functions_in
from orchestrator.protocol.parsing import Fields, decode
from orchestrator.protocol.rules import grouping_in, pairs_in
from orchestrator.protocol.text_forms import EVENT_FIELDS, Form
from orchestrator.settings.base import flag_of

_TYPES_NAMED = 3
_NEGATABLE = "pinned", "transit", "fail_open"
_OPTIONAL = [name for name, field in UPDATABLE.items() if not field.is_required()]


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


def _optional_fields(text: str) -> list[str]:
    names = [name.replace("-", "_") for name in _names(text)]
    for name in names:
        if name not in _OPTIONAL:
            raise ArgumentTypeError(unknown("optional field", name, _OPTIONAL))
    return names


_READERS: dict[Form | str, Callable[[str], Any]] = {
    Form.TEXT: str,
    Form.WHOLE: _number,
    Form.NUMBER: _number,
    Form.NUMBERS: _numbers,
    Form.NAMES: _names,
    Form.PAIRS: pairs_in,
    Form.EVENTS: str,
    "match": _pairs,
    "apart": grouping_in,
    "functions": functions_in,
}
_FIELDS = {  # Those that every event has come last.
    name: field
    for name, field in sorted(EVENT_FIELDS.items(), key=lambda x: x[1].types == (*EVENT_TYPES,))
    if name not in ("type", "decided_at")
}
_HOW_TO_WRITE = (
    "Write a list as in --vnfs FW,TM. Write keys and values as in --require 'site=east|west,tier=1'"
    " or --match protocol=tcp,dst_port=80. With --labels, `site=` removes that label."
    " --apart takes a group's name, or group=NAME,by=site."
    " --functions FW,NAT=40 gives NAT a max_visits of 40. --events names a file in any format of a"
    " trace; without it, a batch reads standard input. Without --by, it is your login."
)


class _WholeValue(Action):
    """Stores a flag such as --match, and warns if it is repeated, since only the last counts."""

    def __call__(self, _: ArgumentParser, args: Namespace, value: object, *__: object) -> None:
        if self.dest in args:
            flag = flag_of(self.dest)
            warn(f"only the last {flag} counts; to give several values, separate them by commas")
        setattr(args, self.dest, value)


def types_in_words() -> str:
    """List each type of event with what it does, and the flags that it needs."""
    lines = ["types of event:"]
    for kind, model in EVENT_TYPES.items():
        fields = model.model_fields
        needs = [flag_of(name) for name in fields if name != "type" and fields[name].is_required()]
        text = str(model.__doc__).splitlines()[0] + (f" It needs {', '.join(needs)}." * bool(needs))
        lines += wrap(text, 90, initial_indent=f"  {kind:13}", subsequent_indent=" " * 15)
    return "\n".join(lines)


def add_field_flags(group: _ArgumentGroup, names: Collection[str]) -> None:
    for name in names:
        form, text, types = _FIELDS[name]
        switch = BooleanOptionalAction if name in _NEGATABLE else "store_true"
        read = _READERS.get(name) or _READERS.get(form)
        how: dict[str, Any] = {"type": read} if read else {"action": switch}
        how |= {"action": _WholeValue} if form in (Form.NAMES, Form.PAIRS) else {}
        which = f" [{', '.join(types)}]" if names is _FIELDS and len(types) <= _TYPES_NAMED else ""
        group.add_argument(flag_of(name), default=SUPPRESS, help=text + which, **how)


def add_event_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the event's fields", _HOW_TO_WRITE)
    add_field_flags(group, _FIELDS)
    group.add_argument(
        "--unset",
        type=_optional_fields,
        action="extend",
        default=[],
        metavar="FIELDS",
        help="Take these optional fields off the chain, as in --unset match,apart. [update]",
    )


def event_from(args: Namespace) -> Fields:
    given = {name: getattr(args, name) for name in _FIELDS if name in args and name not in NOTES}
    event = {"type": args.type} | given | notes_from(args)
    if args.unset and args.type != "update":
        raise SfcdError("--unset is for an update")
    if both := next((name for name in args.unset if name in event), None):
        raise SfcdError(f"give {flag_of(both)} or --unset {both}, not both")
    if args.type == "batch":
        event["events"] = _members(event.get("events"))
    return event | dict.fromkeys(args.unset)


def _members(source: str | None) -> list[object]:
    """Read a batch's events from a file, from standard input, or from the flag's own JSON."""
    if source is None and sys.stdin.isatty():
        raise SfcdError("give --events FILE, or pipe the batch's events in")
    content = source.encode() if source and source.lstrip().startswith("[") else None
    members: list[object] = []
    with Trace("--events" if content else source or STANDARD_STREAM, warn, content=content) as file:
        for number, message in file.rows():
            try:
                fields = decode(message) if isinstance(message, bytes) else message
            except SfcdError as error:
                raise SfcdError(f"{file.name}, line {number}: {error}") from None
            if not isinstance(fields, dict):
                raise SfcdError(f"{file.name}, line {number}: a reload cannot be in a batch")
            is_batch = fields.keys() == {"type", "events"} and isinstance(fields["events"], list)
            members += fields["events"] if is_batch else [fields]
            if len(members) > limits.BATCH:
                raise SfcdError(
                    f"{file.name}: a batch takes at most {limits.BATCH} events;"
                    " `sfcd apply --chains` takes any number of chains"
                )
    return members
