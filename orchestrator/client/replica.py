"""A copy of sfcd's chains and nodes, which knows whether it is complete. It does no I/O.

The retained topics bring changes quickly, but a broker may drop their messages or bring back old
ones. So the replica asks for the whole state after each connection, whenever a decision does not
fit what it holds, and once a minute. Messages that come during such a fetch are laid over it.

sfcd publishes a decision's topics one by one, and then the decision. With `whole_decisions`, a
change of which packets belong to which chain is withheld until that has come, so that nobody acts
on half of a batch. A change of placement is never withheld: a repair must not wait.
"""

import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

_PAUSE_SECONDS = 1.0  # Between fetches, and before a query is first repeated.
_PATIENCE_SECONDS = 3.0  # After this long without an answer, the topics alone must do.
_REFRESH_SECONDS = 60.0

Message = Mapping[str, Any]
Key = tuple[str, str]
"""`chains` or `nodes`, and an id."""


@dataclass
class _Fetch:
    progressed_at: float
    # An id for each fetch, so that a late answer to an earlier one is not taken for the present.
    query: dict[str, Any] = field(default_factory=lambda: {"id": uuid.uuid4().hex})
    ask_at: float = -inf
    parts: list[str] = field(default_factory=list)
    overlay: dict[Key, Message | None] = field(default_factory=dict)


