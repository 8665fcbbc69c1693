"""The paper's random instances (section V-A)."""

import random
from dataclasses import dataclass, replace
from functools import cache

from orchestrator.engine.arrivals import chain_of
from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Chain, Network
from orchestrator.model.units import CORE, MS
from orchestrator.protocol.events import Arrival
from orchestrator.registry import node_model_named

SERVICES = tuple(PAPER_CATALOGUE.services)
TABLE_COLUMNS = ((3, 300, 100), (6, 150, 100), (8, 450, 10))  # chains, users, instances
TABLE_COSTS = ((0, 0), (0, 1.75), (0.4, 0))  # ω, κ


@dataclass(frozen=True)
class Scenario:
    chains: int
    users: int  # of each chain
    omega: float = 0  # ms
    kappa: float = 0  # ms
    h: float = 0.01  # cores of overhead for each ms
    model: str = "sharing"
    mix: tuple[float, ...] = (1,) * len(SERVICES)

    @property
    def network(self) -> Network:
        return _network(self.omega, self.kappa, self.h, self.model)

    def draw(self, seed: int, iteration: int) -> list[Chain]:
        """Draw one instance.

        The draws do not depend on costs or users, so curves are comparable.
        """
        rng, topology = random.Random(f"{seed} {iteration}"), self.network.topology
        nodes, chains = sorted(topology.nodes), []
        for number in range(self.chains):
            (service,), (source, target) = rng.choices(SERVICES, self.mix), rng.sample(nodes, 2)
            arrival = Arrival(
                type="arrival",
                chain=f"c{number}",
                service=service,
                source=source,
                target=target,
                users=self.users,
            )
            chains.append(chain_of(arrival, topology, PAPER_CATALOGUE))
        return chains


@cache
def _network(omega: float, kappa: float, h: float, model: str) -> Network:
    internet2 = load_topology("internet2")
    nodes = {
        name: replace(
            node,
            context_switch_latency=round(omega * MS),
            context_switch_cores=round(h * omega * CORE),
            upscaling_latency=round(kappa * MS),
            upscaling_cores=round(h * kappa * CORE),
            model_name=model,
            model=node_model_named(model),
        )
        for name, node in internet2.nodes.items()
    }
    return Network(replace(internet2, nodes=nodes))
