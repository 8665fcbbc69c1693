"""A command that takes one configuration file, and runs until it is stopped."""

import signal
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import structlog

from .config import ConfigError, File, load


def run_command(
    name: str,
    description: str | None,
    shape: type[File],
    *,
    summary: Callable[[File], str],
    run: Callable[[File], None],
) -> None:
    parser = ArgumentParser(
        name, description=description, formatter_class=RawDescriptionHelpFormatter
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
        config = load(args.config, shape)
        if args.check:
            print(f"ok: {summary(config)}")
            return
        with suppress(KeyboardInterrupt):
            run(config)
    except ConfigError as error:
        sys.exit(f"{name}: {error}")
