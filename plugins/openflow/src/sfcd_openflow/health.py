"""Turns what the switches show into node and link events for sfcd. No I/O."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import inf

from sfcd_openflow.config import Config
from sfcd_openflow.switches import Switch

# A link that fails again soon after it came back must then stay up for a while before sfcd is told.
_FIRST_HOLD_SECONDS, _LONGEST_HOLD_SECONDS = 2, 60
_STABLE_SECONDS = 60

Event = dict[str, str | bool]
Hop = tuple[str, str]
"""One way of a link."""


@dataclass
class _Flaps:
    works: bool = True
    is_mended: bool = False  # It has come back at least once.
    hold_seconds: float = 0
    usable_at: float = -inf

    def is_usable(self, works: bool, now: float) -> bool:
        if works and not self.works:
            self.is_mended, self.usable_at = True, now + self.hold_seconds
        elif self.works and not works:
            is_flapping = self.is_mended and now < self.usable_at + _STABLE_SECONDS
            longer = min(max(2 * self.hold_seconds, _FIRST_HOLD_SECONDS), _LONGEST_HOLD_SECONDS)
            self.hold_seconds = longer if is_flapping else 0
        self.works = works
        return works and now >= self.usable_at


class Health:
    def __init__(
        self,
        config: Config,
        now: float,
        passes_probes: Callable[[str, str], bool | None] = lambda near, far: True,
    ) -> None:
        """`passes_probes` says whether frames cross a link, or None if none has been seen to."""
        self._config, self._passes_probes = config, passes_probes
        self._due_by = dict.fromkeys(config.nodes, now + config.first_grace_seconds)
        self._nodes_up: dict[str, bool] = {}  # As last told to sfcd, like the links.
        self._links_up: dict[Hop, bool] = {}
        self._flaps: dict[Hop, _Flaps] = {}

    def is_up(self, near: str, far: str) -> bool:
        """Return False if sfcd was told that this link, or the node at its far end, is down."""
        return self._links_up.get((near, far), True) and self._nodes_up.get(far, True)

    def events(
        self, switches: Mapping[str, Switch], states: Mapping[str, str], now: float
    ) -> Iterator[Event]:
        """Yield what sfcd has not been told yet. `states` has each node's state in sfcd."""
        nodes = self._config.nodes
        if not switches:
            # Most likely the controller itself is cut off, and a standby has taken over.
            self._due_by = dict.fromkeys(nodes, now + self._config.first_grace_seconds)
            return
        for node in nodes:
            yield from self._of_node(node, node in switches, states.get(node), now)
        for near, switch in switches.items():
            for far, port in nodes[near].links.items():
                works = switch.port_works(port)
                if far in switches:
                    if near < far:
                        works = works and switches[far].port_works(nodes[far].links[near])
                        yield from self._of_link(near, far, works, now)
                elif not works:
                    yield from self._of_link(min(near, far), max(near, far), False, now)

    def not_found(self, links: Iterable[Hop]) -> Iterator[Event]:
        """Report as down the links that chains need, and that discovery has not seen."""
        for hop in links:
            yield from self._tell(hop, is_up=False)

    def _of_link(self, near: str, far: str, has_carrier: bool, now: float) -> Iterator[Event]:
        passes = self._passes_probes(near, far)
        works = has_carrier and passes is not False
        is_up = self._flaps.setdefault((near, far), _Flaps()).is_usable(works, now)
        # Each way is told by itself, in case sfcd has the link as two directed ones.
        for hop in (near, far), (far, near):
            # An earlier controller may have reported this link for dropping every frame.
            if not (is_up and passes is None and hop not in self._links_up):
                yield from self._tell(hop, is_up=is_up)

    def _tell(self, hop: Hop, *, is_up: bool) -> Iterator[Event]:
        if self._links_up.get(hop) != is_up:
            self._links_up[hop] = is_up
            ends: Event = {"source": hop[0], "target": hop[1]}
            yield (
                {"type": "link_up", **ends, "keep_drain": True}
                if is_up
                else {"type": "link_down", **ends}
            )

    def _of_node(
        self, node: str, is_connected: bool, state: str | None, now: float
    ) -> Iterator[Event]:
        told = self._nodes_up.get(node)
        if is_connected:
            self._due_by[node], self._nodes_up[node] = now + self._config.grace_seconds, True
            if told is False or (told is None and state == "down"):
                yield {"type": "node_up", "node": node, "keep_drain": True}
        elif told is not False and now > self._due_by[node]:
            self._nodes_up[node] = False
            yield {"type": "node_down", "node": node}
