"""Answers queries on the broker. On a connection of its own, so that no query can stop events."""

import asyncio
import re
from collections import OrderedDict

from aiomqtt import MqttError
from pydantic import ValidationError

from orchestrator.backoff import back_off
from orchestrator.daemon.logs import log
from orchestrator.daemon.lookups import NotKeptError, whole_decision, whole_state
from orchestrator.daemon.mqtt.applications import Applications
from orchestrator.daemon.mqtt.dialer import Dialer
from orchestrator.daemon.term import Term
from orchestrator.errors import SfcdError, unknown
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.fields import first_error
from orchestrator.protocol.queries import KINDS, QUERY_ID, Part, Query
from orchestrator.transport.mqtt import (
    BrokerRefusedError,
    Connection,
    Message,
    Publication,
)

_LARGEST_PART, _SMALLEST_PART = 96_000, 500
_TEXTS_KEPT = 8


class Answerer:
    def __init__(self, term: Term) -> None:
        self._term = term
        self._part_bytes = _LARGEST_PART
        self._texts: OrderedDict[tuple[str, object], str] = OrderedDict()  # the last read
        self._applications = Applications(term)

    async def run(self, dialer: Dialer) -> None:
        topics, news, delays = self._term.topics, asyncio.Event(), back_off(longest=30)
        name, last_cause = f"ask-{topics.session}", None
        while True:
            try:
                async with dialer.connect(news.set, name) as connection:
                    await connection.listen_to(topics.query("+"))
                    while True:
                        news.clear()
                        for message in connection.take():
                            delays = back_off(longest=30)
                            await self._answer(connection, message)
                        await news.wait()
            except (MqttError, BrokerRefusedError) as error:
                if isinstance(error, BrokerRefusedError) and str(error) != last_cause:
                    log.warning("queries are not answered", cause=(last_cause := str(error)))
                await asyncio.sleep(next(delays))

    async def _answer(self, connection: Connection, message: Message) -> None:
        kind = message.topic.rpartition("/")[2]
        try:
            fields = parsing.decode(message.payload)
        except parsing.InvalidEventError:
            fields = {}
        query_id = fields.get("id")
        if message.retain or not (isinstance(query_id, str) and re.fullmatch(QUERY_ID, query_id)):
            log.warning("ignored a query", cause=f"it needs an id like {QUERY_ID}, and no retain")
            return
        topic = self._term.topics.answer(kind, query_id)
        try:
            if kind not in KINDS:
                raise SfcdError(unknown("query", kind, KINDS))
            query = Query.model_validate(fields)
            if kind == "apply" and query.text is not None:
                received = self._applications.receive(query.id, query.offset, query.text)
                answer = Publication(topic, encode({"received": received}))
            else:
                most = min(self._part_bytes, connection.largest_packet)
                answer = _part(topic, *await self._text(kind, query), query.offset, most)
        except (SfcdError, ValidationError) as error:
            cause = first_error(error) if isinstance(error, ValidationError) else error
            answer = Publication(topic, encode({"error": str(cause)}))
        # Until this one is taken, suppose that it is too large. The asker will ask again.
        part_bytes, self._part_bytes = self._part_bytes, max(answer.size // 2, _SMALLEST_PART)
        refused = await connection.publish_all([answer])
        if refused.get(answer) != "Packet too large":
            self._part_bytes = part_bytes

    async def _text(self, kind: str, query: Query) -> tuple[int, str]:
        """With its seq. It is kept for the parts to come, and so that a repeat runs nothing."""
        term = self._term
        seq = term.engine.seq if query.seq is None else query.seq
        key = kind, query.id if kind in ("apply", "versions") else seq
        if (text := self._texts.pop(key, None)) is None:
            if kind == "apply":
                text = encode(await self._applications.consider(query.id)).decode()
            elif kind == "versions":
                kept = term.control.versions.kept
                rows = [{"version": v.number, "time": v.time, "origin": v.origin} for v in kept]
                text = encode(rows).decode()
            elif kind == "decision":
                text = (await whole_decision(term, seq)).decode()
            elif query.seq is None:
                seq, state = await whole_state(term)
                key, text = (kind, seq), state.decode()
            else:
                raise NotKeptError(f"the state of seq {seq} is not kept; ask again without seq")
        self._texts[key] = text
        if len(self._texts) > _TEXTS_KEPT:
            self._texts.popitem(last=False)
        return seq, text


def _part(topic: str, seq: int, text: str, offset: int, most_bytes: float) -> Publication:
    length = int(most_bytes * 0.7)  # Its quotation marks are escaped.
    while True:
        end = offset + length
        part = Part(
            seq=seq, offset=offset, next=end if end < len(text) else None, text=text[offset:end]
        )
        publication = Publication(topic, encode(part))
        if publication.size <= most_bytes or length == 1:
            return publication
        length = max(length // 2, 1)
