"""The daemon's life cycle. Every change of phase is made here, and is listed in `TRANSITIONS`.

    STARTING ──▶ STANDBY ──▶ RECOVERING ──▶ CONNECTING ◀──▶ ONLINE
        │                        ▲
        └────────────────────────┘

A daemon that is not the journal's only writer stands by, and follows the journal. Once it has the
store's lock it loads the rest of the state, connects to the broker, and serves events. Losing the
broker costs only the session. Losing the store costs the lead too, so the daemon drops its engine,
and starts again from `NO_STORE`.

The daemon exits on SIGTERM in any phase, and on an `SfcdError` that trying again cannot cure, such
as a damaged store or a refused login. An online daemon whose store or broker merely hangs stays in
its phase; `health.py` notices that, and makes it unready.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from enum import Enum
from functools import partial

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.daemon.configuration import Reloader
from orchestrator.daemon.context import Context
from orchestrator.daemon.garbage import no_collections
from orchestrator.daemon.health import Problem
from orchestrator.daemon.installations import Installations
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.mqtt import session
from orchestrator.daemon.mqtt.publisher import Connector, HungUpOnError, NoReceiptsError
from orchestrator.daemon.sink_workers import SinkWorker, make_sinks
from orchestrator.engine import Engine, Outcome, Setup
from orchestrator.errors import SfcdError
from orchestrator.model.sleep import AwakeNodes
from orchestrator.protocol.topics import Topics
from orchestrator.reporting.steps import NOT_INSTALLED
from orchestrator.settings.daemon import Settings
from orchestrator.store import open_journal
from orchestrator.store.database import StoreLostError, StoreReadOnlyError
from orchestrator.store.journal import Journal
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import ConnectionLostError

_STANDBY_POLL_SECONDS = 0.2
_STEADY_SECONDS = 10  # A connection that lasted this long resets the back-off.
_THROWN_OFF = "thrown off again; is another sfcd using this prefix on this broker?"


class Phase(Enum):
    """Each value is the reason that `/readyz` gives for not taking events."""

    STARTING = Problem("starting", "starting")
    STANDBY = Problem("standby", "standby")
    RECOVERING = Problem("recovering", "recovering")
    CONNECTING = Problem("broker", "not connected to the broker")
    ONLINE = None
    NO_STORE = Problem("store", "not connected to the store")


TRANSITIONS: dict[tuple[Phase | None, Phase], str] = {
    (Phase.STARTING, Phase.STANDBY): "another daemon has the store's lock",
    (Phase.NO_STORE, Phase.STANDBY): "the store is back, and another daemon has its lock",
    (Phase.STARTING, Phase.RECOVERING): "the lock was free",
    (Phase.NO_STORE, Phase.RECOVERING): "the store is back, and its lock was free",
    (Phase.STANDBY, Phase.RECOVERING): "the leader has gone",
    (Phase.RECOVERING, Phase.CONNECTING): "the engine has all that is stored",
    (Phase.CONNECTING, Phase.ONLINE): "events come in, and the broker holds the retained topics",
    (Phase.CONNECTING, Phase.CONNECTING): "an attempt to connect has failed",
    (Phase.ONLINE, Phase.CONNECTING): "the broker is lost, or refuses decisions",
    (None, Phase.NO_STORE): "the store is lost or read-only, or another daemon has taken the lead",
    (None, Phase.STARTING): "a bug has ended the session",
}
"""When each transition is made. None stands for any phase."""


class Daemon:
    def __init__(
        self,
        settings: Settings,
        context: Context,
        metrics: Metrics,
        report: Callable[[Outcome], None],
    ) -> None:
        """Open the store now, so that a wrong `--state` is an error. Later losses are retried."""
        self._settings = settings
        self._context = context
        self._metrics = metrics
        self._report = report
        self.reloader = Reloader(settings, context, metrics)
        self._phase = Phase.STARTING
        self._is_start = True
        """False once it has led or stood by. After that it trusts the journal over its files."""
        self._sinks = make_sinks(settings)
        self._loop = asyncio.get_running_loop()
        self._store = ExitStack()
        self._journal: Journal | None = None
        self.leadership: Leadership | None = None
        """None unless this daemon leads."""
        context.readings.watchers.append(
            lambda *verdict: self.leadership.record_verdict(*verdict) if self.leadership else None
        )
        self._enter(Phase.STARTING)
        with suppress(StoreReadOnlyError):
            self._journal = self._open_store()

    def close(self) -> None:
        """Give up the lead, if this daemon has it, and close the store."""
        while self._context.sink_workers:
            self._context.sink_workers.pop().stop()
        self._context.readings.reset()
        self._store.close()
        self._journal = self.leadership = self._context.engine = None

    async def run(self, broker: BrokerAccess) -> None:
        """Go through the phases until the daemon is stopped."""
        context, delays = self._context, back_off(longest=2)
        connector = Connector(broker, try_mqtt5=self._settings.broker is not None)
        while not context.is_stopping:
            try:
                self._journal = self._journal or await context.ask_store(self._open_store)
                self.leadership = await self._take_the_lead(self._journal)
                if self.leadership:
                    await self._stay_connected(self.leadership, connector)
            except StoreLostError as error:
                self.close()
                self._metrics.store_errors.inc()
                is_read_only = isinstance(error, StoreReadOnlyError)
                self._enter(Phase.NO_STORE, "the store is read-only" if is_read_only else None)
                log.error("store lost", cause=str(error))
                await context.pause(next(delays))
            except SfcdError:
                raise
            except Exception as error:
                # The engine may be ahead of the journal, so start again from what is stored.
                context.failures.record("session", error)
                self.close()
                self._enter(Phase.STARTING)
                await context.pause(next(delays))

    def _enter(self, phase: Phase, text: str | None = None) -> None:
        """`text` replaces the phase's usual words in `/readyz`."""
        assert (self._phase, phase) in TRANSITIONS or (None, phase) in TRANSITIONS
        self._phase, problem = phase, phase.value
        self._context.health.reset(problem._replace(text=text) if problem and text else problem)

    def _open_store(self) -> Journal:
        def on_loss() -> None:
            self._loop.call_soon_threadsafe(self._context.request_lead_check)

        settings = self._settings
        return self._store.enter_context(
            open_journal(settings.state, settings.prefix, history=settings.history, on_loss=on_loss)
        )

    async def _take_the_lead(self, journal: Journal) -> Leadership | None:
        """Stand by until the store's lock is free, and then recover. Return None on a stop."""
        context, settings = self._context, self._settings
        follower = Follower(journal, replace(settings.setup(), has_journal=True))
        while not await context.ask_store(journal.db.lead):
            if self._phase is not Phase.STANDBY:
                self._enter(Phase.STANDBY)
                log.info("standby", store=journal.db.name)
                self._is_start = False
                context.config_requests.clear()
            await asyncio.to_thread(follower.follow)
            await context.pause(_STANDBY_POLL_SECONDS)
            if context.is_stopping:
                return None
        self._enter(Phase.RECOVERING)
        await asyncio.to_thread(journal.prepare, context.files)
        engine = await asyncio.to_thread(follower.caught_up)
        context.awake = await asyncio.to_thread(AwakeNodes, engine.state, time.time())
        context.engine = engine
        context.versions = await context.ask_store(journal.versions)
        context.installations = await context.ask_store(lambda: _installations_in(journal, engine))
        cursors = await context.ask_store(journal.cursors)
        context.sink_workers = [
            SinkWorker(name, sink, settings, cursors, engine.seq)
            for name, sink in self._sinks.items()
        ]
        log.info("leading", store=journal.db.name, seq=engine.seq, chains=len(engine.state.chains))
        self.reloader.on_lead(is_start=self._is_start)
        self._is_start = False
        leadership = Leadership(
            engine, journal, context, self._metrics, Topics(settings.prefix), settings, self._report
        )
        installations = context.installations
        await leadership.start_recording(
            {NOT_INSTALLED: installations.uninstalled()} if installations.in_use else {}
        )
        return leadership

    async def _stay_connected(self, leadership: Leadership, connector: Connector) -> None:
        """Serve one session after another, until the daemon is stopped or loses the store."""
        context, delays, short_sessions = self._context, back_off(), 0
        self._enter(Phase.CONNECTING)
        while not context.is_stopping:
            # If another daemon leads by now, connecting would throw it off the broker.
            await context.ask_store(leadership.journal.db.confirm_lead)
            started = time.monotonic()
            try:
                await session.serve(leadership, connector, partial(self._go_online, leadership))
            except MqttError as error:
                was_online, hung_up = self._phase is Phase.ONLINE, isinstance(error, HungUpOnError)
                if isinstance(error, NoReceiptsError):
                    self._enter(Phase.CONNECTING, str(error))
                elif was_online or not hung_up:  # Else keep the words about the refusal.
                    self._enter(Phase.CONNECTING)
                if time.monotonic() - started > _STEADY_SECONDS:
                    delays, short_sessions = back_off(), 0
                elif was_online and _may_be_takeover(error):
                    short_sessions += 1
                    if short_sessions > 1:
                        log.error(_THROWN_OFF)
                delay = 0.05 if hung_up else round(next(delays), 2)
                broker = str(connector.broker)
                log.warning("broker away", broker=broker, cause=str(error), retry_s=delay)
                await context.pause(delay)

    def _go_online(self, leadership: Leadership, knows_repeats: bool) -> None:
        if self._phase is not Phase.ONLINE:
            self._enter(Phase.ONLINE)
            self._context.was_ready.set()
            log.info("online", events=leadership.topics.events, knows_repeats=knows_repeats)


