"""Recognises a topology's format by the content of its file, and calls that format's reader."""

import re
from collections.abc import Collection

from orchestrator.formats import repetita, sndlib
from orchestrator.formats.documents import Document, parse_document
from orchestrator.formats.guesses import text_kind
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import (
    containerlab,
    dot,
    gml,
    graphml,
    ietf,
    native,
    node_link,
    onos,
    rocketfuel,
    ryu,
    tables,
)
from orchestrator.formats.networks.readers import repetita as repetita_network
from orchestrator.formats.networks.readers import sndlib as sndlib_network
from orchestrator.formats.table import Sheet, key_of
from orchestrator.formats.text import TextFile
from orchestrator.formats.xml import Element, parse_xml
from orchestrator.protocol import limits

_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE | re.IGNORECASE)
_DOCUMENT = re.compile(
    r"""\A(\s|//.*|/\*(?s:.*?)\*/)*+[{\[]|^[ \t]*["']?(nodes|links)["']?[ \t]*:""",
    re.MULTILINE | re.IGNORECASE,
)
_JSON_LINES = re.compile(r'\s*+\{".*\}[ \t]*\n\s*+\{"')
_MARKUP_OF_OTHERS = re.compile(r"(?i)<!doctype html|<html|<svg")
_HOW_TO_CHOOSE = (
    ". If it is a list of links, its header needs the columns source and target, as in"
    " source,target,latency_ms. If it is a matrix of delays, put the nodes' names along its top"
    " and down its side. If it is a list of nodes, give it with --nodes"
)


def read(
    raw: RawNetwork, file: TextFile, network: str | None, nodes_for: Collection[str] | None = None
) -> None:
    """Fill `raw` from a file of any supported format, or raise an error that says what it is.

    `network` picks one of several networks or sheets. `nodes_for` is given for the file of
    `--nodes`: a table is then read as a list of nodes, whose ids should be among these.
    """
    if file.is_zip:
        from orchestrator.formats.workbook import read_sheets

        sheets = read_sheets(file)
        if tables.read(raw, sheets, network, nodes_for):
            return
        kind = f"a workbook, in which {tables.described(sheets)}"
    elif not (kind := file.binary_kind or ""):
        text = file.read_all(limits.FILE_BYTES)
        if _read_text(raw, text, network, nodes_for):
            return
        kind = (
            tables.NODES_ALONE if nodes_for is None and tables.has_nodes(text) else text_kind(text)
        )
    if nodes_for is not None:
        raise raw.error(None, f"not a list of nodes with a column `id`: it seems to be {kind}")
    hint = _HOW_TO_CHOOSE if " starts with " in kind or kind == "plain text" else ""
    raise raw.error(None, f"not a topology: it seems to be {kind}{hint}")


def _read_text(
    raw: RawNetwork, text: str, network: str | None, nodes_for: Collection[str] | None
) -> bool:
    if text.lstrip().startswith("<"):
        is_other = _MARKUP_OF_OTHERS.match(text.lstrip())
        return not is_other and _read_xml(raw, parse_xml(raw.file, text), network)
    if dot.is_one(text):
        dot.read(raw, text)
    elif _JSON_LINES.match(text):
        return False
    elif _DOCUMENT.search(text):
        return _read_document(raw, parse_document(raw.file, text), network)
    elif _GML.search(text):
        gml.read(raw, text)
    elif sndlib.is_native(text):
        sndlib_network.read(raw, sndlib.from_native(raw.file, text))
    elif repetita.first_section(text) == "NODES":
        repetita_network.read(raw, text)
    else:
        sheets = [Sheet.of_text(text)]
        return tables.read(raw, sheets, None, nodes_for) or rocketfuel.read(raw, text)
    return True


def _read_xml(raw: RawNetwork, root: Element, network: str | None) -> bool:
    if root.tag == "graphml":
        graphml.read(raw, root)
    elif root.tag == "network" and root.text_of("network-id") is None:
        sndlib_network.read(raw, sndlib.from_xml(root))
    else:
        return ietf.read(raw, {root.tag: root.as_content()}, network)
    return True


def _read_document(raw: RawNetwork, document: Document, network: str | None) -> bool:
    content = document.content
    if any(read(raw, content) for read in (ryu.read, onos.read, containerlab.read)):
        return True
    if not isinstance(content, dict):
        return False
    keys = {key_of(key): value for key, value in content.items()}
    has_links = any(isinstance(keys.get(key), list) for key in ("links", "edges"))
    if not has_links and {"nodes", "defaults"}.isdisjoint(keys):
        return ietf.read(raw, content, network)
    if node_link.is_one(content):
        node_link.read(raw, content)
    else:
        native.read(raw, document)
    return True
