"""One fault: the events sent around it, and the watch on progress after it."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from math import inf
from typing import TypeVar

from aiomqtt import MqttError

from orchestrator.errors import SfcdError
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.topics import Topics
from orchestrator.research.bench.processes import Child
from orchestrator.research.bench.soak.hasty import HastySender
from orchestrator.research.bench.soak.rigs import Rig

T = TypeVar("T")

EXIT_SECONDS = 5
_POLL_SECONDS = 0.01
_KEPT_BACK = 50  # events, so that some are sure to come while a fault lasts


class Episode:
    leader: Child
    sender: Sender | HastySender

    def __init__(
        self,
        rig: Rig,
        load: list[bytes],
        delay: float,
        rng: random.Random,
        seq: int,
        patience: float,
    ) -> None:
        self.rig = rig
        self.rng = rng
        self.seq = seq  # the highest yet seen
        self.events: list[bytes] = []
        self.receipts: list[Decision] = []
        self.seen: list[Decision] = []
        self.longest_silence = self.exit_seconds = 0.0
        self._unsent = load
        self._delay = delay
        self._patience = patience
        self._silent_since = 0.0
        self._sending: asyncio.Task[None] | None = None

    async def run(self, inflict: Callable[["Episode"], Awaitable[None]], *, hasty: bool) -> None:
        self.leader = await self.watch(self.rig.leader, "the standby or the replica is not back")
        broker = self.rig.broker.access
        self.sender = (
            HastySender(broker, self._see)
            if hasty
            else Sender(broker, Topics(), patience=inf, on_seen=self._see)
        )
        try:
            async with self.sender:
                try:
                    await inflict(self)
                    await self.see_progress(keep=0)
                finally:
                    if self._sending:
                        self._sending.cancel()
        except MqttError as error:
            raise SfcdError(f"the sender lost the broker: {error}") from None

    def send(self, events: list[bytes]) -> None:
        """Send events in the background, after all earlier ones."""

        async def in_turn(earlier: asyncio.Task[None] | None) -> None:
            if earlier:
                await earlier
            self.receipts += await self.sender.send(events)

        self.events += events
        self._sending = asyncio.create_task(in_turn(self._sending))

    def send_load(self, *, keep: int = _KEPT_BACK) -> None:
        """Send the load, except for its last `keep` events."""
        cut = len(self._unsent) - keep
        self.send(self._unsent[:cut])
        del self._unsent[:cut]

    async def get_busy(self) -> None:
        """Start the load, and return while the daemon is at work on it."""
        self.send_load()
        await self.let_work_begin()

    async def let_work_begin(self) -> None:
        await asyncio.sleep(self._delay)

    async def hold(self, seconds: tuple[float, float]) -> None:
        """Let a fault last, with more events coming."""
        self.send_load(keep=_KEPT_BACK // 2)
        await asyncio.sleep(self.rng.uniform(*seconds))

    async def see_progress(self, *, keep: int = 10) -> None:
        """Send more of the load, and wait for all receipts. Call it once the fault is over."""
        self.send_load(keep=keep)
        sending = self._sending
        assert sending
        await self.watch(sending.done)
        sending.result()

    async def terminate_leader(self) -> int:
        """Send SIGTERM to the leader, and return its exit code."""
        process, started = self.leader.process, time.monotonic()
        process.terminate()
        while (code := process.poll()) is None:
            self.exit_seconds = time.monotonic() - started
            if self.exit_seconds > EXIT_SECONDS:
                raise SfcdError(f"the daemon is still there {EXIT_SECONDS} s after SIGTERM")
            await asyncio.sleep(_POLL_SECONDS)
        return code

    async def watch(
        self, condition: Callable[[], T | None], complaint: str = "no new decision"
    ) -> T:
        """Wait until `condition` is true. Fail if no new decision comes for too long."""
        self._silent_since = time.monotonic()
        while not (result := condition()):
            self.rig.raise_if_dead()
            silence = time.monotonic() - self._silent_since
            if self._sending:
                self.longest_silence = max(self.longest_silence, silence)
            if silence > self._patience:
                raise SfcdError(f"{complaint} within {self._patience:g} s, at seq {self.seq}")
            await asyncio.sleep(_POLL_SECONDS)
        return result

    def _see(self, decision: Decision) -> None:
        self.seen.append(decision)
        if decision["seq"] > self.seq:  # A repeat is no progress.
            self.seq, self._silent_since = decision["seq"], time.monotonic()
