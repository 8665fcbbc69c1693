"""The only way in which the state changes: checked, recorded and reversible."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from orchestrator.model import Chain, ChainState, LiveChain, Network, Placement, State
from orchestrator.model.history import NO_HISTORY
from orchestrator.placing.draft import Draft
from orchestrator.rules import Checker, Obstacle, Refusal

Proposal = Placement | Obstacle | None
"""The result of a search: a placement, what was in its way, or None if it cannot say."""

_NOTHING_FOUND = Refusal("no_capacity", "no placement was found")


class ChainChange(NamedTuple):
    name: str
    before: LiveChain | None
    after: LiveChain | None

    @property
    def needs_action(self) -> bool:
        """Whether a controller must hear of it; not so if only the latency of links changed."""
        _, old, new = self
        if old is None or new is None:
            return True
        return (old.chain, old.state, old.placement) != (new.chain, new.state, new.placement)

    @property
    def result(self) -> str:
        """One word for what happened to the chain, such as `moved` or `stranded`."""
        _, old, new = self
        if new is None or new.state is not ChainState.PLACED:
            return new.state.value if new else "removed"
        if old is None or old.state is not ChainState.PLACED:
            return "restored" if old else "placed"
        if old.placement == new.placement and old.chain != new.chain:
            return "updated"
        return "moved" if self.is_move else "rerouted"

    @property
    def is_move(self) -> bool:
        """Whether a chain that is carried before and after has a function on another node."""
        _, old, new = self
        if not (old and new and old.visits and new.visits):
            return False
        pairs = zip(old.nodes_for(new.chain), new.placement.nodes, strict=True)
        return any(was not in ("", now) for was, now in pairs)  # An added function has not moved.


class Transaction:
    """The changes that one event makes. They apply at once; `roll_back` takes them back."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._network = state.network
        self._undo: list[tuple[str, LiveChain | None]] = []

    def place(self, checker: Checker, proposals: Iterable[Proposal]) -> Obstacle | None:
        """Carry a chain by the first proposal that the rules allow, whoever made it.

        If none is allowed, return the obstacle of the first proposal.
        """
        obstacles = []
        for proposal in filter(None, proposals):
            verdict = proposal if isinstance(proposal, Obstacle) else checker.verdict(proposal)
            if isinstance(verdict, LiveChain):
                self.put(checker.chain.id, verdict)
                return None
            obstacles.append(verdict)
        return obstacles[0] if obstacles else _NOTHING_FOUND

    def move(
        self, checker: Checker, propose: Callable[[Draft], Iterable[Proposal]]
    ) -> Obstacle | None:
        """Release what a chain holds, if anything, and `place` it; or else leave it as it is."""
        savepoint, held = self.savepoint(), self.state.chains.get(checker.chain.id)
        if held and held.visits:
            self.strand(checker.chain)
        if obstacle := self.place(checker, propose(Draft.before(checker))):
            self.roll_back(savepoint)
        return obstacle

    def strand(self, chain: Chain, *, is_displaced: bool = False) -> None:
        """Release all that a chain holds. It stays live, and remembers where it ran."""
        was = self.state.chains.get(chain.id)
        former = was.nodes_for(chain) if was else ()
        is_displaced = is_displaced or bool(was and was.is_displaced)
        self.put(
            chain.id,
            LiveChain(chain, ChainState.STRANDED, former_nodes=former, is_displaced=is_displaced),
        )

    def use(self, network: Network) -> None:
        """Switch networks, before any other change. Only `abandon` undoes that."""
        self.state.use(network)

    def recheck(self, name: str) -> None:
        """Bring a carried chain's latency and state up to date, leaving it where it is."""
        network, live = self.state.network, self.state.chains[name]
        state, on_links = ChainState.DEGRADED, live.link_latency
        if all(map(network.carries, paths := live.placement.paths)):
            on_links = sum(map(network.path_latency, paths))
            if self.state.latency(live) - live.link_latency + on_links <= live.chain.bound:
                state = ChainState.PLACED
        if state is not live.state or on_links != live.link_latency:
            self.put(name, replace(live, state=state, link_latency=on_links))

    def settle(self) -> None:
        """Recheck the degraded chains on the nodes that this transaction has relieved."""
        state = self.state
        if not state.backlog:
            return
        relieved = {node for _, before in self._undo if before for node in before.placement.nodes}
        recovered = {
            live.chain.id
            for node in relieved
            for live in state.chains_on(node)
            if live.state is ChainState.DEGRADED and state.latency(live) <= live.chain.bound
        }
        for name in sorted(recovered):
            self.recheck(name)

    def remove(self, name: str) -> None:
        self.put(name, None)

    def original(self, name: str) -> LiveChain | None:
        """Return a chain as it was before this transaction."""
        earlier = (before for other, before in self._undo if other == name)
        return next(earlier, self.state.chains.get(name))

    def savepoint(self) -> int:
        return len(self._undo)

    def roll_back(self, savepoint: int = 0) -> None:
        undo, chains = self._undo, self.state.chains
        first = {undo[at][0]: at for at in reversed(range(savepoint, len(undo)))}
        while len(undo) > savepoint:
            name, before = undo[-1]
            # A step that left the chain on its hosts is undone together with its earlier one.
            is_later, now = first[name] < len(undo) - 1, chains.get(name)
            if not (is_later and before and now and before.stays_on_hosts_of(now)):
                self.state.put(name, before)
            undo.pop()

    def abandon(self) -> None:
        """Undo everything, even if an exception has interrupted a change half-way."""
        state = self.state
        with suppress(Exception):  # The rebuild below makes up for a failure here.
            if state.is_consistent:
                self.roll_back()
                if state.network is not self._network:
                    state.use(self._network)
                return
        chains = {**state.chains, **dict(reversed(self._undo))}
        state.reset(self._network, filter(None, chains.values()))
        self._undo.clear()

    def changes(self, since: int = 0) -> list[ChainChange]:
        """Return each chain's net change since a savepoint, in the order of their last steps."""
        originals: dict[str, LiveChain | None] = {}
        for name, before in self._undo[since:]:
            originals[name] = originals.pop(name, before)
        chains = self.state.chains
        return [
            ChainChange(name, before, chains.get(name))
            for name, before in originals.items()
            if before != chains.get(name)
        ]

    def put(self, name: str, live: LiveChain | None) -> None:
        """Give a chain this very form, unchecked. The caller must know that it fits."""
        before = self.state.chains.get(name)
        if live and before and live.history is NO_HISTORY:
            live.history = before.history
        self._undo.append((name, before))
        self.state.put(name, live)


def resized_instances(changes: Iterable[ChainChange]) -> list[tuple[str, str]]:
    """The node and function of each instance whose size these changes alter."""
    growth: dict[tuple[str, str], int] = {}
    for _, before, after in changes:
        for live, sign in (after, 1), (before, -1):
            for node, function, cores in live.requests() if live else ():
                growth[node, function] = growth.get((node, function), 0) + sign * cores
    return [instance for instance, amount in growth.items() if amount]
