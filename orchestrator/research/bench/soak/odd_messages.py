"""Messages that a careless or broken sender might publish, made by spoiling good ones."""

import json
import random
from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.protocol.queries import KINDS
from orchestrator.protocol.topics import Topics

HALF_AN_EMOJI = "\ud83d"
TEXTS = (
    *("", " ", HALF_AN_EMOJI, "a\0b", "\n", "é\N{ROCKET}", "\uffff", "\u202e", "%", "%s", "{}"),
    *("+", "#", "a/b", "$SYS", "..", '"', "\\", "<b>", "=1+1", "-1", "1e999", "٣", "null"),
    *("x" * 256, "x" * 257, "\N{ROCKET}" * 256, "9" * 5000, "0001-01-01T00:00:00+23:59"),
)
_NUMBERS = (
    *(0, -0.0, -1, 1, 0.5, 1e-320, 1e-12, 10**6, 10**9, 10**12, 2**31, 2**63 - 1, 2**63, 10**400),
    *(1e308, float("inf"), float("nan")),
)
_OTHERS: tuple[object, ...] = None, True, False, [], {}, [[]], [None], {"": {}}, {HALF_AN_EMOJI: 1}
_NOT_OBJECTS = (
    *(b"", b"{", b"[]", b"null", b"\xff\xfe", b"\xef\xbb\xbf{}", b"[" * 5000),
    *(b'{"a":1,"a":2}', b'{"\\ud83d":1,"\\ud83d":2}', b'{"users":%b}' % (b"9" * 5000)),
)


def spoil(rng: random.Random, value: Any) -> Any:
    """Return a copy of a JSON value in which one part is odd, missing or extra."""
    draw = rng.random()
    if isinstance(value, dict) and value and draw < 0.95:
        key = rng.choice(list(value))
        if draw < 0.05:
            return {other: part for other, part in value.items() if other != key}
        if draw < 0.12:
            return value | {rng.choice(TEXTS): value[key]}
        return value | {key: spoil(rng, value[key])}
    if isinstance(value, list) and value and draw < 0.8:
        at = rng.randrange(len(value))
        return [*value[:at], spoil(rng, value[at]), *value[at + rng.randint(0, 1) :]]
    if draw < 0.7:  # A value of the right type gets further.
        return rng.choice(TEXTS if isinstance(value, str) else _NUMBERS)
    return rng.choice([*TEXTS, *_NUMBERS, *_OTHERS])


def odd_payload(rng: random.Random, message: Mapping[str, Any]) -> bytes:
    if rng.random() < 0.05:
        return rng.choice(_NOT_OBJECTS)
    return json.dumps(spoil(rng, dict(message))).encode()


def odd_report(
    rng: random.Random, chain: str, seq: int, nodes: Sequence[str], *, may_move: bool = True
) -> bytes:
    """Half of these reports are valid, and only have an odd reason."""
    report = {
        "chain": chain,
        "seq": seq,
        "state": rng.choice(["installed", "failed"]),
        "reason": rng.choice([HALF_AN_EMOJI, rng.choice(TEXTS)]),
        "node": rng.choice(nodes),
        "by": rng.choice(["controller", f"agent:{rng.choice(nodes)}"]),
    }
    if rng.random() < 0.05:
        return rng.choice(_NOT_OBJECTS)
    spoiled = spoil(rng, report) if rng.random() < 0.5 else report
    if isinstance(spoiled, dict):
        spoiled = spoiled | {"move": may_move and rng.random() < 0.5}
    return json.dumps(spoiled).encode()


def odd_query(rng: random.Random, seq: int, longest_kind: int = 65_500) -> tuple[str, bytes]:
    """Return a topic and a payload."""
    kind = rng.choice([*KINDS * 3, "", "é\N{ROCKET}", "k" * longest_kind])
    fields = {"seq": rng.randint(0, seq), "offset": rng.choice([0, 1]), "text": rng.choice(TEXTS)}
    query = {"id": rng.choice("ab") * 64} | {k: v for k, v in fields.items() if rng.random() < 0.5}
    payload = odd_payload(rng, query) if rng.random() < 0.5 else json.dumps(query).encode()
    return Topics().query(kind), payload
