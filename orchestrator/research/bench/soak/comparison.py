"""The reference run, in which nothing fails, and how the daemon's run differs from it."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence

from orchestrator.engine import Checkpoint, Engine
from orchestrator.formats.topology import load_topology
from orchestrator.model import Network, State
from orchestrator.protocol.decisions import Decision, encode
from orchestrator.research.bench.soak.rigs import NETWORK
from orchestrator.research.workload import PAPER_MIX, Workload
from orchestrator.settings.engine import EngineSettings

_LIVE_CHAINS = 150
_RECENT = 5000  # decisions; no daemon or sender repeats an older one
_RECEIPT_KEYS = ("seq", "event_id", "status")


class Unbroken:
    def __init__(self, seed: int) -> None:
        topology = load_topology(NETWORK)
        workload = Workload(sorted(topology.nodes), PAPER_MIX, 1, _LIVE_CHAINS, (5, 35), seed)
        self.workload = map(encode, workload.events())
        start = Checkpoint(Network(topology))
        self.engine = Engine(start, EngineSettings().setup())
        self._recent: list[Decision] = []

    def compare(
        self,
        events: Sequence[bytes],
        receipts: list[Decision],
        seen: list[Decision],
        stored: Checkpoint,
    ) -> dict[str, int]:
        """Play the next events, and count what the daemon did otherwise."""
        newly_stored = stored.seq - self.engine.seq
        expected = [self.engine.handle(event).decision for event in events]
        oldest = min((decision["seq"] for decision in seen), default=self.engine.seq + 1)
        published = [*(d for d in self._recent if d["seq"] >= oldest), *receipts, *seen]
        self._recent = [*self._recent, *receipts][-_RECENT:]
        state = State(stored.network, stored.chains)
        return count_faults(expected, receipts, published, self.engine, newly_stored, state)


def count_faults(
    expected: list[Decision],
    receipts: list[Decision],
    seen: list[Decision],
    unbroken: Engine,
    stored_seq: int,
    stored: State,
) -> dict[str, int]:
    names = stored.chains.keys() | unbroken.state.chains.keys()
    return {
        "lost": max(len(expected) - stored_seq, 0),
        "doubled": max(stored_seq - len(expected), 0),
        "decided otherwise": sum(a != b for a, b in zip(expected, receipts, strict=True)),
        "published in two versions": _in_two_versions(seen),
        "stored otherwise": sum(
            stored.chains.get(n) != unbroken.state.chains.get(n) for n in names
        ),
        "over their bound": sum(stored.latency(c) > c.chain.bound for c in stored.chains.values()),
    }


def _in_two_versions(seen: Sequence[Mapping[str, object]]) -> int:
    """Count the seqs with two different decisions. A truncated one only has to agree in part."""
    receipts, wholes = defaultdict(set), defaultdict(set)
    for decision in seen:
        receipts[decision["seq"]].add(tuple(decision[key] for key in _RECEIPT_KEYS))
        if "truncated" not in decision:
            wholes[decision["seq"]].add(json.dumps(decision))
    return sum(len(receipts[seq]) > 1 or len(wholes[seq]) > 1 for seq in receipts)
