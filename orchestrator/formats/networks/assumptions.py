"""What a user can say about a topology from outside its file.

`settings/files.py` describes each.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.formats.networks.attributes import HARDWARE

PAPER_HARDWARE = dict(zip(HARDWARE, (16, 0.4, 0.004, 1.75, 0.0175), strict=True))


@dataclass(frozen=True)
class Assumptions:
    """These fill the gaps in a file. Only `nodes` and `overlay` override what it says."""

    default_latency_ms: float | None = None
    km_per_ms: float = 200
    hardware: Mapping[str, float] = field(default_factory=dict)
    node_model: str = "sharing"
    nodes: str | None = field(default=None, repr=False)  # a file or a URL
    overlay: Path | None = None
    network: str | None = None  # which one, if the file has several
    encoding: str | None = None
    topology_login_file: Path | None = None
    topology_timeout: float = 10
