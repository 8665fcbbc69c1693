"""The one exception that users see, and the wording that all messages share."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_LONGEST_QUOTE = 80


class SfcdError(Exception):
    """A fault in the input or the surroundings. Its message alone tells the user what to fix."""


def quote(value: object) -> str:
    """Show a user's value in a message: short, on one line, control characters escaped."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not known, and which known name is most like it."""
    wanted = str(name)[:_LONGEST_QUOTE].casefold()
    nearest = max(
        sorted(known),
        key=lambda other: SequenceMatcher(None, other.casefold(), wanted).ratio(),
        default=None,
    )
    hint = "" if nearest is None else f"; the nearest known one is {quote(nearest)}"
    return f"unknown {kind} {quote(name)}{hint}"
