"""The functions that can be run, and the services that chain them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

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
