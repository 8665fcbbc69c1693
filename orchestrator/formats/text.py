"""Opens a user's file as text, however it was saved: gzipped, with a mark, or in a code page."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Self, TypeVar

from orchestrator.errors import SfcdError

T = TypeVar("T")

STANDARD_STREAM = "-"

Warn = Callable[[str], None]
"""Takes what had to be assumed."""

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")


def ignore(_: str) -> None:
    pass


class TextFile:
    def __init__(self, source: str | Path, warn: Warn = ignore) -> None:
        """The string `-` is standard input."""
        self.name = "standard input" if source == STANDARD_STREAM else str(source)
        self.warn = warn
        try:
            file = sys.stdin.fileno() if source == STANDARD_STREAM else source
            self._file = open(file, "rb", closefd=source != STANDARD_STREAM)  # noqa: SIM115
        except OSError as error:
            raise SfcdError(f"cannot read {source}: {error.strerror}") from None
        self.size = os.fstat(self._file.fileno()).st_size if self._file.seekable() else None
        """In bytes, as stored; unknown for a pipe."""
        self.line = 1
        """The one that is read next."""
        data = gzip.GzipFile(fileobj=self._file) if self._file.peek(2)[:2] == _GZIP else self._file
        head = self._reporting(data.peek, 200)
        self._code_page, self._has_warned = _code_page(head), False
        self._text = io.TextIOWrapper(data, _encoding(head), errors="surrogateescape")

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
        """Up to `most` characters, and at most one line; empty at the end."""
        text = self._reporting(self._text.readline, most)
        if not text.isascii() and _NOT_UTF8.search(text):
            text = self._from_code_page(text)
        self.line += text.endswith("\n")
        return text

    def _from_code_page(self, text: str) -> str:
        if not self._has_warned:
            self._has_warned = True
            self.warn(f"{self.name}, line {self.line}: not UTF-8, so read as {self._code_page}")
        return text.encode(errors="surrogateescape").decode(self._code_page, "surrogateescape")

    def _reporting(self, read: Callable[[int], T], size: int) -> T:
        try:
            return read(size)
        except UnicodeError:
            problem = "the text is cut short, or its encoding changes"
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            problem = f"damaged gzip: {error}"
        raise SfcdError(f"{self.name}, after line {self.line - 1}: {problem}")


def read_text(path: Path, most: int, warn: Warn = ignore) -> str:
    with TextFile(path, warn) as file:
        lines, left = [], most
        while line := file.read_line(left + 1):
            lines.append(line)
            if (left := left - len(line)) < 0:
                raise SfcdError(f"{path}: the file is over the limit of {most} characters")
    return "".join(lines)


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero bytes of its first characters, which are ASCII.
    if head[0:4:2] == b"\0\0":
        return "utf-16-be"
    return "utf-16-le" if head[1:4:2] == b"\0\0" else "utf-8-sig"


def _code_page(head: bytes) -> str:
    """For lines that are not UTF-8: what an XML file declares, or else Western Windows's."""
    if declared := _DECLARED.match(head):
        try:
            if not (name := codecs.lookup(declared[1].decode()).name).startswith(("utf", "ascii")):
                return name
        except LookupError:
            pass
    return "Windows-1252"
