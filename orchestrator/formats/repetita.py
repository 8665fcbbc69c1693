"""Parses REPETITA's files of networks and of demands.

A section starts with its name and its number of rows, such as `NODES 11`, and then a header.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote

_SECTION = re.compile(r"(NODES|EDGES|DEMANDS) (\d{1,9})")
_START = re.compile(r"\s*+(NODES|DEMANDS)[ \t]+\d+\s+label\s")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


def first_section(text: str) -> str | None:
    return found[1] if (found := _START.match(text)) else None


def sections(name: str, text: str) -> dict[str, list[Row]]:
    found = defaultdict[str, list[Row]](list)
    lines = ((n, line.split()) for n, line in enumerate(text.splitlines(), 1) if line.strip())
    for start, words in lines:
        if not (section := _SECTION.fullmatch(" ".join(words))):
            problem = f"{quote(' '.join(words))} is beyond the count of its section"
            raise SfcdError(f"{name}, line {start}: {problem}")
        (_, header), rows = next(lines, (0, [])), found[section[1]]
        for line, cells in islice(lines, int(section[2])):
            if len(cells) != len(header):
                raise SfcdError(f"{name}, line {line}: should have {quote(' '.join(header))}")
            rows.append(Row(line, dict(zip(header, cells, strict=True))))
        if len(rows) != int(section[2]):
            raise SfcdError(f"{name}, line {start}: {section[0]} has {len(rows)} rows")
    return found


def ends_of(name: str, row: Row, nodes: Sequence[str]) -> tuple[str, str]:
    """Return a row's source and target, which the row gives as positions in the list of nodes."""

    def node(column: str) -> str:
        cell = row.cells.get(column, "")
        if not re.fullmatch(r"[0-9]{1,9}", cell) or int(cell) >= len(nodes):
            wanted = f"a node's index, from 0 to {len(nodes) - 1}"
            raise SfcdError(
                f"{name}, line {row.line}: {column}: should be {wanted}, not {quote(cell)}"
            )
        return nodes[int(cell)]

    return node("src"), node("dest")
