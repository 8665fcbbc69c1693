"""Fetches a text from a daemon through the broker, part by part."""

import asyncio
import json
import uuid
from contextlib import suppress
from typing import Any

from orchestrator.errors import SfcdError
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.queries import Kind
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import Connection, Publication

_ASK_AGAIN_SECONDS = 0.5


async def fetch(broker: BrokerAccess, topics: Topics, kind: Kind, seq: int, patience: float) -> Any:
    """`patience` is for each part."""
    news, query_id = asyncio.Event(), uuid.uuid4().hex

    async def part_at(offset: int) -> dict[str, Any]:
        query = encode({"id": query_id, "seq": seq, "offset": offset})
        while True:
            await connection.publish_all([Publication(topics.query(kind), query)])
            with suppress(TimeoutError):
                async with asyncio.timeout(_ASK_AGAIN_SECONDS):
                    while await news.wait():
                        news.clear()
                        for message in connection.take():
                            answer: dict[str, Any] = json.loads(message.payload)
                            if "error" in answer:
                                raise SfcdError(answer["error"])
                            if answer["offset"] == offset:
                                return answer

    async with Connection(broker, news.set) as connection:
        await connection.listen_to(topics.answer(kind, query_id))
        texts, offset = [], 0
        while offset is not None:
            try:
                async with asyncio.timeout(patience):
                    part = await part_at(offset)
            except TimeoutError:
                raise SfcdError(f"no answer on {topics.query(kind)}; check the ACL") from None
            texts.append(part["text"])
            offset = part["next"]
    return json.loads("".join(texts))
