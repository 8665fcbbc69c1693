"""A topology and a catalogue in one JSON object: a trace's `reload` line, or an `sfcd apply`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.engine import Reload
from orchestrator.formats import catalogue
from orchestrator.formats.documents import parse_document
from orchestrator.formats.networks.assumptions import Assumptions
from orchestrator.formats.networks.completion import complete
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import native


def content_of(reload: Reload) -> dict[str, Any]:
    content = {
        "topology": reload.topology and native.content_of(reload.topology),
        "catalogue": reload.catalogue and catalogue.content_of(reload.catalogue),
        "time": reload.time,
        "opening": reload.is_opening or None,
    }
    return {key: value for key, value in content.items() if value is not None}


def reload_in(content: Mapping[str, Any]) -> Reload:
    """Read such an object. It is checked as its two files would be, and raises `SfcdError`."""
    topology, functions = (
        None if content.get(key) is None else parse_document(Path(key), json.dumps(content[key]))
        for key in ("topology", "catalogue")
    )
    raw = RawNetwork("topology")
    if topology:
        native.read(raw, topology)
    time = content.get("time")
    return Reload(
        complete(raw, Assumptions()) if topology else None,
        catalogue.catalogue_in(functions) if functions else None,
        time if type(time) in (int, float) else None,
        content.get("opening") is True,
    )
