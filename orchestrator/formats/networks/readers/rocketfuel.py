"""Rocketfuel: lines of `from to ms` or `from to weight`, and the router maps (.cch)."""

import re
from pathlib import Path

from orchestrator.errors import quote
from orchestrator.formats.networks.raw import RawNetwork

_LINK = re.compile(r"(\S++)\s++(\S++)\s++([\d.]++[a-zµ]{0,2})")
_ROUTER = re.compile(r"(\d++)\s++@(\S*+)\s[^>]*->(.*)")
_EXTERNAL = re.compile(r"-\d+\s+=")


def read(raw: RawNetwork, text: str) -> bool:
    numbered = enumerate(map(str.strip, text.splitlines()), 1)
    lines = {number: line for number, line in numbered if line and not line.startswith("#")}
    first = next(iter(lines.values()), "")
    if _ROUTER.fullmatch(first) or _EXTERNAL.match(first):
        _read_map(raw, lines)
    elif sum(bool(_LINK.fullmatch(line)) for line in lines.values()) > len(lines) / 2:
        _read_links(raw, lines)
    else:
        return False
    raw.add_ends()
    return True


def _read_links(raw: RawNetwork, lines: dict[int, str]) -> None:
    # Only the name tells the file of routing weights from that of latencies.
    key = "weight" if "weight" in Path(raw.file).name.lower() else "latency_ms"
    if key == "latency_ms":
        raw.note("took the third column as the delay in ms, as in Rocketfuel's latencies")
    if len(lines) == 3 and all(re.fullmatch(r"[\d.\s]+", line) for line in lines.values()):
        raw.note(
            "took the three lines as three links, though they could be a matrix; if they are,"
            " put the nodes' names along its top and down its side"
        )
    for number, line in lines.items():
        if not (link := _LINK.fullmatch(line)):
            raise raw.error(number, f"should be two nodes and a number, not {quote(line)}")
        raw.add_link(link[1], link[2], {key: link[3]}, number, directed=None)


def _read_map(raw: RawNetwork, lines: dict[int, str]) -> None:
    for number, line in lines.items():
        if _EXTERNAL.match(line):
            raw.note("left out the routers of other networks")
        elif router := _ROUTER.fullmatch(line):
            raw.add_node(router[1], {"label": router[2] + router[1]}, number)
            for neighbour in re.findall(r"<(\d+)>", router[3]):
                raw.add_link(router[1], neighbour, {}, number, directed=None)
        else:
            raise raw.error(number, f"{quote(line)} is no router of a Rocketfuel map")
