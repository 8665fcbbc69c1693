"""Steer packets along sfcd's chains on OpenFlow 1.3 switches, and report what happens to them.

Flows stay in place when it stops.

example:
  sfcd-openflow openflow.yaml
"""

from argparse import Namespace

from sfcd_openflow.client import argument_parser, run_program
from sfcd_openflow.config import Config


def _run(config: Config, args: Namespace) -> None:
    if args.check:
        print(f"ok: {len(config.nodes)} switches")
        return
    from sfcd_openflow.controller import Controller  # os-ken is slow to import.

    Controller(config).run()


def main() -> None:
    run_program(argument_parser("sfcd-openflow", __doc__), Config, _run)


if __name__ == "__main__":
    main()
