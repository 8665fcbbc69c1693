"""Loads a network from any supported file, known by its content."""

import os
import re
from pathlib import Path

from orchestrator.errors import SfcdError
from orchestrator.formats import sndlib
from orchestrator.formats.documents import parse_document
from orchestrator.formats.networks import gml, graphml, link_list, native, node_link, topohub
from orchestrator.formats.networks.completion import Assumptions, complete
from orchestrator.formats.networks.sketch import Sketch
from orchestrator.formats.networks.sndlib import sketch_of
from orchestrator.formats.text import Warn, ignore, read_text
from orchestrator.formats.xml import parse_xml
from orchestrator.model import Topology
from orchestrator.protocol import limits

__all__ = ["Assumptions", "is_built_in", "load_topology"]

_BUILT_IN = {"internet2": Path(__file__).parent.parent / "data" / "internet2.yaml"}
_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE | re.IGNORECASE)
_DOCUMENT = re.compile(
    r"""\A\s*[{\[]|^[ \t]*["']?(nodes|links)["']?[ \t]*:""", re.MULTILINE | re.IGNORECASE
)


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN or name.startswith(topohub.PREFIX)


def load_topology(
    source: str | os.PathLike[str], assumptions: Assumptions | None = None, warn: Warn = ignore
) -> Topology:
    """From a file; or, if there is none of that name, a built-in network or one of topohub."""
    name, path, assumptions = str(source), Path(source), assumptions or Assumptions()
    if name.startswith(topohub.PREFIX):
        sketch = topohub.read(name, has_default=assumptions.default_latency_ms is not None)
    else:
        path = _BUILT_IN[name] if name in _BUILT_IN and not path.is_file() else path
        sketch = _read(path, read_text(path, limits.FILE_BYTES, warn))
        sketch.name = sketch.name or path.name.removesuffix(".gz").rsplit(".", 1)[0]
    topology = complete(sketch, assumptions)
    for note in sketch.notes:
        warn(f"{name}: {note}")
    return topology


def _read(path: Path, text: str) -> Sketch:
    name = str(path)
    if text.lstrip().startswith("<"):
        root = parse_xml(name, text)
        if root.tag not in ("graphml", "network"):
            raise SfcdError(f"{name}: XML, but neither GraphML nor SNDlib's")
        return (
            graphml.read(name, root)
            if root.tag == "graphml"
            else sketch_of(name, sndlib.from_xml(root))
        )
    if _DOCUMENT.search(text):
        document = parse_document(path, text)
        return node_link.read(document) if node_link.is_one(document) else native.read(document)
    if _GML.search(text):
        return gml.read(name, text)
    if sndlib.is_native(text):
        return sketch_of(name, sndlib.from_native(name, text))
    if sketch := link_list.read(name, text):
        return sketch
    raise SfcdError(
        f"{name}: not a topology. That is JSON or YAML with `nodes`, GraphML, GML, an SNDlib file,"
        " or a CSV with the columns source and target"
    )
