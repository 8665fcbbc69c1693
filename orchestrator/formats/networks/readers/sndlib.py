"""The network in an SNDlib file."""

import re

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.sndlib import Sndlib


def read(raw: RawNetwork, file: Sndlib) -> None:
    on_a_drawing = file.meta.get("coordinates") == "pixel"
    if on_a_drawing:
        raw.note("ignored the coordinates, which are pixels")
    if file.demands and not file.links:
        raw.note("it has demands and no links; `sfcd trace --demands` reads those")
    for node in file.nodes:
        raw.add_node(node.name, {} if on_a_drawing else {"lon": node.x, "lat": node.y}, node.line)
    for source, target, capacity, line in file.links:
        is_installed = capacity is not None and not re.fullmatch(r"0*\.?0*", capacity)
        if not is_installed:
            raw.note("ignored capacity modules that are not installed; those links are unlimited")
        attribute = "bandwidth_mbps" if file.mbps_per_unit else "capacity"
        raw.add_link(
            source, target, {attribute: capacity} if is_installed else {}, line, directed=False
        )
        if (link := raw.links[-1]).bandwidth_mbps and file.mbps_per_unit:
            link.bandwidth_mbps *= file.mbps_per_unit
