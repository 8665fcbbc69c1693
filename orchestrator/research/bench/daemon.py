"""The daemon on Mosquitto, its journal synced, against an echo that publishes as many messages."""

import asyncio
import sys
import time
from statistics import mean, quantiles

from orchestrator.daemon.failures import Failures
from orchestrator.daemon.mqtt.retained import RetainedTopics
from orchestrator.model.sleep import AwakeNodes
from orchestrator.operations.sender import Sender
from orchestrator.protocol.topics import Topics
from orchestrator.research.bench.common import Table, played, scratch, standard_events, with_ratios
from orchestrator.research.bench.processes import Child, Mosquitto, daemon
from orchestrator.research.replay.runs import Mode
from orchestrator.transport.access import BrokerAccess

_PAUSE_SECONDS = 0.005  # between events, at light load


def measure(*, quick: bool) -> Table:
    burst, singles = (200, 20) if quick else (20_000, 2000)
    events = standard_events("internet2", 100, burst + singles)[: burst + singles]
    run = played(Mode("hca-online"), "internet2", [])
    topics = RetainedTopics(run.engine, AwakeNodes(run.engine.state, 0), Topics(), Failures())
    retained = mean(len(list(topics.changed_by(run.play(event)))) for event in events)
    figures = {}
    for name in "echo", "sfcd":
        with scratch() as folder, Mosquitto(folder) as broker:
            port = broker.access.address.port
            echo = [sys.executable, "-m", f"{__package__}.echo", port, retained]
            with (
                Child(echo, folder / "echo.log")
                if name == "echo"
                else daemon(folder, broker, "internet2") as child
            ):
                child.wait_for_log('"online"')
                figures[name] = asyncio.run(_drive(broker.access, events[:burst], events[burst:]))
    table: Table = [("", "events/s", "ratio", "median ms", "ratio", "99th percentile ms", "ratio")]
    styles = ",.0f", ".2f", ".2f"
    return table + [
        [name, *with_ratios(figures["echo"], own, *styles)] for name, own in figures.items()
    ]


async def _drive(
    broker: BrokerAccess, burst: list[bytes], singles: list[bytes]
) -> tuple[float, float, float]:
    async with Sender(broker, Topics(), patience=30) as sender:
        started = time.perf_counter()
        await sender.send(burst)
        rate, waits = len(burst) / (time.perf_counter() - started), []
        for event in singles:
            await asyncio.sleep(_PAUSE_SECONDS)
            started = time.perf_counter()
            await sender.send([event])
            waits.append((time.perf_counter() - started) * 1000)
    percentiles = quantiles(waits, n=100)
    return rate, percentiles[49], percentiles[98]
