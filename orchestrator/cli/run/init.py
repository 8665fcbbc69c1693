"""Write a settings file and a small topology to start from. No file is overwritten.

example:
  sfcd init && sfcd serve --config sfcd.yaml
"""

import shlex
from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path

from orchestrator.cli.options import say
from orchestrator.errors import SfcdError

_NAMES = "sfcd.yaml", "network.yaml"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", default=".", metavar="DIR", help="where to write them (default: here)"
    )


def run(args: Namespace) -> None:
    settings, topology = paths = [Path(args.folder, name) for name in _NAMES]
    if taken := [path for path in paths if path.exists() or path.is_symlink()]:
        raise SfcdError(f"{taken[0]} is there already; name another folder")
    settings.parent.mkdir(parents=True, exist_ok=True)
    for path in paths:
        path.write_bytes(files("orchestrator").joinpath("data", "start", path.name).read_bytes())
    say(f"Wrote {settings} and {topology}. Describe your network in the second, and run:")
    say(f"  sfcd serve --config {shlex.quote(str(settings))}")
