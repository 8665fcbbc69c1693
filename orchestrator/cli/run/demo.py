"""Run the daemon on the Internet2 network, with an embedded broker and a generated workload.

Nothing else needs to be installed, and nothing is left behind. Stop it with Ctrl-C.

example:
  sfcd demo --speed 5
"""

import asyncio
import heapq
import math
import tempfile
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter

from orchestrator.cli.options import positive_number, whole_number
from orchestrator.cli.run.demo_screen import DemoScreen
from orchestrator.cli.setting_flags import add_setting_flags, given_settings
from orchestrator.daemon.assembly import AssembledDaemon, assemble
from orchestrator.daemon.logs import configure_logs
from orchestrator.engine import MoveBudget
from orchestrator.formats.topology import load_topology
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.topics import Topics
from orchestrator.research.workload import PAPER_MIX, GeneratedEvent, Workload, outages
from orchestrator.settings.daemon import Settings
from orchestrator.settings.sources import load_settings

_TOPOLOGY = "internet2"
_CONSOLIDATE_EVERY = 15
_OUTAGE_EVERY = 40


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--speed", type=positive_number, default=1.0, help="arrivals per second (default: 1)")
    add("--seed", type=whole_number, default=1, help="the workload's random seed (default: 1)")
    add_setting_flags(parser, ["policy", "embedded_port", "http"], with_file=False)


def run(args: Namespace) -> None:
    configure_logs("warning", "console")
    topology = load_topology(_TOPOLOGY)
    nodes = sorted(topology.nodes)
    workload = Workload(nodes, PAPER_MIX, rate=1, lifetime=50, users=(5, 35), seed=args.seed)
    with tempfile.TemporaryDirectory(prefix="sfcd-demo-") as state:
        own = {
            "topology": _TOPOLOGY,
            "state": state,
            # The daemon goes by the wall clock, so its pace follows the speed.
            "consolidate_every": _CONSOLIDATE_EVERY / args.speed,
            "cool_down": MoveBudget.cool_down / args.speed,
            "moves_per_hour": round(MoveBudget.moves_per_hour * args.speed),
        }
        # SFCD_BROKER may name a real broker, which made-up chains must never reach.
        settings = load_settings(Settings, own | given_settings(args), environment=False)
        events = heapq.merge(
            workload.events(), outages(topology, _OUTAGE_EVERY, args.seed), key=itemgetter("time")
        )
        asyncio.run(_demo(settings, events, args.speed))


async def _demo(settings: Settings, events: Iterator[GeneratedEvent], speed: float) -> None:
    screen = DemoScreen()
    async with assemble(settings, report=screen.show, or_any_port=True) as daemon:
        screen.welcome(settings, daemon.broker.address, daemon.http)
        feeding = asyncio.create_task(_feed(daemon, Topics(settings.prefix), events, speed))
        feeding.add_done_callback(lambda _: daemon.context.stop())
        try:
            await daemon.run()
        finally:
            feeding.cancel()
            with suppress(asyncio.CancelledError):
                await feeding
    screen.goodbye()


async def _feed(
    daemon: AssembledDaemon, topics: Topics, events: Iterator[GeneratedEvent], speed: float
) -> None:
    await daemon.context.was_ready.wait()
    async with Sender(daemon.broker, topics, patience=math.inf) as sender:
        started = time.monotonic()
        for event in events:
            # The daemon stamps these events with its own clock, as it does those of the user.
            moment = float(event.pop("time"))
            await asyncio.sleep(started + moment / speed - time.monotonic())
            await sender.send([encode(event)])
