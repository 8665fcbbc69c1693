"""What there is to tell the user about one file: warnings, each said once, and faults."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

from orchestrator.errors import SfcdError
from orchestrator.formats.text import Warn

Place = int | str | None
"""A line, or words for where something is in a file."""

_EXAMPLES, _NAMES, _LONGEST = 4, 100, 300


@dataclass
class Diagnostics:
    file: str
    _notes: dict[tuple[str, int], dict[str, None]] = field(default_factory=dict, init=False)

    def note(
        self, text: str, examples: Collection[str] | None = None, most: int = _EXAMPLES
    ) -> None:
        """With `examples`, only if there are any. Those of the same text add up."""
        if examples is None or examples:
            self._notes.setdefault((text, most), {}).update(dict.fromkeys(examples or ()))

    def name_all(self, text: str, names: Collection[str]) -> None:
        self.note(text, names, _NAMES)

    def error(self, place: Place, problem: str) -> SfcdError:
        where = f", line {place}" if isinstance(place, int) else f", {place}" if place else ""
        return SfcdError(f"{self.file}{where}: {problem}")

    @contextmanager
    def reporting(self, warn: Warn) -> Iterator[Self]:
        """Also if the file is refused, since what was ignored is often why."""
        try:
            yield self
        except RecursionError:
            raise self.error(None, "nested too deeply") from None
        finally:
            for (text, most), examples in self._notes.items():
                shown = ", ".join(each[:_LONGEST] for each in list(examples)[:most])
                more = f" and {len(examples) - most} more" if len(examples) > most else ""
                warn(f"{self.file}: {text}" + (f": {shown}{more}" if examples else ""))
