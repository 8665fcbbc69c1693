"""A report as one HTML page, which has no script and loads nothing, so that it can be mailed."""

from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from html import escape
from importlib.resources import files

from orchestrator.errors import visible
from orchestrator.reporting import tables
from orchestrator.reporting.report import View

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_LEGEND = "placed", "degraded", "stranded", "unknown", "incident"
_TICKS = 5
_MOST_LANES = 100  # The table has every chain.


def page_of(report: View, zone: tzinfo) -> Iterator[str]:
    """Yield the page in pieces."""
    title, period = map(_text, tables.heading_of(report, zone))
    style = files(__package__).joinpath("page.css").read_text()
    yield (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{style}</style>\n<h1>{title}</h1><p>{period}</p>\n"
    )
    yield _summary(report)
    yield from _timeline(report, zone)
    for table in tables.TABLES:
        yield from _table(report, table, zone)
    notes = "".join(f"<li>{_text(note)}</li>" for note in tables.notes_on(report, zone))
    yield f"<h2>How to read this</h2><ul>{notes}</ul></html>\n"


def _text(text: str) -> str:
    return escape(visible(text))


def _summary(report: View) -> str:
    total = report["total"]
    percent = total["availability_percent"]
    tiles = {
        "availability, by the model": "-" if percent is None else tables.percentage(percent),
        "longest outage": tables.duration(total["longest_outage_seconds"]),
        "chains": f"{total['chains']:,}",
        "incidents": f"{len(report['incidents']):,}",
    }
    items = (f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in tiles.items())
    return f"<dl>{''.join(items)}</dl>\n"


def _timeline(report: View, zone: tzinfo) -> Iterator[str]:
    since, until, chains = report["since"], report["until"], tables.rows_of(report, "chains")
    if not chains:
        return
    length = until - since

    def lane(name: str, bars: Iterable[tuple[float, float, str]]) -> str:
        drawn = (
            f'<i class="{kind}" style="left:{(start - since) / length:.3%};'
            f'width:{(end - start) / length:.3%}" title="{kind} from'
            f' {tables.moment(start, zone)}, for {tables.duration(end - start)}"></i>'
            for start, end, kind in bars
        )
        return f'<bdi>{_text(name)}</bdi><div class="lane">{"".join(drawn)}</div>\n'

    legend = "".join(f'<span><i class="{kind}"></i>{kind}</span>' for kind in _LEGEND)
    yield f'<h2>Timeline</h2><p class="legend">{legend}</p><div class="timeline">\n'
    incidents = report["incidents"]
    yield lane(
        "incidents", [(max(x["start"], since), x["end"] or until, "incident") for x in incidents]
    )
    for chain in chains[:_MOST_LANES]:
        unknown = [
            (max(start, gap_start), min(end, gap_end), "unknown")
            for start, end in chain["spans"]
            for gap_start, gap_end in report["unknown"]
            if gap_start < end and start < gap_end
        ]
        placed = [(start, end, "placed") for start, end in chain["spans"]]
        yield lane(chain["chain"], [*placed, *chain["outages"], *unknown])
    form = "%b %d %H:%M" if length > 3600 else "%H:%M:%S"
    times = (since + length * tick / (_TICKS - 1) for tick in range(_TICKS))
    ticks = "".join(f"<span>{datetime.fromtimestamp(time, zone):{form}}</span>" for time in times)
    yield f'<span></span><div class="axis">{ticks}</div></div>\n'
    if chains[_MOST_LANES:]:
        yield f"<p>These are the {_MOST_LANES} least available of {len(chains):,} chains.</p>\n"


def _table(report: View, table: str, zone: tzinfo) -> Iterator[str]:
    yield f"<h2>{table.capitalize()}</h2>"
    if not (rows := tables.rows_of(report, table)):
        yield "<p>There were none.</p>\n"
        return
    columns = tables.columns_of(report, table)
    heads = "".join(f'<th class="{each.kind}">{each.title}</th>' for each in columns)
    yield f'<div class="wide"><table id="{table}"><thead><tr>{heads}</tr></thead><tbody>\n'
    for row in rows:
        cells = (
            f'<td class="{each.kind}">{_text(tables.in_words(each, row, zone, 50))}</td>'
            for each in columns
        )
        yield f"<tr>{''.join(cells)}</tr>\n"
    yield "</tbody></table></div>\n"
