"""A CSV list of links. The nodes are those that it names."""

from orchestrator.errors import quote
from orchestrator.formats.networks.sketch import LINK_ATTRIBUTES, Sketch
from orchestrator.formats.table import END_POINTS, Table, truth

_OWN_COLUMNS = ("source", "target", "directed", "")


def read(file: str, text: str) -> Sketch | None:
    lines = iter(text.splitlines(keepends=True))
    table = Table.find(
        file, lines, lambda key: END_POINTS.get(key, key), {"source", "target"}.issubset
    )
    if table is None:
        return None
    sketch = Sketch(file)
    sketch.note(
        "ignored the columns",
        [c for c in table.columns if c not in (*LINK_ATTRIBUTES, *_OWN_COLUMNS)],
    )
    for row in table:
        numbers = {key: table.number(cell) for key, cell in row.items() if key in LINK_ATTRIBUTES}
        attributes = {
            key: row[key] if number is None else number for key, number in numbers.items()
        }
        if (directed := truth(row.get("directed", "no"))) is None:
            raise table.fault(f"directed: should be true or false, not {quote(row['directed'])}")
        sketch.add_link(
            row.get("source"), row.get("target"), attributes, table.line, directed=directed
        )
    sketch.notes += table.doubts()
    for name in dict.fromkeys(end for link in sketch.links for end in (link.source, link.target)):
        sketch.add_node(name, {}, None)
    return sketch
