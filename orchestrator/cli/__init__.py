"""The `sfcd` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from orchestrator.errors import SfcdError, redacted, unknown, visible

COMMANDS = {  # by name: its package, and its summary
    "demo": ("run", "run the daemon with a built-in broker, network and workload"),
    "serve": ("run", "run the daemon"),
    "check": ("run", "check the daemon's files, and say what a restart would do"),
    "status": ("operate", "show how a running daemon is doing"),
    "explain": ("operate", "show a chain's route and latency, or why it was refused"),
    "send": ("operate", "send one event, and print its receipt"),
    "apply": ("operate", "change a running daemon's topology or catalogue, with a preview"),
    "survive": ("operate", "find the single failures that would hurt most"),
    "topology": ("operate", "describe a network, or convert it to sfcd's format"),
    "record": ("operate", "write a broker's live events to a trace"),
    "export": ("operate", "write a daemon's journal as a trace"),
    "plugins": ("operate", "list the installed policies, node models and sinks"),
    "schema": ("operate", "print the JSON Schema of events or decisions"),
    "replay": ("study", "play a trace through the engine, or into a running daemon"),
    "trace": ("study", "generate a workload"),
    "solve": ("study", "find the fewest active nodes, with the exact model"),
    "calibrate": ("study", "fit the nodes' costs to measured latencies"),
    "paper": ("study", "reproduce the paper's table and figures"),
    "soak": ("study", "inflict faults on a daemon under load, and check the result"),
    "bench": ("study", "measure sfcd on this machine"),
}
_GARBAGE_THRESHOLD = 20_000  # Decisions make no cycles, so frequent collections find nothing.
_MISUSE = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # An id may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_GARBAGE_THRESHOLD)
    try:
        code = _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Or Python would complain while it flushes standard output on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (SfcdError, OSError) as error:
        print(f"sfcd: {visible(redacted(str(error)))}", file=sys.stderr)
        return 1
    return code or 0


def _run(argv: Sequence[str]) -> int | None:
    if argv and argv[0] == "serve":  # It has yet to read its files, so this loses no reload.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Only the chosen command is imported, which keeps `sfcd --help` quick.
    name = _top_parser().parse_args(argv[:1]).command
    command = import_module(f"{__name__}.{COMMANDS[name][0]}.{name}")
    parser = _Parser(
        prog=f"sfcd {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.configure(parser)
    flags = [flag for action in parser._actions for flag in action.option_strings]
    for word in argv[1:]:
        if word.startswith("--") and (flag := word.partition("=")[0]) not in (*flags, "--"):
            parser.error(unknown("flag", flag, flags))
    code: int | None = command.run(parser.parse_args(argv[1:]))
    return code


def _top_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sfcd",
        description="An online orchestrator for service function chains.",
        epilog="`sfcd COMMAND --help` has each command's flags and an example.",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_MISUSE, f"{self.prog}: {visible(redacted(message))}; see `{self.prog} --help`\n")


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import

        print(f"sfcd {version('sfcd')}")
        parser.exit()
