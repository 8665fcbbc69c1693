"""The network in a REPETITA file."""

from orchestrator.formats.networks.sketch import Sketch
from orchestrator.formats.repetita import ends_of, sections

_MEANINGS = {"x": "lon", "y": "lat", "bw": "bw_kbps", "delay": "delay_us"}


def read(sketch: Sketch, text: str) -> None:
    found, sketch.rows_are_one_way = sections(sketch.file, text), True
    for index, (line, cells) in enumerate(found["NODES"]):
        sketch.add_node(index, {_MEANINGS.get(k, k): cell for k, cell in cells.items()}, line)
    keys = [node.key for node in sketch.nodes]
    for row in found["EDGES"]:
        given = {_MEANINGS.get(key, key): cell for key, cell in row.cells.items()}
        sketch.add_link(*ends_of(sketch.file, row, keys), given, row.line, directed=None)
