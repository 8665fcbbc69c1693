"""Questions that are answered by trying a change on the state, and taking it back.

Events wait while a trial runs on the engine. So they get their turn between any two trials, answers
are remembered, and a failure that needs many repairs is tried on a copy of the engine instead.
"""

import asyncio
import time
from collections.abc import Callable, Hashable
from functools import partial
from math import inf
from typing import Any, TypeVar, cast

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.views.state import View, boots_left
from orchestrator.engine import Engine
from orchestrator.engine.arrivals import chain_of
from orchestrator.engine.chain_events import holder_of
from orchestrator.errors import SfcdError
from orchestrator.model import Chain, Hop, State
from orchestrator.planning.copies import EngineCopy
from orchestrator.planning.impact import impact_of
from orchestrator.planning.remedies import remedies_for
from orchestrator.protocol import events, parsing
from orchestrator.protocol.decisions import Reason
from orchestrator.store.history import Decided

T = TypeVar("T")
MOST_REPAIRS, MOST_REPAIRS_IN_PLACE = 5000, 100
_SEARCH_SECONDS = 5
_ANSWERS_KEPT = 200
_ANSWER_SECONDS = 60  # Budgets and recent peaks change with time alone.


class TooLargeError(Exception):
    pass


class Trials:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._copy_turn, self._copy_worker = asyncio.Lock(), Worker()
        self._answers: dict[Hashable, tuple[float, Any]] = {}  # each with its expiry

    async def what_holds(self, leadership: Leadership, name: str) -> Reason | None:
        return await self._run(leadership, ("holds", name), partial(_what_holds, name))

    async def failure(self, leadership: Leadership, event: parsing.Fields) -> View:
        question, trial = parsing.fingerprint(event), partial(_failure, event)
        touched = await self._run(
            leadership, ("touched", question), lambda e: _touched(event, e.state)
        )
        if touched > MOST_REPAIRS:
            raise TooLargeError(
                f"{touched:,} chains would need repair, and the daemon tries at most"
                f" {MOST_REPAIRS:,}; `sfcd survive` has no such limit"
            )
        run = self._run if touched <= MOST_REPAIRS_IN_PLACE else self._run_on_a_copy
        return await run(leadership, question, trial)

    async def remedies(self, leadership: Leadership, refused: Decided, name: str) -> View:
        """Find changes that would let a refused arrival in, with the rest of its batch."""
        whole = refused.fields
        arrival = next(each for each in refused.events_of(name) if each.get("type") == "arrival")
        deadline, is_complete = time.monotonic() + _SEARCH_SECONDS, True

        async def refusal_of(change: parsing.Fields) -> Reason | None:
            event = arrival | change
            if whole["type"] == "batch":
                event = whole | {"events": [event if x == arrival else x for x in whole["events"]]}
            key = parsing.fingerprint(event)
            return await self._run(leadership, key, partial(_refusal_of, event))

        async def admits(change: parsing.Fields) -> bool:
            nonlocal is_complete
            is_complete = time.monotonic() < deadline
            return is_complete and not await refusal_of(change)

        reason = await refusal_of({})
        key = "chain", parsing.fingerprint(arrival)
        chain = await self._run(leadership, key, partial(_chain_of, arrival)) if reason else None
        found = await remedies_for(chain, admits) if chain else []
        return {"reason": reason, "remedies": found, "complete": is_complete}

    async def _run(
        self, leadership: Leadership, question: Hashable, trial: Callable[[Engine], T]
    ) -> T:
        """Run a trial on the engine itself, between two events."""

        def answer() -> T:
            return self._remembered(_key_of(leadership, question), lambda: trial(leadership.engine))

        async with self._turn, leadership.state_lock:
            try:
                return await leadership.context.ask_engine(answer)
            finally:  # If the request is cancelled, keep the lock until the trial has been undone.
                await leadership.context.worker.idle()

    async def _run_on_a_copy(
        self, leadership: Leadership, question: Hashable, trial: Callable[[Engine], T]
    ) -> T:
        """Run a trial on a copy of the engine, while events go on."""
        async with self._copy_turn:
            await self._copy_worker.idle()
            async with leadership.state_lock:
                key = _key_of(leadership, question)
                copied = EngineCopy.of(leadership.engine, leadership.settings)
            return await self._copy_worker.do(
                lambda: self._remembered(key, lambda: trial(copied.engine()))
            )

    def _remembered(self, key: Hashable, find: Callable[[], T]) -> T:
        expiry, found = self._answers.get(key, (-inf, None))
        if time.monotonic() < expiry:
            return cast(T, found)
        if len(self._answers) >= _ANSWERS_KEPT:
            self._answers.clear()
        found = find()
        self._answers[key] = time.monotonic() + _ANSWER_SECONDS, found
        return found


def _key_of(leadership: Leadership, question: Hashable) -> Hashable:
    """An answer holds until the next decision or catalogue, or until a node sleeps or is up."""
    engine, context = leadership.engine, leadership.context
    booting = frozenset(boots_left(engine.state, context.awake))
    return engine.seq, context.versions.number, context.awake.nodes, booting, question


def _what_holds(name: str, engine: Engine) -> Reason | None:
    live = engine.state.chains.get(name)
    if not (live and engine.state.is_waiting(live)):
        return None
    with engine.what_if(now=time.time()) as trial:
        return holder_of(trial, name)


def _refusal_of(event: parsing.Fields, engine: Engine) -> Reason | None:
    with engine.what_if(event, time.time()) as trial:
        return trial.reason


def _chain_of(arrival: parsing.Fields, engine: Engine) -> Chain | None:
    try:
        event = parsing.parse(arrival)
        assert isinstance(event, events.Arrival)
        return chain_of(event, engine.state.network.topology, engine.catalogue)
    except parsing.InvalidEventError:
        return None


def _touched(event: parsing.Fields, state: State) -> int:
    """How many chains run on or pass through the node or link that would fail."""
    node, topology = event.get("node"), state.network.topology
    hops: set[Hop] = set(
        topology.hops_at.get(node, ()) if node else [(event["source"], event["target"])]
    )
    hops = {way for hop in hops if (link := topology.link_at.get(hop)) for way in link.hops}
    touched = {live.chain.id for live in state.chains_across(hops)}
    touched.update(state.residents.get(node, ()) if node else ())
    return len(touched)


def _failure(event: parsing.Fields, engine: Engine) -> View:
    state, node = engine.state, event.get("node")
    decision = engine.try_out(event, time.time())
    if reason := decision["reason"]:
        raise SfcdError(reason["message"])
    impact = impact_of(decision["plan"]["chains"], state)
    stranded = [state.chains[name].chain for name in impact["stranded"]]
    ending = sum(node in (chain.source, chain.target) for chain in stranded)
    boots = {x["chain"]: x["boot"] for x in decision["plan"]["chains"] if "boot" in x}
    dark = {name: boot["seconds"] for name, boot in boots.items() if boot["dark"]}
    waits = {"dark": list(dark), "dark_seconds": max(dark.values(), default=0)}
    return {"seq": engine.seq, "event": event, **impact, **waits, "ending_there": ending}
