"""Acceptance, active nodes and watts of each policy, on networks of each kind."""

from itertools import islice, product

from orchestrator.research.bench.common import Table
from orchestrator.research.bench.kinds import ROUTING_ALONE, Case, Figures, figures_of
from orchestrator.research.replay.runs import BASELINE, STANDARD_MODES, Mode
from orchestrator.workers import Job, Workers, all_cores, run

_EU, _US = "topohub:sndlib/nobel-eu", "topohub:sndlib/janos-us"
CASES = (
    Case("internet2", "paper", 50),
    Case("internet2", "paper", 100),
    Case(_EU, "paper", 200, 45),
    Case(_US, "paper", 150, 45),
    Case("internet2", "quick", 100),
    Case(_EU, "quick", 200, 45),
    Case("internet2", "overload", 200),
    *(Case(network, "mixed") for network in (_EU, _US)),
    *(Case(network, "fast", most_users=140) for network in (_EU, _US)),
    *(Case(network, "narrow") for network in (_EU, _US)),
    *(Case(network, "watts") for network in (_EU, _US)),
)
_MORE = {"paper": [Mode("hca", 15)], "quick": [Mode("hca", 15)], "narrow": [ROUTING_ALONE]}


def measure(*, quick: bool) -> Table:
    seeds, arrivals = (range(1, 2), 60) if quick else (range(1, 6), 2000)
    rows = [(case, mode) for case in CASES for mode in (*STANDARD_MODES, *_MORE.get(case.kind, ()))]
    pieces = list(product(rows, seeds))
    runs = iter(run(Job(_figures, arrivals), pieces, Workers(all_cores()), lambda _: None))
    means = {row: Figures.mean_of(islice(runs, len(seeds))) for row in rows}
    what = "network", "kind", "live", "policy", "accepted", "active", "floor", "watts"
    table: Table = [(*what, "moves", "stretch", "woken in 15 s", "time ÷ hca")]
    return table + [_row(*key, own, means[key[0], BASELINE]) for key, own in means.items()]


def _figures(arrivals: int, piece: tuple[tuple[Case, Mode], int]) -> Figures:
    (case, mode), seed = piece
    return figures_of(case, mode, arrivals, seed)


def _row(case: Case, mode: Mode, own: Figures, hca: Figures) -> list[str]:
    what = [case.network.rpartition("/")[2], case.kind, str(case.live), str(mode)]
    figures = [
        f"{own.active:.2f}",
        f"{own.floor:.2f}",
        f"{own.watts:,.0f}" if own.watts else "-",
        f"{own.moves:.2f}",
        f"{own.stretch:.2f}",
        f"{own.woken_soon / own.freed:.0%}" if own.freed else "-",
        f"{own.seconds / hca.seconds:.1f}",
    ]
    return [*what, f"{own.accepted:.2%}", *(["-"] * 7 if mode == ROUTING_ALONE else figures)]
