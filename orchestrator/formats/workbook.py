"""Excel workbooks. Each sheet becomes the lines of a CSV, so that one reader serves both."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from itertools import repeat
from typing import Any

from orchestrator.errors import SfcdError, missing_extra, quote
from orchestrator.formats.table import Sheet
from orchestrator.formats.text import TextFile
from orchestrator.formats.xml import parse_xml
from orchestrator.protocol import limits

_CELLS = 5 * limits.FILE_VALUES  # This counts empty cells, which take no room in the file.


def read_sheets(file: TextFile) -> list[Sheet]:
    content = file.read_bytes(limits.FILE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles
            return list(_sheets(file.name, content, _inspect(file.name, content)))
    except SfcdError:
        raise
    except Exception as error:  # zipfile and openpyxl raise many kinds of exception.
        raise SfcdError(f"{file.name}: a damaged workbook: {quote(str(error))}") from None


def _inspect(name: str, content: bytes) -> bool:
    """Check a workbook against the limits on size and XML, and return whether it has formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
        if "xl/workbook.xml" not in parts:
            is_sheet = "content.xml" in parts or "xl/workbook.bin" in parts
            kind = "a spreadsheet; save it as .xlsx or CSV" if is_sheet else "a zip archive"
            raise SfcdError(f"{name}: not an .xlsx workbook: it seems to be {kind}")
        # zipfile unpacks no more than the size that a part declares.
        if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
            raise SfcdError(f"{name}: unpacked, it is over the limit of {limits.FILE_BYTES} bytes")
        roots = (
            parse_xml(f"{name}, {part}", archive.read(part).decode("utf-8-sig", "replace"))
            for part in parts
            if part.endswith((".xml", ".rels")) and not part.startswith("customXml")
        )
        return sum(any(root.all("f")) for root in roots) > 0


def _sheets(name: str, content: bytes, has_formulas: bool) -> Iterator[Sheet]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra(f"{name}: a workbook", "excel") from None

    def opened(*, results: bool) -> Any:
        return load_workbook(io.BytesIO(content), read_only=True, data_only=results)

    formulas, cells = has_formulas and opened(results=False), 0
    for sheet in opened(results=True).worksheets:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        as_typed = _rows(formulas[sheet.title]) if formulas else repeat(None)
        for row, typed in zip(_rows(sheet), as_typed, strict=False):
            cells += len(row) + 1
            writer.writerow(map(_text, row, typed or row))
            if cells > _CELLS or text.tell() > limits.FILE_BYTES:
                raise SfcdError(f"{name}: the sheet {quote(sheet.title)} is too large")
        yield Sheet(io.StringIO(text.getvalue()).readlines(), sheet.title)


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Some programs write wrong ones.
    return sheet.iter_rows()


def _text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None:  # A formula that was never calculated must not pass for an empty cell.
        return str(typed.value or "") if cell.data_type == "n" else ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return " ".join(str(value).splitlines())
