"""The public Python interface: the daemon's engine, without a broker or a store."""

import json
import logging
import os
import warnings
from collections.abc import Mapping

from orchestrator.engine import Checkpoint, Engine
from orchestrator.errors import SfcdError
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.model import Network
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import Decision
from orchestrator.registry import DEFAULT_POLICY
from orchestrator.settings.engine import EngineSettings

__all__ = ["Decision", "Orchestrator", "SfcdError"]


class Orchestrator:
    """An empty network that takes events. A bad file or policy name raises `SfcdError`."""

    def __init__(
        self,
        topology: str | os.PathLike[str],
        *,
        catalogue: str | os.PathLike[str] | None = None,
        policy: str = DEFAULT_POLICY,
    ) -> None:
        network = Network(load_topology(topology, warn=warnings.warn))
        start = Checkpoint(network, catalogue=load_catalogue(catalogue, warnings.warn))
        self._engine = Engine(start, EngineSettings.model_construct(policy=policy).setup())

    def decide(self, event: Mapping[str, object]) -> Decision:
        """The decision that the daemon would publish for this event."""
        outcome = self._engine.handle(_payload_of(event))
        if outcome.error:
            logging.getLogger("sfcd").error("sfcd failed on an event", exc_info=outcome.error)
        return outcome.decision


def _payload_of(event: Mapping[str, object]) -> bytes:
    try:
        return json.dumps(dict(event)).encode()
    except ValueError as error:
        if "integer string conversion" not in str(error):
            raise
        # Python will not write this number out, and any that is too long gets the same decision.
        return b"9" * (limits.DIGITS + 1)
