"""The one exception that users see, and the wording that all messages share."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

_LONGEST_QUOTE = 80
_CREDENTIALS = re.compile(r"://\S{0,2000}@")
_QUERY = re.compile(r"(://[^\s?]{0,2000})\?\S+")


class SfcdError(Exception):
    """A fault in the input or the surroundings. Its message alone tells the user what to fix."""


def missing_extra(what: str, extra: str) -> SfcdError:
    return SfcdError(f"{what} needs the `{extra}` extra; in a clone, run: pip install '.[{extra}]'")


def redacted(text: str) -> str:
    """Without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1?...", _CREDENTIALS.sub("://...@", text))


def quote(value: object) -> str:
    """Show a user's value in a message: short, on one line, control characters escaped."""
    text = redacted(repr(value))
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
