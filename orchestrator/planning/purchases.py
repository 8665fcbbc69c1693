"""Finds small changes to the network that would let the chains grow further.

The candidates come from the moment at which the growth is refused: a label that the refused chain
needs, the fullest links, and the hosts that may run that chain. Each is then tried on a copy, and
is kept only if the factor really rises. A try near the limit takes seconds, so there are few.
"""

from collections.abc import Iterator
from heapq import nlargest
from math import ceil
from typing import NamedTuple

from typing_extensions import TypedDict

from orchestrator.model import Chain, Hop, State
from orchestrator.model.chain_rules import unmet
from orchestrator.model.units import CORE, MBPS
from orchestrator.planning.capacity import STEP, Growth, Refused, Tell
from orchestrator.protocol.parsing import Fields
from orchestrator.rules import quota
from orchestrator.workers import Job, Workers, run

_MORE = 1.5  # times the present cores or bandwidth
_OF_EACH_KIND = 2
_BUSY_LINK = 0.6  # More bandwidth is tried only on a link that is at least this full.


class Purchase(TypedDict):
    event: Fields
    words: str
    growth: float


class _Candidate(NamedTuple):
    event: Fields
    words: str


def purchases_for(
    growth: Growth, factor: float, refused: Refused, workers: Workers, tell: Tell
) -> list[Purchase]:
    """Return the changes that raise `factor`: labels first, then bandwidth, and then cores."""
    if refused.state is None or refused.chain is None or refused.reason["code"] == quota.CODE:
        return []
    state, chain = refused.state, refused.state.chains[refused.chain].chain
    candidates = [*_labels(state, chain), *_bandwidth(state, chain), *_cores(state, chain)]
    captions = (f"tried {done} of {len(candidates)} changes" for done in range(len(candidates) + 1))
    tell(next(captions))
    results = run(
        Job(_tried, (growth, factor)), candidates, workers, lambda _: tell(next(captions))
    )
    return [each for each in results if each]


def _tried(question: tuple[Growth, float], candidate: _Candidate) -> Purchase | None:
    growth, factor = question
    changed = growth._replace(change=candidate.event)
    if changed.refusal_at(factor * STEP, Workers()):
        return None
    larger, _ = changed.largest(Workers(), lambda _: None, fits=factor * STEP)
    return Purchase(event=candidate.event, words=candidate.words, growth=larger)


def _labels(state: State, chain: Chain) -> Iterator[_Candidate]:
    """Give the roomiest hosts the labels that a function of the chain needs, and that they lack.

    A label that has another value is left alone, since it may say where the node is.
    """
    lacking: dict[str, dict[str, str]] = {}
    for wanted in map(chain.rules.requirement_of, chain.functions):
        for name, node in state.network.hosts.items():
            has = {key: values for key, values in wanted.items() if key in node.labels}
            missing = {key: wanted[key][0] for key in wanted if key not in has and wanted[key]}
            if missing and not unmet(has, node):
                lacking.setdefault(name, {}).update(missing)
    for name in nlargest(_OF_EACH_KIND, lacking, key=lambda node: state.loads[node].residual):
        pairs = ", ".join(f"{key}={value}" for key, value in lacking[name].items())
        event = {"type": "node_update", "node": name, "labels": lacking[name]}
        yield _Candidate(event, f"give {name} the label {pairs}")


def _bandwidth(state: State, chain: Chain) -> Iterator[_Candidate]:
    """Widen the busy links of the chain's own route, and then the fullest others."""
    network, own = state.network, state.chains[chain.id].added_to({})

    def fullness(hop: Hop) -> float:
        usable = network.usable_bandwidth.get(hop, network.bandwidth[hop])
        return (state.traffic.get(hop, 0) + own.get(hop, 0)) / max(usable, 1)

    busy = [hop for hop in network.bandwidth if fullness(hop) >= _BUSY_LINK]
    busy.sort(key=lambda hop: (hop not in own, -fullness(hop)))
    for link in [*dict.fromkeys(map(network.topology.link_at.__getitem__, busy))][:_OF_EACH_KIND]:
        now, (source, target) = network.bandwidth[link.hops[0]] / MBPS, link.hops[0]
        mbps = ceil(now * _MORE)
        event = {"type": "link_update", "source": source, "target": target, "bandwidth_mbps": mbps}
        yield _Candidate(event, f"widen {source} - {target} from {now:,g} to {mbps:,} Mbit/s")


def _cores(state: State, chain: Chain) -> Iterator[_Candidate]:
    """Enlarge the chain's own hosts, and then the largest others that may run all of it."""
    hosts, own = state.network.hosts, state.chains[chain.id].nodes_for(chain)
    wanted = list(map(chain.rules.requirement_of, chain.functions))
    able = [n for n in hosts if n in own or not any(unmet(each, hosts[n]) for each in wanted)]
    for name in nlargest(_OF_EACH_KIND, able, key=lambda node: (node in own, hosts[node].cores)):
        now = hosts[name].cores / CORE
        event = {"type": "node_update", "node": name, "cores": (cores := ceil(now * _MORE))}
        yield _Candidate(event, f"enlarge {name} from {now:g} to {cores} cores")
