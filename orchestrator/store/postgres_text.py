"""Any id in a database of any encoding.

A text that the database has no letters for is kept as a mark and the hexadecimal of its UTF-8.
No id starts with that mark, since it is a control character.
"""

from collections.abc import Sequence
from functools import lru_cache

import psycopg
from psycopg.errors import UntranslatableCharacter

from orchestrator.store.database import Row

_MARK = "\x1b"


class Texts:
    def __init__(self, db: psycopg.Connection[Row]) -> None:
        self._db = db
        self._takes_all = db.info.parameter_status("server_encoding") in ("UTF8", "SQL_ASCII")
        self._has_letter = lru_cache(maxsize=2**16)(self._try)

    def fits(self, text: str) -> bool:
        return self._takes_all or text.isascii() or all(map(self._has_letter, text))

    def stored(self, row: Sequence[object]) -> Sequence[object]:
        if self._takes_all:
            return row
        return [
            _MARK + value.encode().hex()
            if isinstance(value, str) and not self.fits(value)
            else value
            for value in row
        ]

    def loaded(self, rows: list[Row]) -> list[Row]:
        return rows if self._takes_all else [tuple(map(_unmarked, row)) for row in rows]

    def _try(self, letter: str) -> bool:
        try:
            with self._db.transaction():  # a savepoint, if one is open
                self._db.execute("SELECT %s::text", [letter])
        except UntranslatableCharacter:
            return False
        return True


def _unmarked(value: object) -> object:
    is_marked = isinstance(value, str) and value.startswith(_MARK)
    return bytes.fromhex(str(value)[1:]).decode() if is_marked else value
