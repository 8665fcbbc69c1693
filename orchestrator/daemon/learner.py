"""Fits the readings whenever there are new ones, shows the differences, and queues corrections."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from math import inf

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.daemon.measuring.differences import Difference, Snapshot, differences_in
from orchestrator.daemon.measuring.fit import Cause
from orchestrator.daemon.views.state import View
from orchestrator.model import Hop, Network
from orchestrator.model.units import MS
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import encode

_REST_FACTOR = 40  # The learner rests this many times as long as it has worked.
_TICK_SECONDS = 1
_LOG_EVERY_SECONDS = 3600  # for each difference that stays


class Learner:
    def __init__(self, leadership: Leadership) -> None:
        self._leadership, self._readings = leadership, leadership.context.readings
        self._worker = Worker()
        self._logged_at: dict[Cause, float] = {}
        self.has_news = asyncio.Event()

    async def run(self) -> None:
        leadership, readings, fitted = self._leadership, self._readings, None
        while True:
            with suppress(TimeoutError):  # Readings also expire, and operators correct nodes.
                async with asyncio.timeout(_TICK_SECONDS):
                    await self.has_news.wait()
            self.has_news.clear()
            if not readings.in_use:
                continue
            async with leadership.state_lock:
                state = leadership.engine.state
                present = readings.results["taken"], len(readings.measured), state.network
                if fitted == (fitted := present):
                    continue
                snapshot = Snapshot.of(state, readings)
            differences, seconds = await self._worker.do(partial(self._timed_fit, snapshot))
            async with leadership.state_lock:
                # Otherwise a correction might undo what an operator has just set.
                is_current = leadership.engine.state.network is snapshot.network
                if is_current and not leadership.context.own_events:
                    self._act_on(differences, snapshot.network)
                else:
                    fitted = None
            await asyncio.sleep(_REST_FACTOR * seconds)

    def _timed_fit(self, snapshot: Snapshot) -> tuple[list[Difference], float]:
        started = time.thread_time()
        differences = differences_in(snapshot, self._leadership.settings.reading_noise_ms)
        return differences, time.thread_time() - started

    def _act_on(self, differences: list[Difference], network: Network) -> None:
        leadership, readings, shown = self._leadership, self._readings, {}
        links = {hop: view for view in readings.corrected_links if (hop := _stands(view, network))}
        now = time.monotonic()
        for cause, view, correction in differences:
            message = view["message"]
            if correction and leadership.settings.learn:
                notes = {"by": "sfcd --learn", "comment": message[: limits.NOTE_LENGTH]}
                leadership.context.submit(encode(correction | notes))
                log.warning("correcting the model", cause=message)
                if not isinstance(cause, str):
                    done = {"message": f"{message}; sfcd has corrected it", "corrected": True}
                    links[cause[0]] = view | done | {"latency_ms": correction["latency_ms"]}
            else:
                shown[cause] = view
                if now >= self._logged_at.get(cause, -inf) + _LOG_EVERY_SECONDS:
                    self._logged_at[cause] = now
                    log.warning("off the model", cause=message)
        readings.differences, readings.corrected_links = list(shown.values()), list(links.values())


def _stands(corrected: View, network: Network) -> Hop | None:
    """Return a corrected link's first hop, if it still has the latency that it was given."""
    hop = corrected["source"], corrected["target"]
    return (
        hop if network.conditions.latency.get(hop) == round(corrected["latency_ms"] * MS) else None
    )
