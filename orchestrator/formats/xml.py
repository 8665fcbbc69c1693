"""XML with line numbers, without namespaces, and with no entity ever expanded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from orchestrator.errors import SfcdError

DEEPEST = 100


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def all(self, tag: str) -> Iterator["Element"]:
        """Yield the descendants with this tag, at any depth."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def text_of(self, tag: str) -> str | None:
        return next((element.text.strip() for element in self.all(tag)), None)

    def as_content(self) -> object:
        """Return the element as JSON would hold it. A repeated tag becomes a list."""
        by_tag: dict[str, list[object]] = {}
        for child in self.children:
            by_tag.setdefault(child.tag, []).append(child.as_content())
        return {tag: v if v[1:] else v[0] for tag, v in by_tag.items()} or self.text.strip()


def parse_xml(name: str, text: str) -> Element:
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    open_elements = [Element("", {}, 0)]
    blank = len(text) - len(text.lstrip())  # XML allows nothing before its declaration.
    offset = text.count("\n", 0, blank)

    def error(problem: str) -> SfcdError:
        return SfcdError(f"{name}, line {parser.CurrentLineNumber + offset}: {problem}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + offset)
        open_elements[-1].children.append(element)
        open_elements.append(element)
        if len(open_elements) > DEEPEST:
            raise error("nested too deeply")

    def add_text(more: str) -> None:
        if not open_elements[-1].children:
            open_elements[-1].text += more

    def refuse_entity(*_: object) -> None:
        raise error("it uses XML entities, which are not expanded")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text[blank:].encode(errors="replace"), True)
    except expat.ExpatError as cause:
        raise error(f"not XML: {expat.ErrorString(cause.code)}") from None
    return open_elements[0].children[0]
