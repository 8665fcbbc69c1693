"""Follows every chain and node of sfcd, and reports on their installation.

This module does the I/O; `replica.py` decides what to believe and when to fetch the whole state.
Queries, reports and readings each have a connection of their own, because some brokers drop a
client that publishes where the ACL does not let it, and that must not interrupt the topics.
"""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, Self, Unpack, cast
from urllib.parse import unquote

import structlog

from .connection import Broker, Connected, Connection, Disconnected, Message, News
from .messages import AGENT, Chain, Drops, Node, Reading, Report
from .replica import Replica

_ROLL_CALL = "roll-call"  # The id of a state query that makes every agent report again.
_TICK_SECONDS = 0.1
_READINGS_A_MESSAGE = 250  # Even with the longest ids, that is under brokers' usual limits.
_FIRST_CONNECT_SECONDS = 1

log = structlog.get_logger()


@dataclass
class Changes:
    """What has happened since the last poll. A chain or node that is gone is None.

    After each fetch of the whole state, about once a minute, all chains and nodes are listed.
    """

    chains: dict[str, Chain | None] = field(default_factory=dict)
    nodes: dict[str, Node | None] = field(default_factory=dict)
    reports: list[Report] = field(default_factory=list)
    was_fetched: bool = False


class Follower:
    """Keeps a copy of sfcd's state. Use it in a `with` block, and call `poll` in a loop.

    Reports go out under `name`. With `hears_reports`, `poll` also gives everyone's reports.
    With `whole_decisions`, it gives a batch's arrivals, departures and new matches all at once.
    Only `wake` may be called from another thread.
    """

    def __init__(
        self,
        broker: Broker,
        name: str = "controller",
        *,
        hears_reports: bool = False,
        whole_decisions: bool = False,
    ) -> None:
        self.is_following = False
        """Whether enough is known to act on. Until then, `poll` gives no chains or nodes."""
        self._broker, self._name = broker, name
        self._replica = Replica(whole_decisions=whole_decisions)
        self._tasks: SimpleQueue[Callable[[], None]] = SimpleQueue()  # From other threads.
        self._changes = Changes()
        self._has_warned = False
        self._queries: Connection | None = None
        self._query: Mapping[str, Any] = {}
        self._reporting: Connection | None = None
        self._measuring: Connection | None = None
        self._reports: dict[str, Report] = {}  # By chain: what was last said.
        self._logged_failures: dict[str, str] = {}
        # The status comes before the chains, whose retained messages may overflow the queue.
        topics = ["reports"] * hears_reports + ["queries/state"] * name.startswith(AGENT)
        topics += ["status", "decisions", "nodes/#", "chains/#"]
        self._topics = self._connect(topics, self._take_from_topics)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        connections = self._topics, self._queries, self._reporting, self._measuring
        for connection in filter(None, connections):
            connection.close()

    @property
    def is_complete(self) -> bool:
        """Whether the copy has every chain. Only then may you remove what belongs to no chain."""
        return self._replica.is_complete

    @property
    def is_current(self) -> bool:
        """Whether the copy is complete, sfcd is heard to be online, and no message seems lost."""
        return self._replica.is_current

    def poll(self, timeout: float = _TICK_SECONDS) -> Changes:
        """Wait up to `timeout` seconds for news, and return what has changed, if anything.

        It outlasts the absence of the broker or of sfcd, and raises only `RefusedError`.
        """
        with suppress(Empty):
            self._tasks.get(timeout=timeout)()
            for _ in range(self._tasks.qsize()):
                self._tasks.get()()
        if query := self._replica.query(time.monotonic()):
            self._ask(query)
        if self.is_following or self._replica.is_complete or self._replica.is_unanswered:
            self._collect_changes()
        changes, self._changes = self._changes, Changes()
        return changes

    def wake(self) -> None:
        """Make `poll` return at once."""
        self._tasks.put(lambda: None)

    def report_installed(self, chain: Chain, **drops: Unpack[Drops]) -> None:
        """Tell sfcd that `chain` is installed. Report again whenever `poll` lists the chain."""
        self._logged_failures.pop(chain["chain"], None)
        self._report(Report(chain=chain["chain"], seq=chain["seq"], state="installed"), drops)

    def report_pending(self, chain: Chain, reason: str, **drops: Unpack[Drops]) -> None:
        """Tell sfcd that `chain` is not installed at present, although nothing has failed."""
        report = Report(chain=chain["chain"], seq=chain["seq"], state="pending", reason=reason)
        self._report(report, drops)

    def report_failed(
        self, chain: Chain, reason: str, node: str | None = None, **drops: Unpack[Drops]
    ) -> None:
        """Tell sfcd that `chain` cannot be installed. Given a `node`, sfcd moves it off that."""
        name = chain["chain"]
        if self._logged_failures.get(name) != reason:
            self._logged_failures[name] = reason
            log.warning("chain failed", chain=name, cause=reason)
        report = Report(chain=name, seq=chain["seq"], state="failed", reason=reason)
        if node is None:
            report["move"] = False
        else:
            report["node"] = node
        self._report(report, drops)

    def report_server(self, node: str, failure: str | None) -> bool:
        """Tell sfcd why a node's server has failed, or with None that it is back.

        Return False if the broker is not connected. Repeat the report until the node agrees.
        """
        report = {"node": node, "server": "failed" if failure else "up", "reason": failure}
        return self._publish_report(report | {"by": self._name})

    def send_readings(self, readings: Sequence[Reading]) -> None:
        """Tell sfcd what probes have measured. Give many readings at once, as messages are costly.

        The first call waits up to a second for its connection. While the broker is away, readings
        are dropped, since they would be out of date on its return.
        """
        if self._measuring is None:
            self._measuring = Connection(self._broker, [], lambda news: None)
            self._measuring.wait_until_connected(_FIRST_CONNECT_SECONDS)
        for start in range(0, len(readings), _READINGS_A_MESSAGE):
            message = {"readings": list(readings[start : start + _READINGS_A_MESSAGE])}
            self._measuring.publish("measurements", json.dumps(message).encode())

    def forget_report(self, name: str) -> None:
        """Stop repeating the last report on this chain, because it may no longer hold."""
        self._reports.pop(name, None)

    def ask_agents_to_report(self) -> None:
        """Make every agent report again, on a state at least as new as the last one fetched."""
        if self._queries:
            self._queries.publish("queries/state", json.dumps({"id": _ROLL_CALL}).encode())

    def _connect(self, topics: list[str], take: Callable[[News], None]) -> Connection:
        return Connection(self._broker, topics, lambda news: self._tasks.put(lambda: take(news)))

    def _take_from_topics(self, news: News) -> None:
        match news:
            case Connected():
                self._replica.connected(time.monotonic())
            case Disconnected():
                news.raise_if_refusal()
                self._replica.disconnected()
                log.warning("cannot reach the broker", broker=str(self._broker), cause=news.cause)
            case Message():
                self._take_message(news)

    def _take_message(self, message: Message) -> None:
        # A slash in an id is percent-encoded, so a further level is a dot that RabbitMQ replaced.
        kind, _, levels = message.topic.partition("/")
        name, now = unquote(levels.replace("/", ".")), time.monotonic()
        with ignoring_malformed(kind, name):
            content = json.loads(message.payload or b"null")
            match kind:
                case "status":
                    self._replica.status(content, now)
                case "decisions":
                    self._replica.decision(content)
                case "chains" | "nodes":
                    self._replica.topic((kind, name), content, is_retained=message.is_retained)
                case "answers":
                    if self._replica.answer(name.removeprefix("state."), content, now):
                        self._changes.was_fetched = True
                case "reports" if Report.__required_keys__ <= content.keys():
                    self._changes.reports.append(content)
                case "queries" if content["id"] == _ROLL_CALL:
                    self._replica.fetch_again()

    def _ask(self, query: Mapping[str, Any]) -> None:
        """Send a part of a state query. Each fetch has its own id, and its own connection."""
        is_new_fetch, self._query = query["id"] != self._query.get("id"), query
        if not is_new_fetch:
            self._send_query()
            return
        if self._queries:
            self._queries.close()
        is_first = True

        def take(news: News) -> None:
            nonlocal is_first
            if isinstance(news, Message):
                self._take_message(news)
            elif isinstance(news, Connected) and is_first:
                is_first = False  # After that, the replica decides when to ask again.
                self._send_query()

        self._queries = self._connect([f"answers/state/{query['id']}"], take)

    def _send_query(self) -> None:
        if self._queries:
            self._queries.publish("queries/state", json.dumps(self._query).encode())

    def _collect_changes(self) -> None:
        for (kind, name), message in self._replica.changes().items():
            if kind == "nodes":
                self._changes.nodes[name] = cast(Node | None, message)
                continue
            self._changes.chains[name] = cast(Chain | None, message)
            # A report gets no receipt, so the next one goes out even if it says the same.
            self.forget_report(name)
            if message is None:
                self._logged_failures.pop(name, None)
        if not self.is_following:
            self.is_following = True
            log.info("following sfcd", chains=len(self._changes.chains))
        if self._replica.is_unanswered and not self._has_warned:
            self._has_warned = True
            log.warning(
                "sfcd does not answer queries, so what may belong to unknown chains will stay",
                remedy="upgrade sfcd, and give this user the ACL line"
                f" `topic write {self._broker.prefix}/queries/state`",
            )

    def _report(self, report: Report, drops: Drops) -> None:
        report = {**report, **drops, "by": self._name}
        if self._reports.get(report["chain"]) != report:
            self._reports[report["chain"]] = report
            self._publish_report(report)

    def _publish_report(self, report: Mapping[str, object]) -> bool:
        self._reporting = self._reporting or self._connect([], self._repeat_reports)
        if is_connected := self._reporting.is_connected:
            self._reporting.publish("reports", json.dumps(report).encode())
        return is_connected

    def _repeat_reports(self, news: News) -> None:
        if isinstance(news, Connected) and self._reporting:
            for report in self._reports.values():
                self._reporting.publish("reports", json.dumps(report).encode())


@contextmanager
def ignoring_malformed(kind: str, name: str) -> Iterator[None]:
    """Log and skip a message of the wrong shape, since anyone may publish on an open broker."""
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration, RecursionError):
        log.warning("ignored a message that is not sfcd's", kind=kind, name=name)
