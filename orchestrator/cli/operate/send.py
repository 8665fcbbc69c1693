"""Send one event to a running daemon, and print its receipt.

The exit code is 0 if it is accepted, 3 if rejected, 4 if invalid, and 1 without a receipt.

examples:
  sfcd send arrival --chain c1 --service voip --source SEAT --target NEWY --users 20
  sfcd send node_drain --node SEAT --broker mqtt://127.0.0.1:1883
"""

import asyncio
import json
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any

from orchestrator.cli.options import is_whole, positive_number
from orchestrator.cli.setting_flags import add_setting_flags, broker_from
from orchestrator.client.sender import Sender
from orchestrator.errors import visible
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import EVENT_TYPES
from orchestrator.protocol.narration import result_in_words
from orchestrator.protocol.parsing import unique_keys
from orchestrator.settings.fields import BrokerSettings, flag_of
from orchestrator.transport.addresses import LOOPBACK, MQTT_PORT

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
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> object:
    return list(map(_number, _names(text))) if "," in text else _number(text)


def _pairs(text: str) -> dict[str, object]:
    pairs = (pair.partition("=") for pair in _names(text) if pair)
    try:
        return unique_keys([(key, _number(value)) for key, _, value in pairs])
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


_FIELDS: dict[str, tuple[Callable[[str], Any] | None, str]] = {
    "chain": (str, "the chain's id"),
    "service": (str, "web, voip, video, gaming, or one of the catalogue"),
    "vnfs": (_names, "instead of a service: FW,TM,..."),
    "source": (str, "a node"),
    "target": (str, "a node"),
    "users": (_number, "how many"),
    "max_latency_ms": (_number, "the bound"),
    "bandwidth_kbps": (_numbers, "per user: one number, or one for each virtual link"),
    "match": (_pairs, "as in dst_ip=10.0.0.0/8,protocol=tcp,dst_port=80"),
    "pinned": (None, "keep consolidation from moving it"),
    "node": (str, "for node events"),
    "latency_ms": (_number, "for link_update"),
    "bandwidth_mbps": (_number, "for link_update"),
    "max_moves": (_number, "for consolidate"),
    "dry_run": (None, "for consolidate"),
    "event_id": (str, "default: a new one"),
    "time": (_number, "default: the daemon's clock"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("type", choices=EVENT_TYPES, metavar="TYPE", help=", ".join(EVENT_TYPES))
    parser.add_argument("--json", action="store_true", help="print the decision as it is")
    fields = parser.add_argument_group("the event's fields")
    for name, (convert, text) in _FIELDS.items():
        how: dict[str, Any] = {"type": convert} if convert else {"action": "store_true"}
        fields.add_argument(flag_of(name), default=SUPPRESS, help=text, **how)
    broker = parser.add_argument_group(f"the broker (default: mqtt://{LOOPBACK}:{MQTT_PORT})")
    add_setting_flags(broker, BrokerSettings.model_fields)
    broker.add_argument(
        "--timeout",
        type=positive_number,
        default=10,
        metavar="S",
        help="for the receipt (default: 10)",
    )


def run(args: Namespace) -> int:
    event = {"type": args.type} | {name: getattr(args, name) for name in _FIELDS if name in args}
    broker, topics = broker_from(args, default=f"mqtt://{LOOPBACK}:{MQTT_PORT}")

    async def send() -> list[Decision]:
        async with Sender(broker, topics, args.timeout) as sender:
            return await sender.send([json.dumps(event).encode()])

    (decision,) = asyncio.run(send())
    result = result_in_words(decision)
    words = f"{decision['status']} (seq {decision['seq']}){': ' if result else ''}{result}"
    print(json.dumps(decision) if args.json else visible(words))
    return _EXIT_CODES[decision["status"]]
