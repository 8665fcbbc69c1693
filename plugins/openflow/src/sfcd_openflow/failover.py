"""A bypass for each link, which the switches take by themselves when the link dies. No I/O.

With `fast_failover`, a chain's flows send packets to a group instead of a link's port. While the
port is live, the group just uses it. Otherwise it pushes a second label, which leads the packet
round to the link's far end. That switch pops the label, and treats the packet as if it had come
over the link. So the groups and the flows here depend only on the links, and not on the chains.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

from sfcd_openflow.config import Config
from sfcd_openflow.flows import MPLS, MPLS_LABELS, Flow, Level, Step, digest

_FIRST_GROUP = 0x5FCD_0000

IsUp = Callable[[str, str], bool]
"""Says whether the link from one node to another works."""


class Group(NamedTuple):
    """A fast-failover group. Its buckets are for `port`, and for `bypass_port` if there is one."""

    node: str
    port: int
    bypass_port: int | None = None
    bypass_label: int = 0

    @property
    def id(self) -> int:
        return _FIRST_GROUP + self.port % 2**16


def output(port: int) -> tuple[Step, ...]:
    # A bypass may leave by the port on which the packet came in, which OpenFlow would refuse.
    return ("in_port", 0), ("group", Group("", port).id)


def bypasses(config: Config, is_up: IsUp) -> Iterator[tuple[Group, list[Flow]]]:
    """Yield the group for each way of each link, with the flows along its bypass."""
    nodes, taken = config.nodes, set[int]()
    for near, switch in nodes.items():
        for far, port in sorted(switch.links.items()):
            if not (route := _route_round(config, near, far, is_up)):
                yield Group(near, port), []
                continue
            # A new route has a new label, so that it can be installed beside the old one.
            labels = (MPLS_LABELS[n % len(MPLS_LABELS)] for n in count(digest(route)))
            taken.add(label := next(each for each in labels if each not in taken))
            flows = []
            for before, node, after in zip(route, route[1:], [*route[2:], None], strict=False):
                ports = nodes[node].links
                rejoin = ("pop_mpls", MPLS), ("in_port", ports.get(near)), ("resubmit", 0)
                match = ("in_port", ports[before]), ("eth_type", MPLS), ("mpls_label", label)
                actions = rejoin if after is None else (("output", ports[after]),)
                priority = config.priority + Level.OVERRIDE
                flows.append(Flow(node, priority, (*match, ("mpls_bos", 0)), actions))
            yield Group(near, port, switch.links[route[1]], label), flows


def _route_round(config: Config, start: str, end: str, is_up: IsUp) -> list[str]:
    """Return a route of fewest hops over working links, other than the direct one, or []."""
    routes, frontier = {start: [start]}, deque([start])
    while frontier and end not in routes:
        near = frontier.popleft()
        for far in sorted(config.nodes[near].links.keys() - routes.keys()):
            if (near, far) != (start, end) and is_up(near, far):
                routes[far] = [*routes[near], far]
                frontier.append(far)
    return routes.get(end, [])
