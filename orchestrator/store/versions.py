"""The versions of the configuration, and whether a daemon's files are newer than they are."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import NamedTuple

from pydantic_core import from_json, to_json

from orchestrator.model import Configuration
from orchestrator.store import records
from orchestrator.store.network_records import encode_catalogue, encode_configuration

KEPT = 20

Records = dict[str, bytes | None]


class Version(NamedTuple):
    number: int
    time: float
    origin: str  # in a word or two
    digest: str


@dataclass(frozen=True)
class Versions:
    kept: tuple[Version, ...] = ()  # the last is in force
    files: str | None = None  # the digest of the files that were last put in force
    source: str | None = None  # the machine and path that those came from

    @staticmethod
    def decode(value: bytes | None) -> "Versions":
        record = from_json(value or b"{}")
        kept = tuple(Version(*each) for each in record.get("kept", ()))
        return Versions(kept, record.get("files"), record.get("source"))

    @property
    def number(self) -> int:
        return self.kept[-1].number if self.kept else 0

    def are_older_than(self, files: Configuration, source: str) -> bool:
        """Whether a daemon that starts should propose its files.

        Not if they are as they were, which would undo an `sfcd apply`; nor if they are an earlier
        version and the present one came from elsewhere, as on a standby that was never updated.
        """
        digest = _digest(encode_configuration(files))
        is_earlier = any(version.digest == digest for version in self.kept[:-1])
        return digest != self.files and not (is_earlier and self.source not in (None, source))

    def after(
        self, new: Configuration, time: float, origin: str, source: str | None, *, differs: bool
    ) -> tuple["Versions", Records]:
        """With the records to store. `source` is for a configuration that came from files."""
        content, versions, changes = encode_configuration(new), self, Records()
        if differs:
            kept = (*self.kept, Version(self.number + 1, time, origin, _digest(content)))
            versions = replace(versions, kept=kept[-KEPT:])
            changes |= {key_of(old.number): None for old in kept[:-KEPT]}
            changes[key_of(versions.number)] = content
            changes[records.CATALOGUE] = encode_catalogue(new.catalogue)
        if source is not None:
            versions = replace(versions, files=_digest(content), source=source)
        record = {"kept": versions.kept, "files": versions.files, "source": versions.source}
        return versions, changes | {records.VERSIONS: to_json(record)}


def key_of(number: int) -> str:
    return f"{records.VERSION}{number}"


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()
