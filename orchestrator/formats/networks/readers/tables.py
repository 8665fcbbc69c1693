"""A CSV or the sheets of a workbook: links or a matrix, and perhaps a table of nodes."""

from collections.abc import Collection, Sequence

from orchestrator.errors import quote, unknown
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import link_list, matrix, node_list
from orchestrator.formats.table import HEADER_WITHIN, Sheet

NODES_ALONE = "a table of nodes; give the links as the topology, and this with --nodes"


def read(
    raw: RawNetwork, sheets: Sequence[Sheet], wanted: str | None, nodes_for: Collection[str] | None
) -> bool:
    """Read the first sheet that holds links or a matrix, and return False if there is none."""
    if nodes_for is not None:
        return any(node_list.read(raw, sheet, nodes_for, is_sure=True) for sheet in sheets)
    titles = [sheet.title for sheet in sheets if sheet.title]
    if wanted is not None and wanted not in titles:
        raise raw.error(None, unknown("sheet", wanted, titles))
    likely = sorted(sheets, key=lambda sheet: "link" not in (sheet.title or "").lower())
    for sheet in (each for each in likely if wanted in (None, each.title)):
        # A header that names the ends decides. Only if its names also start the rows, as in a
        # matrix of `Site A`, `Site B` and `Site C`, is it the header of a matrix.
        links = link_list.find(raw.file, sheet)
        if header := matrix.read(raw, sheet, links.line if links else None):
            break
        if links:
            header = links.line
            link_list.read(raw, links)
            break
    else:
        return False
    raw.add_ends()
    ends, unread = {node.key for node in raw.nodes}, [s for s in sheets if s is not sheet]
    above = sheet._replace(lines=sheet.lines[: header - 1])
    for other in sorted([above, *unread], key=lambda s: "node" not in (s.title or "").lower()):
        listed = raw.sibling()
        if node_list.read(listed, other, ends, is_sure=False):
            raw.take_nodes(listed)
            unread = [each for each in unread if each is not other]
            break
    raw.note_all(
        "ignored the sheets", [quote(s.title) for s in unread if "".join(s.lines).strip(',"\n')]
    )
    return True


def has_nodes(text: str) -> bool:
    return node_list.is_one(
        Sheet.of_text("\n".join(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]))
    )


def described(sheets: Sequence[Sheet]) -> str:
    def start(sheet: Sheet) -> str:
        rows = (line.strip() for line in sheet.lines if "," in line.strip(",\n"))
        return f"{quote(sheet.title)} starts with {quote(next(rows, ''))}"

    return ", and ".join(map(start, sheets[:5]))
