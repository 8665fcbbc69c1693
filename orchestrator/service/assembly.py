"""Puts a daemon together from its settings, and takes it apart in the right order."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from orchestrator.engine import Engine, Outcome, Restraint
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.policies import policy_named
from orchestrator.protocol.topics import Topics
from orchestrator.service.addresses import Address
from orchestrator.service.daemon import Daemon
from orchestrator.service.http import http_server
from orchestrator.service.logs import log, log_outcome
from orchestrator.service.metrics import Metrics
from orchestrator.service.reloader import Files, Reloader
from orchestrator.service.settings import Settings
from orchestrator.store.sqlite import Journal


@asynccontextmanager
async def assemble(
    settings: Settings,
    *,
    report: Callable[[Outcome], None] = log_outcome,
    or_any_port: bool = False,
) -> AsyncIterator[tuple[Daemon, Address]]:
    """A daemon that is ready to `run` and obeys signals, and its HTTP address."""

    def read_files() -> Files:
        return load_topology(settings.topology), load_catalogue(settings.catalogue)

    topology, catalogue = read_files()
    async with AsyncExitStack() as parts:
        journal = parts.enter_context(Journal(settings.state))
        policy = policy_named(settings.policy)
        restraint = Restraint(settings.moves_per_hour, settings.cool_down)
        engine = Engine(journal.recover(topology), catalogue, policy, restraint)

        broker = settings.broker
        if broker is None:
            from orchestrator.service.embedded import embedded_broker  # slow to import

            broker = await parts.enter_async_context(
                embedded_broker(settings.embedded_port, or_any_port=or_any_port)
            )
        metrics = Metrics(engine)
        daemon = Daemon(engine, journal, metrics, broker, Topics(settings.prefix), report)
        daemon.put_in_force(topology, catalogue)  # They may have been edited since the last run.
        if settings.consolidate_every:
            timer = asyncio.create_task(_every(settings.consolidate_every, daemon.consolidate))
            parts.callback(timer.cancel)
        reloader = Reloader(read_files, daemon, metrics)
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, reloader.reload)
        for number in signal.SIGINT, signal.SIGTERM:
            loop.add_signal_handler(number, daemon.stop)
        http = await parts.enter_async_context(
            http_server(
                settings.http, metrics.registry, daemon.why_not_ready, or_any_port=or_any_port
            )
        )
        log.info(
            "started",
            topology=topology.name,
            policy=settings.policy,
            chains=len(engine.state.chains),
            seq=engine.seq,
            broker=f"mqtt://{broker}",
            embedded=settings.broker is None,
            http=f"http://{http}",
        )
        yield daemon, http
    log.info("stopped", seq=engine.seq)


async def _every(seconds: float, action: Callable[[], None]) -> None:
    while True:
        await asyncio.sleep(seconds)
        action()
