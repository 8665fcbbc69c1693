"""Pieces that several commands' flags are made of."""

import io
import math
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.text import STANDARD_STREAM


def warn(message: str) -> None:
    print(f"sfcd: {message}", file=sys.stderr)


def positive_number(text: str) -> float:
    if not 0 < (number := _number(text)) < math.inf:
        raise ArgumentTypeError(f"should be a number above 0, not {quote(text)}")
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


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"should be a whole number, not {quote(text)}")
    return int(text)


def counting_number(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"should be a whole number above 0, not {quote(text)}")
    return int(text)


def refuse_overwriting(outputs: Iterable[str | None], inputs: Iterable[str | Path | None]) -> None:
    taken = [Path(path).resolve() for path in inputs if path and path != STANDARD_STREAM]
    for target in filter(None, outputs):
        if (path := Path(target).resolve()) in taken:
            raise SfcdError(f"will not write {target}: this command reads or writes it already")
        taken.append(path)


def add_output(parser: ArgumentParser) -> None:
    text = "the file to write (default: standard output)"
    parser.add_argument("--output", "-o", metavar="FILE", default=STANDARD_STREAM, help=text)


@contextmanager
def output(target: str) -> Iterator[BinaryIO]:
    """A file to write, or standard output for `-`."""
    if target == STANDARD_STREAM:
        yield sys.stdout.buffer
        return
    try:
        file = Path(target).open("wb")  # noqa: SIM115
    except OSError as error:
        raise SfcdError(f"cannot write {target}: {error.strerror}") from None
    with file:
        yield file


@contextmanager
def text_output(target: str) -> Iterator[TextIO]:
    with output(target) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="backslashreplace", newline="")
        try:
            yield text
        finally:
            text.detach()  # Flushes, and leaves the closing to `output`.
