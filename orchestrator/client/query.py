"""Fetches a text of any size from sfcd through the broker, part by part."""

import json
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

from .connection import Broker, ClientError, Connection, Disconnected, Message, News, NoAnswerError

_LARGEST_PART, _SMALLEST_PART = 30_000, 200  # In characters, each of which may need an escape.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 1, 4

_Fields = dict[str, Any]


class Query:
    """One query of a `kind`, such as "state" or "decision". Use it in a `with` block.

    Each part is asked for again until it comes, or until `timeout` seconds have passed.
    """

    def __init__(self, broker: Broker, kind: str, timeout: float = 30) -> None:
        self._broker, self._topic, self._timeout = broker, f"queries/{kind}", timeout
        self._id = uuid.uuid4().hex
        self._part_size = _LARGEST_PART
        self._news: SimpleQueue[News] = SimpleQueue()
        self._connection = Connection(broker, [f"answers/{kind}/{self._id}"], self._news.put)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def upload(self, text: str) -> None:
        """Send the text that an "apply" or a "trial" query is about, before fetching its answer."""
        offset = 0

        def part() -> _Fields:
            return {"offset": offset, "text": text[offset : offset + self._part_size]}

        def confirms_it(answer: _Fields) -> bool:
            return answer.get("received") == min(offset + self._part_size, len(text))

        while offset < len(text):
            offset = self._ask(part, confirms_it)["received"]

    def fetch(self, seq: int | None = None) -> Any:
        """Return the whole answer, parsed. A "decision" query needs that decision's `seq`."""
        texts, query = [], {"seq": seq, "offset": 0}
        while query["offset"] is not None:
            part = self._ask(lambda: query, lambda answer: answer.get("offset") == query["offset"])
            texts.append(part["text"])
            query.update(seq=part["seq"], offset=part["next"])
        return json.loads("".join(texts))

    def _ask(self, query: Callable[[], _Fields], fits: Callable[[_Fields], bool]) -> _Fields:
        deadline, wait = time.monotonic() + self._timeout, _FIRST_WAIT_SECONDS
        problem = (
            f"no answer on {self._broker.prefix}/{self._topic}: is a daemon running,"
            " and does the ACL let this user ask?"
        )
        while (left := deadline - time.monotonic()) > 0:
            if cause := self._connection.wait_until_connected(min(wait, left)):
                problem = f"cannot use the broker at {self._broker}: {cause}."
                continue
            fields = {"id": self._id, **query()}
            self._connection.publish(self._topic, json.dumps(fields, ensure_ascii=False).encode())
            if answer := self._answer(fits, min(time.monotonic() + wait, deadline)):
                return answer
            wait = min(2 * wait, _LONGEST_WAIT_SECONDS)
            # The broker may have dropped the part, or the connection, because of its size.
            self._part_size = max(self._part_size // 2, _SMALLEST_PART)
        raise NoAnswerError(problem)

    def _answer(self, fits: Callable[[_Fields], bool], deadline: float) -> _Fields | None:
        with suppress(Empty):
            while True:
                match self._news.get(timeout=max(0, deadline - time.monotonic())):
                    case Disconnected() if not self._connection.is_connected:
                        break
                    case Message(payload=payload):
                        answer: _Fields = json.loads(payload)
                        if "error" in answer:
                            raise ClientError(answer["error"])
                        if fits(answer):
                            return answer
        return None
