"""Print a script that completes sfcd's commands, flags and file names.

examples:
  sfcd completion bash > ~/.local/share/bash-completion/completions/sfcd
  sfcd completion zsh > ~/.zfunc/_sfcd
"""

from argparse import ArgumentParser, Namespace

import shtab

from orchestrator.cli import COMMANDS, parser_of
from orchestrator.settings.daemon import PATH_KEYS


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("shell", choices=shtab.SUPPORTED_SHELLS)


def run(args: Namespace) -> None:
    top = ArgumentParser(prog="sfcd")
    commands = top.add_subparsers()
    for name, (_, summary) in COMMANDS.items():
        _, own = parser_of(name)
        for action in own._actions:
            if action.dest in PATH_KEYS or action.metavar in ("FILE", "TRACE"):
                action.complete = shtab.FILE  # type: ignore[attr-defined]
        commands.add_parser(name, help=summary, parents=[own], add_help=False)
    print(shtab.complete(top, args.shell))
