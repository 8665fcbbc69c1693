"""Two kinds of chart as inline SVG, so that a report needs no library and no other file."""

from collections.abc import Mapping, Sequence
from html import escape
from math import ceil, floor, log10
from typing import NamedTuple

_WIDTH, _HEIGHT = 520, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 16, 10, 42
_COLOURS = ("#d97706", "#2563eb", "#0d9488", "#9333ea", "#dc2626", "#65a30d")


class Line(NamedTuple):
    name: str
    colour: str
    points: Sequence[tuple[float, float]]
    dashed: bool = False


def colour_of(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line_chart(
    lines: Sequence[Line], x_label: str, *, from_zero: bool = True, x_most: float = 0
) -> str:
    points = [point for line in lines for point in line.points]
    if not points:
        return "<p>Nothing to show.</p>"
    x_ticks = _ticks(0, max(x_most, *(x for x, _ in points)))
    top = max(y for _, y in points)
    y_ticks = _ticks(0 if from_zero else min(top - 1, *(y for _, y in points)), top)

    def x_at(x: float) -> float:
        return round(_LEFT + x / x_ticks[-1] * (_WIDTH - _LEFT - _RIGHT), 1)

    def y_at(y: float) -> float:
        share = (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0])
        return round(_HEIGHT - _BOTTOM - share * (_HEIGHT - _TOP - _BOTTOM), 1)

    parts = [
        *(f'<path class="grid" d="M{_LEFT},{y_at(y)}H{_WIDTH - _RIGHT}"/>' for y in y_ticks),
        *(_text(_LEFT - 6, y_at(y) + 4, f"{y:g}", "end") for y in y_ticks),
        *(_text(x_at(x), _HEIGHT - _BOTTOM + 16, f"{x:g}", "middle") for x in x_ticks),
        _text((_WIDTH + _LEFT) / 2, _HEIGHT - 6, x_label, "middle"),
    ]
    for line in lines:
        path = " ".join(f"{x_at(x)},{y_at(y)}" for x, y in line.points)
        dashes = ' stroke-dasharray="4 3"' if line.dashed else ""
        parts.append(f'<polyline stroke="{line.colour}"{dashes} points="{path}"/>')
    return _svg(parts, _HEIGHT) + _legend({line.name: line.colour for line in lines})


def bar_chart(groups: Mapping[str, Mapping[str, int]]) -> str:
    """Draw a bar for each label and series. `groups` has each series' counts by label."""
    labels = sorted({label for counts in groups.values() for label in counts})
    if not labels:
        return "<p>None.</p>"
    most, left, parts, y = max(max(c.values(), default=0) for c in groups.values()), 140, [], 6
    for label in labels:
        parts.append(_text(left - 8, y + 11, label, "end"))
        for index, counts in enumerate(groups.values()):
            width = round(counts.get(label, 0) / most * (_WIDTH - left - 60), 1)
            parts.append(
                f'<rect x="{left}" y="{y}" width="{width}" height="14" fill="{colour_of(index)}"/>'
            )
            parts.append(_text(left + width + 5, y + 11, f"{counts.get(label, 0):,}", "start"))
            y += 17
        y += 12
    return _svg(parts, y) + _legend({name: colour_of(index) for index, name in enumerate(groups)})


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low or 1) / 5
    power = 10 ** floor(log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = floor(low / step)
    return [round(n * step, 9) for n in range(first, max(ceil(high / step), first + 1) + 1)]


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(parts: Sequence[str], height: int) -> str:
    return f'<svg role="img" viewBox="0 0 {_WIDTH} {height}">{"".join(parts)}</svg>'


def _legend(colours: Mapping[str, str]) -> str:
    items = (
        f'<span><i style="background:{c}"></i>{escape(name)}</span>' for name, c in colours.items()
    )
    return f'<p class="legend">{"".join(items)}</p>'
