"""Opens a user's file as text, in whichever Unicode encoding it was saved."""

import codecs
import io
from pathlib import Path

from orchestrator.errors import SfcdError

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(head: bytes) -> str:
    """The encoding that the first bytes of a file announce."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of a first character that is ASCII.
    if 0 in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def open_binary(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise SfcdError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, most_bytes: int) -> str:
    with open_binary(path) as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise SfcdError(f"{path}: the file is over the limit of {most_bytes} bytes")
    try:
        return data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SfcdError(
            f"{path}, line {line}: not {error.encoding.upper()} text; save the file as UTF-8"
        ) from None
