"""Asks a daemon through the broker. Texts of any size go both ways, part by part."""

import asyncio
import json
import uuid
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.errors import SfcdError
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.queries import Kind
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import Connection, Publication

_LARGEST_PART, _SMALLEST_PART = 30_000, 200  # characters, each of which may need an escape

Answer = dict[str, Any]


class NoAnswerError(SfcdError):
    pass


class Asker:
    """For one query. `patience` is in seconds, for each part."""

    def __init__(self, broker: BrokerAccess, topics: Topics, kind: Kind, patience: float) -> None:
        self._broker, self._topics, self._kind, self._patience = broker, topics, kind, patience
        self._id = uuid.uuid4().hex
        self._news = asyncio.Event()
        self._opened = AsyncExitStack()
        self._connection: Connection | None = None
        self._part = _LARGEST_PART

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._opened.aclose()

    async def upload(self, text: str) -> None:
        offset = 0

        def part() -> Answer:
            return {"offset": offset, "text": text[offset : offset + self._part]}

        def is_for_it(answer: Answer) -> bool:
            return answer.get("received") == min(offset + self._part, len(text))

        while offset < len(text):
            offset = (await self._ask(part, is_for_it))["received"]

    async def fetch(self, seq: int | None = None) -> Any:
        texts, query = [], {"seq": seq, "offset": 0}
        while query["offset"] is not None:
            part = await self._ask(lambda: query, lambda a: a.get("offset") == query["offset"])
            texts.append(part["text"])
            query.update(seq=part["seq"], offset=part["next"])
        return json.loads("".join(texts))

    async def _ask(self, query: Callable[[], Answer], fits: Callable[[Answer], bool]) -> Answer:
        topic, delays = self._topics.query(self._kind), back_off(first=1, longest=4)
        trouble = f"no answer on {topic}: is a daemon running, and does the ACL let this user ask?"
        with suppress(TimeoutError):
            async with asyncio.timeout(self._patience):
                while True:
                    try:
                        async with asyncio.timeout(None) as wait:
                            connection = self._connection or await self._connect()
                            payload = encode({"id": self._id, **query()})
                            await connection.publish_all([Publication(topic, payload)])
                            wait.reschedule(asyncio.get_running_loop().time() + next(delays))
                            return await self._answer(connection, fits)
                    except MqttError as error:
                        trouble = f"cannot use the broker at {self._broker}: {error}."
                        self._connection = None
                        await self._opened.aclose()
                        await asyncio.sleep(0.1)
                    except TimeoutError:
                        pass
                    self._part = max(self._part // 2, _SMALLEST_PART)  # in case it was too large
        raise NoAnswerError(trouble)

    async def _answer(self, connection: Connection, fits: Callable[[Answer], bool]) -> Answer:
        while True:
            self._news.clear()
            for message in connection.take():
                answer: Answer = json.loads(message.payload)
                if "error" in answer:
                    raise SfcdError(answer["error"])
                if fits(answer):
                    return answer
            await self._news.wait()

    async def _connect(self) -> Connection:
        connection = Connection(self._broker, self._news.set)
        await self._opened.enter_async_context(connection)
        await connection.listen_to(self._topics.answer(self._kind, self._id))
        self._connection = connection
        return connection
