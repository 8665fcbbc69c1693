"""Turns what the switches show into facts for sfcd. No I/O."""

from collections.abc import Iterable, Iterator, Mapping

from sfcd_openflow.config import Config
from sfcd_openflow.switches import Switch

Event = dict[str, str | bool]


class Health:
    def __init__(self, config: Config, now: float) -> None:
        self._config = config
        self._due_by = dict.fromkeys(config.nodes, now + config.first_grace_seconds)
        self._nodes_up: dict[str, bool] = {}  # as last told to sfcd
        self._links_up: dict[tuple[str, str], bool] = {}

    def news(
        self, switches: Mapping[str, Switch], states: Mapping[str, str], now: float
    ) -> Iterator[Event]:
        """`states` are the nodes' as sfcd has them."""
        for node in self._config.nodes:
            yield from self._of_node(node, node in switches, states.get(node), now)
        for near, switch in switches.items():
            for far, port in self._config.nodes[near].links.items():
                works = switch.port_works(port)
                if far in switches:
                    works = works and switches[far].port_works(self._config.nodes[far].links[near])
                # Each way is told by itself, in case sfcd has the link as two directed ones.
                for hop in ((near, far), (far, near)) if far in switches or not works else ():
                    if self._links_up.get(hop) != works:
                        self._links_up[hop] = works
                        kind = "link_up" if works else "link_down"
                        yield {"type": kind, "source": hop[0], "target": hop[1]}

    def not_found(self, links: Iterable[tuple[str, str]]) -> Iterator[Event]:
        """Links that chains need, and that discovery has not seen, count as down until it does."""
        for hop in links:
            if self._links_up.get(hop) is not False:
                self._links_up[hop] = False
                yield {"type": "link_down", "source": hop[0], "target": hop[1]}

    def _of_node(
        self, node: str, connected: bool, state: str | None, now: float
    ) -> Iterator[Event]:
        told = self._nodes_up.get(node)
        if connected:
            self._due_by[node], self._nodes_up[node] = now + self._config.grace_seconds, True
            if told is False or (told is None and state == "down"):
                yield {"type": "node_up", "node": node, "keep_drain": True}
        elif told is not False and now > self._due_by[node]:
            self._nodes_up[node] = False
            yield {"type": "node_down", "node": node}
