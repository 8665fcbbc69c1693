"""Kills the daemon and its broker under load, and checks that it made no difference."""

import asyncio
import json
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.bench.common import scratch, standard_events
from orchestrator.bench.processes import Child, Mosquitto, daemon
from orchestrator.engine import Engine
from orchestrator.formats.topology import load_topology
from orchestrator.model.catalogue import PAPER_CATALOGUE
from orchestrator.model.state import State
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.topics import Topics
from orchestrator.service.sender import Sender
from orchestrator.store import open_journal
from orchestrator.study.runs import Mode, Run

_NETWORK = "internet2"
_EVENTS_PER_KILL = 300
_BROKER_SHARE = 0.25
_HISTORY = 500  # Short, so that kills also land in compactions.


@dataclass
class Findings:
    events: int = 0
    daemon_kills: int = 0
    broker_kills: int = 0
    faults: dict[str, int] = field(default_factory=dict)
    """Each should be 0."""


def soak(kills: int, seed: int, on_kill: Callable[[], None] = lambda: None) -> Findings:
    total = kills * _EVENTS_PER_KILL
    events = standard_events(_NETWORK, 150, total, seed=seed)[:total]
    unbroken = Run(Mode("hca-online"), load_topology(_NETWORK), PAPER_CATALOGUE)
    expected = [outcome.decision for event in events for outcome in unbroken.play(event)]
    findings, seen = Findings(len(events)), list[Decision]()
    with scratch() as folder:
        with (
            Mosquitto(folder) as broker,
            daemon(folder, broker, _NETWORK, "--history", _HISTORY) as victim,
        ):
            chaos = _Chaos(broker, victim, random.Random(seed), findings, on_kill)
            receipts = asyncio.run(chaos.send(events, seen.append))
        stored_seq, stored = _recovered(folder / "state")
    findings.faults = count_faults(expected, receipts, seen, unbroken.engine, stored_seq, stored)
    return findings


def count_faults(
    expected: list[Decision],
    receipts: list[Decision],
    seen: list[Decision],
    unbroken: Engine,
    stored_seq: int,
    stored: State,
) -> dict[str, int]:
    versions = {(decision["seq"], json.dumps(decision)) for decision in seen}
    names = stored.chains.keys() | unbroken.state.chains.keys()
    return {
        "lost": max(len(expected) - stored_seq, 0),
        "doubled": max(stored_seq - len(expected), 0),
        "decided otherwise": sum(a != b for a, b in zip(expected, receipts, strict=True)),
        "published in two versions": len(versions) - len({seq for seq, _ in versions}),
        "stored otherwise": sum(
            stored.chains.get(n) != unbroken.state.chains.get(n) for n in names
        ),
        "over their bound": sum(stored.latency(c) > c.chain.bound for c in stored.chains.values()),
    }


def _recovered(state: Path) -> tuple[int, State]:
    with open_journal(str(state), Topics().prefix) as journal:
        checkpoint = journal.recover(load_topology(_NETWORK))
    return checkpoint.seq, State(checkpoint.network, checkpoint.chains)


@dataclass
class _Chaos:
    broker: Mosquitto
    daemon: Child
    rng: random.Random
    findings: Findings
    on_kill: Callable[[], None]

    async def send(
        self, events: list[bytes], on_seen: Callable[[Decision], None]
    ) -> list[Decision]:
        receipts: list[Decision] = []
        async with Sender(self.broker.access, Topics(), patience=60, on_seen=on_seen) as sender:
            for start in range(0, len(events), _EVENTS_PER_KILL):
                first, *rest = events[start : start + _EVENTS_PER_KILL]
                receipts += await sender.send([first])  # All is up again, so the kill meets work.
                kill = asyncio.create_task(self._kill_soon())
                receipts += await sender.send(rest)
                await kill
        return receipts

    async def _kill_soon(self) -> None:
        await asyncio.sleep(self.rng.uniform(0, 0.08))
        self.daemon.raise_if_dead()
        victim = self.broker if self.rng.random() < _BROKER_SHARE else self.daemon
        victim.kill()
        victim.start()
        self.findings.broker_kills += victim is self.broker
        self.findings.daemon_kills += victim is self.daemon
        self.on_kill()
