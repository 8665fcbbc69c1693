"""Run the daemon until SIGTERM or Ctrl-C.

Each flag is also a variable (--log-level is SFCD_LOG_LEVEL) and a key of the settings file
(log_level). Flags win over variables, and variables over the file.

example:
  sfcd serve --topology internet2 --state ./state --broker mqtt://127.0.0.1:1883
"""

import asyncio
from argparse import ArgumentParser, Namespace

from orchestrator.cli.setting_flags import add_setting_flags, given_settings
from orchestrator.service.assembly import assemble
from orchestrator.service.logs import configure_logs
from orchestrator.service.settings import Settings, load_settings


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="a settings file, in YAML or JSON")
    add_setting_flags(parser)


def run(args: Namespace) -> None:
    settings = load_settings(given_settings(args), args.config)
    configure_logs(settings.log_level, settings.log_format)
    asyncio.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    async with assemble(settings) as (daemon, _):
        await daemon.run()
