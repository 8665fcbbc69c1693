"""Answers queries, on a connection of its own so that no query can hold up an event.

Each kind of query waits in a short queue of its own, and is answered by its own task. So a flood
of one kind neither fills the memory nor delays another kind. When a queue is full its oldest query
is dropped, which is safe because an asker repeats a query that gets no answer.
"""

import asyncio
import re
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter

from aiomqtt import MqttError
from pydantic import ValidationError

from orchestrator.backoff import back_off
from orchestrator.daemon.concurrency import SideTasks
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.daemon.lookups import NotKeptError, checkpoint, trial, whole_decision, whole_state
from orchestrator.daemon.mqtt.publisher import Connector
from orchestrator.daemon.mqtt.uploads import Uploads, apply
from orchestrator.errors import SfcdError, unknown
from orchestrator.protocol import limits, parsing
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
_TEXTS_KEPT = 8  # of each kind
_MOST_WAITING, _MOST_WAITING_BYTES = 256, 2_000_000  # of each kind
_LONGEST_REST_SECONDS = 3  # after writing a state, which may have waited long for the store
_LONGEST_KIND = 64  # An unknown kind is part of its answer's topic, whose length is limited.
_CHECKPOINT_SECONDS = 1  # A checkpoint has the daemon's clock, so it is soon out of date.
_READERS_KEPT = 1000


@dataclass(eq=False)
class _Snapshot:
    """A state or a checkpoint. Two may have the same seq, and their parts must not be mixed."""

    seq: int
    text: str
    basis: object
    made_at: float
    fresh_until: float
    readers: deque[str] = field(default_factory=lambda: deque(maxlen=_READERS_KEPT))  # query ids


