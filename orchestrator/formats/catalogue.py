"""Catalogue files, which add to the paper's functions and services or replace them by name."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from orchestrator.errors import unknown
from orchestrator.formats.documents import Document, FileShape, read_document
from orchestrator.formats.text import Warn, ignore
from orchestrator.model import (
    PAPER_CATALOGUE,
    Catalogue,
    ChainRules,
    Quota,
    Service,
    spelling_in,
    unless_zero,
)
from orchestrator.model.units import CORE, MS
from orchestrator.protocol import limits
from orchestrator.protocol.fields import (
    Bound,
    ChainBandwidth,
    Functions,
    Id,
    Milliseconds,
    in_kbps,
    per_virtual_link,
)
from orchestrator.protocol.rules import Require, ServiceRules, keys_of_rules, requirement_of


class _Function(FileShape):
    cores_per_user: Annotated[float, Field(ge=1 / CORE, le=limits.CORES)] | None = None
    require: Require | None = None
    stateful: bool = False
    delay_ms: Milliseconds = 0


class _Service(ServiceRules, FileShape):
    vnfs: Functions
    max_latency_ms: Bound
    bandwidth_kbps: ChainBandwidth = 0
    reply_kbps: ChainBandwidth = 0


class _Quota(FileShape):
    max_cores: Annotated[float, Field(ge=0, le=limits.CORES * limits.NODES)] | None = None
    max_chains: Annotated[int, Field(ge=0, le=limits.USERS)] | None = None


class _File(FileShape):
    built_in: bool = True  # whether it has the paper's functions and services too
    functions: dict[Id, _Function] = Field(default_factory=dict)
    services: dict[Id, _Service] = Field(default_factory=dict)
    tenants: dict[Id, _Quota] = Field(default_factory=dict)


def load_catalogue(
    path: str | os.PathLike[str] | None, warn: Warn = ignore, encoding: str | None = None
) -> Catalogue:
    if path is None:
        return PAPER_CATALOGUE
    return catalogue_in(read_document(Path(path), warn, encoding))


def catalogue_in(document: Document) -> Catalogue:
    file = document.validated(_File)
    base = PAPER_CATALOGUE if file.built_in else Catalogue({}, {})
    functions = dict(base.cores_per_user)
    given = {spelling_in(functions, name): each for name, each in file.functions.items()}
    for name, function in given.items():
        if function.cores_per_user is not None:
            functions[name] = round(function.cores_per_user * CORE)
        elif name not in functions:
            raise document.error(("functions", name, "cores_per_user"), "is required")
    services = dict(base.services)
    for name, service in file.services.items():
        vnfs = tuple(spelling_in(functions, vnf) for vnf in service.vnfs)
        for index, vnf in enumerate(vnfs):
            if vnf not in functions:
                raise document.error(
                    ("services", name, "vnfs", index), unknown("function", vnf, functions)
                )
        rates = []
        for key in "bandwidth_kbps", "reply_kbps":
            try:
                rates.append(per_virtual_link(getattr(service, key), len(vnfs)))
            except ValueError as error:
                raise document.error(("services", name, key), str(error)) from None
        rules = ChainRules(
            requirement_of(service.require or {}),
            max_hops=service.max_hops,
            priority=service.priority or 0,
            fail_open=bool(service.fail_open),
        )
        services[spelling_in(base.services, name)] = Service(
            vnfs,
            round(service.max_latency_ms * MS),
            rates[0],
            rules.or_none(),
            unless_zero(rates[1]),
        )
    require = {name: requirement_of(each.require) for name, each in given.items() if each.require}
    stateful = frozenset(name for name, each in given.items() if each.stateful)
    tenants = {
        name: Quota(
            None if each.max_cores is None else round(each.max_cores * CORE), each.max_chains
        )
        for name, each in file.tenants.items()
    }
    delays = {name: ns for name, each in given.items() if (ns := round(each.delay_ms * MS))}
    return Catalogue(functions, services, require, stateful, tenants, delays)


def content_of(catalogue: Catalogue) -> dict[str, Any]:
    """Return the catalogue as a file would hold it."""
    has_built_in = (
        catalogue.services.keys() >= PAPER_CATALOGUE.services.keys()
        and catalogue.cores_per_user.keys() >= PAPER_CATALOGUE.cores_per_user.keys()
    )
    return {**sections_of(catalogue), **({} if has_built_in else {"built_in": False})}


def sections_of(catalogue: Catalogue) -> dict[str, dict[str, dict[str, Any]]]:
    """Return the keys of each function, service and tenant, the paper's included."""
    functions: dict[str, dict[str, Any]] = {
        name: {"cores_per_user": cores / CORE}
        | ({"require": catalogue.require[name]} if name in catalogue.require else {})
        | ({"stateful": True} if name in catalogue.stateful else {})
        | ({"delay_ms": catalogue.delays[name] / MS} if name in catalogue.delays else {})
        for name, cores in catalogue.cores_per_user.items()
    }
    services = {}
    for name, service in catalogue.services.items():
        services[name] = {
            "vnfs": list(service.functions),
            "max_latency_ms": service.bound / MS,
            "bandwidth_kbps": in_kbps(service.bandwidth_per_user),
            **({"reply_kbps": in_kbps(service.reply_per_user)} if service.reply_per_user else {}),
            **keys_of_rules(service.rules),
        }
    tenants = {
        name: ({} if cores is None else {"max_cores": cores / CORE})
        | ({} if chains is None else {"max_chains": chains})
        for name, (cores, chains) in catalogue.tenants.items()
    }
    return {"functions": functions, "services": services} | (
        {"tenants": tenants} if tenants else {}
    )
