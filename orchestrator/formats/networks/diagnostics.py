"""Collects the warnings about one file, so that each is given once, and words its errors."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from orchestrator.errors import SfcdError
from orchestrator.formats.text import Warn

Place = int | str | None
"""Where something is in a file: the number of a line, or a path such as `links[3]`."""

_EXAMPLES, _NAMES, _LONGEST = 4, 100, 300


@dataclass
class Diagnostics:
    file: str
    _notes: dict[tuple[str, int], dict[str, None]] = field(default_factory=dict, init=False)

    def note(
        self, text: str, examples: Collection[str] | None = None, most: int = _EXAMPLES
    ) -> None:
        """Add a warning. With `examples` it is added only if there are any.

        The examples of equal warnings are joined, and at most `most` of them are shown.
        """
        if examples is None or examples:
            self._notes.setdefault((text, most), {}).update(dict.fromkeys(examples or ()))

    def note_all(self, text: str, names: Collection[str]) -> None:
        """Add a warning that lists many names, where `note` would show only a few."""
        self.note(text, names, _NAMES)

    def error(self, place: Place, problem: str) -> SfcdError:
        where = f", line {place}" if isinstance(place, int) else f", {place}" if place else ""
        return SfcdError(f"{self.file}{where}: {problem}")

    @contextmanager
    def reporting(self, warn: Warn) -> Iterator[Self]:
        """Give the warnings at the end, also after an error: what was ignored often explains it."""
        try:
            yield self
        except RecursionError:
            raise self.error(None, "nested too deeply") from None
        finally:
            for (text, most), examples in self._notes.items():
                shown = ", ".join(each[:_LONGEST] for each in list(examples)[:most])
                more = f" and {len(examples) - most} more" if len(examples) > most else ""
                warn(f"{self.file}: {text}" + (f": {shown}{more}" if examples else ""))
