"""The files that commands write."""

import io
import sys
from argparse import ArgumentParser
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from typing_extensions import Buffer

from orchestrator.errors import SfcdError
from orchestrator.formats.text import STANDARD_STREAM


def refuse_overwriting(outputs: Iterable[str | None], inputs: Iterable[str | Path | None]) -> None:
    """Raise an error if an output is also an input, or is given twice."""
    taken = [Path(path).resolve() for path in inputs if path and path != STANDARD_STREAM]
    for target in filter(None, outputs):
        if (path := Path(target).resolve()) in taken:
            raise SfcdError(f"will not write {target}: this command reads or writes it already")
        taken.append(path)


def add_output(parser: ArgumentParser) -> None:
    text = "the file to write (default: standard output)"
    parser.add_argument("--output", "-o", metavar="FILE", default=STANDARD_STREAM, help=text)


class _Replacing(io.FileIO):
    """A file that keeps its old content until the first write, in case of an early failure."""

    def __init__(self, target: str) -> None:
        with self._reporting(target):
            super().__init__(target, "a")
        self._holds_old = Path(target).is_file()

    def discard_old(self) -> None:
        if self._holds_old:
            self._holds_old = False
            self.truncate(0)

    def write(self, data: Buffer) -> int:
        with self._reporting(self.name):
            self.discard_old()
            return super().write(data)

    @staticmethod
    @contextmanager
    def _reporting(target: object) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SfcdError(f"cannot write {target}: {error.strerror}") from None


@contextmanager
def output(target: str) -> Iterator[BinaryIO]:
    """Open a file for writing, or standard output for `-`."""
    if target == STANDARD_STREAM:
        yield sys.stdout.buffer
        return
    if target.lower().endswith(".gz"):
        raise SfcdError(f"will not write plain text to {target}; write to - and pipe it to gzip")
    raw = _Replacing(target)
    with io.BufferedWriter(raw) as file:
        yield file
        raw.discard_old()


@contextmanager
def text_output(target: str) -> Iterator[TextIO]:
    with output(target) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="backslashreplace", newline="")
        try:
            yield text
        finally:
            text.detach()  # Flushes, and leaves the closing to `output`.
