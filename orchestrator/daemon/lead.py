"""Keeps the daemon going: takes the lead on the store, then stays connected to the broker."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.daemon import health
from orchestrator.daemon.control import Control
from orchestrator.daemon.feeders import Feeder, make_sinks
from orchestrator.daemon.installations import Installations
from orchestrator.daemon.logs import log
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.mqtt import session
from orchestrator.daemon.mqtt.dialer import Dialer
from orchestrator.daemon.mqtt.outlet import HungUpOnError, NoReceiptsError
from orchestrator.daemon.reloader import Reloader
from orchestrator.daemon.standby import Follower
from orchestrator.daemon.term import Term
from orchestrator.engine import Engine, Outcome
from orchestrator.errors import SfcdError
from orchestrator.protocol.topics import Topics
from orchestrator.settings.daemon import Settings
from orchestrator.store import open_journal
from orchestrator.store.database import StoreLostError, StoreReadOnlyError
from orchestrator.store.journal import Journal
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import ConnectionLostError

_STANDBY_POLL_SECONDS = 0.2
_STEADY_SECONDS = 10  # A connection that lasted this long resets the back-off.


class Daemon:
    def __init__(
        self,
        settings: Settings,
        control: Control,
        metrics: Metrics,
        report: Callable[[Outcome], None],
    ) -> None:
        """Opens the store, so that a wrong one is an error at once; later losses are outlived."""
        self._settings = settings
        self._control = control
        self._metrics = metrics
        self._report = report
        self.reloader = Reloader(settings, control, metrics)
        self._is_start = True
        self._sinks = make_sinks(settings)
        self._loop = asyncio.get_running_loop()
        self._store = ExitStack()
        self._journal: Journal | None = None
        self.term: Term | None = None
        """None on a standby."""
        with suppress(StoreReadOnlyError):
            self._journal = self._open_store()

    def close(self) -> None:
        while self._control.feeders:
            self._control.feeders.pop().stop()
        self._store.close()
        self._journal = self.term = self._control.engine = None

    async def run(self, broker: BrokerAccess) -> None:
        control, delays = self._control, back_off(longest=2)
        dialer = Dialer(broker, try_mqtt5=self._settings.broker is not None)
        while not control.is_stopping:
            try:
                self._journal = self._journal or await control.ask_store(self._open_store)
                self.term = await self._take_the_lead(self._journal)
                if self.term:
                    await self._stay_connected(self.term, dialer)
            except StoreLostError as error:
                self.close()
                self._metrics.store_errors.inc()
                is_read_only = isinstance(error, StoreReadOnlyError)
                control.health.enter(health.READ_ONLY if is_read_only else health.NO_STORE)
                log.error("store lost", cause=str(error))
                await control.pause(next(delays))
            except SfcdError:
                raise
            except Exception as error:
                # The engine may be ahead of the journal, so start again from what is stored.
                control.failures.record("session", error)
                self.close()
                control.health.enter(health.RECOVERING)
                await control.pause(next(delays))

    def _open_store(self) -> Journal:
        def on_loss() -> None:
            self._loop.call_soon_threadsafe(self._control.doubt_the_lead)

        settings = self._settings
        return self._store.enter_context(
            open_journal(settings.state, settings.prefix, history=settings.history, on_loss=on_loss)
        )

    async def _take_the_lead(self, journal: Journal) -> Term | None:
        control, settings = self._control, self._settings
        follower = Follower(journal, settings.setup())
        while not await control.ask_store(journal.db.lead):
            if control.health.phase != health.STANDBY:
                control.health.enter(health.STANDBY)
                log.info("standby", store=journal.db.name)
                self._is_start = False
                control.proposals.clear()
            await asyncio.to_thread(follower.follow)
            await control.pause(_STANDBY_POLL_SECONDS)
            if control.is_stopping:
                return None
        control.health.enter(health.RECOVERING)
        await asyncio.to_thread(journal.prepare, control.files)
        control.engine = engine = await asyncio.to_thread(follower.caught_up)
        control.versions = await control.ask_store(journal.versions)
        control.installations = await control.ask_store(lambda: _installations_in(journal, engine))
        cursors = await control.ask_store(journal.cursors)
        control.feeders = [
            Feeder(name, sink, settings, cursors, engine.seq) for name, sink in self._sinks.items()
        ]
        log.info("leading", store=journal.db.name, seq=engine.seq, chains=len(engine.state.chains))
        self.reloader.on_lead(is_start=self._is_start)
        self._is_start = False
        return Term(engine, journal, control, self._metrics, Topics(settings.prefix), self._report)

    async def _stay_connected(self, term: Term, dialer: Dialer) -> None:
        control, delays, brief = self._control, back_off(), 0
        control.health.enter(health.NO_BROKER)
        while not control.is_stopping:
            # Connecting would throw another leader off the broker.
            await control.ask_store(term.journal.db.confirm_lead)
            started = time.monotonic()
            try:
                await session.serve(term, dialer)
            except MqttError as error:
                was_online, refuses = not control.health.phase, isinstance(error, NoReceiptsError)
                if refuses:
                    control.health.enter(health.Problem("broker", str(error)))
                elif was_online or not isinstance(error, HungUpOnError):
                    control.health.enter(health.NO_BROKER)
                if time.monotonic() - started > _STEADY_SECONDS:
                    delays, brief = back_off(), 0
                elif was_online and _may_be_takeover(error) and (brief := brief + 1) > 1:
                    log.error("thrown off again; is another sfcd using this prefix on this broker?")
                delay = 0.05 if isinstance(error, HungUpOnError) else round(next(delays), 2)
                broker = str(dialer.broker)
                log.warning("broker away", broker=broker, cause=str(error), retry_s=delay)
                await control.pause(delay)


def _may_be_takeover(error: MqttError) -> bool:
    """Return whether another client with the daemon's client id may have caused `error`."""
    is_lost = isinstance(error, ConnectionLostError) and error.may_be_takeover
    return is_lost or isinstance(error, HungUpOnError)


def _installations_in(journal: Journal, engine: Engine) -> Installations:
    installations = Installations()
    if record := journal.installations():
        now = time.monotonic()
        followed = installations.decode(record, now, wall_clock_ahead=time.time() - now)
        installations.expect(journal.placed_after(followed), now)
        installations.keep_only(engine.state.chains)
    return installations
