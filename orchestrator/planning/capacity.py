"""How many more chains would be accepted, and by what factor the live ones could grow.

Nothing is estimated. Each answer comes from playing the very events into a copy of the engine, with
pre-emption turned off, since displacing a running chain is no capacity.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf, sqrt
from typing import NamedTuple

from orchestrator.engine import Engine, Outcome
from orchestrator.errors import SfcdError, quote
from orchestrator.model import State
from orchestrator.planning import survival
from orchestrator.planning.copies import EngineCopy
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import Reason
from orchestrator.protocol.parsing import Fields
from orchestrator.workers import Workers

MOST_GROWTH = 1000
STEP = 1.05
"""A factor is an answer if the chains fit at it, and do not fit at this much more."""
_PRECISION = 1.04  # A bisection ends at this ratio, just under `STEP`.
_LIKELIEST = 8  # So many failures are tried before any worker is started.
SEARCH_LIMIT = "search_limit"
"""The reason code of an answer that the network did not limit: the search hit its own maximum."""

Tell = Callable[[str], None]
"""Is told what is being tried, for a progress bar."""


def count_arrivals(copy: EngineCopy, arrival: Fields, most: int, tell: Tell) -> tuple[int, Reason]:
    """Return how many such arrivals are accepted in a row, and what stops the next one."""
    engine, number = _without_preemption(copy).engine(), 0
    for count in range(most):
        while (name := f"{arrival['chain']}-{(number := number + 1)}") in engine.state.chains:
            continue
        if reason := _played(engine, arrival | {"chain": name}).decision["reason"]:
            return count, reason
        tell(f"{count + 1:,} fit so far")
    return most, Reason(
        code=SEARCH_LIMIT, message=f"the search stops at {most:,}; --limit raises that"
    )


class Refused(NamedTuple):
    """What goes wrong at some factor."""

    reason: Reason
    chain: str | None = None
    state: State | None = None  # at that moment


class Growth(NamedTuple):
    """The question by what factor some chains can grow together."""

    copy: EngineCopy
    users: Mapping[str, int]  # of the chains that grow, as they are today
    failures_today: Sequence[tuple[survival.Failure, frozenset[str]]] = ()
    """The failures that must harm no more than today, each with the chains that it harms today."""
    change: Fields | None = None  # an event that is sent before the chains grow

    def surviving(self, workers: Workers, tell: Tell) -> "Growth":
        """Return this question with one more condition: after the growth, no single failure may
        harm a chain that survives it today."""
        engine = self.copy.engine()
        failures = survival.single_failures(engine.state.network)
        tell(f"trying {len(failures):,} failures as things are")
        impacts = survival.assess(engine, self.copy.settings, failures, workers, lambda _: None)
        impacts.sort(key=lambda impact: -impact["moved"])  # the likeliest to harm a chain first
        unserved = frozenset(engine.state.unserved)
        harmed = [(x["event"], unserved.union(x["stranded"], x["degraded"])) for x in impacts]
        return self._replace(failures_today=harmed)

    def largest(self, workers: Workers, tell: Tell, fits: float = 1) -> tuple[float, Refused]:
        """Return the factor, and what goes wrong at `STEP` times it. `fits` is known to fit.

        A greedy placement may fit a factor above one that has failed. So the result of each
        bisection is checked, and the search goes on from there if `STEP` times it fits too.
        """

        def refusal_at(factor: float) -> Refused | None:
            tell(f"trying a factor of {factor:.3g}")
            return self.refusal_at(factor, workers)

        while fits < MOST_GROWTH:
            if refusal := refusal_at(fits * STEP):
                return fits, refusal
            fits, fails = fits * STEP, inf
            while fits < MOST_GROWTH and fails > fits * _PRECISION:
                guess = _rounded(min(sqrt(fits * fails), 1.5 * fits, MOST_GROWTH))
                fits, fails = (fits, guess) if refusal_at(guess) else (guess, fails)
        words = f"nothing stops the growth up to a factor of {MOST_GROWTH:,}, where the search ends"
        return fits, Refused(Reason(code=SEARCH_LIMIT, message=words))

    def refusal_at(self, factor: float, workers: Workers) -> Refused | None:
        """Resize the chains in the order of their ids, and then try the failures, if any."""
        engine = _without_preemption(self.copy).engine()
        if self.change:
            _played(engine, self.change)
        for name, today in sorted(self.users.items()):
            if (users := int(today * factor)) > limits.USERS:
                words = f"chain {quote(name)} would exceed the {limits.USERS:,} users of any chain"
                return Refused(Reason(code=SEARCH_LIMIT, message=words), name)
            event = {"type": "resize", "chain": name, "users": users}
            if reason := _played(engine, event).decision["reason"]:
                words = f"chain {quote(name)} cannot grow from {today:,} to {users:,} users"
                message = f"{words}: {reason['message']}"
                return Refused(Reason(code=reason["code"], message=message), name, engine.state)
        return self._new_harm(engine, workers) if self.failures_today else None

    def _new_harm(self, grown: Engine, workers: Workers) -> Refused | None:
        settings = self.copy.settings  # A repair may pre-empt, if the daemon's would.
        engine = EngineCopy.of(grown, settings).engine()
        # The likeliest failures are tried here first, which spares starting the workers.
        for some, where in (
            (self.failures_today[:_LIKELIEST], Workers()),
            (self.failures_today[_LIKELIEST:], workers),
        ):
            today = {survival.name_of(failure): harmed for failure, harmed in some}
            failures = [failure for failure, _ in some]
            for impact in survival.assess(engine, settings, failures, where, lambda _: None):
                failure = survival.name_of(impact["event"])
                if new := sorted({*impact["stranded"], *impact["degraded"]} - today[failure]):
                    fate = "strand" if new[0] in impact["stranded"] else "degrade"
                    more = f", and harm {len(new) - 1:,} more" if new[1:] else ""
                    words = f"the failure of {failure} would {fate} chain {quote(new[0])}{more}"
                    _played(engine, impact["event"])
                    return Refused(Reason(code="not_survived", message=words), new[0], engine.state)
        return None


def _rounded(factor: float) -> float:
    return float(f"{factor:.3g}")


def _without_preemption(copy: EngineCopy) -> EngineCopy:
    moves_others = copy.settings.make_room or copy.settings.preemption
    flags = {"preemption": False, "make_room": moves_others}
    return replace(copy, settings=copy.settings.model_copy(update=flags))


def _played(engine: Engine, event: Fields) -> Outcome:
    outcome = engine.handle(event)
    if (reason := outcome.decision["reason"]) and outcome.decision["status"] == "invalid":
        raise SfcdError(reason["message"])
    if outcome.error:
        raise SfcdError(f"sfcd failed on {quote(event)}: {quote(outcome.error)}") from outcome.error
    return outcome
