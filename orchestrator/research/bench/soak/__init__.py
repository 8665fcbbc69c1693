"""Inflicts faults on a daemon under load, and checks that they made no difference.

After each fault, the decisions and the store are compared with those of an unbroken run, and
then forgotten. The soak ends at the first difference, since all that follows would differ too.
"""

import asyncio
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from orchestrator.errors import SfcdError
from orchestrator.research.bench.soak.comparison import Unbroken, count_faults
from orchestrator.research.bench.soak.episode import Episode
from orchestrator.research.bench.soak.kinds import KINDS, Step, plan_kills
from orchestrator.research.bench.soak.rigs import Rig, open_rig

__all__ = ["Findings", "count_faults", "endure", "soak"]


@dataclass
class Tally:
    """The figures for one kind of fault. The seconds are the worst that were seen."""

    times: int = 0
    silence: float = 0
    exit: float = 0


@dataclass
class Findings:
    events: int = 0
    kinds: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    faults: Counter[str] = field(default_factory=Counter)
    """How often the daemon differed from the unbroken run, by kind of difference."""
    failure: str | None = None
    """What ended the soak early."""

    @property
    def daemon_kills(self) -> int:
        return self.kinds.get("kill-daemon", Tally()).times

    @property
    def broker_kills(self) -> int:
        return self.kinds.get("kill-broker", Tally()).times


def soak(kills: int, seed: int, on_kill: Callable[[], None] = lambda: None) -> Findings:
    return endure(plan_kills(kills, seed), seed, 60, on_kill)


def endure(
    plan: Sequence[Step], seed: int, patience: float, on_fault: Callable[[], None] = lambda: None
) -> Findings:
    """Run a plan. Once a fault is over, a new decision must come every `patience` seconds."""
    findings = Findings()
    for on_postgres in False, True:
        steps = [step for step in plan if KINDS[step.kind].on_postgres == on_postgres]
        if steps and not findings.failure:
            with open_rig(on_postgres=on_postgres) as rig:
                _Soak(rig, seed, patience, findings).run(steps, on_fault)
    return findings


class _Soak:
    """Runs a series of faults on one set of processes."""

    def __init__(self, rig: Rig, seed: int, patience: float, findings: Findings) -> None:
        self._rig = rig
        self._patience = patience
        self._findings = findings
        self._unbroken = Unbroken(seed)
        self._rng = random.Random(seed)

    def run(self, steps: Sequence[Step], on_fault: Callable[[], None]) -> None:
        try:
            for step in steps:
                moment = step.kind
                self._try(step)
                on_fault()
            moment = "the last recovery"
            self._note(self._unbroken.compare([], [], [], self._rig.recovered()))
        except SfcdError as error:
            self._findings.failure = f"{moment}: {error} (logs: {self._rig.save_logs()})"

    def _try(self, step: Step) -> None:
        tally, unbroken = self._findings.kinds[step.kind], self._unbroken
        kind = KINDS[step.kind]
        load = list(islice(unbroken.workload, kind.events))
        episode = Episode(
            self._rig, load, step.delay, self._rng, unbroken.engine.seq, self._patience
        )
        try:
            asyncio.run(episode.run(kind.inflict, hasty=step.hasty))
        finally:
            self._findings.events += len(episode.events)
            tally.times += 1
            tally.silence = max(tally.silence, episode.longest_silence)
            tally.exit = max(tally.exit, episode.exit_seconds)
        self._note(
            unbroken.compare(episode.events, episode.receipts, episode.seen, self._rig.stored())
        )

    def _note(self, faults: dict[str, int]) -> None:
        self._findings.faults.update(faults)
        if any(faults.values()):
            raise SfcdError("the run differs from an unbroken one")
