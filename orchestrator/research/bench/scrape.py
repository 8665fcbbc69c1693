"""The size and processor time of a scrape at 5,000 nodes, in full and as a summary."""

import asyncio
import gzip
import time
from itertools import islice
from statistics import median

from orchestrator.daemon.context import Context
from orchestrator.daemon.garbage import no_collections
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.engine import Engine
from orchestrator.model.sleep import AwakeNodes
from orchestrator.protocol.topics import DEFAULT_PREFIX
from orchestrator.research.bench.common import Table
from orchestrator.research.bench.large import filled
from orchestrator.settings.engine import EngineSettings
from orchestrator.store import open_journal

_SCRAPES = 5
_RESIZES_BETWEEN = 100


def measure(*, quick: bool) -> Table:
    state = str(filled(20 if quick else 5000).state)
    with open_journal(state, DEFAULT_PREFIX, read_only=True) as journal, no_collections():
        engine = Engine(journal.present(), EngineSettings().setup())
        full, summary = (asyncio.run(_scrapes(engine, is_summary=it)) for it in (False, True))
    table: Table = [("detail", "series", "KB", "KB in gzip", "processor ms", "ratio")]
    for name, (body, seconds) in ("full", full), ("summary", summary):
        text = gzip.decompress(body)
        series = sum(not line.startswith(b"#") for line in text.splitlines())
        figures = series, len(text) / 1000, len(body) / 1000, seconds * 1000
        table = [*table, (name, *(f"{x:,.0f}" for x in figures), f"{seconds / full[1]:.2f}")]
    return table


async def _scrapes(engine: Engine, *, is_summary: bool) -> tuple[bytes, float]:
    """Return the last scrape and the median time of one. Chains are resized between scrapes."""
    context = Context(engine.configuration)
    context.engine, metrics = engine, Metrics(context, DEFAULT_PREFIX, is_summary=is_summary)
    context.awake = AwakeNodes(engine.state, time.time())
    body, seconds = await metrics.render(), []
    for _ in range(_SCRAPES):
        for live in list(islice(engine.state.chains.values(), _RESIZES_BETWEEN)):
            users = max(live.chain.users - 3, 1)
            engine.handle({"type": "resize", "chain": live.chain.id, "users": users})
        started = time.process_time()
        body = await metrics.render(compress=True)
        seconds.append(time.process_time() - started)
    return body, median(seconds)
