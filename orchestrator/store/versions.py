"""The versions of the configuration, and which of a daemon's files have been edited since.

A start must take an edited file, but must never undo an `sfcd apply`. So the store remembers every
topology and catalogue that has been in force since the daemon's files were last read, each by a
digest. A file counts as edited only if it is none of those.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import NamedTuple

from pydantic_core import from_json, to_json

from orchestrator.engine import Reload
from orchestrator.model import Configuration
from orchestrator.store import records
from orchestrator.store.network_records import encode_catalogue, encode_configuration

KEPT = 20
_MOST_KNOWN = 1000

Records = dict[str, bytes | None]


class Version(NamedTuple):
    number: int
    time: float
    origin: str  # in a word or two
    digest: str
    parts: tuple[str, ...]  # the digests of its topology and of its catalogue


class Files(NamedTuple):
    """A daemon's own topology and catalogue."""

    configuration: Configuration
    source: str  # the machine and path, which tell a leader's copy from a standby's


@dataclass(frozen=True)
class Versions:
    kept: tuple[Version, ...] = ()  # the last is in force
    files: str | None = None  # the digest of the files that were last read
    source: str | None = None  # where those came from
    known: tuple[str, ...] = ()  # the digests of the topologies and catalogues in force since

    @staticmethod
    def read(record_of: Callable[[str], bytes | None]) -> "Versions":
        record = from_json(record_of(records.VERSIONS) or b"{}")
        files, source, rows = record.get("files"), record.get("source"), record.get("kept", ())
        if "known" in record:
            kept = tuple(Version._make([*row[:-1], tuple(row[-1])]) for row in rows)
            return Versions(kept, files, source, tuple(record["known"]))
        # Format 2 has digests only of whole configurations.
        kept = tuple(
            Version._make([*row, _parts(record_of(key_of(row[0])) or b"")]) for row in rows
        )
        start = max((at for at, version in enumerate(kept) if version.digest == files), default=0)
        return Versions(kept, files, source, tuple(p for each in kept[start:] for p in each.parts))

    @property
    def number(self) -> int:
        return self.kept[-1].number if self.kept else 0

    def edits_in(self, files: Files) -> Reload | None:
        """The edited files, which a start should propose. None if a start has nothing to record.

        Files from another machine or path may be a standby's copy that was never updated, so there
        any version that is still kept counts as unedited.
        """
        content = encode_configuration(files.configuration)
        if _digest(content) == self.files:
            return None
        known, parts = set(self.known), _parts(content)
        if self.source not in (None, files.source):
            known.update(part for version in self.kept for part in version.parts)
            if known.issuperset(parts) and parts != self.kept[-1].parts:
                return None
        topology, catalogue = files.configuration
        return Reload(
            None if parts[0] in known else topology, None if parts[1] in known else catalogue
        )

    def after(
        self, new: Configuration, time: float, origin: str, files: Files | None, *, differs: bool
    ) -> tuple["Versions", Records]:
        """The next versions, and the records that store them. `files` is set if they were read."""
        content, versions, changes = encode_configuration(new), self, Records()
        known, parts = self.known, _parts(content)
        if differs:
            kept = (*self.kept, Version(self.number + 1, time, origin, _digest(content), parts))
            versions = replace(versions, kept=kept[-KEPT:])
            changes |= {key_of(old.number): None for old in kept[:-KEPT]}
            changes[key_of(versions.number)] = content
            changes[records.CATALOGUE] = encode_catalogue(new.catalogue)
        if files is not None:
            filed = content if files.configuration == new else encode_configuration(files[0])
            versions = replace(versions, files=_digest(filed), source=files.source)
            known = _parts(filed)
        known = tuple(dict.fromkeys(known + parts))
        versions = replace(versions, known=known[:2] + known[2:][-_MOST_KNOWN:])
        return versions, changes | {records.VERSIONS: to_json(vars(versions))}


def _parts(content: bytes) -> tuple[str, ...]:
    return tuple(map(_digest, content.split(b"\n")))


def key_of(number: int) -> str:
    return f"{records.VERSION}{number}"


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()
