import io

from openpyxl import Workbook

from orchestrator.model.units import MBPS, MS


def links(topology):
    return [
        (link.source, link.target, link.latency / MS, link.bandwidth and link.bandwidth / MBPS)
        for link in topology.links
    ]


def hops(topology):
    """The delay and the bandwidth of each, by words such as `A>B`."""
    return {
        f"{source}>{target}": (link.latency / MS, link.bandwidth and link.bandwidth / MBPS)
        for (source, target), link in topology.link_at.items()
    }


def both_ways(*figures):
    return {"A>B": figures, "B>A": figures}


def workbook(**sheets):
    book, file = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()
