"""Rocketfuel: lines of `from to ms` or `from to weight`, and the router maps (.cch)."""

import re
from pathlib import Path

from orchestrator.errors import quote
from orchestrator.formats.networks.sketch import Sketch

_LINK = re.compile(r"(\S++)\s++(\S++)\s++([\d.]++[a-zµ]{0,2})")
_ROUTER = re.compile(r"(\d++)\s++@(\S*+)\s[^>]*->(.*)")
_EXTERNAL = re.compile(r"-\d+\s+=")


def read(sketch: Sketch, text: str) -> bool:
    numbered = enumerate(map(str.strip, text.splitlines()), 1)
    lines = {number: line for number, line in numbered if line and not line.startswith("#")}
    first = next(iter(lines.values()), "")
    if _ROUTER.fullmatch(first) or _EXTERNAL.match(first):
        _read_map(sketch, lines)
    elif sum(bool(_LINK.fullmatch(line)) for line in lines.values()) > len(lines) / 2:
        _read_links(sketch, lines)
    else:
        return False
    sketch.add_ends()
    return True


def _read_links(sketch: Sketch, lines: dict[int, str]) -> None:
    # Only the name tells the file of routing weights from that of latencies.
    key = "weight" if "weight" in Path(sketch.file).name.lower() else "latency_ms"
    if key == "latency_ms":
        sketch.note("took the third column as the delay in ms, as in Rocketfuel's latencies")
    for number, line in lines.items():
        if not (link := _LINK.fullmatch(line)):
            raise sketch.fault(number, f"should be two nodes and a number, not {quote(line)}")
        sketch.add_link(link[1], link[2], {key: link[3]}, number, directed=None)


def _read_map(sketch: Sketch, lines: dict[int, str]) -> None:
    for number, line in lines.items():
        if _EXTERNAL.match(line):
            sketch.note("left out the routers of other networks")
        elif router := _ROUTER.fullmatch(line):
            sketch.add_node(router[1], {"label": router[2] + router[1]}, number)
            for neighbour in re.findall(r"<(\d+)>", router[3]):
                sketch.add_link(router[1], neighbour, {}, number, directed=None)
        else:
            raise sketch.fault(number, f"{quote(line)} is no router of a Rocketfuel map")
