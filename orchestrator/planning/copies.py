"""The one way to copy an engine: for another thread, another process or a command."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from orchestrator.engine import Checkpoint, Engine
from orchestrator.model import Network
from orchestrator.protocol.decisions import encode
from orchestrator.settings.engine import ENGINE_KEYS, EngineSettings
from orchestrator.settings.sources import load_settings
from orchestrator.store.records import checkpoint_in, records_in


@dataclass(frozen=True)
class EngineCopy:
    """An engine as it was at one moment, from which any number of independent ones can be built.

    It travels in the store's format, with plugins only named, so each process loads its own.
    """

    start: Checkpoint
    settings: EngineSettings

    @classmethod
    def of(cls, engine: Engine, settings: EngineSettings, now: float | None = None) -> Self:
        """Copy an engine that was built from `settings`. A daemon gives its clock as `now`."""
        start = engine.checkpoint()
        return cls(start if now is None else start._replace(time=now), settings)

    @classmethod
    def from_daemon(cls, answer: Mapping[str, Any], overrides: Mapping[str, Any]) -> Self:
        """Read a daemon's answer to the `checkpoint` query or route."""
        given = {**answer["settings"], **overrides}
        settings = load_settings(EngineSettings, given, environment=False)
        records = {key: encode(value) for key, value in answer["records"].items()}
        return cls(_start_of(records, answer), settings)

    def engine(self) -> Engine:
        old = self.start.network
        # A new network too, since a network caches its routes as it is used.
        start = self.start._replace(network=Network(old.configured, old.conditions))
        return Engine(start, self.settings.setup())

    def heading(self) -> dict[str, Any]:
        """Return the fields that the `checkpoint` answer has beside its `records`."""
        settings = self.settings.model_dump(include=set(ENGINE_KEYS))
        return {"seq": self.start.seq, "time": self.start.time, "settings": settings}

    def records(self) -> Iterator[tuple[str, bytes]]:
        return records_in(self.start)

    def __reduce__(self) -> tuple[Callable[..., "EngineCopy"], tuple[object, ...]]:
        return _unpickled, (dict(self.records()), self.heading())


def _unpickled(records: Mapping[str, bytes], heading: Mapping[str, Any]) -> EngineCopy:
    settings = EngineSettings.model_construct(**heading["settings"])
    return EngineCopy(_start_of(records, heading), settings)


def _start_of(records: Mapping[str, bytes], heading: Mapping[str, Any]) -> Checkpoint:
    time = heading.get("time", 0)  # A daemon of an earlier release gives none.
    return checkpoint_in(records)._replace(seq=heading["seq"], time=time)
