"""The tables, as the list of migrations that makes them.

To change the format, append a migration, never edit one, and keep a store of the old format
under tests/releases.
"""

from collections.abc import Callable

from orchestrator.store.database import Database, StoreError


def _create_tables(db: Database) -> None:
    db.execute(
        f"""CREATE TABLE journal (
            seq {db.row_number} PRIMARY KEY,
            time DOUBLE PRECISION NOT NULL,
            packet_id INTEGER,
            event_id TEXT,
            fingerprint {db.blob},
            checksum BIGINT NOT NULL,
            event {db.blob} NOT NULL,
            decision {db.blob} NOT NULL
        )"""
    )
    db.execute("CREATE INDEX receipts ON journal (seq) WHERE fingerprint IS NOT NULL")
    db.execute(
        f"""CREATE TABLE records (
            seq BIGINT NOT NULL,
            key TEXT NOT NULL,
            checksum BIGINT NOT NULL,
            value {db.blob},
            PRIMARY KEY (key, seq)
        )"""
    )
    db.execute("CREATE INDEX records_in_order ON records (seq)")
    db.execute(
        """CREATE TABLE progress (
            stored BIGINT NOT NULL,
            published BIGINT NOT NULL,
            compacted BIGINT NOT NULL,
            session_start BIGINT NOT NULL
        )"""
    )
    db.execute("CREATE TABLE cursors (sink TEXT PRIMARY KEY, seq BIGINT NOT NULL)")
    db.execute("INSERT INTO progress VALUES (0, 0, 0, 0)")


def _add_configuration(db: Database) -> None:
    """Format 2 has the same tables, and adds records for the catalogue and the versions.

    `Journal.prepare` writes those. The new number keeps out an older sfcd, which would not update
    them.
    """


def _add_standing_chains(db: Database) -> None:
    """The tables stay. Records gain fields, such as tenants, that an older sfcd would drop."""


def _add_change_log(db: Database) -> None:
    """Format 4 adds the log of changes. Records gain fields too, which an older sfcd would drop."""
    db.execute(
        f"""CREATE TABLE change_log (
            kind TEXT NOT NULL,
            number BIGINT NOT NULL,
            since DOUBLE PRECISION NOT NULL,
            until DOUBLE PRECISION,
            checksum BIGINT NOT NULL,
            value {db.blob} NOT NULL,
            PRIMARY KEY (kind, number)
        )"""
    )


MIGRATIONS: list[Callable[[Database], None]] = [
    _create_tables,
    _add_configuration,
    _add_standing_chains,
    _add_change_log,
]
"""The migration at index n turns format n into format n + 1."""


def readable_version(db: Database) -> int:
    if (version := db.format_version()) > len(MIGRATIONS):
        raise StoreError(
            f"{db.name} has format {version}, from a newer sfcd; this one reads up to"
            f" {len(MIGRATIONS)}, and has left it untouched"
        )
    return version


def migrate(db: Database) -> None:
    """Bring the store up to date, inside the caller's transaction."""
    for version in range(readable_version(db), len(MIGRATIONS)):
        MIGRATIONS[version](db)
        db.set_format_version(version + 1)
