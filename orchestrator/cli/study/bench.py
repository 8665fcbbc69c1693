"""Measure sfcd on this machine. docs/benchmarks.md has the method of each benchmark.

example:
  sfcd bench nodes failover
"""

from argparse import ArgumentParser, Namespace
from importlib import import_module

from orchestrator.cli.progress import progress_bar
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError, unknown
from orchestrator.research.bench.common import progress

BENCHMARKS = (
    "nodes",
    "gap",
    "room",
    "storm",
    "failover",
    "restart",
    "scrape",
    "scale",
    "replay",
    "daemon",
    "readings",
    "batch",
    "survive",
    "startup",
    "memory",
)


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)} (default: all)")
    add("--quick", action="store_true", help="use tiny sizes, only to see that it runs")


def run(args: Namespace) -> None:
    for name in args.names:
        if name not in BENCHMARKS:
            raise SfcdError(unknown("benchmark", name, BENCHMARKS))
    for name in args.names or BENCHMARKS:
        benchmark = import_module(f"orchestrator.research.bench.{name}")
        print(f"{name}: {str(benchmark.__doc__).splitlines()[0]}\n", flush=True)
        progress.show(0, 1, name)
        with progress_bar(1, lambda: (progress.share, progress.caption)):
            table = benchmark.measure(quick=args.quick)
        print(format_table(table), end="\n\n", flush=True)
