"""Opens a user's file as text: gzipped or not, in UTF-8, UTF-16, UTF-32 or a code page."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

from orchestrator.errors import SfcdError
from orchestrator.formats.guesses import binary_kind

T = TypeVar("T")

STANDARD_STREAM = "-"

Warn = Callable[[str], None]
"""Receives a warning, such as something that had to be assumed about a file."""

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_HEAD = 4096
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")


def ignore(_: str) -> None:
    pass


def check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("should name a code page, such as cp1251, latin2 or gbk") from None
    return name


class TextFile:
    def __init__(
        self,
        source: str | Path,
        warn: Warn = ignore,
        encoding: str | None = None,
        content: bytes | None = None,
    ) -> None:
        """The string `-` is standard input. `encoding` is for text that is not Unicode."""
        self.name = "standard input" if source == STANDARD_STREAM else str(source)
        self.warn = warn
        self._file = _opened(source) if content is None else io.BufferedReader(io.BytesIO(content))
        self.size = None if content is None else len(content)
        """The file's size in bytes, before unpacking; None for a pipe."""
        if content is None and self._file.seekable():
            self.size = os.fstat(self._file.fileno()).st_size
        self.line = 1
        """The number of the line that is read next."""
        is_packed = self._file.peek(2)[:2] == _GZIP
        self._data = gzip.GzipFile(fileobj=self._file) if is_packed else self._file
        head = self._reporting(self._data.peek, _HEAD)
        self.is_zip, self.binary_kind = head.startswith(_ZIP), binary_kind(head)
        self._text = io.TextIOWrapper(self._data, _encoding(head), errors="surrogateescape")
        self._named, self._code_page, self._has_warned = (
            encoding,
            encoding or _code_page(head),
            False,
        )
        errors = "strict" if encoding else "surrogateescape"
        self._decoder = codecs.getincrementaldecoder(self._code_page)(errors)
        # After one line in the named code page, lines that are valid UTF-8 are read in it too.
        self._is_in_code_page = bool(
            encoding
            and self._text.encoding == "utf-8-sig"
            and _NOT_UTF8.search(head.decode(errors="surrogateescape")[:-3])
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Closing a pipe would wait for any thread that is blocked in reading it.
        if self.size is not None:
            self._file.close()

    @property
    def position(self) -> int:
        return 0 if self.size is None else self._file.tell()

    def read_line(self, most: int) -> str:
        """Return the next line, cut after `most` characters; or an empty string at the end."""
        text = self._reporting(self._text.readline, most)
        if self._is_in_code_page or (not text.isascii() and _NOT_UTF8.search(text)):
            text = self._from_code_page(text)
        self.line += text.endswith("\n")
        return text

    def read_all(self, most: int) -> str:
        lines, left = [], most
        while line := self.read_line(left + 1):
            lines.append(line)
            if (left := left - len(line)) < 0:
                raise SfcdError(f"{self.name}: the file is over the limit of {most} characters")
        return "".join(lines)

    def read_bytes(self, most: int) -> bytes:
        if len(content := self._reporting(self._data.read, most + 1)) > most:
            raise SfcdError(f"{self.name}: the file is over the limit of {most} bytes")
        return content

    def _from_code_page(self, text: str) -> str:
        place, self._is_in_code_page = f"{self.name}, line {self.line}", bool(self._named)
        if not (self._named or self._has_warned):
            self._has_warned = True
            self.warn(f"{place}: not UTF-8, so read as {self._code_page}; --encoding names another")
        try:
            return self._decoder.decode(text.encode(errors="surrogateescape"))
        except UnicodeError:
            raise SfcdError(f"{place}: not {self._code_page}; --encoding names another") from None

    def _reporting(self, read: Callable[[int], T], size: int) -> T:
        try:
            return read(size)
        except UnicodeError:
            problem = "the text is cut short, or its encoding changes"
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            problem = f"damaged gzip: {error}"
        raise SfcdError(f"{self.name}, after line {self.line - 1}: {problem}")


def read_text(path: Path, most: int, warn: Warn = ignore, encoding: str | None = None) -> str:
    with TextFile(path, warn, encoding) as file:
        return file.read_all(most)


def _opened(source: str | Path) -> "io.BufferedReader[Any]":
    try:
        file = sys.stdin.fileno() if source == STANDARD_STREAM else source
        return open(file, "rb", closefd=source != STANDARD_STREAM)
    except OSError as error:
        raise SfcdError(f"cannot read {source}: {error.strerror}") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero bytes of its first characters, which are ASCII.
    if head[0:4:2] == b"\0\0":
        return "utf-16-be"
    return "utf-16-le" if head[1:4:2] == b"\0\0" else "utf-8-sig"


def _code_page(head: bytes) -> str:
    """Return the code page for lines that are not UTF-8: an XML file's own, or Windows-1252."""
    if declared := _DECLARED.match(head):
        try:
            if not (name := codecs.lookup(declared[1].decode()).name).startswith(("utf", "ascii")):
                return name
        except LookupError:
            pass
    return "Windows-1252"
