"""Steer packets along sfcd's chains on OpenFlow 1.3 switches, and report their failures.

Flows stay in place when it stops.

example:
  sfcd-openflow openflow.yaml
"""

import signal
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from contextlib import suppress
from pathlib import Path

import structlog

from sfcd_openflow.config import ConfigError, load_config


def main() -> None:
    parser = ArgumentParser(
        "sfcd-openflow", description=__doc__, formatter_class=RawDescriptionHelpFormatter
    )
    parser.add_argument("config", type=Path, help="the configuration file, in YAML or JSON")
    parser.add_argument("--check", action="store_true", help="only check the file")
    args = parser.parse_args()

    structlog.configure(
        [
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            structlog.dev.ConsoleRenderer()
            if sys.stderr.isatty()
            else structlog.processors.JSONRenderer(),
        ],
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        config = load_config(args.config)
        if args.check:
            print(f"ok: {len(config.nodes)} switches")
            return
        from sfcd_openflow.controller import Controller  # slow to import

        with suppress(KeyboardInterrupt):
            Controller(config).run()
    except ConfigError as error:
        sys.exit(f"sfcd-openflow: {error}")


if __name__ == "__main__":
    main()
