"""The figures as pictures."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from orchestrator.research.paper.figures import FIGURES

_COLUMNS = 2


def plot(path: Path, figures: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Save a picture of one figure, or of several on one sheet."""
    columns = min(_COLUMNS, len(figures))
    rows = -(-len(figures) // columns)
    canvas = Canvas(figsize=(6 * columns, 3.8 * rows), layout="constrained")
    for number, (name, points) in enumerate(figures.items(), 1):
        _draw(canvas.add_subplot(rows, columns, number), name, points)
    canvas.savefig(path, dpi=100)


def _draw(axes: Axes, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    for number, (curve, points) in enumerate(groupby(rows, lambda row: row["curve"])):
        shown = [row for row in points if row["mean"] is not None]
        x, y, spread = ([row[key] or 0 for row in shown] for key in ("x", "mean", "ci95"))
        axes.errorbar(
            x, y, spread, fmt=("o-", "x--")[number % 2], markersize=4, capsize=2, label=curve
        )
    figure = FIGURES[name]
    axes.set(
        title=f"{name.replace('-', ' ').capitalize()}: {figure.title}",
        xlabel=figure.x_label,
        ylabel=figure.y_label,
    )
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