class Replica:
    def __init__(self, *, whole_decisions: bool = False) -> None:
        self.is_complete = False
        self.is_unanswered = False  # sfcd is online, but answers no query.
        self._messages: dict[Key, Message] = {}
        self._changed: set[Key] = set()
        self._whole_decisions = whole_decisions
        self._shown: dict[Key, Message | None] = {}  # What stands for each withheld message.
        self._is_online = False
        self._fetch: _Fetch | None = None
        self._is_in_doubt = False
        self._fetched_at = inf
        self._fetched_seq: int | None = None
        self._decided_seq = 0

    @property
    def is_current(self) -> bool:
        return self.is_complete and self._is_online and not self._is_in_doubt

    def changes(self) -> dict[Key, Message | None]:
        """Return what has changed since the last call, with None for what is gone."""
        changed, self._changed = self._changed, set()
        return {key: self._shown.get(key, self._messages.get(key)) for key in sorted(changed)}

    def connected(self, now: float) -> None:
        self.is_complete = False
        self._start_fetch(now)

    def disconnected(self) -> None:
        self._is_online = False

    def fetch_again(self) -> None:
        self._is_in_doubt = True

    def status(self, message: Message, now: float) -> None:
        self._is_online = message["state"] == "online"
        if self._is_online:
            self.is_complete = False
            self._start_fetch(now)

    def topic(self, key: Key, message: Message | None, *, is_retained: bool) -> None:
        if message is not None and self._is_stale(key, message, is_retained):
            return
        if message is not None and "truncated" in message:
            self._is_in_doubt = True
            return
        if self._whole_decisions and key[0] == "chains" and not is_retained:
            earlier = self._messages.get(key)
            if _intake(earlier) != _intake(message):
                self._shown.setdefault(key, earlier)
        self._set(key, message)
        if self._fetch and not is_retained:
            self._fetch.overlay[key] = message

    def decision(self, decision: Message) -> None:
        seq, last = decision["seq"], self._decided_seq
        follows = seq - last in (0, 1) or (seq > last and seq - 1 == self._fetched_seq)
        self._decided_seq = seq
        entries = {entry["chain"]: entry for entry in decision["chains"]}  # The last one counts.
        agrees = all(self._agrees(entry, seq) for entry in entries.values())
        self._is_in_doubt |= not follows or not agrees or "truncated" in decision
        if self.is_unanswered or not self._is_in_doubt:  # Otherwise a fetch will follow.
            self._changed.update(self._shown)
            self._shown = {}

    def answer(self, query_id: str, answer: Message, now: float) -> bool:
        """Take one part of the state. Return whether it has completed a fetch."""
        if (fetch := self._fetch) is None or fetch.query["id"] != query_id:
            return False
        if "error" in answer:
            self._start_fetch(now).ask_at = now + _PAUSE_SECONDS
            return False
        asked = fetch.query.get("seq", answer["seq"]), fetch.query.get("offset", 0)
        if (answer["seq"], answer["offset"]) != asked:
            return False
        fetch.parts.append(answer["text"])
        if answer["next"] is not None:
            fetch.query = {"id": query_id, "seq": answer["seq"], "offset": answer["next"]}
            fetch.progressed_at, fetch.ask_at = now, now
            return False
        # Stay in doubt until the text is parsed, so that a broken one is fetched again.
        was_in_doubt, self._is_in_doubt = self._is_in_doubt, True
        self._fetch, self._fetched_at = None, now
        self._take(json.loads("".join(fetch.parts)), fetch.overlay)
        self._is_in_doubt = was_in_doubt
        return True

    def query(self, now: float) -> Message | None:
        """Return the query to send now, if any."""
        if (fetch := self._fetch) is None:
            if now < self._fetched_at + (_PAUSE_SECONDS if self._is_in_doubt else _REFRESH_SECONDS):
                return None
            fetch = self._start_fetch(now)
        waited = now - fetch.progressed_at
        if waited >= _PATIENCE_SECONDS and self._is_online:
            self.is_complete, self.is_unanswered = False, True
        if waited >= _REFRESH_SECONDS:
            fetch, waited = self._start_fetch(now), 0
        if now < fetch.ask_at:
            return None
        fetch.ask_at = now + max(_PAUSE_SECONDS, waited)
        return fetch.query

    def _start_fetch(self, now: float) -> _Fetch:
        self._fetch, self._is_in_doubt = _Fetch(now), False
        return self._fetch

    def _is_stale(self, key: Key, message: Message, is_retained: bool) -> bool:
        """Return whether the replica already holds something newer than `message`."""
        seq, held = message.get("seq", 0), self._messages.get(key, {}).get("seq", 0)
        if is_retained and self._fetched_seq is not None:
            return self.is_complete or seq <= max(held, self._fetched_seq, self._decided_seq)
        return self.is_complete and bool(seq < held)

    def _agrees(self, entry: Message, seq: int) -> bool:
        """Return whether the chain's topic has brought what the decision `seq` says of it."""
        if (held := self._messages.get(("chains", entry["chain"]))) is None:
            return bool(entry["state"] == "removed")
        is_same = (held.get("state"), held["paths"]) == (entry["state"], entry["paths"])
        return is_same or bool(held.get("seq", 0) > seq)

    def _take(self, state: Message, overlay: Mapping[Key, Message | None]) -> None:
        whole: dict[Key, Message | None] = dict.fromkeys(self._messages)
        whole |= {("chains", chain["chain"]): chain for chain in state["chains"]}
        whole |= {("nodes", node["node"]): node for node in state["nodes"]}
        self._changed.update(self._shown)
        self._shown = {key: whole.get(key) for key in self._shown.keys() & overlay.keys()}
        for key, message in overlay.items():
            # A node falls asleep without a decision, so its news may have the state's own seq.
            if message is None or message.get("seq", 0) >= state["seq"] + (key[0] != "nodes"):
                whole[key] = message
        for key, message in whole.items():
            self._set(key, message)
        self._fetched_seq, self.is_complete, self.is_unanswered = state["seq"], True, False

    def _set(self, key: Key, message: Message | None) -> None:
        if message is None:
            self._messages.pop(key, None)
        else:
            self._messages[key] = message
        self._changed.add(key)


def _intake(chain: Message | None) -> list[object] | None:
    """Return the fields that say which packets belong to a chain, and who else may have them."""
    keys = "source", "match", "fail_open", "apart"
    return None if chain is None else [chain.get(key) for key in keys]
