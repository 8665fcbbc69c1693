"""Plain tables for the terminal."""

from collections.abc import Sequence

from orchestrator.errors import visible


def out_of(used: float, most: float, decimals: int) -> str:
    """Return `1.996 of 2`, with more decimals where rounding would hide that the two differ."""
    while (
        decimals < 9
        and round(used, 9) != most
        and (round(used, decimals) - most) * (used - most) <= 0
    ):
        decimals += 1
    return f"{used:,.{decimals}f} of {most:,.12g}"


def format_table(
    rows: Sequence[Sequence[str]], *, text_columns: int = 1, widest_first: int | None = None
) -> str:
    """Align the rows: the first `text_columns` flush left, and the figures after them right.

    A first cell that is longer than `widest_first` does not widen its column.
    """
    rows = [list(map(visible, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if widest_first:
        widths[0] = max(len(row[0]) for row in rows if len(row[0]) <= widest_first)
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