def _may_be_takeover(error: MqttError) -> bool:
    """Return whether another client with the daemon's client id may have caused `error`."""
    is_lost = isinstance(error, ConnectionLostError) and error.may_be_takeover
    return is_lost or isinstance(error, HungUpOnError)


def _installations_in(journal: Journal, engine: Engine) -> Installations:
    """Load the stored installations. Chains that were placed after them are pending."""
    installations = Installations()
    if record := journal.installations():
        now = time.monotonic()
        followed = installations.decode(record, now, wall_clock_ahead=time.time() - now)
        installations.expect(journal.placed_after(followed), now)
        installations.keep_only(engine.state.chains)
    return installations


class Follower:
    """Keeps an engine in step with the journal, so that a takeover has little left to read."""

    def __init__(self, journal: Journal, setup: Setup) -> None:
        self._journal = journal
        self._setup = setup
        self._engine: Engine | None = None

    def follow(self) -> None:
        """Read what the leader has added. A store of an older format waits for the takeover."""
        if self._engine:
            self.caught_up()
        elif self._journal.is_up_to_date():
            log.info("following", seq=self.caught_up().seq)

    def caught_up(self) -> Engine:
        """Return the engine, with everything that the journal has now."""
        engine, self._engine = self._engine, None
        if engine and (delta := self._journal.delta_after(engine.seq, engine.state.network)):
            engine.catch_up(delta)
        else:
            del engine  # so that two states are never in memory at once
            with no_collections():
                engine = Engine(self._journal.checkpoint(), self._setup)
        self._engine = engine
        return engine
