"""Run the daemon until SIGTERM or Ctrl-C.

Each flag is also a variable (--log-level is SFCD_LOG_LEVEL) and a key of the settings file
(log_level). Flags win over variables, and variables over the file.

example:
  sfcd serve --topology internet2 --state ./state --broker mqtt://127.0.0.1:1883
"""

import asyncio
from argparse import ArgumentParser, Namespace

from orchestrator.cli.setting_flags import add_setting_flags, settings_from
from orchestrator.daemon.assembly import assemble
from orchestrator.daemon.logs import configure_logs
from orchestrator.settings.daemon import Settings


def configure(parser: ArgumentParser) -> None:
    add_setting_flags(parser, Settings.model_fields)


def run(args: Namespace) -> None:
    settings = settings_from(args, Settings)
    configure_logs(settings.log_level, settings.log_format)
    asyncio.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    async with assemble(settings) as daemon:
        await daemon.run()
