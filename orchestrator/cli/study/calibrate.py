"""Fit the costs of context switching and upscaling to latencies measured on your own nodes.

FILE is a table with a row for each measurement of one function's latency. Its columns are
latency_ms, instance_processes (the function's own) and node_processes (all on its node). With a
column `node`, each node also gets its own fit. The result is printed as YAML for the topology. A
fixed time that every pass takes is given in a comment, as the function's `delay_ms`.

example:
  sfcd calibrate passes.csv
"""

import json
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from collections.abc import Iterator, Mapping

from orchestrator.cli.network_flags import encoding_from
from orchestrator.cli.options import say, warn
from orchestrator.cli.setting_flags import add_setting_flags
from orchestrator.errors import quote
from orchestrator.formats.measurements import Measurement, load_measurements
from orchestrator.research.calibration import Costs, Fit, fit

_POOR = 0.8  # A fit with a lower R² gets a warning.
_NEAR = 0.1  # A latency that is nearly fixed has a low R², but is met within this share of it.
_LINES_SHOWN = 8


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a table, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print the fit as JSON")
    add_setting_flags(parser, ["encoding"], with_file=False)


def run(args: Namespace) -> int:
    measurements = load_measurements(args.file, warn, encoding_from(args))
    by_node: defaultdict[str, list[Measurement]] = defaultdict(list)
    for each in measurements:
        if each.node:
            by_node[each.node].append(each)
    overall, nodes = fit(measurements), {node: fit(own) for node, own in sorted(by_node.items())}
    _warn_of("all nodes together: " if nodes else "", overall)
    for node, result in nodes.items():
        _warn_of(f"node {quote(node)}: ", result)
    if args.json:
        each_node = {node: _figures(result) for node, result in nodes.items()}
        print(json.dumps(_figures(overall) | {"nodes": each_node}))
    else:
        for line in _lines(overall, nodes):
            say(line)
    return 0 if any(result.errors for result in (overall, *nodes.values())) else 1


def _warn_of(whose: str, result: Fit) -> None:
    if result.errors is None:
        warn(
            f"{whose}the data cannot tell context switching and upscaling apart; measure more"
            " passes, with the same instance beside few and beside many other processes"
        )
    elif result.r_squared < _POOR and result.rms_error_ms >= _NEAR * result.delay_ms:
        warn(f"{whose}a poor fit, with R² {result.r_squared:.2f}: something else sets the latency")


def _figures(result: Fit) -> dict[str, object]:
    keys = *Costs._fields, "delay_ms"

    def rounded(*values: float) -> dict[str, float]:
        return {key: round(value, 6) for key, value in zip(keys, values, strict=True)}

    return {
        **(rounded(*result.costs, result.delay_ms) if result.errors else dict.fromkeys(keys)),
        "separable": result.errors is not None,
        "standard_errors": result.errors and rounded(*result.errors, result.delay_error_ms),
        "r_squared": round(result.r_squared, 6),
        "rms_error_ms": round(result.rms_error_ms, 6),
        "passes": result.rows,
        "outlier_lines": [each.line for each in result.outliers],
    }


def _lines(overall: Fit, nodes: Mapping[str, Fit]) -> Iterator[str]:
    """Yield the fit as YAML for a topology file, with its quality in comments."""
    if overall.errors:
        yield from ("defaults:", *_keys(overall, overall.errors, "  "))
    if any(result.errors for result in nodes.values()):
        yield "nodes:"
    for node, result in nodes.items():
        if result.errors:
            yield f"  - id: {json.dumps(node, ensure_ascii=False)}"
            yield from _keys(result, result.errors, "    ")


def _keys(result: Fit, errors: Costs, indent: str) -> Iterator[str]:
    quality = f"R^2 {result.r_squared:.3f}, off by {result.rms_error_ms:.2g} ms (rms)"
    yield f"{indent}# {result.rows:,} passes; {quality}"
    if lines := [str(each.line) for each in result.outliers]:
        shown = ", ".join(lines[:_LINES_SHOWN]) + (", ..." if lines[_LINES_SHOWN:] else "")
        yield f"{indent}# outliers left out: {len(lines):,} (line {shown})"
    if result.delay_ms:
        delay = f"delay_ms: {result.delay_ms:.4g}"
        error = round(result.delay_error_ms, 6)
        yield f"{indent}# in the catalogue, give the function `{delay}` (+/- {error:.2g})"
    for key, cost, error in zip(Costs._fields, result.costs, errors, strict=True):
        yield f"{indent}{key}: {round(cost, 6):.4g}  # +/- {round(error, 6):.2g}"
