"""Which chains pass through each node, so that a fault finds its own without reading the rest.

Sets would take five times the memory. So each node has a list of tickets: a chain that leaves
voids its ticket, and the lists are swept in rotation.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from orchestrator.model.topology import Path

_LEAVERS_A_SWEEP = 8

_Ticket = list[str]
"""A chain's id; empty once void."""


class TransitIndex:
    def __init__(self) -> None:
        self._tickets: dict[str, _Ticket] = {}
        self._through: dict[str, list[_Ticket]] = {}
        self._to_sweep: deque[list[_Ticket]] = deque()
        self._leavers = 0
        self._rerouted: dict[str, tuple[Sequence[Path], Sequence[Path]]] = {}
        """The paths that are in the lists, and the present ones, of chains where they differ."""

    def add(self, name: str, paths: Iterable[Path]) -> None:
        self._tickets[name] = ticket = [name]
        through = self._through
        for path in paths:
            for node in path[:-1]:
                try:
                    through[node].append(ticket)
                except KeyError:
                    through[node] = [ticket]
                    self._to_sweep.append(through[node])

    def reroute(self, name: str, old: Sequence[Path], new: Sequence[Path]) -> None:
        """Note a chain's new paths. They are listed only when needed, as a dry run undoes them."""
        listed = self._rerouted.pop(name, (old,))[0]
        if listed != new:
            self._rerouted[name] = listed, new

    def remove(self, name: str) -> None:
        self._rerouted.pop(name, None)
        self._tickets.pop(name).clear()
        self._leavers += 1
        if self._leavers % _LEAVERS_A_SWEEP == 0 and self._to_sweep:
            self._to_sweep.rotate()
            self._to_sweep[0][:] = filter(None, self._to_sweep[0])

    def leaving(self, nodes: Iterable[str]) -> set[str]:
        """The chains that take a link out of one of these."""
        for name, (_, paths) in list(self._rerouted.items()):
            self.remove(name)
            self.add(name, paths)
        return {name for node in nodes for ticket in self._through.get(node, ()) for name in ticket}