class QueryQueue:
    """The newest queries of one kind that have no answer yet."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._bytes = 0
        self._has_some = asyncio.Event()

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, message: Message) -> None:
        self._messages.append(message)
        self._bytes += len(message.payload)
        while len(self) > _MOST_WAITING or self._bytes > _MOST_WAITING_BYTES:
            self._bytes -= len(self._messages.popleft().payload)
        self._has_some.set()

    async def get(self) -> Message:
        while not self._messages:
            self._has_some.clear()
            await self._has_some.wait()
        self._bytes -= len(self._messages[0].payload)
        return self._messages.popleft()


class QueryServer:
    def __init__(self, leadership: Leadership) -> None:
        self._leadership = leadership
        self._part_bytes = _LARGEST_PART
        self._publishing = asyncio.Lock()
        self._texts = defaultdict[str, OrderedDict[object, str]](OrderedDict)
        """The answers that were read last, by kind, and then by seq or by the query's id."""
        self._next_at = defaultdict[str, float](float)
        self._snapshots = defaultdict[str, deque[_Snapshot]](lambda: deque(maxlen=_TEXTS_KEPT))
        self._uploads = Uploads()

    async def run(self, connector: Connector) -> None:
        topics, wake_up, delays = self._leadership.topics, asyncio.Event(), back_off(longest=30)
        name, last_cause = f"ask-{topics.session}", None
        while True:
            try:
                async with connector.connect(wake_up.set, name) as connection:
                    await connection.listen_to(topics.query("+"))
                    delays = back_off(longest=30)
                    await self._serve(connection, wake_up)
            except (MqttError, BrokerRefusedError) as error:
                if isinstance(error, BrokerRefusedError) and str(error) != last_cause:
                    log.warning("queries are not answered", cause=(last_cause := str(error)))
                await asyncio.sleep(next(delays))

    async def _serve(self, connection: Connection, wake_up: asyncio.Event) -> None:
        queues: dict[str, QueryQueue] = {kind: QueryQueue() for kind in (*KINDS, "unknown")}
        async with SideTasks(wake_up.set) as tasks:
            for queue in queues.values():
                tasks.start(self._answer_all(connection, queue))
            while True:
                wake_up.clear()
                tasks.raise_if_failed()
                for message in connection.take():
                    kind = message.topic.rpartition("/")[2]
                    if len(kind) > _LONGEST_KIND or len(message.payload) > limits.PAYLOAD_BYTES:
                        log.warning("ignored a query", cause="its kind or its payload is too long")
                    else:
                        queues.get(kind, queues["unknown"]).put(message)
                await wake_up.wait()

    async def _answer_all(self, connection: Connection, queue: QueryQueue) -> None:
        while True:
            message = await queue.get()
            with self._leadership.context.failures.contained("queries"):
                await self._answer(connection, message)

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
        topic = self._leadership.topics.answer(kind, query_id)
        try:
            if kind not in KINDS:
                raise SfcdError(unknown("query", kind, KINDS))
            query = Query.model_validate(fields)
            if kind in ("apply", "trial") and query.text is not None:
                if kind == "trial":  # A client may try one event after another under the same id.
                    self._texts[kind].pop(query.id, None)
                received = self._uploads.receive(query.id, query.offset, query.text)
                answer = Publication(topic, encode({"received": received}))
            else:
                seq, text = await self._text(kind, query)
                async with self._publishing:  # `_part_bytes` is low while an answer is on its way.
                    most = min(self._part_bytes, connection.largest_packet)
                answer = _part(topic, seq, text, query.offset, most)
        except (SfcdError, ValidationError) as error:
            cause = first_error(error) if isinstance(error, ValidationError) else error
            answer = Publication(topic, encode({"error": str(cause)}))
        except Exception as error:
            failure = self._leadership.context.failures.record("queries", error)
            answer = Publication(topic, encode({"error": failure}))
        await self._publish(connection, answer)

    async def _publish(self, connection: Connection, answer: Publication) -> None:
        """Publish an answer. Later parts are half its size, unless the broker takes it.

        The size is lowered first, since a broker may refuse a large packet by hanging up.
        """
        async with self._publishing:
            connection.raise_if_lost()  # Another answer is to blame for that.
            usual, self._part_bytes = self._part_bytes, max(answer.size // 2, _SMALLEST_PART)
            refused = await connection.publish_all([answer])
            if refused.get(answer) != "Packet too large":
                self._part_bytes = usual

    async def _text(self, kind: str, query: Query) -> tuple[int, str]:
        """Return the seq and the whole text of an answer.

        The text is kept, both for its later parts and so that a repeated `apply` runs only once.
        """
        if kind in ("state", "checkpoint"):
            snapshot = await self._snapshot(kind, query)
            return snapshot.seq, snapshot.text
        leadership, texts = self._leadership, self._texts[kind]
        seq = leadership.engine.seq if query.seq is None else query.seq
        key = seq if kind == "decision" else query.id
        if (text := texts.pop(key, None)) is None:
            if kind == "apply":
                text = encode(await apply(leadership, self._uploads.take(query.id))).decode()
            elif kind == "trial":
                event = bytes(self._uploads.take(query.id))
                async with self._with_rests(kind):
                    text = (await trial(leadership, event)).decode()
            elif kind == "versions":
                kept = leadership.context.versions.kept
                rows = [{"version": v.number, "time": v.time, "origin": v.origin} for v in kept]
                text = encode(rows).decode()
            else:
                text = (await whole_decision(leadership, seq)).decode()
        texts[key] = text
        if len(texts) > _TEXTS_KEPT:
            texts.popitem(last=False)
        return seq, text

    async def _snapshot(self, kind: str, query: Query) -> _Snapshot:
        """Return the present state or checkpoint, or the one that the asker has begun to read."""
        kept = self._snapshots[kind]  # The one that was read last is at the end.
        if query.seq is None:
            basis, now = self._basis(), time.monotonic()
            found = [each for each in kept if each.basis == basis and now < each.fresh_until]
        elif found := [each for each in kept if each.seq == query.seq]:
            found = [each for each in found if query.id in each.readers] or found
        else:
            raise NotKeptError(f"the state of seq {query.seq} is not kept; ask again without seq")
        if found:
            kept.remove(snapshot := max(found, key=attrgetter("made_at")))
        else:
            async with self._with_rests("state"):
                basis = self._basis()
                seq, text = await (whole_state if kind == "state" else checkpoint)(self._leadership)
            now = time.monotonic()
            fresh_until = inf if kind == "state" else now + _CHECKPOINT_SECONDS
            snapshot = _Snapshot(seq, text.decode(), basis, now, fresh_until)
        kept.append(snapshot)
        if query.offset == 0:
            snapshot.readers.append(query.id)
        return snapshot

    def _basis(self) -> object:
        """A new catalogue takes no seq, and nor does a node that falls asleep."""
        context = self._leadership.context
        return self._leadership.engine.seq, context.versions.number, context.awake.nodes

    @asynccontextmanager
    async def _with_rests(self, work: str) -> AsyncIterator[None]:
        """Let one kind of work take about half of the time at most, however often it is asked."""
        await asyncio.sleep(self._next_at[work] - time.monotonic())
        started = time.monotonic()
        yield
        now = time.monotonic()
        self._next_at[work] = now + min(now - started, _LONGEST_REST_SECONDS)


def _part(topic: str, seq: int, text: str, offset: int, most_bytes: float) -> Publication:
    """Return the longest part from `offset` on that fits a packet of `most_bytes`."""
    length = int(most_bytes * 0.7)  # This leaves room for escaping the text's quotation marks.
    while True:
        end = offset + length
        part = Part(
            seq=seq, offset=offset, next=end if end < len(text) else None, text=text[offset:end]
        )
        publication = Publication(topic, encode(part))
        if publication.size <= most_bytes or length == 1:
            return publication
        length = max(length // 2, 1)
