"""Builds a daemon from its settings, and takes it apart in the right order."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from functools import partial
from typing import NamedTuple

from orchestrator.daemon.configuration import read_files
from orchestrator.daemon.context import Context
from orchestrator.daemon.garbage import limit_full_collections
from orchestrator.daemon.lifecycle import Daemon
from orchestrator.daemon.logs import log, log_outcome
from orchestrator.daemon.measuring.readings import Readings
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.supervision import Signals, notify_systemd
from orchestrator.daemon.web.server import Handlers, http_server
from orchestrator.engine import Outcome
from orchestrator.protocol.topics import Topics
from orchestrator.settings.daemon import Settings
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.addresses import Address


class AssembledDaemon(NamedTuple):
    daemon: Daemon
    context: Context
    broker: BrokerAccess
    http: Address

    async def run(self) -> None:
        await self.daemon.run(self.broker)


@asynccontextmanager
async def assemble(
    settings: Settings,
    *,
    report: Callable[[Outcome], None] = log_outcome,
    or_any_port: bool = False,
) -> AsyncIterator[AssembledDaemon]:
    """Yield a daemon that serves HTTP, obeys signals, and is ready to `run`."""
    settings.check_timer()
    signals = Signals()  # before the files are read, so that no SIGHUP is missed
    context = Context(read_files(settings), Readings(settings.reading_max_age))
    broker = settings.broker_access()
    metrics = Metrics(context, settings.prefix, is_summary=settings.metrics_detail == "summary")

    async with AsyncExitStack() as parts:
        daemon = Daemon(settings, context, metrics, report)
        parts.callback(daemon.close)
        signals.on_reload, signals.on_stop = daemon.reloader.on_sighup, context.stop
        if broker is None:
            from orchestrator.daemon.mqtt.embedded import embedded_broker  # slow to import

            topics = Topics(settings.prefix)
            embedded = embedded_broker(settings.embedded_port, topics, or_any_port=or_any_port)
            broker = BrokerAccess(await parts.enter_async_context(embedded))
        handlers = Handlers(daemon, context, metrics, settings)
        http = await parts.enter_async_context(
            http_server(settings.http, handlers, or_any_port=or_any_port)
        )
        timers: list[Callable[[], Awaitable[None]]] = [
            partial(notify_systemd, context.health),
            limit_full_collections,
            partial(_expire_readings, context.readings),
        ]
        if settings.consolidate_every:
            timers.append(partial(_consolidate_on_time, settings, context))
        for timer in timers:
            parts.callback(
                asyncio.create_task(context.failures.keep_running("timer", timer)).cancel
            )
        log.info(
            "started",
            topology=context.files.topology.name,
            policy=settings.policy,
            broker=str(broker),
            embedded=settings.broker is None,
            http=f"http://{http}",
        )
        yield AssembledDaemon(daemon, context, broker, http)
    log.info("stopped")


async def _expire_readings(readings: Readings) -> None:
    """Readings expire on a timer of their own, since they must do so while the broker is away."""
    while True:
        await asyncio.sleep(min(readings.max_age / 2, 1))
        readings.expire(time.monotonic())


async def _consolidate_on_time(settings: Settings, context: Context) -> None:
    hours = settings.consolidate_hours
    while True:
        await asyncio.sleep(settings.consolidate_every)
        is_due = hours is None or datetime.now().astimezone().time() in hours
        # A pass that had to wait for the lead or the broker might run outside the hours.
        if is_due and not context.health.problem:
            context.submit(b'{"type":"consolidate"}')
