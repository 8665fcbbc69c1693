"""Keeps in touch with sfcd: follows its chains and nodes, and reports on them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import TypeVar

import structlog

from .broker import BrokerLink, Heard
from .config import Broker, ConfigError
from .follower import Follower, Key, Message
from .reports import Reporter

ROLL_CALL = "roll-call"
"""A query with this id has the agents report again, on a state at least as new as the caller's."""

_TICK_SECONDS = 0.1
_News = TypeVar("_News")

log = structlog.get_logger()


class Session:
    def __init__(
        self, settings: Broker, name: str, on_news: Callable[[Heard], None], also: Sequence[str]
    ) -> None:
        """`on_news` is called from another thread. `also` has further topics to hear."""
        self.follower = Follower()
        self.reporter = Reporter(settings, name)
        self.link = BrokerLink(settings, on_news, also)
        self.is_following = False
        self._prefix = settings.prefix
        self._has_warned = False

    def take(self, heard: Heard, now: float) -> None:
        kind, name, content, is_stored = heard
        match kind:
            case "refused":
                raise ConfigError(f"the broker refused {content}")
            case "connected":
                self.follower.connected(now)
            case "status":
                self.follower.status(content, now)
            case "chains" | "nodes":
                self.follower.topic((kind, name), content, is_stored=is_stored)
            case "answers":
                fetches = self.follower.fetches
                self.follower.answer(name.removeprefix("state."), content, now)
                if self.follower.fetches > fetches:
                    self.reporter.repeat()
            case "decisions":
                self.link.answered(content)
                self.follower.decision(content)

    def changes(self, now: float) -> dict[Key, Message | None]:
        """Since the last call; none until there is enough to go by."""
        follower = self.follower
        if query := follower.query(now):
            self.link.ask(query)
        if not (self.is_following or follower.is_whole or follower.is_unanswered):
            return {}
        changes = follower.changes()
        if not self.is_following:
            self.is_following = True
            log.info("following sfcd", chains=sum(kind == "chains" for kind, _ in changes))
        if follower.is_unanswered and not self._has_warned:
            self._has_warned = True
            log.warning(
                "sfcd does not answer queries, so what may belong to unknown chains will stay",
                remedy="upgrade sfcd, and give this user the ACL line"
                f" `topic write {self._prefix}/queries/state`",
            )
        return changes


def next_batch(queue: SimpleQueue[_News]) -> list[_News]:
    """All that has come; it waits a moment for the first."""
    try:
        return [queue.get(timeout=_TICK_SECONDS), *(queue.get() for _ in range(queue.qsize()))]
    except Empty:
        return []


@contextmanager
def if_it_is_sfcds(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration):
        log.warning("ignored a message that is not sfcd's", kind=kind, name=name)
