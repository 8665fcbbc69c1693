"""Catalogue files, which add to the paper's functions and services or replace them by name."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from orchestrator.errors import unknown
from orchestrator.formats.documents import Document, FileShape, read_document
from orchestrator.formats.text import Warn, ignore
from orchestrator.model import PAPER_CATALOGUE, Catalogue, Service, spelling_in
from orchestrator.model.units import CORE, KBPS, MS
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Bound, ChainBandwidth, Functions, Id, per_virtual_link


class _Function(FileShape):
    cores_per_user: Annotated[float, Field(ge=1 / CORE, le=limits.CORES)]


class _Service(FileShape):
    vnfs: Functions
    max_latency_ms: Bound
    bandwidth_kbps: ChainBandwidth = 0


class _File(FileShape):
    functions: dict[Id, _Function] = Field(default_factory=dict)
    services: dict[Id, _Service] = Field(default_factory=dict)


def load_catalogue(path: str | os.PathLike[str] | None, warn: Warn = ignore) -> Catalogue:
    return PAPER_CATALOGUE if path is None else catalogue_in(read_document(Path(path), warn))


def catalogue_in(document: Document) -> Catalogue:
    file = document.validated(_File)
    functions = dict(PAPER_CATALOGUE.cores_per_user)
    for name, function in file.functions.items():
        functions[spelling_in(PAPER_CATALOGUE.cores_per_user, name)] = round(
            function.cores_per_user * CORE
        )
    services = dict(PAPER_CATALOGUE.services)
    for name, service in file.services.items():
        vnfs = tuple(spelling_in(functions, vnf) for vnf in service.vnfs)
        for index, vnf in enumerate(vnfs):
            if vnf not in functions:
                raise document.fault(
                    ("services", name, "vnfs", index), unknown("function", vnf, functions)
                )
        try:
            bandwidth = per_virtual_link(service.bandwidth_kbps, len(service.vnfs))
        except ValueError as error:
            raise document.fault(("services", name, "bandwidth_kbps"), str(error)) from None
        services[spelling_in(PAPER_CATALOGUE.services, name)] = Service(
            vnfs, round(service.max_latency_ms * MS), bandwidth
        )
    return Catalogue(functions, services)


def content_of(catalogue: Catalogue) -> dict[str, dict[str, dict[str, Any]]]:
    """What a file would hold, the paper's part included."""
    functions = {name: {"cores_per_user": c / CORE} for name, c in catalogue.cores_per_user.items()}
    services = {}
    for name, service in catalogue.services.items():
        rates = [rate / KBPS for rate in service.bandwidth_per_user]
        services[name] = {
            "vnfs": list(service.functions),
            "max_latency_ms": service.bound / MS,
            "bandwidth_kbps": rates if len(set(rates)) > 1 else rates[0],
        }
    return {"functions": functions, "services": services}
