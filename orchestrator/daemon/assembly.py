"""Puts a daemon together from its settings, and takes it apart in the right order."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from functools import partial
from typing import NamedTuple

from orchestrator.daemon.control import Control
from orchestrator.daemon.garbage import spare_large_heaps
from orchestrator.daemon.lead import Daemon
from orchestrator.daemon.logs import log, log_outcome
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.reloader import read_files
from orchestrator.daemon.supervision import Signals, notify_systemd
from orchestrator.daemon.web.routes import Routes, http_server
from orchestrator.engine import Outcome
from orchestrator.protocol.topics import Topics
from orchestrator.settings.daemon import Settings
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.addresses import Address


class Service(NamedTuple):
    daemon: Daemon
    control: Control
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
) -> AsyncIterator[Service]:
    """A service that is ready to `run`, and obeys signals."""
    settings.check_timer()
    signals = Signals()  # before the files are read, so that no SIGHUP is missed
    control, broker = Control(read_files(settings)), settings.broker_access()
    metrics = Metrics(control, settings.prefix)

    async with AsyncExitStack() as parts:
        daemon = Daemon(settings, control, metrics, report)
        parts.callback(daemon.close)
        signals.on_reload, signals.on_stop = daemon.reloader.on_sighup, control.stop
        if broker is None:
            from orchestrator.daemon.mqtt.embedded import embedded_broker  # slow to import

            topics = Topics(settings.prefix)
            embedded = embedded_broker(settings.embedded_port, topics, or_any_port=or_any_port)
            broker = BrokerAccess(await parts.enter_async_context(embedded))
        routes = Routes(daemon, control, metrics, settings)
        http = await parts.enter_async_context(
            http_server(settings.http, routes, or_any_port=or_any_port)
        )
        timers: list[Callable[[], Awaitable[None]]] = [
            partial(notify_systemd, control.health),
            spare_large_heaps,
        ]
        if settings.consolidate_every:
            timers.append(partial(_consolidate_on_time, settings, control))
        for timer in timers:
            parts.callback(
                asyncio.create_task(control.failures.keep_running("timer", timer)).cancel
            )
        log.info(
            "started",
            topology=control.files.topology.name,
            policy=settings.policy,
            broker=str(broker),
            embedded=settings.broker is None,
            http=f"http://{http}",
        )
        yield Service(daemon, control, broker, http)
    log.info("stopped")


async def _consolidate_on_time(settings: Settings, control: Control) -> None:
    hours = settings.consolidate_hours
    while True:
        await asyncio.sleep(settings.consolidate_every)
        is_due = hours is None or datetime.now().astimezone().time() in hours
        # A pass that had to wait for the lead or the broker might run outside the hours.
        if is_due and not control.health.problem:
            control.submit(b'{"type":"consolidate"}')
