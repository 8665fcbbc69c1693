"""The kinds of fault, how often each comes, and the plans that put them in order."""

import heapq
import random
from collections.abc import Collection
from typing import NamedTuple

from orchestrator.research.bench.soak import faults
from orchestrator.research.bench.soak.faults import BRIEF, PAST_LEASE, WITHIN_LEASE, freeze, kill


class Kind(NamedTuple):
    inflict: faults.Injector
    weight: int  # how many of 1,000 faults are of this kind; the slow kinds are rare
    events: int = 300
    hasty_share: float = 0.5  # how often the sender neither waits nor resends
    on_postgres: bool = False


def _pause(victim: str, weight: int) -> Kind:
    return Kind(freeze(victim, *[BRIEF] * 9, WITHIN_LEASE), weight, events=170)


_ON_SQLITE = {
    "kill-daemon": Kind(kill("daemon"), 90),
    "kill-broker": Kind(kill("broker"), 30, hasty_share=0),  # A killed broker loses its queue.
    "kill-in-burst": Kind(faults.backlog, 10, events=4000, hasty_share=1),
    "backlog": Kind(faults.backlog, 3, events=52_000, hasty_share=1),
    "pause-daemon": _pause("daemon", 136),
    "freeze-daemon": Kind(freeze("daemon", PAST_LEASE), 5),
    "pause-broker": _pause("broker", 150),
    "freeze-broker": Kind(freeze("broker", PAST_LEASE), 5),
    "odd-messages": Kind(faults.odd_messages, 30),
    "sigterm": Kind(faults.terminate, 30),
    "sigterm-frozen-broker": Kind(faults.terminate_without("broker"), 6),
    "full-disk": Kind(faults.full_disk, 150, events=170),
    "packet-limit": Kind(faults.large_decisions, 15, hasty_share=0),  # Receipts are truncated.
}
_ON_POSTGRES = {
    "kill-leader": Kind(kill("daemon"), 50),
    "pause-leader": _pause("daemon", 85),
    "freeze-leader": Kind(faults.depose, 12),
    "pause-postgres": _pause("primary", 85),
    "freeze-postgres": Kind(freeze("primary", PAST_LEASE), 6),
    "pause-replica": _pause("replica", 58),
    "freeze-replica": Kind(freeze("replica", PAST_LEASE), 6),
    "sigterm-frozen-postgres": Kind(faults.terminate_without("primary"), 6),
    "sigterm-frozen-replica": Kind(faults.terminate_without("replica"), 6),
    "failover": Kind(faults.failover, 16),
    "read-only": Kind(faults.read_only, 10),
}
KINDS = _ON_SQLITE | {name: kind._replace(on_postgres=True) for name, kind in _ON_POSTGRES.items()}


_DELAY = 0, 0.08  # seconds
_BROKER_SHARE = 0.25


class Step(NamedTuple):
    kind: str
    delay: float  # seconds from the start of the load to the fault
    hasty: bool = False


def plan_kills(count: int, seed: int) -> list[Step]:
    """Plan only kills: three in four of the daemon, and the rest of the broker."""
    rng = random.Random(seed)
    draws = ((rng.uniform(*_DELAY), rng.random() < _BROKER_SHARE) for _ in range(count))
    return [Step("kill-broker" if broker else "kill-daemon", delay) for delay, broker in draws]


def plan_mix(count: int, kinds: Collection[str], seed: int) -> list[Step]:
    """Plan each kind once, as far as `count` goes, and then in proportion to the weights."""
    rng = random.Random(seed)
    turns = ((turn / KINDS[kind].weight, kind) for kind in set(kinds) for turn in range(count))
    steps = [
        Step(kind, rng.uniform(*_DELAY), rng.random() < KINDS[kind].hasty_share)
        for _, kind in heapq.nsmallest(count, turns)
    ]
    rng.shuffle(steps)
    return steps
