"""Estimates the power that the live chains would draw had `hca` placed them, to show the saving.

A second state follows the engine's from one scrape to the next. A chain that `hca` refuses draws
nothing there, and a changed network makes it start afresh. Both understate the saving.
"""

import asyncio
import time

from orchestrator.daemon.concurrency import Worker
from orchestrator.model import Chain, ChainState, State
from orchestrator.placing import Transaction
from orchestrator.policies import place_by
from orchestrator.policies.hca import hca


class Baseline:
    def __init__(self, seconds_a_scrape: float) -> None:
        self._seconds_a_scrape = seconds_a_scrape
        self.power: int | None = None
        """None until the second state has all the chains of the real one."""
        self._state: State | None = None
        self._seen: dict[str, Chain] = {}

    async def follow(self, real: State, worker: Worker) -> None:
        await worker.idle()
        if self._state is None or self._state.network is not real.network:
            self._state, self._seen = State(real.network), {}
        state, seen = self._state, self._seen
        carried = {
            name: live.chain
            for name, live in real.chains.items()
            if live.state is not ChainState.STRANDED
        }
        for name in [name for name, chain in seen.items() if carried.get(name) is not chain]:
            del seen[name]
            state.put(name, None)
        deadline = time.monotonic() + self._seconds_a_scrape
        for name, chain in carried.items():
            if name not in seen:
                if time.monotonic() > deadline:
                    self.power = None
                    return
                seen[name] = chain
                place_by(hca, Transaction(state), chain)
                await asyncio.sleep(0)
                await worker.idle()  # The two states share the network's route cache.
        self.power = state.power()
