"""Steer packets along sfcd's chains on OpenFlow 1.3 switches, and report what happens to them.

Flows stay in place when it stops.

example:
  sfcd-openflow openflow.yaml
"""

from sfcd_openflow.common.command import run_command
from sfcd_openflow.config import Config


def _run(config: Config) -> None:
    from sfcd_openflow.controller import Controller  # slow to import

    Controller(config).run()


def main() -> None:
    run_command(
        "sfcd-openflow", __doc__, Config, summary=lambda c: f"{len(c.nodes)} switches", run=_run
    )


if __name__ == "__main__":
    main()
