"""The `sfcd` command.

Each subcommand is a module of `run`, `operate` or `study`, listed in `COMMANDS`. It has
`configure(parser)` and `run(args)`, and its docstring is its `--help` text.
"""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from orchestrator.errors import SfcdError, redacted, unknown, visible

COMMANDS = {  # each command's package, and its line in `sfcd --help`
    "demo": ("run", "run the daemon with a built-in broker, network and workload"),
    "init": ("run", "write a settings file and a topology to start from"),
    "serve": ("run", "run the daemon"),
    "check": ("run", "check the daemon's files, and say what a restart would do"),
    "completion": ("run", "print a script that completes commands and flags in your shell"),
    "status": ("operate", "show how a running daemon is doing"),
    "chains": ("operate", "list the live chains, or write them to a file"),
    "explain": ("operate", "show a chain's route or why it was refused, or what runs on a node"),
    "report": ("operate", "show what each chain and tenant got, and who changed what"),
    "send": ("operate", "send one event, and print its receipt"),
    "apply": ("operate", "change a running daemon's chains, topology or catalogue, with a preview"),
    "survive": ("operate", "find the failures that would hurt most"),
    "capacity": ("operate", "find how much more fits, and what to buy"),
    "topology": ("operate", "describe a network, or convert it to sfcd's format"),
    "record": ("operate", "write a broker's live events to a trace"),
    "export": ("operate", "write a daemon's journal as a trace"),
    "plugins": ("operate", "list the installed policies, node models and sinks"),
    "schema": ("operate", "print the JSON Schema of events or decisions"),
    "replay": ("study", "play a trace through the engine, or into a running daemon"),
    "trace": ("study", "generate a trace of chains that come and go, or that stay"),
    "solve": ("study", "find the fewest nodes that could carry a set of chains"),
    "calibrate": ("study", "fit the nodes' costs to measured latencies"),
    "paper": ("study", "repeat the experiments of the paper that sfcd's model comes from"),
    "soak": ("study", "inflict faults on a daemon under load, and check the result"),
    "bench": ("study", "measure sfcd on this machine"),
}
_TASKS = {
    "run": "run the daemon",
    "operate": "operate a network",
    "study": "study policies and networks",
}
_GARBAGE_THRESHOLD = 20_000  # Decisions make no reference cycles, so collect seldom.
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
    if argv and argv[0] == "serve":  # SIGHUP must not kill a daemon that is starting.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Only the chosen command is imported, which keeps `sfcd --help` quick.
    name = _top_parser().parse_args(argv[:1]).command
    command, parser = parser_of(name)
    flags = [flag for action in parser._actions for flag in action.option_strings]
    for word in argv[1:]:
        if word.startswith("--") and (flag := word.partition("=")[0]) not in (*flags, "--"):
            parser.error(unknown("flag", flag, flags))
    code: int | None = command.run(parser.parse_args(argv[1:]))
    return code


def parser_of(name: str) -> tuple[ModuleType, argparse.ArgumentParser]:
    command = import_module(f"{__name__}.{COMMANDS[name][0]}.{name}")
    parser = _Parser(
        prog=f"sfcd {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.configure(parser)
    return command, parser


def _top_parser() -> argparse.ArgumentParser:
    lines = ["An online orchestrator for service function chains."]
    for task, title in _TASKS.items():
        lines += ["", f"{title}:"]
        lines += [f"  {name:12}{what}" for name, (own, what) in COMMANDS.items() if own == task]
    parser = _Parser(
        prog="sfcd",
        usage="sfcd [--help] [--version] COMMAND ...",
        description="\n".join(lines),
        epilog="`sfcd COMMAND --help` has each command's flags and an example.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    parser.add_argument("command", metavar="COMMAND", type=_known_command, help=argparse.SUPPRESS)
    return parser


def _known_command(name: str) -> str:
    if name not in COMMANDS:
        raise argparse.ArgumentTypeError(unknown("command", name, COMMANDS))
    return name


def _takes_a_file(action: argparse.Action) -> bool:
    from orchestrator.settings.daemon import PATH_KEYS  # slow to import

    return action.metavar == "FILE" or action.dest in (*PATH_KEYS, "events", "output", "sinks")


class _Store(argparse._StoreAction):
    """Stores a flag's value. Of two files, argparse by itself would drop the first in silence."""

    _given: object = None

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if self._given not in (None, values) and _takes_a_file(self):
            raise argparse.ArgumentError(self, "it is given twice, but takes only one file")
        self._given = values
        super().__call__(parser, namespace, values, option_string)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        self.exit(_MISUSE, f"{self.prog}: {visible(redacted(message))}; see `{self.prog} --help`\n")


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import

        print(f"sfcd {version('sfcd')}")
        parser.exit()
