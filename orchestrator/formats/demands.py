"""Reads a series of demand matrices: SNDlib's, REPETITA's, TOTEM's, and tables of any layout."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import SfcdError
from orchestrator.formats import repetita, sndlib
from orchestrator.formats.demand_tables import Nodes, Pair, Sample, amount_of, samples_in, time_of
from orchestrator.formats.guesses import text_kind
from orchestrator.formats.table import Sheet
from orchestrator.formats.text import TextFile, Warn
from orchestrator.formats.xml import Element, parse_xml
from orchestrator.protocol import limits

__all__ = ["DEFAULT_SECONDS", "Matrix", "Pair", "load_demands"]

DEFAULT_SECONDS = 300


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
    order of the rows and columns in a table without names, unless `order` gives another.
    """
    known, read = Nodes(None if nodes is None else dict.fromkeys(nodes), order, warn), []
    for path in paths:
        with TextFile(path, warn, encoding) as file:
            read += _samples(file, known) or [Sample(file.name, None, {})]
    if not any(map(_has_traffic, read)):
        raise SfcdError(f"{paths[0]}: there are no demands above 0")
    times = [sample.time for sample in read if sample.time is not None]
    if len(read) == 1:
        spans, period = [math.inf], None
    elif len(set(times)) == len(read):
        read.sort(key=lambda sample: sample.time or 0)
        spans = [later - earlier for earlier, later in pairwise(sorted(times))]
        spans.append(spans[-1])
        if period is None and max(spans) < 1:
            warn("the times are under a second apart; if they count days, give --period")
    else:
        spans = [DEFAULT_SECONDS] * len(read)
        if period is None:
            warn(
                f"no distinct times: each matrix holds for {DEFAULT_SECONDS} s, in the order given"
            )
    filled = _without_gaps(read, warn)
    return [Matrix(demands, period or span) for demands, span in zip(filled, spans, strict=True)]


def _has_traffic(sample: Sample) -> bool:
    return any(demand > 0 for demand in sample.demands.values())


def _without_gaps(samples: list[Sample], warn: Warn) -> Iterator[dict[Pair, float]]:
    """Where a measurement has failed, for one pair or for all, keep the demands from before."""
    measured, gaps = list(filter(_has_traffic, samples)), []
    last = {  # A gap at the start is filled from the first measurement.
        pair: next((x.demands[pair] for x in measured if x.demands.get(pair, -1) >= 0), 0)
        for pair in measured[0].demands
    }
    for sample in samples:
        missing = [pair for pair, demand in sample.demands.items() if math.isnan(demand)]
        if not _has_traffic(sample) or any(map(last.get, missing)):
            gaps.append(sample.place)
        if _has_traffic(sample):
            last = sample.demands | {pair: last.get(pair, 0) for pair in missing}
        yield last
    if gaps:
        more = f", and in {len(gaps) - 1:,} more matrices" if gaps[1:] else ""
        warn(f"{gaps[0]}: a gap in the measurement{more}; demands stay as they were")


def _samples(file: TextFile, nodes: Nodes) -> list[Sample]:
    name = file.name
    if file.is_zip:
        from orchestrator.formats.workbook import read_sheets

        return [each for sheet in read_sheets(file) for each in samples_in(name, sheet, nodes)]
    text = "" if file.binary_kind else file.read_all(limits.FILE_BYTES)
    if text.lstrip().startswith("<"):
        root = parse_xml(name, text)
        parsed = _from_totem(root) if any(root.all("IntraTM")) else sndlib.from_xml(root)
    elif repetita.first_section(text):
        parsed = _from_repetita(name, text, nodes)
    elif sndlib.is_native(text):
        parsed = sndlib.from_native(name, text)
    else:
        samples = samples_in(name, Sheet.of_text(text), nodes)
        if file.binary_kind or (not samples and text.strip()):
            kind = file.binary_kind or text_kind(text)
            raise SfcdError(f"{name}: found no demands: it seems to be {kind}")
        return samples
    demands: dict[Pair, float] = {}
    for source, target, amount, line in parsed.demands:
        place = f"{name}, line {line}"
        pair = nodes.named(source, place), nodes.named(target, place)
        value = amount_of(amount, place) * (parsed.mbps_per_unit or 1)
        demands[pair] = demands.get(pair, 0) + value
    return [Sample(name, time_of(parsed.meta.get("time", "")), demands)]


def _from_totem(root: Element) -> sndlib.Sndlib:
    demands = [
        sndlib.Pair(src.attributes.get("id", ""), dst.attributes.get("id", ""), dst.text, dst.line)
        for src in root.all("src")
        for dst in src.all("dst")
    ]
    units = {each.attributes.get("type"): each.attributes.get("value") for each in root.all("unit")}
    meta = {"time": root.text_of("date") or "", "unit": units.get("bandwidth") or "kbps"}
    return sndlib.Sndlib(meta, demands=demands)


def _from_repetita(name: str, text: str, nodes: Nodes) -> sndlib.Sndlib:
    if nodes.known is None:
        raise SfcdError(f"{name}: REPETITA's demands only number the nodes; give --topology too")
    order = list(nodes.known)
    demands = [
        sndlib.Pair(*repetita.ends_of(name, row, order), row.cells.get("bw"), row.line)
        for row in repetita.sections(name, text)["DEMANDS"]
    ]
    return sndlib.Sndlib({"unit": "kbps"}, demands=demands)
