"""Traces: JSON Lines, one event to a line, read as a stream.

A broken line is passed on as it is, and gets the `invalid` decision that the daemon would give.
"""

import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

from orchestrator.errors import SfcdError
from orchestrator.formats.text import encoding_of, open_binary

STANDARD_STREAM = "-"


class TraceLine(NamedTuple):
    number: int
    payload: bytes


class Trace:
    """An open trace file, or standard input."""

    def __init__(self, source: str) -> None:
        if source == STANDARD_STREAM:
            self.name = "standard input"
            self._file = open(sys.stdin.fileno(), "rb", closefd=False)  # noqa: SIM115
        else:
            self.name = source
            self._file = open_binary(Path(source))
        self._stat = os.fstat(self._file.fileno())
        self.size = self._stat.st_size if self._file.seekable() else None
        """In bytes; unknown for a pipe."""
        encoding = encoding_of(self._file.peek(4))
        self._lines = io.TextIOWrapper(self._file, encoding, errors="surrogateescape")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Closing a pipe would wait for any thread that is blocked in reading it.
        if self.size is not None:
            self._lines.close()

    @property
    def position(self) -> int:
        return 0 if self.size is None else self._file.tell()

    def is_at(self, path: Path) -> bool:
        return path.is_file() and os.path.samestat(path.stat(), self._stat)

    def __iter__(self) -> Iterator[TraceLine]:
        number = 0
        try:
            for number, line in enumerate(self._lines, start=1):
                if text := line.strip():
                    yield TraceLine(number, text.encode(errors="surrogateescape"))
        except UnicodeError:
            raise SfcdError(
                f"{self.name}, after line {number}: not {self._lines.encoding.upper()} text"
            ) from None
