"""Write the events that pass a broker to a trace, until Ctrl-C. It changes nothing.

An event without a time gets the moment at which it was seen.

example:
  sfcd record --broker mqtt://127.0.0.1:1883 --output trace.jsonl
"""

import asyncio
import signal
from argparse import ArgumentParser, Namespace
from contextlib import aclosing, suppress
from typing import BinaryIO

from orchestrator.cli.options import counting_number, positive_number, warn
from orchestrator.cli.setting_flags import add_setting_flags, broker_from
from orchestrator.formats.outputs import add_output, output, refuse_overwriting
from orchestrator.operations.recorder import lines_from
from orchestrator.protocol.topics import Topics
from orchestrator.settings.broker import BrokerSettings
from orchestrator.transport.access import BrokerAccess


def configure(parser: ArgumentParser) -> None:
    add_output(parser)
    parser.add_argument("--count", type=counting_number, metavar="N", help="stop after N events")
    parser.add_argument(
        "--duration", type=positive_number, metavar="S", help="stop after S seconds"
    )
    add_setting_flags(parser, BrokerSettings.model_fields)


def run(args: Namespace) -> None:
    broker, topics = broker_from(args)
    refuse_overwriting([args.output], [args.config])
    with output(args.output) as file:
        warn(f"recorded {asyncio.run(_record(broker, topics, file, args)):,} events")


async def _record(broker: BrokerAccess, topics: Topics, file: BinaryIO, args: Namespace) -> int:
    written, loop = 0, asyncio.get_running_loop()
    with suppress(TimeoutError):
        async with (
            asyncio.timeout(args.duration) as end,
            aclosing(lines_from(broker, topics, warn)) as lines,
        ):
            for number in signal.SIGINT, signal.SIGTERM:
                loop.add_signal_handler(
                    number, lambda: None if end.expired() else end.reschedule(0)
                )
            async for line in lines:
                file.write(line)
                file.flush()
                if (written := written + 1) == args.count:
                    break
    return written
