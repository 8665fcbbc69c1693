"""Proposes the daemon's own files. Broken or refused ones leave the configuration as it is."""

import asyncio
from collections.abc import Callable

from orchestrator.daemon.control import Control
from orchestrator.daemon.health import STANDBY
from orchestrator.daemon.logs import log
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.proposals import Proposal
from orchestrator.errors import SfcdError
from orchestrator.model import Configuration
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.settings.daemon import Settings
from orchestrator.store.versions import Files


def read_files(settings: Settings) -> Configuration:
    return settings.read_files(lambda text: log.warning("assumed", what=text))


class Reloader:
    def __init__(self, settings: Settings, control: Control, metrics: Metrics) -> None:
        self._settings = settings
        self._control = control
        self._metrics = metrics
        self._latest: asyncio.Task[None] | None = None

    def on_lead(self, *, is_start: bool) -> None:
        """One that takes over goes by the journal: its files may be of any age."""
        control, source = self._control, self._settings.source_of_files()
        edits = control.versions.edits_in(Files(control.files, source)) if is_start else None
        if edits:
            proposal = self._proposal("start", lambda: None)
            proposal.topology, proposal.catalogue = edits.topology, edits.catalogue
            control.proposals.appendleft(proposal)  # before a SIGHUP's, which is newer
        is_edited = edits and (edits.topology or edits.catalogue)
        if not is_edited and control.engine and control.files != control.engine.configuration:
            log.warning("kept the journal's configuration", version=control.versions.number)

    def on_sighup(self) -> None:
        self._latest = asyncio.create_task(self._reload_after(self._latest))

    async def _reload_after(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier  # Or a slow read of old files could overtake a quick one of new ones.
        control = self._control
        try:
            control.files = await asyncio.to_thread(read_files, self._settings)
        except Exception as error:
            is_bug = not isinstance(error, SfcdError | OSError)
            self._note(control.failures.record("configuration", error) if is_bug else str(error))
            self._count()
        else:
            if control.health.phase == STANDBY:
                log.warning("a standby follows the journal; reload the leader")
                self._note(None)
                self._count()
            else:
                control.propose(self._proposal("SIGHUP", self._count))

    def _proposal(self, origin: str, afterwards: Callable[[], None]) -> Proposal:
        def on_done(result: ChangeReceipt | SfcdError) -> None:
            if isinstance(result, SfcdError):
                self._note(str(result))
            else:
                cause = result["objection"]
                self._note(cause and f"{cause}; `sfcd apply --force` would let it through")
            afterwards()

        guard, source = self._settings.reload_guard, self._settings.source_of_files()
        files = Files(self._control.files, source)
        return Proposal(*files.configuration, origin, guard, on_done, files=files)

    def _note(self, error: str | None) -> None:
        self._control.reload_error = error
        if error:
            log.error("reload failed", cause=error)

    def _count(self) -> None:
        if succeeded := not self._control.reload_error:
            log.info("reloaded")
        self._metrics.reloads.labels("ok" if succeeded else "failed").inc()
