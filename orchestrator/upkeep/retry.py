"""Gives room that has come back to the chains that wait for it.

An ordinary event affords only a few failed attempts, so its cost does not grow with the
backlog. Which chains get them depends on the state and the event's seq alone, so a restart
changes nothing.
"""

from collections.abc import Sequence

from orchestrator.model import ChainState, LiveChain, Ranked, State
from orchestrator.placing import Transaction
from orchestrator.policies import Policy
from orchestrator.upkeep.repair import improve
from orchestrator.upkeep.rotation import rotated

_FAILURES_AMONG_TIGHTEST = 4
_FAILURES_AMONG_OTHERS = 1
_GLANCES = 100  # at chains that are plainly too large, in each order
_FAILURES_AT_LEISURE = 30


def retry_all(transaction: Transaction, policy: Policy) -> None:
    """For when the network got better: every chain that is not placed gets its attempt."""
    state = transaction.state
    hopeless = [
        (False, *live.chain.urgency)
        for name in state.unserved
        if (live := state.chains[name]).state is ChainState.DEGRADED and name not in state.backlog
    ]
    for rank in sorted({key[1] for key in (*hopeless, *state.backlog.tightest_first)}):
        for may_degrade in False, True:  # so that none stays out for an equal that would be late
            keys = {*hopeless, *state.backlog.tightest_first}
            waiting = sorted(key for key in keys if key[1] == rank)
            _Retries(transaction, policy, may_degrade).attempt(waiting, len(waiting))


def retry_some(
    transaction: Transaction,
    policy: Policy,
    turn: int,
    failures_in_turn: int = _FAILURES_AMONG_OTHERS,
) -> None:
    """For when some room came back: the tightest, the smallest, and whose turn it is."""
    backlog = transaction.state.backlog
    if not backlog:
        return
    transaction.settle()
    retries = _Retries(transaction, policy, may_degrade=True)
    retries.attempt(backlog.tightest_first[:_GLANCES], _FAILURES_AMONG_TIGHTEST)
    retries.attempt(backlog.smallest_first[:_GLANCES], _FAILURES_AMONG_OTHERS)
    retries.attempt(rotated(backlog.tightest_first, turn, _GLANCES), failures_in_turn)


def retry_before_arrival(transaction: Transaction, policy: Policy, turn: int) -> None:
    """Those that `retry_some` had no time for still come before a new chain."""
    backlog = transaction.state.backlog
    if len(backlog) > _FAILURES_AMONG_TIGHTEST:
        retries = _Retries(transaction, policy, may_degrade=False)
        retries.attempt(rotated(backlog.tightest_first, turn, _GLANCES), _FAILURES_AMONG_OTHERS)


def retry_at_leisure(transaction: Transaction, policy: Policy, turn: int) -> None:
    """For a consolidation pass, which may be all that happens in a quiet network."""
    retry_some(transaction, policy, turn, failures_in_turn=_FAILURES_AT_LEISURE)


def retry_those_on(transaction: Transaction, policy: Policy, node: str) -> None:
    """For a drain that is asked for again."""
    state = transaction.state
    waiting = [key for key in state.backlog.tightest_first if key[-1] in state.residents[node]]
    _Retries(transaction, policy, may_degrade=True).attempt(waiting, len(waiting))


class _Retries:
    def __init__(self, transaction: Transaction, policy: Policy, may_degrade: bool) -> None:
        self._transaction = transaction
        self._policy = policy
        self._may_degrade = may_degrade
        self._tried: set[str] = set()
        self._room = _Room(transaction.state)

    def attempt(self, waiting: Sequence[Ranked], failures: int) -> None:
        state = self._transaction.state
        for *_, name in waiting:
            live = state.chains[name]
            if (
                not state.is_waiting(live)
                or name in self._tried
                or self._room.is_too_small_for(live)
            ):
                continue
            self._tried.add(name)
            if improve(self._transaction, self._policy, name, may_degrade=self._may_degrade):
                self._room = _Room(state)
            elif (failures := failures - 1) == 0:
                return


class _Room:
    """A bound on what can fit, quick enough to pass over a backlog in a full network."""

    def __init__(self, state: State) -> None:
        self._unseen = (state.loads[node].residual for node in state.network.hosts)
        self._total = self._largest = 0

    def is_too_small_for(self, live: LiveChain) -> bool:
        """It looks at no more nodes than it must."""
        demands = live.chain.demands if live.state is ChainState.STRANDED else (0,)
        while sum(demands) > self._total or max(demands) > self._largest:
            if (free := next(self._unseen, None)) is None:
                return True
            self._total, self._largest = self._total + free, max(self._largest, free)
        return False
