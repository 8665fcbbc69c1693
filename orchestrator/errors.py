"""The one exception that users see, and the wording that all messages share."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

_LONGEST_QUOTE = 80
_CREDENTIALS = re.compile(r"://\S{0,2000}@")
_QUERY = re.compile(r"(://[^\s?]{0,2000})\?\S+")
_BEYOND_ASCII = re.compile(r"[^\t\n -~]")
# Fillers and variation selectors: they count as printable, but leave no mark.
_BLANK = re.compile(
    r"[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    r"\U000e0100-\U000e01ef]"
)


class SfcdError(Exception):
    """A fault in the input or the surroundings. Its message alone tells the user what to fix."""


def missing_extra(what: str, extra: str) -> SfcdError:
    return SfcdError(f"{what} needs the `{extra}` extra; in a clone, run: pip install '.[{extra}]'")


def redacted(text: str) -> str:
    """Without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1?...", _CREDENTIALS.sub("://...@", text))


def visible(text: str) -> str:
    """For people to read: what is invisible, turns the text or steers a terminal is escaped."""

    def shown(match: re.Match[str]) -> str:
        character = match[0]
        is_plain = character.isprintable() and not _BLANK.match(character)
        return character if is_plain else ascii(character)[1:-1]

    return _BEYOND_ASCII.sub(shown, text)


def quote(value: object) -> str:
    """Show a user's value in a message: short, on one line, control characters escaped."""
    try:
        text = redacted(repr(value))
    except ValueError:  # Python will not write out an integer of thousands of digits.
        return "a number too long to show"
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not known, and which known name is most like it."""
    wanted = (name[:_LONGEST_QUOTE] if isinstance(name, str) else quote(name)).casefold()
    nearest = max(
        sorted(known),
        key=lambda other: SequenceMatcher(None, other.casefold(), wanted).ratio(),
        default=None,
    )
    hint = "" if nearest is None else f"; the nearest known one is {quote(nearest)}"
    return f"unknown {kind} {quote(name)}{hint}"
