"""yEd's drawings, in GraphML or GML. yEd calls every graph directed, so the arrowheads decide."""

from collections.abc import Collection, Mapping

from orchestrator.formats.networks.raw import RawNetwork


def add_line(
    raw: RawNetwork,
    ends: tuple[object, object],
    heads: tuple[object, object],
    attributes: Mapping[str, object],
    line: int,
) -> None:
    """Add a drawn line as a link, which is one-way only if just one end has an arrowhead."""
    backward, forward = (head not in (None, "none") for head in heads)
    source, target = reversed(ends) if backward and not forward else ends
    raw.add_link(source, target, attributes, line, directed=backward != forward)
    if backward != forward:
        raw.note("took lines with one arrowhead as one-way, in the lines", [str(line)])


def leaves_out_group(
    raw: RawNetwork, key: object, attributes: Mapping[str, object], ends: Collection[str]
) -> bool:
    """Whether to leave a group out. It is only a box around nodes, unless a link ends on it."""
    if key in ends:
        raw.note("kept as nodes the groups on which links end", [str(key)])
    else:
        raw.note_unread(attributes)
    return key not in ends
