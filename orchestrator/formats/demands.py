"""Reads the demand matrices of SNDlib and REPETITA, which give a workload its end points."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats import repetita, sndlib
from orchestrator.formats.text import Warn, read_text
from orchestrator.formats.xml import parse_xml
from orchestrator.protocol import limits

_TIME_FORMATS = {13: "%Y%m%d-%H%M", 8: "%Y%m%d", 6: "%Y%m"}
_DEFAULT_SECONDS = 300


class Matrix(NamedTuple):
    demands: dict[tuple[str, str], float]
    seconds: float  # how long these demands last


def load_demands(
    paths: Sequence[Path],
    nodes: Sequence[str] | None,
    period: float | None,
    warn: Warn,
    encoding: str | None = None,
) -> list[Matrix]:
    """Return the matrices in order of their times, or in the order given if they have none.

    Each one holds until the next, or for `period` seconds if that is given. `nodes` must be in the
    order of the topology's file, since REPETITA names a node by its position.
    """
    read = [
        _read(path, read_text(path, limits.FILE_BYTES, warn, encoding), nodes) for path in paths
    ]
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
        spans = [_DEFAULT_SECONDS] * len(read)
        if period is None:
            warn(
                f"no distinct times: each matrix holds for {_DEFAULT_SECONDS} s, in the order given"
            )
    return [Matrix(demands, period or span) for (_, demands), span in zip(read, spans, strict=True)]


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
) -> tuple[float | None, dict[tuple[str, str], float]]:
    file, known = _parsed(str(path), text, nodes), set(nodes or ())
    demands: dict[tuple[str, str], float] = {}
    for source, target, amount, line in file.demands:
        for end in source, target:
            if not end or (nodes is not None and end not in known):
                raise SfcdError(f"{path}, line {line}: {unknown('node', end, nodes or ())}")
        if not re.fullmatch(r"(\d{1,30}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?", amount or ""):
            raise SfcdError(
                f"{path}, line {line}: a demand should be a number from 0, not {quote(amount)}"
            )
        value = float(amount or 0) * (file.mbps_per_unit or 1)
        demands[source, target] = demands.get((source, target), 0) + value
    stamp = file.meta.get("time", "")
    try:
        moment = datetime.strptime(stamp, _TIME_FORMATS[len(stamp)]).replace(tzinfo=UTC)
    except (KeyError, ValueError):
        return None, demands
    return moment.timestamp(), demands
