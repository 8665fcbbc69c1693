"""The interface of a sink, which gets every stored decision, and the built-in `file` sink."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Protocol

from orchestrator.protocol.decisions import Decision, Snapshot, encode


class Sink(Protocol):
    """Each sink is called on a thread of its own, so it may block. A failed call is repeated."""

    def send(self, decision: Decision) -> None:
        """Take the next decision. After a restart of the daemon, some may come again."""

    def resync(self, snapshot: Snapshot) -> None:
        """Replace everything with a snapshot, which stands in for decisions that are too old."""


SinkFactory = Callable[[Mapping[str, str]], Sink]
"""Makes a sink from its options, or raises `ValueError` with what is wrong. It does no I/O
beyond reading its own files."""


class FileSink:
    """Appends each decision to a file, as a line of JSON."""

    def __init__(self, options: Mapping[str, str]) -> None:
        if options.keys() != {"path"}:
            raise ValueError("takes exactly one option, `path`")
        self._path = Path(options["path"])

    def send(self, decision: Decision) -> None:
        self._append(decision)

    def resync(self, snapshot: Snapshot) -> None:
        self._append({"snapshot": snapshot})

    def _append(self, message: object) -> None:
        with self._path.open("ab") as file:  # Opened each time, so that it can be rotated.
            file.write(encode(message) + b"\n")
