"""The network in a REPETITA file."""

import re
from collections.abc import Sequence

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.repetita import Row, ends_of, sections

_MEANINGS = {"x": "lon", "y": "lat", "bw": "bw_kbps", "delay": "delay_us"}
_MOST_MS = 200  # No link on Earth takes longer, and no wide-area network has only links of 200 µs.


def read(raw: RawNetwork, text: str) -> None:
    found, raw.rows_are_one_way = sections(raw.file, text), True
    for index, (line, cells) in enumerate(found["NODES"]):
        raw.add_node(index, {_MEANINGS.get(k, k): cell for k, cell in cells.items()}, line)
    keys = [node.key for node in raw.nodes]
    meanings = _MEANINGS
    if _has_milliseconds(raw, found["EDGES"]):
        meanings = _MEANINGS | {"delay": "delay_ms"}
        raw.note(
            "took `delay` as ms, as in REPETITA's Rocketfuel graphs, since the delays are small and"
            " there are no coordinates; rename the column `delay_us` or `delay_ms` to say which"
        )
    for row in found["EDGES"]:
        given = {meanings.get(key, key): cell for key, cell in row.cells.items()}
        raw.add_link(*ends_of(raw.file, row, keys), given, row.line, directed=None)


def _has_milliseconds(raw: RawNetwork, edges: Sequence[Row]) -> bool:
    """REPETITA's delays are in µs, except in its Rocketfuel graphs, and no file says which."""
    delays = [row.cells.get("delay", "") for row in edges]
    return (
        bool(delays)
        and all(re.fullmatch(r"\d+(\.\d*)?", x) and float(x) <= _MOST_MS for x in delays)
        and not any(node.keys.get("lat") or node.keys.get("lon") for node in raw.nodes)
    )
