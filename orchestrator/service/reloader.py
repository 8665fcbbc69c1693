"""Reads the topology and catalogue again. A broken file leaves the last good ones in force."""

import asyncio
from collections.abc import Callable

from orchestrator.errors import SfcdError
from orchestrator.model.catalogue import Catalogue
from orchestrator.model.topology import Topology
from orchestrator.service.daemon import Daemon
from orchestrator.service.logs import log
from orchestrator.service.metrics import Metrics

Files = tuple[Topology, Catalogue]


class Reloader:
    def __init__(self, read_files: Callable[[], Files], daemon: Daemon, metrics: Metrics) -> None:
        self._read_files = read_files
        self._daemon = daemon
        self._metrics = metrics
        self._latest: asyncio.Task[None] | None = None

    def reload(self) -> None:
        self._latest = asyncio.create_task(self._reload_after(self._latest))

    async def _reload_after(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier  # Or a slow read of old files could overtake a quick one of new ones.
        try:
            files = await asyncio.to_thread(self._read_files)
        except (SfcdError, OSError) as error:
            log.error("reload failed", cause=str(error))
            self._metrics.count_reload(succeeded=False)
        else:
            self._daemon.put_in_force(*files)
            log.info("reloaded")
            self._metrics.count_reload(succeeded=True)
