"""The settings that name the topology and the catalogue, and fill the gaps in them."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.networks.assumptions import PAPER_HARDWARE, Assumptions
from orchestrator.formats.text import Warn, check_encoding
from orchestrator.formats.topology import load_topology
from orchestrator.model import Configuration
from orchestrator.protocol import limits
from orchestrator.settings.base import SettingsGroup

Amount = Annotated[float, Field(ge=0, le=limits.CORES)]


def _hardware(key: str, what: str) -> Any:
    default = f"The default is {PAPER_HARDWARE[key]:g}, or 0 if any node of the file has `cores`."
    return Field(None, description=f"{what} {default}")


class AssumptionSettings(SettingsGroup):
    nodes: str | None = Field(
        None,
        description="A [table of nodes](files.md#tables), or a controller's list of devices, for "
        "a topology that lists only links.",
        repr=False,
    )
    overlay: Path | None = Field(
        None,
        description="A file in sfcd's own format whose cores, labels, costs and delays [override "
        "the topology's](files.md#overlay).",
    )
    network: str | None = Field(
        None,
        description="The name of the network to read from an RFC 8345 file, or of the sheet to "
        "read from a workbook.",
    )
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = Field(
        None,
        description="The code page of files that are not Unicode, such as `cp1251`. Without it, "
        "they are read as Windows-1252, with a warning.",
    )
    topology_login_file: Path | None = Field(
        None, description="A file that holds `USER:PASSWORD` for the topology's URL."
    )
    topology_timeout: float = Field(
        Assumptions.topology_timeout,
        gt=0,
        le=3600,
        description="The time allowed for fetching the topology from its URL, in seconds.",
    )
    default_latency_ms: Amount | None = Field(
        None,
        description="The delay, in ms, of a link for which the file gives no delay, length or "
        "coordinates.",
    )
    km_per_ms: float = Field(
        Assumptions.km_per_ms,
        ge=1,
        allow_inf_nan=False,
        description="The speed of a signal, in km per ms. It gives the delay of a link of which "
        "only the length or the coordinates are known.",
    )
    cores: Amount | None = _hardware(
        "cores", "The number of cores of a node whose file gives none."
    )
    context_switch_ms: Amount | None = _hardware(
        "context_switch_ms",
        "The latency, in ms, that each process on a node adds to every function "
        "there, if the file gives none.",
    )
    context_switch_cores: Amount | None = _hardware(
        "context_switch_cores",
        "The cores that each process on a node costs in context switching, if the file gives none.",
    )
    upscaling_ms: Amount | None = _hardware(
        "upscaling_ms",
        "The latency, in ms, that each process of an instance adds to that function, "
        "if the file gives none.",
    )
    upscaling_cores: Amount | None = _hardware(
        "upscaling_cores",
        "The cores that each process of an instance costs in load balancing, if the "
        "file gives none.",
    )
    node_model: str = Field(
        Assumptions.node_model,
        description="The latency model of a node whose file names none: `sharing`, `utilisation` "
        "or a [plugin](plugins.md#node-models).",
    )

    def assumptions(self) -> Assumptions:
        hardware = self.model_dump(include=set(PAPER_HARDWARE), exclude_none=True)
        others = {key: getattr(self, key) for key in ASSUMPTION_KEYS if key not in PAPER_HARDWARE}
        return Assumptions(hardware=hardware, **others)


ASSUMPTION_KEYS = [key for key in AssumptionSettings.model_fields if key != "prefix"]


class FileSettings(AssumptionSettings):
    topology: str = Field(
        description="The network: a [topology file](files.md#topology), a [controller's "
        "URL](files.md#controllers), `internet2` or `topohub:NAME`.",
        repr=False,
    )
    catalogue: Path | None = Field(
        None,
        description="A [catalogue file](files.md#catalogue), which adds functions and services to"
        " the built-in ones. It replaces any earlier catalogue file.",
    )

    def read_files(self, warn: Warn) -> Configuration:
        topology = load_topology(self.topology, self.assumptions(), warn)
        return Configuration(topology, load_catalogue(self.catalogue, warn, self.encoding))
