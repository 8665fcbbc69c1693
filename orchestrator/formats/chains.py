"""A file of chains: what `sfcd apply --chains` reads, and `sfcd chains --yaml` writes.

It is YAML or JSON with a list under `chains`, or anything that a trace may be. Unlike in a trace,
one broken entry is an error of the whole file, since a chain that is left out might be pruned.
"""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

import yaml
from pydantic import ValidationError

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats.documents import Document, parse_documents
from orchestrator.formats.table import Sheet, Table, is_remark
from orchestrator.formats.text import TextFile, Warn
from orchestrator.formats.trace import Trace, TraceLine
from orchestrator.formats.trace_rows import COLUMNS, columns_of, lists_links, tidied
from orchestrator.protocol import limits
from orchestrator.protocol.events import UPDATABLE, Arrival
from orchestrator.protocol.fields import FieldError, Location, first_error
from orchestrator.protocol.parsing import Fields, decode
from orchestrator.protocol.rules import grouping_in

_IS_DOCUMENT = re.compile(
    r"""^([-{ \t]*["']?chains["']?\s*:|[-{ ]*chain: |[ ]*- +\{?\s*["']?\w+["']?:)""", re.M
)
_COMMENT = re.compile(r"^\s*(#.*|---\s*)$", re.M)
_KEPT = {"chain", *UPDATABLE}
_AN_ENTRY_MAY_OMIT: Fields = {"type": "arrival", "users": 1}


class _BadEntryError(Exception):
    def __init__(self, problem: FieldError) -> None:
        self.problem = problem


class _ChainTable(Trace):
    has_match_column = True

    def _rows(self, table: Table) -> Iterator[TraceLine]:
        """A mistyped column must not be skipped, since that takes its field off every chain."""
        headings = zip(table.columns, table.headings, strict=True)
        strays = [h for column, h in headings if column not in COLUMNS and not is_remark(h)]
        if strays:
            problems = ". Also: ".join(unknown("column", each, _KEPT) for each in strays)
            raise table.error(f"{problems}. To have a column ignored, start its heading with #")
        return super()._rows(table)

    def _skip_sheets(self, title: str | None, others: list[Sheet]) -> None:
        for lines, other in others:
            if (table := Table.find(self.name, iter(lines), columns_of)) and not lists_links(table):
                raise SfcdError(
                    f"{self.name}: the sheets {quote(title)} and {quote(other)} both have chains;"
                    " put them on one sheet, or in a file each"
                )
        super()._skip_sheets(title, others)

    def _refusal(self, kind: str) -> SfcdError:
        return SfcdError(
            f"{self.name}: not a file of chains: it seems to be {kind}. Give `chains:` with a list,"
            " in YAML or JSON, or a table with the columns chain, service, source and target"
        )


def read_chains(sources: Iterable[str], warn: Warn, encoding: str | None = None) -> list[Fields]:
    """Return each chain's fields, as an arrival has them, but without `type` and maybe `users`."""
    chains: dict[str, Fields] = {}
    for source in dict.fromkeys(sources):
        _add_file(chains, source, warn, encoding)
    return list(chains.values())


def _add_file(chains: dict[str, Fields], source: str, warn: Warn, encoding: str | None) -> None:
    with TextFile(source) as file:
        name, content = file.name, file.read_bytes(limits.FILE_BYTES)
    with TextFile(source, warn, encoding, content) as file:
        text = None if file.binary_kind or file.is_zip else file.read_all(limits.FILE_BYTES)
    if text is not None and not _COMMENT.sub("", text).strip():
        return
    if text is not None and _IS_DOCUMENT.search(text):
        for document in parse_documents(name, text):
            for place, entry in _entries_of(document):
                try:
                    _add(chains, entry, is_text=True)
                except _BadEntryError as error:
                    location, problem, stray_key = error.problem
                    raise document.error((*place, *location), problem, stray_key) from None
        return
    decoded = content if text is None else text.encode(errors="surrogateescape")
    with _ChainTable(source, warn, content=decoded) as table:
        for number, message in table.rows():
            try:
                _add(chains, decode(message) if isinstance(message, bytes) else message)
            except (_BadEntryError, SfcdError) as error:
                raise SfcdError(f"{name}, line {number}: {error}") from None


def _entries_of(document: Document) -> list[tuple[Location, object]]:
    """A document has a list under `chains`, or is such a list, or is one chain, or is empty."""
    entries, place = document.content, tuple[str, ...]()
    if isinstance(entries, dict) and "chain" in entries:
        return [((), entries)]
    if entries is not None and not isinstance(entries, list):
        if not isinstance(entries, dict) or list(entries) != ["chains"]:
            raise document.error((), "should have only the key `chains`")
        entries, place = entries["chains"], ("chains",)
    if not isinstance(entries := entries or [], list):
        raise document.error(place, "should be a list, with one entry for each chain")
    return [((*place, index), entry) for index, entry in enumerate(entries)]


def _add(chains: dict[str, Fields], entry: object, *, is_text: bool = False) -> None:
    """Check one entry, and add it. With `is_text`, its numbers and truth values are strings."""
    if not isinstance(entry, dict):
        raise _BadEntryError(FieldError((), "should be an object with a chain's fields"))
    if {"state", "paths"} <= entry.keys():
        raise _BadEntryError(FieldError((), "is a placement; `sfcd chains --yaml` writes chains"))
    given = {key: value for key, value in tidied(entry).items() if value is not None}
    if given.get("type", "arrival") != "arrival" or "duration" in given:
        raise _BadEntryError(FieldError((), "only arrivals that never leave belong in this file"))
    if "dry_run" in given:
        raise _BadEntryError(FieldError(("dry_run",), "give --dry-run, for the whole file"))
    if is_text and isinstance(given.get("apart"), str):
        given["apart"] = grouping_in(given["apart"])
    try:
        arrival = Arrival.model_validate(
            _AN_ENTRY_MAY_OMIT | given, strict=False if is_text else None
        )
    except ValidationError as error:
        raise _BadEntryError(first_error(error)) from None
    if arrival.time is not None and arrival.time > time.time():
        problem = "is in the future, but the file is applied now; apply this entry when it is due"
        raise _BadEntryError(FieldError(("time",), problem))
    if arrival.chain in chains:
        raise _BadEntryError(FieldError(("chain",), f"{quote(arrival.chain)} is given twice"))
    fields = arrival.model_dump(include=_KEPT & given.keys(), exclude_none=True)
    chains[arrival.chain] = fields


def as_yaml(arrivals: Iterable[Fields]) -> Iterator[str]:
    """Yield the file's lines. Each chain takes one, in order of id, so that a diff is short."""
    ordered = sorted(arrivals, key=lambda arrival: arrival["chain"])
    dumper: type[yaml.SafeDumper | yaml.CSafeDumper] = yaml.SafeDumper
    with suppress(AttributeError):  # PyYAML may have been built without libyaml.
        dumper = yaml.CSafeDumper
    is_utf8 = (sys.stdout.encoding or "").lower().startswith("utf")
    yield "chains:\n" if ordered else "chains: []\n"
    for arrival in ordered:
        fields = {key: value for key, value in arrival.items() if key != "type"}
        yield "  - " + yaml.dump(
            fields,
            Dumper=dumper,
            default_flow_style=True,
            sort_keys=False,
            allow_unicode=is_utf8,
            width=2**30,
        )
