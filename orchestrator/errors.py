"""The one exception that users see, and the wording that all messages share."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_LONGEST_QUOTE = 80
_ALIKE = 0.72  # difflib's ratio; one wrong letter in four passes, two in six do not
_FEW = 8
_SHARED_START = re.compile(r"^(-+|sfcd_)")  # Every flag or variable starts so, alike or not.
_CREDENTIALS = re.compile(r"://\S{0,2000}@")
_QUERY = re.compile(r"(://[^\s?]{0,2000})\?\S+")
_BEYOND_ASCII = re.compile(r"[^\t\n -~]")
# Fillers and variation selectors: they count as printable, but leave no mark.
_BLANK = re.compile(
    r"[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    r"\U000e0100-\U000e01ef]"
)


class SfcdError(Exception):
    """A problem with the input or the environment. Its message tells the user what to fix."""


def missing_extra(what: str, extra: str) -> SfcdError:
    return SfcdError(f"{what} needs the `{extra}` extra; in a clone, run: pip install '.[{extra}]'")


def redacted(text: str) -> str:
    """Return the text without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1?...", _CREDENTIALS.sub("://...@", text))


def visible(text: str) -> str:
    """Escape the characters that are invisible, reverse the text or control a terminal."""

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


def nearest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name of which `name` may be a misspelling or a prefix, if there is one."""

    def core(text: str) -> str:
        text = _SHARED_START.sub("", text[:_LONGEST_QUOTE].casefold())
        return text if "/" in name else text.rpartition("/")[2]

    wanted, by_core = core(name), {core(other): other for other in sorted(known, reverse=True)}
    close = get_close_matches(wanted, by_core, 1, _ALIKE) or [
        other
        for other in sorted(by_core)
        if len(wanted) > 2 and (other.startswith(wanted) or _is_swapped(wanted, other))
    ]
    return by_core[close[0]] if close else None


def _is_swapped(a: str, b: str) -> bool:
    return len(a) == len(b) and any(
        a[:i] + a[i + 1] + a[i] + a[i + 2 :] == b for i in range(len(a) - 1)
    )


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Return a message that `name` is not known.

    It suggests the nearest known name, or lists all the known ones if there are only a few.
    """
    names, problem = sorted(set(known)), f"unknown {kind} {quote(name)}"
    if isinstance(name, str) and (near := nearest(name, names)) is not None:
        return f"{problem}; the nearest known one is {quote(near)}"
    return (
        f"{problem}; known: {', '.join(map(quote, names))}" if 0 < len(names) <= _FEW else problem
    )


def some_of(names: Sequence[str], most: int = 8) -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if names[most:] else ""
    return ", ".join(names[:most]) + more
