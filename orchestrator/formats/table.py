"""CSV as spreadsheets save it: any usual separator, decimal commas, a title, empty rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote

SEPARATORS = ",;\t|"
HEADER_WITHIN = 30  # lines
_NUMBER = re.compile(r"[-+]?(\d*)([.,]?)(\d*)([eE][-+]?\d+)?", re.ASCII)
_BEFORE_UNIT = re.compile(r"([-+]?[\d.,]++(?:[eE][-+]?\d+)?)(\s*[^\W\d].*)?")
_RULE = re.compile(r"(?=.*(?:--|==|:-|-:|\|-\|))[-=:+| ]++\s*")
_FRAME = re.compile(r"^\||\|$|\*\*|`")  # the outer bars, and Markdown's bold and code marks
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|average|avg|mean|median|overall|min(imum)?|max(imum)?|std ?dev)"
    r"( ?\(.*\))?[:.]?",
    re.IGNORECASE,
)

END_POINTS = {
    **dict.fromkeys(("src", "from", "source_node", "node_a", "node1"), "source"),
    **dict.fromkeys(
        ("dst", "dest", "destination", "to", "target_node", "node_b", "node2"), "target"
    ),
}
"""Other headings that files use for a source and a target."""


def truth(cell: str) -> bool | None:
    """Return the truth value that a cell spells, or None if it spells none."""
    return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}.get(
        cell.lower()
    )


def is_summary(label: str) -> bool:
    """Whether a label, such as `Total` or `Average`, marks a row that sums up the others."""
    # MAX, MIN and SUM in capitals are more likely the codes of sites.
    return bool(_SUMMARY.fullmatch(label)) and not (len(label) == 3 and label.isupper())


def is_remark(heading: str) -> bool:
    """Whether a heading, such as `Notes` or `# owner`, marks a column that is only for people."""
    return bool(re.fullmatch(r"#.*|notes?|remarks?|comments?|description|", heading, re.I))


def key_of(heading: str) -> str:
    """Turn a heading into a key: `Latency (ms)` becomes `latency_ms`."""
    return re.sub(r"[\W_]+", "_", heading).strip("_").lower()


def numbered(headings: Sequence[str]) -> list[str]:
    """Make repeated headings unique: the second `Port` becomes `Port (2)`."""
    seen, columns = Counter[str](), []
    for heading in headings:
        seen[heading] += 1
        columns.append(f"{heading} ({seen[heading]})" if heading and seen[heading] > 1 else heading)
    return columns


class Sheet(NamedTuple):
    lines: list[str]
    title: str | None = None  # A CSV has none.

    @staticmethod
    def of_text(text: str) -> "Sheet":
        """Take a CSV as it is. From a Markdown or ASCII table, remove the rules and the frame."""
        lines = ["\n" if x.startswith("```") else x for x in text.splitlines(keepends=True)]
        if not any(map(_RULE.fullmatch, lines[:HEADER_WITHIN])):
            return Sheet(lines)
        return Sheet(
            [
                "\n" if _RULE.fullmatch(line) else _FRAME.sub("", line.strip()) + "\n"
                for line in lines
            ]
        )


class Table:
    """The rows under a header, read one at a time. Errors name the row last read."""

    def __init__(
        self,
        name: str,
        columns: list[str],
        rows: Iterator[str],
        separator: str,
        line: int,
        sheet: str | None = None,
    ) -> None:
        self.name = name
        self.columns = columns
        self.headings = columns
        """The headings as the file spells them."""
        self._sheet = sheet
        self.line = line
        """The number of the line last read."""
        self._header_line = line
        self._separator = separator
        self._has_ended = False
        self._reader = csv.reader(
            self._to_the_end(rows), delimiter=separator, skipinitialspace=True
        )
        self._decimal_marks: set[str] = set()
        self._doubtful: str | None = None
        for column, count in Counter(filter(None, columns)).items():
            if count > 1:
                raise self.error(f"two columns mean {quote(column)}")

    @staticmethod
    def find(
        name: str,
        lines: Iterator[str],
        columns_of: Callable[[list[str]], list[str] | None],
        sheet: str | None = None,
    ) -> "Table | None":
        """Return the table under the first line that is a header, or None if there is none.

        `columns_of` gets a line's cells, and returns the names of the columns if they are a header.
        The lines above the header are taken as a title.
        """
        for number, line in enumerate(islice(lines, HEADER_WITHIN), 1):
            for separator in SEPARATORS:
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                except csv.Error:
                    continue
                headings = [cell.strip() for cell in cells]
                if (columns := columns_of(headings)) is not None:
                    table = Table(name, columns, lines, separator, number, sheet)
                    table.headings = headings
                    return table
        return None

    @property
    def place(self) -> str:
        return (
            f"sheet {quote(self._sheet)}, row {self.line}" if self._sheet else f"line {self.line}"
        )

    def __iter__(self) -> Iterator[dict[str, str]]:
        """Yield each row as a mapping from column to cell, without the empty cells."""
        try:
            for cells in self._reader:
                if self._has_ended:  # Only an open quote makes the reader look past a row.
                    self.line += 1
                    raise self.error("a quote is left open")
                self.line = self._header_line + self._reader.line_num
                row = {}
                for column, cell in zip(
                    chain(self.columns, repeat("")), map(str.strip, cells), strict=False
                ):
                    if cell and not column:
                        raise self.error(f"{quote(cell)} is in a column that has no heading")
                    if cell:
                        row[column] = cell
                if row:
                    yield row
        except csv.Error as error:
            self.line += 1
            raise self.error(f"{error}; is a quote left open?") from None

    def _to_the_end(self, rows: Iterator[str]) -> Iterator[str]:
        yield from rows
        self._has_ended = True

    def number(self, text: str) -> float | None:
        """Return the number in `text`, with a decimal point or comma, or None if it is not one.

        A number is an error if its mark could as well group thousands.
        """
        found = _NUMBER.fullmatch(text)
        if not found or not (found[1] or found[3]):
            return None
        whole, mark, decimals, _ = found.groups()
        self._decimal_marks.update(mark)
        could_group = len(decimals) == 3 and 1 <= len(whole) <= 3 and whole[0] != "0"
        if len(self._decimal_marks) > 1 or (could_group and mark == self._separator):
            raise self.error(
                f"{quote(text)} is ambiguous; use one decimal mark, and none for thousands"
            )
        if could_group and (mark, self._separator) != (".", ",") and self._doubtful is None:
            self._doubtful = text
        elif mark and not could_group:
            self._doubtful = ""  # The mark is a decimal one for sure.
        return float(text.replace(",", "."))

    def with_point(self, cell: str) -> str:
        """Replace a decimal comma with a point: `7,5 ms` becomes `7.5 ms`."""
        found = _BEFORE_UNIT.fullmatch(cell)
        return (
            cell
            if not found or self.number(found[1]) is None
            else found[1].replace(",", ".") + (found[2] or "")
        )

    def doubts(self) -> list[str]:
        """Return warnings about ambiguous numbers. Call it once all rows have been read."""
        return [f"read {self._doubtful} as a decimal, not as thousands"] if self._doubtful else []

    def error(self, problem: str) -> SfcdError:
        return SfcdError(f"{self.name}, {self.place}: {problem}")
