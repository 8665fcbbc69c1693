"""Steer packets along sfcd's chains on OpenFlow 1.3 switches, and report what happens to them.

Flows stay in place when the controller stops.

examples:
  sfcd-openflow openflow.yaml
  sfcd-openflow openflow.yaml --overlay > functions.yaml
"""

import sys
from argparse import Namespace

import structlog
import yaml

from sfcd_openflow.client import Node, argument_parser, check_against_daemon, run_program
from sfcd_openflow.config import Config


def _check(config: Config) -> None:
    def mismatches(nodes: dict[str, Node]) -> list[str]:
        for warning in config.warnings(nodes):
            print(f"warning: {warning}", file=sys.stderr)
        return config.mismatches(nodes)

    check_against_daemon(config.broker, mismatches)
    print(f"ok: {len(config.nodes)} switches")


def _run(config: Config, args: Namespace) -> None:
    if "fail_closed" not in config.model_fields_set and not (args.overlay or args.check):
        structlog.get_logger().warning(
            "while a chain is not carried, its packets fall to any wider match",
            remedy="set `fail_closed: true` to drop them, or `false` to keep it so",
        )
    if args.overlay:
        yaml.safe_dump(config.overlay(), sys.stdout, allow_unicode=True, sort_keys=False)
    elif args.check:
        _check(config)
    else:
        from sfcd_openflow.controller import Controller  # os-ken is slow to import.

        Controller(config).run()


def main() -> None:
    parser = argument_parser("sfcd-openflow", __doc__)
    parser.add_argument(
        "--overlay",
        action="store_true",
        help="only print an overlay for sfcd's topology, which says where the functions are",
    )
    run_program(parser, Config, _run)


if __name__ == "__main__":
    main()
