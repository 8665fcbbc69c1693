"""Says what a file seems to be, for the error when it is not the kind that was asked for."""

import re

from orchestrator.errors import quote

_SAVE_AS = "save it as .xlsx or CSV"
_ARCHIVE = "an archive; unpack it, or use gzip"
_BINARY = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"\xd0\xcf\x11\xe0": f"an old or password-protected Office file; {_SAVE_AS}",
    rb"SQLite format 3": "an SQLite database; `sfcd export` writes a journal as a trace",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n\x00*.\x00": "a packet capture",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar": _ARCHIVE,
    rb"PAR1\x15": "a Parquet file; save it as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array; save it as CSV",
}
_TEXT = {  # The first pattern that matches decides.
    r"\A\s*\Z": "empty",
    r"[\x00-\x08]": "binary data",
    r"\A\s*```(?i:json|ya?ml|xml|\s*[{<])": "a Markdown code block; remove the lines with ```",
    r"\Aversion https://git-lfs": "a Git LFS pointer; `git lfs pull` fetches the file itself",
    r"(?i)<!doctype html|<html": "a web page, perhaps one that only shows the file",
    r"<svg": "an SVG image",
    r"<mxfile|<mxGraphModel": "a draw.io diagram",
    r"<gexf": "GEXF; Gephi can export it as GraphML",
    r"<kml|\"FeatureCollection\"": "a map, in KML or GeoJSON",
    r"<graphml": "a network in GraphML",
    r"\A\s*<": "XML of another kind",
    r"\"type\"\s*:\s*\"(arrival|departure|reload)\"": "a trace; `sfcd replay` plays those",
    r"\"status\"\s*:\s*\"(accepted|rejected|invalid)\"": "a list of decisions",
    r"^[ {]*\"?(functions|services)\"?\s*:": "a catalogue; give it with --catalogue",
    r"^[ {]*\"?(state|broker)\"?\s*:": "a settings file; give it with --config",
    r"^DEMANDS\b": "a list of demands; give it to `sfcd trace --demands`",
    r"\"clusters\"\s*:": "ONOS's summary of a topology; the links are at /onos/v1/links",
    r"\"hosts\"\s*:\s*\[": "ONOS's list of hosts; the links are at /onos/v1/links",
    r"\"basic\"\s*:": "ONOS's network configuration; the links are at /onos/v1/links",
    r"\"(ietf-restconf:)?errors?\"\s*:": "a server's error message",
    r"\"elements\"\s*:": "a network of Cytoscape's or GNPy's",
    r"\"project_id\"\s*:": "a GNS3 project",
    r"^(from|import) mininet": "a Mininet script, which sfcd does not run",
    r"^Topology: \(": "a BRITE network",
    r"(?i)^\*vertices": "a Pajek network",
    r"^[ {]*\"?(nodes|links)\"?\s*:|^(strict )?(di)?graph\b|^NODES\b": "a topology",
}
_SEEN = 8000  # how many characters of a file are looked at
_KEY = re.compile(r'^(?:\{\s*| {0,2}(?="))?"?([\w:-]+?)"?\s*:(?:\s|(?<=":))', re.MULTILINE)


def binary_kind(head: bytes) -> str | None:
    return next((kind for magic, kind in _BINARY.items() if re.match(magic, head, re.DOTALL)), None)


def text_kind(text: str) -> str:
    head = text[:_SEEN]
    for pattern, kind in _TEXT.items():
        if re.search(pattern, head, re.MULTILINE):
            return kind
    if head.lstrip().startswith("["):
        return "a list, in JSON or the like"
    if keys := list(dict.fromkeys(_KEY.findall(head))):
        return f"JSON or YAML with the keys {', '.join(map(quote, keys[:6]))}"
    rows = [line for line in head.splitlines() if len(re.findall(r"[^,;\t|]+", line)) > 1]
    return f"a table that starts with {quote(rows[0])}" if rows else "plain text"
