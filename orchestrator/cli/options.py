"""The types of flags that several commands share, and how commands print."""

import getpass
import math
import sys
from argparse import ArgumentTypeError, Namespace
from contextlib import suppress

from orchestrator.errors import SfcdError, quote, visible
from orchestrator.protocol import limits


def say(text: str) -> None:
    print(visible(text), flush=True)


def warn(message: str) -> None:
    print(f"sfcd: {visible(message)}", file=sys.stderr)


def notes_from(args: Namespace) -> dict[str, str]:
    """Return `by` and `comment` for an event. Without `--by`, it is the user's login."""
    notes = {key: getattr(args, key, None) for key in ("by", "comment")}
    if notes["by"] is None:
        with suppress(KeyError, OSError):  # In a container, a user may have no name.
            notes["by"] = getpass.getuser()
    for key, text in notes.items():
        if len(text or "") > limits.NOTE_LENGTH:
            raise SfcdError(f"--{key} should have at most {limits.NOTE_LENGTH} characters")
    return {key: text.encode(errors="replace").decode() for key, text in notes.items() if text}


def tenant_name(text: str) -> str:
    if not text:
        raise ArgumentTypeError("the tenant's name is empty")
    return text


def positive_number(text: str) -> float:
    if not 1e-9 <= (number := _number(text)) <= 1e12:
        raise ArgumentTypeError(f"should be a number above 0, and not extreme, not {quote(text)}")
    return number


def non_negative_number(text: str) -> float:
    if not 0 <= (number := _number(text)) < math.inf:
        raise ArgumentTypeError(f"should be a number from 0 up, not {quote(text)}")
    return number


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def is_whole(text: str) -> bool:
    """Whether `text` is all digits. Too many of them are an error."""
    if text.isdecimal() and len(text) > limits.DIGITS:
        raise ArgumentTypeError(f"should have at most {limits.DIGITS} digits")
    return text.isdecimal()


def whole_number(text: str) -> int:
    if not is_whole(text):
        raise ArgumentTypeError(f"should be a whole number, not {quote(text)}")
    return int(text)


def counting_number(text: str) -> int:
    if not is_whole(text) or int(text) == 0:
        raise ArgumentTypeError(f"should be a whole number above 0, not {quote(text)}")
    return int(text)
