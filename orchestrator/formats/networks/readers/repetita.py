"""The network in a REPETITA file."""

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.repetita import ends_of, sections

_MEANINGS = {"x": "lon", "y": "lat", "bw": "bw_kbps", "delay": "delay_us"}


def read(raw: RawNetwork, text: str) -> None:
    found, raw.rows_are_one_way = sections(raw.file, text), True
    for index, (line, cells) in enumerate(found["NODES"]):
        raw.add_node(index, {_MEANINGS.get(k, k): cell for k, cell in cells.items()}, line)
    keys = [node.key for node in raw.nodes]
    for row in found["EDGES"]:
        given = {_MEANINGS.get(key, key): cell for key, cell in row.cells.items()}
        raw.add_link(*ends_of(raw.file, row, keys), given, row.line, directed=None)
