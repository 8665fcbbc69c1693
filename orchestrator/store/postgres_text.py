"""Stores any id in a database of any encoding.

A text that the database's encoding cannot represent is stored as an escape character followed by
the hexadecimal of its UTF-8. No id starts with that character, since it is a control character.
"""

from collections.abc import Sequence
from functools import lru_cache

import psycopg
from psycopg.errors import UntranslatableCharacter

from orchestrator.store.database import Row

_MARK = "\x1b"


class TextCodec:
    def __init__(self, db: psycopg.Connection[Row]) -> None:
        self._db = db
        self._is_unicode = db.info.parameter_status("server_encoding") in ("UTF8", "SQL_ASCII")
        self._can_encode = lru_cache(maxsize=2**16)(self._probe)

    def fits(self, text: str) -> bool:
        return self._is_unicode or text.isascii() or all(map(self._can_encode, text))

    def stored(self, row: Sequence[object]) -> Sequence[object]:
        if self._is_unicode:
            return row
        return [
            _MARK + value.encode().hex()
            if isinstance(value, str) and not self.fits(value)
            else value
            for value in row
        ]

    def loaded(self, rows: list[Row]) -> list[Row]:
        return rows if self._is_unicode else [tuple(map(_unmarked, row)) for row in rows]

    def _probe(self, character: str) -> bool:
        try:
            with self._db.transaction():  # Inside a transaction, this is a savepoint.
                self._db.execute("SELECT %s::text", [character])
        except UntranslatableCharacter:
            return False
        return True


def _unmarked(value: object) -> object:
    is_marked = isinstance(value, str) and value.startswith(_MARK)
    return bytes.fromhex(str(value)[1:]).decode() if is_marked else value
