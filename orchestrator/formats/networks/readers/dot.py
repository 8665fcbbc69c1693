"""Graphviz's DOT.

pydot is not used: its time multiplies with each level of subgraphs, and pygraphviz needs Graphviz.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from orchestrator.errors import quote
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.xml import DEEPEST
from orchestrator.protocol import limits

_BLANKS = r"(?:\s|//[^\n]*|#[^\n]*|/\*.*?\*/)*+"
_NAME, _END = "a name", "the end of the file"

_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_BLANK = re.compile(_BLANKS, re.DOTALL)
_TOKEN = re.compile(
    r"""(?P<sign>->|--|[][{};,=:+])
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | (?P<bare>-?[\w.\xa1-\U0010ffff]++(?:-[\w.]++)*+)""",
    re.DOTALL | re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_START = re.compile(
    rf'{_BLANKS}(strict\s+)?(di)?graph\b{_BLANKS}("[^"]*"|[\w.-]+)?{_BLANKS}\{{',
    re.DOTALL | re.IGNORECASE,
)

_Values = dict[str, str]
_Defaults = dict[str, _Values]  # for `node`, `edge` and `graph`
_Members = dict[str, None]


def is_one(text: str) -> bool:
    return bool(_START.match(text))


def read(raw: RawNetwork, text: str) -> None:
    graph, raw.rows_are_one_way = _Graph(raw, text), True
    for name, (line, values) in graph.nodes.items():
        # `pos` is a place in the drawing. A label's first line is the name, unless it is a record.
        label = re.split(r"\\[nlr]|\n", values.get("label", "").replace(r"\N", name))[0]
        raw.add_node(name, values | {"pos": "", "label": "" if "|" in label else label}, line)
    for source, target, line, values in graph.edges.values():
        way = values.get("dir", "forward" if graph.is_directed else "none")
        ends = (target, source) if way == "back" else (source, target)
        label = re.sub(r"\\[nlr]", "\n", values.get("label", ""))
        directed = False if way in ("both", "none") else None
        raw.add_link(*ends, values | {"label": label}, line, directed=directed)


class _Graph:
    """The nodes and edges of a DOT file, parsed by recursive descent."""

    def __init__(self, raw: RawNetwork, text: str) -> None:
        self.nodes: dict[str, tuple[int, _Values]] = {}
        self.edges: dict[object, tuple[str, str, int, _Values]] = {}
        self._subgraphs: dict[str, _Members] = {}
        self._raw, self._tokens, self._work = raw, _tokenise(raw, text), 0
        self._next = next(self._tokens)
        self._is_strict = self._accept("strict")
        self.is_directed = self._accept("digraph")
        self._accept("graph")
        raw.name = self._name() if self._next.kind == _NAME else None
        self._block({"node": {}, "edge": {}, "graph": {}}, 0)
        self._take(_END)

    def _block(self, inherited: _Defaults, depth: int) -> _Members:
        if depth > DEEPEST:
            raise self._raw.error(self._next.line, "nested too deeply")
        defaults, members = dict(inherited), _Members()
        self._take("{")
        while not self._accept("}"):
            if (kind := self._next.kind) in defaults:
                self._take(kind)
                defaults[kind] = self._joined(defaults[kind], self._values())
            elif not self._accept(";"):
                members |= self._statement(defaults, depth)
        self._raw.note_unread(defaults["graph"])
        return members

    def _statement(self, defaults: _Defaults, depth: int) -> _Members:
        line, is_of_nodes = self._next.line, self._next.kind == _NAME
        ends = [self._end(defaults, depth)]
        while self._accept("->" if self.is_directed else "--"):
            ends.append(self._end(defaults, depth))
        values = self._values()
        for name in ends[0] if is_of_nodes and len(ends) == 1 else ():
            self.nodes[name] = line, self._joined(self.nodes[name][1], values)
        for sources, targets in pairwise(ends):
            for hop in product(sources, targets):
                pair = hop if self.is_directed else frozenset(hop)
                key = pair if self._is_strict else len(self.edges)
                source, target, _, old = self.edges.get(key) or (*hop, line, defaults["edge"])
                self.edges[key] = source, target, line, self._joined(old, values)
        return {name: None for end in ends for name in end}

    def _end(self, defaults: _Defaults, depth: int) -> _Members:
        if self._accept("subgraph") or self._next.kind == "{":
            known = self._subgraphs.setdefault(self._name(), {}) if self._next.kind == _NAME else {}
            known |= self._block(defaults, depth + 1) if self._next.kind == "{" else {}
            self._count(len(known))
            return dict(known)
        members = _Members()
        while not members or self._accept(","):
            line, name = self._next.line, self._name()
            if self._accept("="):
                self._raw.note_unread({name: self._name()})
                break
            while self._accept(":"):  # a port, or a point of the compass
                self._name()
            self.nodes.setdefault(name, (line, defaults["node"]))
            self._count(len(defaults["node"]))
            members[name] = None
        return members

    def _values(self) -> _Values:
        values = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name()
                values[key] = self._name() if self._accept("=") else "true"
                _ = self._accept(",") or self._accept(";")
        return values

    def _joined(self, old: _Values, new: _Values) -> _Values:
        self._count(1 + len(old) + len(new))
        return old | new

    def _count(self, values: int) -> None:
        """Stop at a limit, since defaults and subgraphs let a short file stand for very many
        values.
        """
        self._work += values
        if self._work > limits.FILE_VALUES or len(self.edges) > limits.LINKS:
            most = f"{limits.FILE_VALUES} values or {limits.LINKS} links"
            raise self._raw.error(self._next.line, f"the file expands to over {most}")

    def _name(self) -> str:
        parts = [self._take(_NAME)]
        while self._accept("+"):
            parts.append(self._take(_NAME))
        return "".join(parts)

    def _accept(self, kind: str) -> bool:
        if is_next := self._next.kind == kind:
            self._take(kind)
        return is_next

    def _take(self, kind: str) -> str:
        token = self._next
        if token.kind != kind:
            found = _END if token.kind == _END else quote(token.text)
            raise self._raw.error(token.line, f"not DOT: expected {kind}, not {found}")
        self._next = next(self._tokens)
        return token.text


class _Token(NamedTuple):
    kind: str  # a sign, a keyword, _NAME or _END
    text: str
    line: int


def _tokenise(raw: RawNetwork, text: str) -> Iterator[_Token]:
    at, counted, line = 0, 0, 1
    while True:
        at = _BLANK.match(text, at).end()  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
        if at == len(text):
            yield _Token(_END, "", line)
        elif text[at] == "<" and (end := _end_of_markup(text, at)):
            yield _Token(_NAME, re.sub("<[^<>]*>", " ", text[at + 1 : end - 1]), line)
            at = end
        elif not (found := _TOKEN.match(text, at)):
            raise raw.error(line, f"not DOT, or never closed: {quote(text[at : at + 20])}")
        elif found["quoted"] is not None:
            yield _Token(_NAME, found["quoted"].replace("\\\n", "").replace('\\"', '"'), line)
            at = found.end()
        else:
            is_name = found["bare"] and found[0].lower() not in _KEYWORDS
            yield _Token(_NAME if is_name else found[0].lower(), found[0], line)
            at = found.end()


def _end_of_markup(text: str, start: int) -> int | None:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        if (depth := depth + (1 if angle[0] == "<" else -1)) == 0:
            return angle.end()
    return None
