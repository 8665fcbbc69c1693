"""Reads demand matrices: SNDlib's, REPETITA's, and files of numbers with a matrix on each line."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats import repetita, sndlib
from orchestrator.formats.text import Warn, read_text
from orchestrator.formats.xml import parse_xml
from orchestrator.protocol import limits

_TIME_FORMATS = {13: "%Y%m%d-%H%M", 8: "%Y%m%d", 6: "%Y%m"}
DEFAULT_SECONDS = 300
_AMOUNT = re.compile(r"(\d{1,30}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?")
_FIRST_LINE_IS_NUMBERS = re.compile(r"(?:\s*+#.*+)*+\s*+[-+.\d]")

Pair = tuple[str, str]


class Matrix(NamedTuple):
    demands: dict[Pair, float]
    seconds: float  # how long these demands last


def load_demands(
    paths: Sequence[Path],
    nodes: Sequence[str] | None,
    period: float | None,
    warn: Warn,
    encoding: str | None = None,
    order: Sequence[str] | None = None,
) -> list[Matrix]:
    """Return the matrices in order of their times, or in the order given if they have none.

    Each one holds until the next, or for `period` seconds if that is given. `nodes` must be in the
    order of the topology's file, since REPETITA names a node by its position. That is also the
    order of the rows and columns in a file of numbers, unless `order` gives another.
    """
    read: list[tuple[float | None, dict[Pair, float]]] = []
    for path in paths:
        text = read_text(path, limits.FILE_BYTES, warn, encoding)
        if not _FIRST_LINE_IS_NUMBERS.match(text):
            read.append(_read(path, text, nodes))
            continue
        if order is None and nodes is not None:
            order = nodes
            if list(nodes) != sorted(nodes):
                first = ", ".join(nodes[:3])
                warn(f"{path}: took the nodes in the topology's order ({first}…); see --node-order")
        read += ((None, demands) for demands in _matrices_of_numbers(path, text, order))
    if not any(any(demands.values()) for _, demands in read):
        raise SfcdError(f"{paths[0]}: there are no demands above 0")
    if len(read) == 1:
        return [Matrix(read[0][1], math.inf)]
    times = [time for time, _ in read if time is not None]
    if len(set(times)) == len(read):
        read.sort(key=lambda pair: pair[0] or 0)
        spans = [later - earlier for earlier, later in pairwise(sorted(times))]
        spans.append(spans[-1])
    else:
        spans = [DEFAULT_SECONDS] * len(read)
        if period is None:
            warn(
                f"no distinct times: each matrix holds for {DEFAULT_SECONDS} s, in the order given"
            )
    return [Matrix(demands, period or span) for (_, demands), span in zip(read, spans, strict=True)]


def _matrices_of_numbers(
    path: Path, text: str, nodes: Sequence[str] | None
) -> Iterator[dict[Pair, float]]:
    """Yield the matrices, whose rows are sources. A line has a whole matrix, or one row of it."""
    if nodes is None:
        raise SfcdError(f"{path}: it does not name the nodes; give --topology or --node-order")
    size, width, pairs, values = len(nodes), 0, list[Pair](), list[float]()
    for number, line in enumerate(text.splitlines(), start=1):
        if not (content := line.partition("#")[0].strip().rstrip(",;")):
            continue
        # Between semicolons, a comma is a decimal one.
        content = content.replace(",", ".") if ";" in content else content
        cells = re.split(r"\s*[,;]\s*|\s+", content)
        width = width or (size if len(cells) == size else size * size)
        if len(cells) != width:
            raise SfcdError(
                f"{path}, line {number}: it has {len(cells):,} numbers, but a"
                f" {'row' if width == size else 'matrix'} of {size:,} nodes has {width:,}"
            )
        values += (_amount(path, number, cell) for cell in cells)
        if len(values) == size * size:
            pairs = pairs or list(product(nodes, nodes))
            # The diagonal is traffic that never leaves its node.
            yield {pair: v for pair, v in zip(pairs, values, strict=True) if pair[0] != pair[1]}
            values = []
    if values:
        raise SfcdError(f"{path}: the last matrix has {len(values) // size} of its {size} rows")


def _amount(path: Path, line: int | None, text: str | None) -> float:
    if not (text and _AMOUNT.fullmatch(text)):
        raise SfcdError(
            f"{path}, line {line}: a demand should be a number from 0, not {quote(text)}"
        )
    return float(text)


def _parsed(name: str, text: str, nodes: Sequence[str] | None) -> sndlib.Sndlib:
    if text.lstrip().startswith("<"):
        return sndlib.from_xml(parse_xml(name, text))
    if repetita.first_section(text) is None:
        return sndlib.from_native(name, text)
    if nodes is None:
        raise SfcdError(f"{name}: REPETITA's demands only number the nodes; give --topology too")
    demands = [
        sndlib.Pair(*repetita.ends_of(name, row, nodes), row.cells.get("bw"), row.line)
        for row in repetita.sections(name, text)["DEMANDS"]
    ]
    return sndlib.Sndlib({"unit": "KBITPERSEC"}, demands=demands)


def _read(
    path: Path, text: str, nodes: Sequence[str] | None
) -> tuple[float | None, dict[Pair, float]]:
    file, known = _parsed(str(path), text, nodes), set(nodes or ())
    demands: dict[Pair, float] = {}
    for source, target, amount, line in file.demands:
        for end in source, target:
            if not end or (nodes is not None and end not in known):
                raise SfcdError(f"{path}, line {line}: {unknown('node', end, nodes or ())}")
        value = _amount(path, line, amount) * (file.mbps_per_unit or 1)
        demands[source, target] = demands.get((source, target), 0) + value
    stamp = file.meta.get("time", "")
    try:
        moment = datetime.strptime(stamp, _TIME_FORMATS[len(stamp)]).replace(tzinfo=UTC)
    except (KeyError, ValueError):
        return None, demands
    return moment.timestamp(), demands
