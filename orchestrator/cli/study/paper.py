"""Reproduce the paper's Table VI and Figures 7 to 13, as CSV files and plots.

The network is a reconstruction of the paper's. The quick setting takes about a minute; --full
uses the paper's numbers of iterations.

example:
  sfcd paper --output results
"""

import csv
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from orchestrator.cli.options import counting_number, warn, whole_number
from orchestrator.cli.progress import counting
from orchestrator.cli.tables import format_table
from orchestrator.cli.worker_flags import add_worker_flags, workers_from
from orchestrator.errors import missing_extra
from orchestrator.formats.outputs import text_output
from orchestrator.research.exact import require_solver
from orchestrator.research.paper.estimates import Row
from orchestrator.research.paper.figures import FIGURES, measure_figures
from orchestrator.workers import Workers

_EXACT = ("table-6", "online-gap")
_EXPERIMENTS = (*FIGURES, *_EXACT)


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--output",
        "-o",
        type=Path,
        default=Path("paper-results"),
        help="the directory for the results (default: paper-results)",
    )
    add(
        "--full",
        action="store_true",
        help="use the paper's numbers of random instances, which takes up to an hour",
    )
    add(
        "--iterations",
        type=counting_number,
        metavar="N",
        help="random instances for each point of a figure (default: 20)",
    )
    add(
        "--only",
        nargs="+",
        choices=_EXPERIMENTS,
        metavar="NAME",
        help=f"run only these: {', '.join(_EXPERIMENTS)}",
    )
    add("--seed", type=whole_number, default=1, help="the seed of the random draws (default: 1)")
    add_worker_flags(parser)


def run(args: Namespace) -> None:
    chosen = args.only or _EXPERIMENTS
    exact = [name for name in _EXACT if name in chosen]
    if exact and args.only:
        require_solver()
    elif exact and find_spec("ortools") is None:
        warn(f"{missing_extra(' and '.join(exact), 'solve')}; going on without")
        exact = []
    args.output.mkdir(parents=True, exist_ok=True)

    iterations = args.iterations or (1000 if args.full else 20)
    workers, bar = workers_from(args), partial(counting, "points")
    figures = measure_figures(set(chosen), iterations, args.seed, workers, bar)
    for name, rows in figures.items():
        _write(args.output / f"{name}.csv", rows)
    _plot(args.output, figures)
    for name in exact:
        rows = _against_optimum(name, args)
        _write(args.output / f"{name}.csv", rows)
        cells = [["" if value is None else str(value) for value in row.values()] for row in rows]
        print(f"{name}\n{format_table([list(rows[0]), *cells], text_columns=0)}\n")
    print(f"The results, on a reconstruction of the paper's network, are in {args.output}")


def _against_optimum(name: str, args: Namespace) -> list[Row]:
    from orchestrator.research.paper import against_optimum as exact

    # The solver has a time limit and uses every core itself, so one machine runs one at a time.
    workers = Workers(1, args.cluster)
    if name == "table-6":
        share, seconds = (1, 60) if args.full else (0.05, 3)
        with counting("instances", exact.table_size(share)) as advance:
            return list(exact.table_vi(share, args.seed, seconds, workers, advance))
    states, seconds = (10, 6) if args.full else (1, 2)
    with counting("states", exact.gap_size(states)) as advance:
        return list(exact.online_gap(states, args.seed, seconds, workers, advance))


def _plot(folder: Path, figures: Mapping[str, list[Row]]) -> None:
    if figures and find_spec("matplotlib") is None:
        warn(f"{missing_extra('plotting', 'plots')}; going on without")
    elif figures:
        from orchestrator.research.paper.plots import plot

        for name, rows in figures.items():
            plot(folder / f"{name}.png", {name: rows})
        plot(folder / "figures.png", figures)


def _write(path: Path, rows: Sequence[Row]) -> None:
    with text_output(str(path)) as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
