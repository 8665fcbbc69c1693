"""Changes the topology and the catalogue of a running daemon."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from orchestrator.daemon.context import ConfigRequest, Context
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.engine import Reload
from orchestrator.errors import SfcdError
from orchestrator.model import Configuration
from orchestrator.planning.preview import preview
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.protocol.events import RELOAD_EVENT
from orchestrator.reporting.changes import change_of_configuration
from orchestrator.reporting.steps import Change
from orchestrator.settings.daemon import Settings
from orchestrator.store.journal import Entry
from orchestrator.store.versions import Files, Records


class Reconfiguration(NamedTuple):
    receipt: ChangeReceipt
    entries: list[Entry]  # The caller commits these with the records.
    records: Records
    change: Change | None = None  # for the log of changes


def reconfigure(leadership: Leadership, request: ConfigRequest) -> Reconfiguration:
    """Put a request in force in the engine, unless it is a dry run or its guard refuses it."""
    engine, context = leadership.engine, leadership.context
    old = engine.configuration
    new = Configuration(request.topology or old.topology, request.catalogue or old.catalogue)
    seen = preview(engine, new, request.guard, time.time())
    receipt = ChangeReceipt(**seen, status="planned", version=context.versions.number, seq=None)
    if seen["objection"]:
        receipt["status"] = "refused"
    if seen["objection"] or request.dry_run:
        return Reconfiguration(receipt, [], {})

    now, entries, differs = time.time(), [], new != old
    if outcome := engine.reload(Reload(*new, now)):
        if outcome.error:  # Nothing has changed, so no new version may be recorded.
            raise outcome.error
        entries = [Entry(RELOAD_EVENT, outcome, decided_at=now)]
        receipt["seq"] = outcome.decision["seq"]
    context.versions, records = context.versions.after(
        new, now, request.origin, request.files, differs=differs
    )
    receipt["status"] = "applied" if differs else "unchanged"
    receipt["version"] = context.versions.number
    if not differs:
        return Reconfiguration(receipt, entries, records)
    log.info("configured", version=receipt["version"], origin=request.origin)
    change = change_of_configuration(receipt, request.origin, request.by, request.comment)
    return Reconfiguration(receipt, entries, records, change)


def read_files(settings: Settings) -> Configuration:
    return settings.read_files(lambda text: log.warning("assumed", what=text))


class Reloader:
    """Requests the daemon's own files, at a start and on SIGHUP. Broken files change nothing."""

    def __init__(self, settings: Settings, context: Context, metrics: Metrics) -> None:
        self._settings = settings
        self._context = context
        self._metrics = metrics
        self._latest: asyncio.Task[None] | None = None

    def on_lead(self, *, is_start: bool) -> None:
        """Request the files if they were edited, but not at a takeover: they may be outdated."""
        context, source = self._context, self._settings.source_of_files()
        edits = context.versions.edits_in(Files(context.files, source)) if is_start else None
        if edits:
            request = self._request("start", lambda: None)
            request.topology, request.catalogue = edits.topology, edits.catalogue
            context.config_requests.appendleft(request)  # before a SIGHUP's, which is newer
        is_edited = edits and (edits.topology or edits.catalogue)
        if not is_edited and context.engine and context.files != context.engine.configuration:
            log.warning("kept the journal's configuration", version=context.versions.number)

    def on_sighup(self) -> None:
        self._latest = asyncio.create_task(self._reload_after(self._latest))

    async def _reload_after(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier  # Otherwise a slow read of old files could replace a later read.
        context = self._context
        try:
            context.files = await asyncio.to_thread(read_files, self._settings)
        except Exception as error:
            is_bug = not isinstance(error, SfcdError | OSError)
            self._note(context.failures.record("configuration", error) if is_bug else str(error))
            self._count()
        else:
            if context.health.phase and context.health.phase.cause == "standby":
                log.warning("a standby follows the journal; reload the leader")
                self._note(None)
                self._count()
            else:
                context.request_config(self._request("SIGHUP", self._count))

    def _request(self, origin: str, afterwards: Callable[[], None]) -> ConfigRequest:
        def on_done(result: ChangeReceipt | SfcdError) -> None:
            if isinstance(result, SfcdError):
                self._note(str(result))
            else:
                cause = result["objection"]
                self._note(cause and f"{cause}; `sfcd apply --force` would let it through")
            afterwards()

        guard, source = self._settings.reload_guard, self._settings.source_of_files()
        files = Files(self._context.files, source)
        return ConfigRequest(*files.configuration, origin, guard, on_done, files=files)

    def _note(self, error: str | None) -> None:
        self._context.reload_error = error
        if error:
            log.error("reload failed", cause=error)

    def _count(self) -> None:
        if succeeded := not self._context.reload_error:
            log.info("reloaded")
        self._metrics.reloads.labels("ok" if succeeded else "failed").inc()
