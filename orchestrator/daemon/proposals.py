"""A configuration that waits for the pipeline to consider it, between two events."""

from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.errors import SfcdError
from orchestrator.model import Catalogue, Topology
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.store.versions import Files


@dataclass(eq=False)
class Proposal:
    topology: Topology | None  # None keeps the one in force
    catalogue: Catalogue | None
    origin: str
    guard: float | None  # as `preview` takes it
    on_done: Callable[[ChangeReceipt | SfcdError], None]
    dry_run: bool = False
    files: Files | None = None  # if it comes from the daemon's own
