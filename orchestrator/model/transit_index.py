"""Which chains pass through each node, so that a fault finds its chains without reading all.

A set for each node would take five times the memory. So each node has a list of entries, and all
nodes on a chain's route share that chain's entry. Removing the chain empties its entry, and the
lists are swept of empty entries, one after another.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from orchestrator.model.topology import Path

_REMOVALS_PER_SWEEP = 8

_Entry = list[str]
"""A list of one chain's id, or an empty list once that chain has been removed."""


class TransitIndex:
    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._through: dict[str, list[_Entry]] = {}
        self._to_sweep: deque[list[_Entry]] = deque()
        self._removals = 0
        self._rerouted: dict[str, tuple[Sequence[Path], Sequence[Path]]] = {}
        """The paths that are in the lists, and the present ones, of chains where they differ."""

    def add(self, name: str, paths: Iterable[Path]) -> None:
        self._entries[name] = entry = [name]
        through = self._through
        for path in paths:
            for node in path[:-1]:
                try:
                    through[node].append(entry)
                except KeyError:
                    through[node] = [entry]
                    self._to_sweep.append(through[node])

    def reroute(self, name: str, old: Sequence[Path], new: Sequence[Path]) -> None:
        """Note a chain's new paths. They are listed only when needed, as a dry run undoes them."""
        listed = self._rerouted.pop(name, (old,))[0]
        if listed != new:
            self._rerouted[name] = listed, new

    def remove(self, name: str) -> None:
        self._rerouted.pop(name, None)
        self._entries.pop(name).clear()
        self._removals += 1
        if self._removals % _REMOVALS_PER_SWEEP == 0 and self._to_sweep:
            self._to_sweep.rotate()
            self._to_sweep[0][:] = filter(None, self._to_sweep[0])

    def leaving(self, nodes: Iterable[str]) -> set[str]:
        """Return the ids of the chains that take a link out of one of these nodes."""
        for name, (_, paths) in list(self._rerouted.items()):
            self.remove(name)
            self.add(name, paths)
        return {name for node in nodes for entry in self._through.get(node, ()) for name in entry}
