"""The functions that can be run, and the services that chain them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from orchestrator.model.chain import Chain
from orchestrator.model.topology import Topology
from orchestrator.model.units import KBPS, MS

INLINE_SERVICE = "custom"
"""The service of a chain that lists its own functions."""


@dataclass(frozen=True, slots=True)
class Service:
    functions: tuple[str, ...]
    bound: int  # φ
    bandwidth_per_user: tuple[int, ...]  # δ, for each virtual link


@dataclass(frozen=True, slots=True)
class Catalogue:
    cores_per_user: Mapping[str, int]  # π, by function
    services: Mapping[str, Service]

    def news_for(self, chain: Chain) -> dict[str, Any]:
        """The attributes that a live chain would have otherwise, had it arrived now."""
        wanted: dict[str, Any] = {"functions": chain.functions}
        if chain.service != INLINE_SERVICE and (service := self.services.get(chain.service)):
            rates, count = chain.bandwidth_per_user, len(service.bandwidth_per_user)
            if "bandwidth_per_user" not in chain.own:
                rates = service.bandwidth_per_user
            elif len(rates) != count:  # Which of its rates is for which link is not known.
                rates = (max(rates),) * count
            bound = chain.bound if "bound" in chain.own else service.bound
            wanted = {"functions": service.functions, "bandwidth_per_user": rates, "bound": bound}
        wanted["cores_per_user"] = tuple(map(self.cores_per_user.get, wanted["functions"]))
        if None in wanted["cores_per_user"]:  # A function that is gone keeps its last cost.
            return {}
        return {key: value for key, value in wanted.items() if getattr(chain, key) != value}

    def outdates(self, chain: Chain) -> bool:
        return bool(self.news_for(chain))


class Configuration(NamedTuple):
    topology: Topology
    catalogue: Catalogue


def _service(functions: str, bound_ms: int, kbps: int) -> Service:
    names = tuple(functions.split("-"))
    return Service(names, bound_ms * MS, (kbps * KBPS,) * (len(names) + 1))


PAPER_CATALOGUE = Catalogue(
    cores_per_user={  # Table IV
        "NAT": 920_000,
        "FW": 900_000,
        "TM": 13_300_000,
        "WOC": 5_400_000,
        "IDPS": 10_700_000,
        "VOC": 5_400_000,
    },
    services={  # Table V
        "web": _service("NAT-FW-TM-WOC-IDPS", bound_ms=500, kbps=100),
        "voip": _service("NAT-FW-TM-FW-NAT", bound_ms=100, kbps=64),
        "video": _service("NAT-FW-TM-VOC-IDPS", bound_ms=100, kbps=4000),
        "gaming": _service("NAT-FW-VOC-WOC-IDPS", bound_ms=60, kbps=4000),
    },
)


def spelling_in(known: Collection[str], name: str) -> str:
    """`VoIP` and `Vo IP` are `voip`, unless the catalogue tells them apart."""
    if name in known:
        return name

    def folded(text: str) -> str:
        return "".join(text.split()).casefold()

    alike = [other for other in known if folded(other) == folded(name)]
    return alike[0] if len(alike) == 1 else name
