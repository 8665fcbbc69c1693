"""The functions that can be run, and the services that chain them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from orchestrator.errors import quote
from orchestrator.model.chain import Chain, unless_zero
from orchestrator.model.chain_rules import NO_RULES, ChainRules, Requirement, both
from orchestrator.model.topology import Topology
from orchestrator.model.units import KBPS, MS

INLINE_SERVICE = "custom"
"""The service of a chain that lists its own functions."""


@dataclass(frozen=True, slots=True)
class Service:
    functions: tuple[str, ...]
    bound: int  # φ
    bandwidth_per_user: tuple[int, ...]  # δ, for each virtual link
    rules: ChainRules = NO_RULES
    reply_per_user: tuple[int, ...] = ()


class Quota(NamedTuple):
    """The most that one tenant's live chains may have together. None is no limit."""

    cores: int | None = None
    chains: int | None = None


@dataclass(frozen=True, slots=True)
class Catalogue:
    cores_per_user: Mapping[str, int]  # π, by function
    services: Mapping[str, Service]
    require: Mapping[str, Requirement] = field(default_factory=dict)  # by function
    stateful: frozenset[str] = frozenset()
    tenants: Mapping[str, Quota] = field(default_factory=dict)
    delays: Mapping[str, int] = field(default_factory=dict)  # of the functions that have one

    def delays_of(self, functions: tuple[str, ...]) -> tuple[int, ...]:
        return unless_zero(tuple([self.delays.get(f, 0) for f in functions])) if self.delays else ()

    def rules_for(self, service: Service, own: Mapping[str, Any]) -> ChainRules:
        """Combine the rules of a service and its functions with an arrival's `own` ones."""
        if not (own or self.require or self.stateful):
            return service.rules
        functions = dict.fromkeys(service.functions)
        rules = service.rules._replace(
            require=both(service.rules.require, own.get("own_require", {})),
            require_by_function={f: self.require[f] for f in functions if f in self.require},
            stateful=tuple(filter(self.stateful.__contains__, functions)),
            **own,
        )
        return rules.or_none()

    def changes_for(self, chain: Chain) -> dict[str, Any]:
        """Return the attributes of a live chain that would differ if it arrived now."""
        wanted: dict[str, Any] = {"functions": chain.functions}
        own = {key: getattr(chain.rules, key) for key in chain.own if key in ChainRules._fields}
        if chain.service == INLINE_SERVICE:
            wanted["rules"] = self.rules_for(Service(chain.functions, 0, ()), own)
        elif service := self.services.get(chain.service):
            bound = chain.bound if "bound" in chain.own else service.bound
            wanted = {"functions": service.functions, "bound": bound}
            count = len(service.bandwidth_per_user)
            for key in "bandwidth_per_user", "reply_per_user":
                rates = getattr(chain if key in chain.own else service, key)
                # Its own rates may no longer line up with the links.
                wanted[key] = (max(rates),) * count if rates and len(rates) != count else rates
            wanted["rules"] = self.rules_for(service, own)
        wanted["cores_per_user"] = tuple(map(self.cores_per_user.get, wanted["functions"]))
        wanted["delays"] = self.delays_of(wanted["functions"])
        if None in wanted["cores_per_user"]:  # A function that is gone keeps its last cost.
            return {}
        return {key: value for key, value in wanted.items() if getattr(chain, key) != value}

    def outdates(self, chain: Chain) -> bool:
        return bool(self.changes_for(chain) or self.lacks_for(chain))

    def lacks_for(self, chain: Chain) -> str | None:
        """Name the service or a function of a live chain that this catalogue does not have."""
        if chain.service != INLINE_SERVICE:
            return None if chain.service in self.services else f"service {quote(chain.service)}"
        gone = (name for name in chain.functions if name not in self.cores_per_user)
        return next((f"function {quote(name)}" for name in gone), None)


class Configuration(NamedTuple):
    """What an operator's files say, and `sfcd apply` changes."""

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
    """Return the known name that differs from `name` only in case and spaces, if just one does."""
    if name in known:
        return name

    def folded(text: str) -> str:
        return "".join(text.split()).casefold()

    alike = [other for other in known if folded(other) == folded(name)]
    return alike[0] if len(alike) == 1 else name
