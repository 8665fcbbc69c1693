"""GML, as the Topology Zoo, virne and yEd write it.

networkx's reader refuses most of the Zoo, for its repeated labels, parallel links and accents.
"""

import html
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from orchestrator.errors import quote
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import yed
from orchestrator.formats.networks.vocabulary import looks_measured

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_CHARACTER_REFERENCE = re.compile(r"&#?\w{1,32};")  # The longest name has 31 letters.


class _Block(NamedTuple):
    key: str
    line: int
    values: dict[str, str]
    blocks: list["_Block"]

    def content(self) -> dict[str, Any]:
        return {block.key: block.content() for block in self.blocks} | self.values


def read(raw: RawNetwork, text: str) -> None:
    file = _parse(raw, text)
    graphs = [block for block in file.blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise raw.error(None, f"should hold one graph, not {len(graphs)}")
    about, is_drawn = graphs[0].values, file.values.get("creator", "").startswith("yFiles")
    raw.name = about.get("network") or about.get("name") or about.get("label")
    raw.has_parallel_links, directed = (about.get(k) == "1" for k in ("multigraph", "directed"))
    raw.note_unread({key: value for key, value in about.items() if key != "directed"})
    for edge in (block for block in graphs[0].blocks if block.key == "edge"):
        source, target = map(edge.values.get, ("source", "target"))
        if is_drawn and directed:
            style = next((block.values for block in edge.blocks if block.key == "graphics"), {})
            heads = style.get("sourcearrow"), style.get("targetarrow")
            yed.add_line(raw, (source, target), heads, edge.content(), edge.line)
        else:
            raw.add_link(source, target, edge.content(), edge.line, directed=directed)
    ends = {end for link in raw.links for end in (link.source, link.target)}
    for node in (block for block in graphs[0].blocks if block.key == "node"):
        key, is_group = node.values.get("id"), node.values.get("isgroup") == "1"
        if not (is_group and yed.leaves_out_group(raw, key, node.values, ends)):
            raw.add_node(key, node.content(), node.line)


def _parse(raw: RawNetwork, text: str) -> _Block:
    open_blocks, tokens = [_Block("", 1, {}, [])], _tokens(text)
    for line, key in tokens:
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not re.fullmatch(r"[A-Za-z_][\w.-]*", key) or value in ("]", '"'):
            raise raw.error(line, f"expected a key and its value, at {quote(key)}")
        if value == "[":
            block = _Block(key.lower(), line, {}, [])
            open_blocks[-1].blocks.append(block)
            open_blocks.append(block)
        else:
            text = _CHARACTER_REFERENCE.sub(lambda found: html.unescape(found[0]), value.strip('"'))
            # These keys keep their case, which splits `delayMs` and tells MB from Mb.
            open_blocks[-1].values.setdefault(key if looks_measured(key) else key.lower(), text)
    if len(open_blocks) > 1:
        raise raw.error(open_blocks[-1].line, f"the [ of {open_blocks[-1].key} is never closed")
    return open_blocks[0]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for token in _TOKEN.finditer(text):
        line += text.count("\n", position, token.start())
        position = token.start()
        if not token[0].startswith("#"):
            yield line, token[0]
