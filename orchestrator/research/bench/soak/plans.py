"""Which faults come, in what order."""

import heapq
import random
from collections.abc import Collection
from typing import NamedTuple

from orchestrator.research.bench.soak.kinds import KINDS

_DELAY = 0, 0.08
_BROKER_SHARE = 0.25


class Step(NamedTuple):
    kind: str
    delay: float  # seconds from the start of the load to the fault
    hasty: bool = False


def plan_kills(count: int, seed: int) -> list[Step]:
    rng = random.Random(seed)
    draws = ((rng.uniform(*_DELAY), rng.random() < _BROKER_SHARE) for _ in range(count))
    return [Step("kill-broker" if broker else "kill-daemon", delay) for delay, broker in draws]


def plan_mix(count: int, kinds: Collection[str], seed: int) -> list[Step]:
    """Each kind once, as far as the count goes, and then in proportion to the weights."""
    rng = random.Random(seed)
    turns = ((turn / KINDS[kind].weight, kind) for kind in set(kinds) for turn in range(count))
    steps = [
        Step(kind, rng.uniform(*_DELAY), rng.random() < KINDS[kind].hasty_share)
        for _, kind in heapq.nsmallest(count, turns)
    ]
    rng.shuffle(steps)
    return steps
