"""List the installed policies, node models and sinks, and say which fail to load.

example:
  sfcd plugins
"""

import json
from argparse import ArgumentParser, Namespace
from inspect import getdoc

from orchestrator import registry
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print them as JSON")


def run(args: Namespace) -> None:
    found = []
    for kind in registry.GROUPS:
        for entry in registry.installed(kind):
            try:
                about, loads = (getdoc(registry.load(kind, entry)) or "").partition("\n")[0], True
            except SfcdError as error:
                about, loads = str(error), False
            package = registry.package_of(entry)
            found.append(
                {
                    "kind": kind,
                    "name": entry.name,
                    "package": package,
                    "about": about,
                    "loads": loads,
                }
            )
    if args.json:
        print(json.dumps(found))
    else:
        columns = ["kind", "name", "package", "about"]
        rows = [[str(plugin[column]) for column in columns] for plugin in found]
        print(format_table([columns, *rows], text_columns=len(columns)))
