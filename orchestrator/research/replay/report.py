"""The report of a replay: one HTML file, with no script and nothing loaded from elsewhere."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import accumulate

from orchestrator.research.replay.charts import Line, bar_chart, colour_of, line_chart
from orchestrator.research.replay.series import Point, Series

_FLOOR_COLOUR = "#5f6b7c"
_MOST_SERVICES = 8
_HOURS_FROM = 4 * 3600  # The time of a trace of so many seconds is shown in hours.
_STYLE = """
body { max-width: 1120px; margin: 0 auto; padding: 20px; color: #182130; background: #f3f5f8;
       font: 14px/1.45 system-ui, sans-serif; }
h1 { margin: 0 0 16px; font-size: 22px; overflow-wrap: anywhere; }
h2 { margin: 0 0 8px; font-size: 14px; overflow-wrap: anywhere; }
main { display: grid; gap: 14px;
       grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
section { padding: 14px 16px; border: 1px solid #dde2ea; border-radius: 10px; background: #fff;
          overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
td, th { padding: 1px 6px; text-align: right; white-space: pre; }
td { border-top: 1px solid #dde2ea; }
td:first-child { text-align: left; }
text { fill: #5f6b7c; font-size: 12px; }
.grid { stroke: #dde2ea; }
polyline { fill: none; stroke-width: 1.6; stroke-linejoin: round; }
.legend { display: flex; flex-wrap: wrap; gap: 2px 16px; margin: 4px 0 0; font-size: 12px; }
.legend i { display: inline-block; width: 14px; height: 4px; margin: 0 6px 3px 0; }
"""


def render_report(title: str, table: Sequence[Sequence[str]], runs: Mapping[str, Series]) -> str:
    sections = [("Summary", _table(table)), *_over_time(runs)]
    rejections = {name: series.rejections for name, series in runs.items()}
    sections += [
        ("Why arrivals and resizes were rejected", bar_chart(rejections)),
        *_latencies(runs),
    ]
    body = "".join(
        f"<section><h2>{escape(heading)}</h2>{html}</section>\n" for heading, html in sections
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>\n"
        f"<h1>{escape(title)}</h1><main>\n{body}</main></html>\n"
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{row(rows[0], 'th')}{''.join(row(cells, 'td') for cells in rows[1:])}</table>"


def _over_time(runs: Mapping[str, Series]) -> Iterator[tuple[str, str]]:
    times = [
        point.time for series in runs.values() for point in series.points if point.time is not None
    ]
    start, has_times = min(times, default=0), len(set(times)) > 1
    is_long = max(times, default=0) - start >= _HOURS_FROM
    unit, seconds = ("hours", 3600) if is_long else ("seconds", 1)
    x_label = f"{unit} since the first event" if has_times else "events"

    def x_of(point: Point) -> float:
        return ((point.time or start) - start) / seconds if has_times else point.events

    def line(name: str, colour: str, series: Series, figure: str, scale: int = 1) -> Line:
        points = [
            (x_of(point), scale * value)
            for point in series.points
            if (value := getattr(point, figure)) is not None
        ]
        return Line(name, colour, points, dashed=figure == "floor")

    coloured = [
        (name, colour_of(index), series) for index, (name, series) in enumerate(runs.items())
    ]
    # The floor depends on the load, so show that of the policy that accepted the most.
    fullest = min(runs, key=lambda name: runs[name].rejections.total())
    floor = line(f"capacity floor ({fullest})", _FLOOR_COLOUR, runs[fullest], "floor")
    nodes = [line(*each, "active_nodes") for each in coloured] + ([floor] if floor.points else [])
    yield "Active nodes", line_chart(nodes, x_label)
    awake = [line(*each, "awake_nodes") for each in coloured]
    if awake[0].points:
        yield "Awake nodes", line_chart(awake, x_label)
    power = [line(*each, "watts") for each in coloured]
    if power[0].points:
        yield "Power, W", line_chart(power, x_label)
    accepted = [line(*each, "acceptance", 100) for each in coloured]
    yield "Arrivals accepted so far, %", line_chart(accepted, x_label, from_zero=False)


def _latencies(runs: Mapping[str, Series]) -> Iterator[tuple[str, str]]:
    admitted = Counter[str]()
    for series in runs.values():
        admitted.update(
            {service: shares.total() for service, shares in series.share_of_bound.items()}
        )
    for service in sorted(name for name, _ in admitted.most_common(_MOST_SERVICES)):
        lines = []
        for index, (name, series) in enumerate(runs.items()):
            if shares := series.share_of_bound.get(service):
                running = accumulate(shares[percent] for percent in range(max(shares) + 1))
                points = [
                    (percent, 100 * count / shares.total()) for percent, count in enumerate(running)
                ]
                lines.append(Line(name, colour_of(index), points))
        chart = line_chart(lines, "latency at admission, % of the bound", x_most=100)
        yield f"{service}: % of chains at or below a latency", chart
