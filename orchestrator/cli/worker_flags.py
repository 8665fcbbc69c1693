"""The flags that say where a long job runs."""

from argparse import ArgumentParser, Namespace

from orchestrator.cli.options import counting_number, warn
from orchestrator.workers import Workers, all_cores


def add_worker_flags(parser: ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--workers",
        type=counting_number,
        metavar="N",
        help="run on this many local processes (default: one for each core)",
    )
    add(
        "--cluster",
        metavar="ADDRESS",
        help="run on the Dask scheduler at tcp://HOST:PORT; needs the extra `cluster`",
    )


def workers_from(args: Namespace, *, is_small: bool = False) -> Workers:
    return Workers(args.workers or (1 if is_small else all_cores()), args.cluster, warn)
