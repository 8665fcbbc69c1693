"""Parses SNDlib's native and XML files, which hold networks and demand matrices."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.units import RATE
from orchestrator.formats.xml import Element

_SECTION = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*(\))?")
_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?")
_PAIR = re.compile(r"[^\s()]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*(.*)")


class Site(NamedTuple):
    name: str
    x: str | None
    y: str | None
    line: int


class Pair(NamedTuple):
    source: str
    target: str
    amount: str | None  # a link's installed capacity, or a demand's value
    line: int


@dataclass
class Sndlib:
    meta: dict[str, str] = field(default_factory=dict)
    nodes: list[Site] = field(default_factory=list)
    links: list[Pair] = field(default_factory=list)
    demands: list[Pair] = field(default_factory=list)

    @property
    def mbps_per_unit(self) -> float | None:
        unit = RATE.unit(self.meta.get("unit", ""))
        return RATE.convert(1, unit, "mbps") if unit else None


def is_native(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(\?SNDlib|(NODES|DEMANDS)\s*\()", text, re.MULTILINE | re.ASCII))


def from_xml(root: Element) -> Sndlib:
    def pairs(tag: str, amount: Callable[[Element], str | None]) -> list[Pair]:
        return [
            Pair(e.text_of("source") or "", e.text_of("target") or "", amount(e), e.line)
            for e in root.all(tag)
        ]

    def installed(link: Element) -> str | None:
        return next((module.text_of("capacity") for module in link.all("preInstalledModule")), None)

    meta = {
        child.tag: child.text.strip() for section in root.all("meta") for child in section.children
    }
    for nodes in root.all("nodes"):
        meta["coordinates"] = nodes.attributes.get("coordinatesType", "")
    return Sndlib(
        meta,
        [
            Site(e.attributes.get("id", ""), e.text_of("x"), e.text_of("y"), e.line)
            for e in root.all("node")
        ],
        pairs("link", installed),
        pairs("demand", lambda demand: demand.text_of("demandValue")),
    )


def from_native(name: str, text: str) -> Sndlib:
    file = Sndlib()
    for section, line, number in _entries(name, text):
        if section == "META":
            key, _, value = line.partition("=")
            file.meta[key.strip()] = value.strip()
        elif section == "NODES" and (node := _NODE.fullmatch(line)):
            file.nodes.append(Site(node[1], node[2], node[3], number))
        elif section in ("LINKS", "DEMANDS") and (pair := _PAIR.fullmatch(line)):
            # A link starts with its capacity; a demand has its routing unit first.
            pairs, column = (file.links, 0) if section == "LINKS" else (file.demands, 1)
            amount = next(iter(pair[3].split()[column:]), None)
            pairs.append(Pair(pair[1], pair[2], amount, number))
        else:
            raise SfcdError(f"{name}, line {number}: {quote(line)} is no entry of {section}")
    return file


def _entries(name: str, text: str) -> Iterator[tuple[str, str, int]]:
    section, number = None, 0
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0].strip()
        if section == "ADMISSIBLE_PATHS":  # It is the last section, and sfcd has no use for it.
            return
        if not line or line.startswith("?"):
            continue
        if section is None:
            if not (opening := _SECTION.fullmatch(line)):
                raise SfcdError(f"{name}, line {number}: {quote(line)} is outside any section")
            section = None if opening[2] else opening[1]
        elif line == ")":
            section = None
        else:
            yield section, line, number
    if section not in (None, "ADMISSIBLE_PATHS"):
        raise SfcdError(f"{name}, line {number}: the file ends inside {section}")
