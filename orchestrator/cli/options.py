"""Pieces that several commands' flags are made of."""

import math
import sys
from argparse import ArgumentTypeError

from orchestrator.errors import quote


def warn(message: str) -> None:
    print(f"sfcd: {message}", file=sys.stderr)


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


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"should be a whole number, not {quote(text)}")
    return int(text)


def counting_number(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"should be a whole number above 0, not {quote(text)}")
    return int(text)
