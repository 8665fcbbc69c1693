"""A topology straight from a controller, or from any file that a URL serves."""

from collections.abc import Collection
from dataclasses import replace

from orchestrator.formats.networks import recognition
from orchestrator.formats.networks.assumptions import Assumptions
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.remote import Fetcher, Url
from orchestrator.formats.text import TextFile, Warn, read_text
from orchestrator.protocol import limits

_NODES_BY_LINKS = {
    "/onos/v1/links": "/onos/v1/devices",
    "/v1.0/topology/links": "/v1.0/topology/switches",
}
_USUAL_PATHS = (
    *_NODES_BY_LINKS,
    "/rests/data/network-topology:network-topology",
    "/restconf/operational/network-topology:network-topology",
    "/restconf/data/ietf-network:networks",
)


def read(
    raw: RawNetwork,
    url: Url,
    assumptions: Assumptions,
    warn: Warn,
    nodes_for: Collection[str] | None,
) -> None:
    """Fetch a topology, and from ONOS or Ryu their list of nodes too.

    If the URL ends at the port or in the middle of a known path, the known paths are tried in turn.
    """
    if path := assumptions.topology_login_file:
        url = replace(url, login=url.login or read_text(path, limits.PAYLOAD_BYTES).rstrip("\r\n"))
    fetcher = Fetcher(assumptions.topology_timeout)

    def fill(part: RawNetwork, path: str) -> bool:
        if (content := fetcher.get(replace(url, path=path))) is not None:
            with TextFile(url.server + path, warn, assumptions.encoding, content) as file:
                recognition.read(part, file, assumptions.network, nodes_for)
        return content is not None

    start = url.path.rstrip("/")
    for links, nodes in _NODES_BY_LINKS.items() if nodes_for is None else ():
        start = start.removesuffix(nodes) + links if start.endswith(nodes) else start
    paths = [path for path in _USUAL_PATHS if f"{path}/".startswith(f"{start}/")] or [start]
    if (found := next((path for path in paths if fill(raw, path)), None)) is None:
        raise raw.error(None, f"HTTP 404: there is nothing at {', '.join(paths)}")
    for links, nodes in _NODES_BY_LINKS.items():
        if found.endswith(links):
            with RawNetwork(raw.file).reporting(warn) as listed:
                if fill(listed, found.removesuffix(links) + nodes):
                    raw.take_nodes(listed)
            raw.sort()
    raw.name = raw.name or url.server.partition("://")[2]
