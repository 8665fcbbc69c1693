"""Builds a copy of a running daemon's engine, on which a command can try anything."""

from collections.abc import Mapping
from typing import Any

from orchestrator.engine import Engine
from orchestrator.protocol.decisions import encode
from orchestrator.settings.engine import EngineSettings
from orchestrator.settings.sources import load_settings
from orchestrator.store.records import checkpoint_in


def engine_of(
    checkpoint: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[Engine, EngineSettings]:
    """`checkpoint` is the daemon's answer to the query or the route of that name."""
    start = checkpoint_in({key: encode(value) for key, value in checkpoint["records"].items()})
    given = {**checkpoint["settings"], **overrides}
    settings = load_settings(EngineSettings, given, environment=False)
    return Engine(start._replace(seq=checkpoint["seq"]), settings.setup()), settings
