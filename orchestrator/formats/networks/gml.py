"""GML, as of the Topology Zoo and virne.

networkx's reader refuses most of the Zoo, for its repeated labels, parallel links and accents.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from orchestrator.errors import quote
from orchestrator.formats.networks.sketch import Sketch

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_CHARACTER_REFERENCE = re.compile(r"&#?\w{1,32};")  # The longest name has 31 letters.


class _Block(NamedTuple):
    key: str
    line: int
    values: dict[str, str]
    blocks: list["_Block"]


def read(file: str, text: str) -> Sketch:
    sketch = Sketch(file)
    graphs = [block for block in _parse(sketch, text).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise sketch.fault(None, f"should hold one graph, not {len(graphs)}")
    about = graphs[0].values
    sketch.name = about.get("network") or about.get("name") or about.get("label")
    for key, line, values, _ in graphs[0].blocks:
        if key == "node":
            sketch.add_node(values.get("id"), values, line)
        elif key == "edge":
            sketch.add_link(
                values.get("source"),
                values.get("target"),
                values,
                line,
                directed=about.get("directed") == "1",
            )
    return sketch


def _parse(sketch: Sketch, text: str) -> _Block:
    open_blocks, tokens = [_Block("", 1, {}, [])], _tokens(text)
    for line, key in tokens:
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not re.fullmatch(r"[A-Za-z_][\w.-]*", key) or value in ("]", '"'):
            raise sketch.fault(line, f"expected a key and its value, at {quote(key)}")
        if value == "[":
            block = _Block(key.lower(), line, {}, [])
            open_blocks[-1].blocks.append(block)
            open_blocks.append(block)
        else:
            text = _CHARACTER_REFERENCE.sub(lambda found: html.unescape(found[0]), value.strip('"'))
            open_blocks[-1].values.setdefault(key.lower(), text)
    if len(open_blocks) > 1:
        raise sketch.fault(open_blocks[-1].line, f"the [ of {open_blocks[-1].key} is never closed")
    return open_blocks[0]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for token in _TOKEN.finditer(text):
        line += text.count("\n", position, token.start())
        position = token.start()
        if not token[0].startswith("#"):
            yield line, token[0]
