"""Finds small changes to the network that would let the chains grow further.

The candidates come from the moment at which the growth is refused: a label that the refused chain
needs, its fullest links, and the fullest nodes that may run it. Each is then tried on a copy, first
at a small size and then at a larger one, and is kept only if the factor really rises.
"""

from collections.abc import Iterator, Sequence
from heapq import nlargest
from math import ceil

from typing_extensions import TypedDict

from orchestrator.model import Chain, Hop, State
from orchestrator.model.chain_rules import unmet
from orchestrator.model.units import CORE, MBPS
from orchestrator.planning.capacity import STEP, Growth, Refused, Tell
from orchestrator.protocol.parsing import Fields
from orchestrator.rules import quota
from orchestrator.workers import Job, Workers, run

_SIZES = 1.25, 2  # times the present cores or bandwidth
_OF_EACH_KIND, _MOST_LISTED = 3, 5
_BUSY_LINK = 0.6  # More bandwidth is tried only on a link that is at least this full.


class Purchase(TypedDict):
    event: Fields
    words: str
    growth: float


_Candidate = Sequence[tuple[Fields, str]]
"""One change at each of its sizes, the smallest first: as an event, and in words."""


def purchases_for(
    growth: Growth, factor: float, refused: Refused, workers: Workers, tell: Tell
) -> list[Purchase]:
    """Return the changes that raise `factor`: labels first, then bandwidth, and then cores."""
    if refused.state is None or refused.chain is None or refused.reason["code"] == quota.CODE:
        return []
    state, chain = refused.state, refused.state.chains[refused.chain].chain
    candidates = [*_labels(state, chain), *_bandwidth(state, chain), *_cores(state, chain)]
    done = iter(range(1, len(candidates) + 1))
    tell(f"trying {len(candidates)} changes")
    job = Job(_tried, (growth, factor))
    results = run(
        job, candidates, workers, lambda _: tell(f"tried {next(done)} of {len(candidates)} changes")
    )
    found = [each for each in results if each]
    best = max(found, key=lambda each: each["growth"], default=None)
    cheapest = [each for each in found if each is not best][: _MOST_LISTED - 1]
    return [each for each in found if each is best or each in cheapest]


def _tried(question: tuple[Growth, float], candidate: _Candidate) -> Purchase | None:
    growth, factor = question
    for event, words in candidate:
        changed = growth._replace(change=event)
        if not changed.refusal_at(factor * STEP, Workers()):
            larger, _ = changed.largest(Workers(), lambda _: None, fits=factor * STEP)
            return Purchase(event=event, words=words, growth=larger)
    return None


def _labels(state: State, chain: Chain) -> Iterator[_Candidate]:
    """Give the roomiest hosts that lack them the labels which a function of the chain needs."""
    lacking: dict[str, dict[str, str]] = {}
    for function in chain.functions:
        wanted = chain.rules.requirement_of(function)
        for name, node in state.network.hosts.items():
            missing = {
                key: values[0]
                for key, values in wanted.items()
                if values and key not in node.labels
            }
            if missing and not unmet({k: v for k, v in wanted.items() if k not in missing}, node):
                lacking.setdefault(name, {}).update(missing)
    for name in nlargest(_OF_EACH_KIND, lacking, key=lambda node: state.loads[node].residual):
        pairs = ", ".join(f"{key}={value}" for key, value in lacking[name].items())
        yield [
            (
                {"type": "node_update", "node": name, "labels": lacking[name]},
                f"label {name} {pairs}",
            )
        ]


def _bandwidth(state: State, chain: Chain) -> Iterator[_Candidate]:
    network, own = state.network, state.chains[chain.id].added_to({})

    def fullness(hop: Hop) -> float:
        """Count the chain's own traffic twice, since that is what cannot grow."""
        usable = network.bandwidth[hop] - network.reserved_bandwidth.get(hop, 0)
        return (state.traffic.get(hop, 0) + own.get(hop, 0)) / max(usable, 1)

    busy = sorted(
        (hop for hop in network.bandwidth if fullness(hop) >= _BUSY_LINK),
        key=lambda hop: (hop not in own, -fullness(hop)),
    )
    for link in [*dict.fromkeys(map(network.topology.link_at.__getitem__, busy))][:_OF_EACH_KIND]:
        now, ends = (
            network.bandwidth[link.hops[0]] / MBPS,
            {"source": link.source, "target": link.target},
        )
        yield [
            (
                {"type": "link_update", **ends, "bandwidth_mbps": mbps},
                f"raise the link {link.source} - {link.target} from {now:,g} to {mbps:,} Mbit/s",
            )
            for mbps in (ceil(now * size) for size in _SIZES)
        ]


def _cores(state: State, chain: Chain) -> Iterator[_Candidate]:
    """Enlarge the chain's own hosts, and then the largest other hosts that may run all of it."""
    hosts, own = state.network.hosts, state.chains[chain.id].nodes_for(chain)
    able = [
        name
        for name, node in hosts.items()
        if name in own
        or not any(unmet(chain.rules.requirement_of(f), node) for f in chain.functions)
    ]
    for name in nlargest(
        _OF_EACH_KIND,
        able,
        key=lambda node: (node in own, hosts[node].cores, -state.loads[node].residual),
    ):
        now = hosts[name].cores / CORE
        yield [
            (
                {"type": "node_update", "node": name, "cores": cores},
                f"raise {name} from {now:g} to {cores} cores",
            )
            for cores in dict.fromkeys(ceil(now * size) for size in _SIZES)
        ]
