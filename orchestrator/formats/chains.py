"""A file of chains: what `sfcd apply --chains` reads, and `sfcd chains --yaml` writes.

It is YAML or JSON with a list under `chains`, or anything that a trace may be. Unlike in a trace,
one broken entry is an error of the whole file, since a chain that is left out might be pruned.
"""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress

import yaml
from pydantic import ValidationError

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.documents import Document, parse_document
from orchestrator.formats.text import TextFile, Warn
from orchestrator.formats.trace import Trace
from orchestrator.formats.trace_rows import tidied
from orchestrator.protocol import limits
from orchestrator.protocol.events import UPDATABLE, Arrival
from orchestrator.protocol.fields import FieldError, first_error
from orchestrator.protocol.parsing import Fields, decode
from orchestrator.protocol.rules import grouping_in

_IS_DOCUMENT = re.compile(r"""^([{ \t]*["']?chains["']?\s*:|[ ]*- +\{?\s*["']?\w+["']?:)""", re.M)
_COMMENT = re.compile(r"^\s*(#.*|---\s*)$", re.M)
_KEPT = {"chain", *UPDATABLE}
_AN_ENTRY_MAY_OMIT: Fields = {"type": "arrival", "users": 1}


class _BadEntryError(Exception):
    def __init__(self, problem: FieldError) -> None:
        self.problem = problem


class _ChainTable(Trace):
    has_match_column = True

    def _refusal(self, kind: str) -> SfcdError:
        return SfcdError(
            f"{self.name}: not a file of chains: it seems to be {kind}. Give `chains:` with a list,"
            " in YAML or JSON, or a table with the columns chain, service, source and target"
        )


def read_chains(source: str, warn: Warn, encoding: str | None = None) -> list[Fields]:
    """Return each chain's fields, as an arrival has them, but without `type` and maybe `users`."""
    with TextFile(source) as file:
        name, content = file.name, file.read_bytes(limits.FILE_BYTES)
    chains: dict[str, Fields] = {}
    with TextFile(source, warn, encoding, content) as file:
        text = None if file.binary_kind or file.is_zip else file.read_all(limits.FILE_BYTES)
    if text is not None and not _COMMENT.sub("", text).strip():
        return []
    if text is not None and _IS_DOCUMENT.search(text):
        document = parse_document(name, text)
        place, entries = _list_in(document)
        for index, entry in enumerate(entries):
            try:
                _add(chains, entry, is_text=True)
            except _BadEntryError as error:
                location, problem, stray_key = error.problem
                raise document.error((*place, index, *location), problem, stray_key) from None
        return list(chains.values())
    decoded = content if text is None else text.encode(errors="surrogateescape")
    with _ChainTable(source, warn, content=decoded) as table:
        for number, message in table.rows():
            try:
                _add(chains, decode(message) if isinstance(message, bytes) else message)
            except (_BadEntryError, SfcdError) as error:
                raise SfcdError(f"{name}, line {number}: {error}") from None
    return list(chains.values())


def _list_in(document: Document) -> tuple[tuple[str, ...], list[object]]:
    content = document.content
    if isinstance(content, list):
        return (), content
    if not isinstance(content, dict) or list(content) != ["chains"]:
        raise document.error((), "should have only the key `chains`")
    if not isinstance(entries := content["chains"] or [], list):
        raise document.error(("chains",), "should be a list, with one entry for each chain")
    return ("chains",), entries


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
