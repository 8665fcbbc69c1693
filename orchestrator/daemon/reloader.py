"""Reads the topology and catalogue again. A broken file leaves the last good ones in force."""

import asyncio

from orchestrator.daemon.control import Control, Files
from orchestrator.daemon.logs import log
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.errors import SfcdError
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.text import Warn
from orchestrator.formats.topology import load_topology
from orchestrator.settings.fields import Settings


def read_files(
    settings: Settings, warn: Warn = lambda text: log.warning("assumed", what=text)
) -> Files:
    topology = load_topology(settings.topology, settings.assumptions(), warn)
    return topology, load_catalogue(settings.catalogue, warn)


class Reloader:
    def __init__(self, settings: Settings, control: Control, metrics: Metrics) -> None:
        self._settings = settings
        self._control = control
        self._metrics = metrics
        self._latest: asyncio.Task[None] | None = None

    def reload(self) -> None:
        self._latest = asyncio.create_task(self._reload_after(self._latest))

    async def _reload_after(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier  # Or a slow read of old files could overtake a quick one of new ones.
        try:
            files = await asyncio.to_thread(read_files, self._settings)
        except (SfcdError, OSError) as error:
            log.error("reload failed", cause=str(error))
            self._control.reload_error = str(error)
            self._metrics.count_reload(succeeded=False)
        else:
            self._control.put_in_force(files)
            log.info("reloaded")
            self._metrics.count_reload(succeeded=True)
