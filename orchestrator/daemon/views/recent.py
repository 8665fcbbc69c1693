"""The latest decisions and figures, for the page. They are bounded, and a restart loses them."""

import time
from collections import Counter, OrderedDict, deque
from dataclasses import replace
from typing import Any

from orchestrator.daemon.views.history import decision_in_words
from orchestrator.engine import Outcome
from orchestrator.model import State
from orchestrator.protocol.events import members_of

_DECISIONS = 30
_REFUSALS = 10_000
_HISTORY_SECONDS = 900


class Recent:
    def __init__(self) -> None:
        self.statuses = Counter[str]()
        self.history: deque[tuple[int, int, int]] = deque(maxlen=_HISTORY_SECONDS)
        """For each second that had a decision: the time, the active nodes and the floor."""
        self.refusals: OrderedDict[str, dict[str, Any]] = OrderedDict()
        """By chain, why its latest arrival was not accepted."""
        self.held_nodes: dict[str, dict[str, object]] = {}
        """By node, what kept it active in the latest pass of consolidation or its dry run."""
        self._outcomes: deque[tuple[float, Outcome]] = deque(maxlen=_DECISIONS)

    def add(self, outcome: Outcome) -> None:
        if outcome.is_repeat:
            return
        decision, event = outcome.decision, outcome.event
        if not ("plan" in decision and decision["reason"]):  # A dry run is no real refusal.
            self.statuses[decision["status"]] += 1
        if (held := decision.get("plan", decision).get("held_nodes")) is not None:
            origin = {"seq": decision["seq"], "dry_run": "plan" in decision}
            self.held_nodes = {node: {**reason, **origin} for node, reason in held.items()}
        # Do not keep old networks alive, since their route caches are large.
        light = replace(outcome, networks=None) if outcome.networks else outcome
        self._outcomes.append((time.time(), light))
        for arrival in members_of(event) if event and not event.dry_run else ():
            if arrival.type != "arrival":
                continue
            self.refusals.pop(arrival.chain, None)
            if (reason := decision["reason"]) and reason["code"] != "duplicate_chain":
                self.refusals[arrival.chain] = {
                    key: decision[key] for key in ("seq", "status", "reason")
                }
                if len(self.refusals) > _REFUSALS:
                    self.refusals.popitem(last=False)

    def sample(self, state: State) -> None:
        second = int(time.time())
        if self.history and self.history[-1][0] == second:
            self.history.pop()
        self.history.append((second, len(state.active), state.floor()))

    def decisions(self) -> list[dict[str, object]]:
        """Describe the latest decisions, the newest first."""
        return [
            decision_in_words(outcome.decision, at, outcome.event, outcome.kind, outcome.changes)
            for at, outcome in reversed(self._outcomes)
        ]
