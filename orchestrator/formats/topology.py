"""Loads a topology from a file, a URL or a collection. `networks` describes the steps."""

import os
from collections.abc import Collection
from pathlib import Path

from orchestrator.formats.documents import read_document
from orchestrator.formats.networks.assumptions import Assumptions
from orchestrator.formats.networks.completion import complete
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import native, topohub
from orchestrator.formats.remote import Url, is_url
from orchestrator.formats.text import TextFile, Warn, ignore
from orchestrator.model import Topology

__all__ = ["Assumptions", "is_built_in", "load_topology", "name_of"]

_BUILT_IN = {"internet2": Path(__file__).parent.parent / "data" / "internet2.yaml"}


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN or name.startswith(topohub.PREFIX)


def name_of(source: str) -> str:
    """Return a name for the source that is safe to show and to store: a URL loses its login."""
    return str(Url.parse(source)) if is_url(source) else source


def load_topology(
    source: str | os.PathLike[str], assumptions: Assumptions | None = None, warn: Warn = ignore
) -> Topology:
    """Load `source`: a URL, a file, `topohub:NAME`, or the name of a built-in network."""
    assumptions = assumptions or Assumptions()
    with RawNetwork(name_of(str(source))).reporting(warn) as raw:
        _fill(raw, str(source), assumptions, warn)
        if assumptions.nodes:
            with RawNetwork(name_of(assumptions.nodes)).reporting(warn) as listed:
                _fill(listed, assumptions.nodes, assumptions, warn, {n.key for n in raw.nodes})
                raw.take_nodes(listed)
        path = assumptions.overlay
        overlay = read_document(path, warn, assumptions.encoding) if path else None
        return complete(raw, assumptions, overlay)


def _fill(
    raw: RawNetwork,
    source: str,
    assumptions: Assumptions,
    warn: Warn,
    nodes_for: Collection[str] | None = None,
) -> None:
    path = Path(source)
    if source.startswith(topohub.PREFIX):
        topohub.read(raw, source, has_default=assumptions.default_latency_ms is not None)
    elif source in _BUILT_IN and not path.is_file():
        native.read(raw, read_document(_BUILT_IN[source]))
    elif is_url(source):
        from orchestrator.formats.networks import controllers  # slow to import, with every reader

        controllers.read(raw, Url.parse(source), assumptions, warn, nodes_for)
    else:
        from orchestrator.formats.networks import recognition

        with TextFile(path, warn, assumptions.encoding) as file:
            recognition.read(raw, file, assumptions.network, nodes_for)
        raw.name = raw.name or path.name.removesuffix(".gz").rsplit(".", 1)[0]
