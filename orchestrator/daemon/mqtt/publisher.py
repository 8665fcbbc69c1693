"""Publishes in order, and gets past any message that the broker will never take.

A refused message is replaced by a truncated one that says where to fetch the rest, or else it is
left out. In MQTT 5 a broker says that it refuses a message. An older broker hangs up instead. So
each message that was in flight at a hang-up is sent alone the next time, and it counts as refused
once the broker has hung up on it three times.
"""

import json
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Hashable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

from aiomqtt import MqttError

from orchestrator.daemon.logs import log
from orchestrator.protocol.decisions import Truncation, encode
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import (
    Connection,
    ConnectionLostError,
    NotWelcomeError,
    Publication,
    SilenceError,
)

_HANG_UPS = 3  # on one message, before it counts as refused
_HANG_UP_SECONDS = 5  # A later loss is blamed on the network, not on the message.
_REMEMBERED_SECONDS = 600  # A refusal expires, since the broker's rules may change.
_TOO_LARGE = "Packet too large"
_SHORT_MESSAGE = 100


class HungUpOnError(MqttError):
    """The broker closed the connection, perhaps to refuse one message. Reconnect at once."""


class NoReceiptsError(MqttError):
    """The broker refuses all decisions, so going on would leave senders without receipts."""


class Refusals:
    """The messages that the broker has hung up on. This outlasts the connections."""

    def __init__(self) -> None:
        self._hang_ups = Counter[Hashable]()
        self._refused: dict[str, tuple[int, float]] = {}  # by topic: from what size, until when

    def suspect(self, publications: Iterable[Publication]) -> None:
        self._hang_ups.update(dict.fromkeys(map(_identity, publications), 0))

    def is_suspect(self, publication: Publication) -> bool:
        return _identity(publication) in self._hang_ups or self.is_refused(publication)

    def is_refused(self, publication: Publication) -> bool:
        size, until = self._refused.get(publication.topic, (0, 0))
        return until > 0 and publication.size >= size and time.monotonic() < until

    def hung_up_on(self, publication: Publication) -> None:
        self._hang_ups[_identity(publication)] += 1
        if self._hang_ups[_identity(publication)] >= _HANG_UPS:
            now = time.monotonic()
            self._refused = {topic: r for topic, r in self._refused.items() if r[1] > now}
            self._refused[publication.topic] = publication.size, now + _REMEMBERED_SECONDS
            del self._hang_ups[_identity(publication)]

    def clear_suspicion(self, publication: Publication) -> None:
        self._hang_ups.pop(_identity(publication), None)

    def forget(self, topic: str) -> None:
        self._refused.pop(topic, None)


def _identity(publication: Publication) -> Hashable:
    """Recognise a message when it is sent again. A retained one may have changed meanwhile."""
    return publication.topic if publication.retain else (publication.topic, publication.size)


class Publisher:
    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        refusals: Refusals,
        on_refusal: Callable[[], None],
    ) -> None:
        self.connection = connection
        self._topics = topics
        self._refusals = refusals
        self._on_refusal = on_refusal
        self._largest_taken = 0

    async def publish(self, publications: Iterable[Publication]) -> None:
        together: list[Publication] = []
        for publication in publications:
            # A message that may be refused goes alone, so that none overtakes its short form.
            if publication.size > self._largest_taken or self._refusals.is_suspect(publication):
                await self._publish_together(together)
                together = []
                if cause := await self.try_alone(publication):
                    await self._publish_truncated(publication, cause)
            else:
                together.append(publication)
        await self._publish_together(together)

    async def try_alone(self, publication: Publication) -> str | None:
        """Publish one message and wait for it. Return why the broker refused it, or None."""
        if publication.size > self.connection.largest_packet:
            return _TOO_LARGE
        if self._refusals.is_refused(publication):
            return "it hangs up on it"
        self.connection.raise_if_lost()
        started = time.monotonic()
        try:
            refused = await self.connection.publish_all([publication])
        except ConnectionLostError:
            if time.monotonic() - started < _HANG_UP_SECONDS:
                self._refusals.hung_up_on(publication)
                what = f"{publication.size:,} bytes on {publication.topic}"
                raise HungUpOnError(f"it hung up on {what}") from None
            raise
        self._refusals.clear_suspicion(publication)
        if not refused:
            self._largest_taken = max(self._largest_taken, publication.size)
        return refused.get(publication)

    async def _publish_together(self, publications: list[Publication]) -> None:
        try:
            refused = await self.connection.publish_all(publications)
        except ConnectionLostError:
            self._refusals.suspect(self.connection.unconfirmed.values())
            raise
        for publication, cause in refused.items():
            await self._publish_truncated(publication, cause)

    async def _publish_truncated(self, whole: Publication, cause: str) -> None:
        log.warning("broker refused", topic=whole.topic, bytes=whole.size, cause=cause)
        self._on_refusal()
        short = whole._replace(payload=_truncated(whole, self._topics))
        last_cause = await self.try_alone(short) if short.size < whole.size else cause
        if not whole.retain and last_cause not in (None, _TOO_LARGE):
            self._refusals.forget(whole.topic)
            raise NoReceiptsError(f"the broker refuses {whole.topic}: {last_cause}")


def _truncated(publication: Publication, topics: Topics) -> bytes:
    if not publication.payload:
        return b""
    whole, size = json.loads(publication.payload), len(publication.payload)
    if publication.retain:
        # `paths` is left out, since an empty list would say that the chain is not carried.
        short = {key: whole[key] for key in ("chain", "node", "state", "seq") if key in whole}
        rest = Truncation(bytes=size, query=topics.query("state"), http="/api/state")
    else:
        short = {key: whole[key] for key in ("seq", "event_id", "status", "reason", "active_nodes")}
        short |= {"chains": [], "instances": []}
        if reason := short["reason"]:
            reason["message"] = reason["message"][:_SHORT_MESSAGE]
        route = f"/api/decision?seq={whole['seq']}"
        rest = Truncation(bytes=size, query=topics.query("decision"), http=route)
    return encode(short | {"truncated": rest})


class Connector:
    """Connects in MQTT 5 if the broker speaks it, since only then does it report refusals."""

    def __init__(self, broker: BrokerAccess, *, try_mqtt5: bool) -> None:
        self.broker = broker
        self.refusals = Refusals()
        self.is_external = try_mqtt5
        self.had_session = False
        """Whether this process has had its persistent session on the broker before."""
        self._try_mqtt5 = try_mqtt5
        # Some older brokers answer MQTT 5 with silence. Once this broker has accepted MQTT 5,
        # silence only means that it has stalled.
        self._needs_mqtt3: tuple[type[Exception], ...] = (NotWelcomeError, SilenceError)

    @asynccontextmanager
    async def connect(
        self, on_activity: Callable[[], None], name: str, will: Publication | None = None
    ) -> AsyncIterator[Connection]:
        def connection(*, mqtt5: bool) -> Connection:
            return Connection(self.broker, on_activity, name=name, will=will, mqtt5=mqtt5)

        async with AsyncExitStack() as opened:
            try:
                entered = await opened.enter_async_context(connection(mqtt5=self._try_mqtt5))
                self._needs_mqtt3 = (NotWelcomeError,)
            except self._needs_mqtt3:
                entered = await opened.enter_async_context(connection(mqtt5=False))
            yield entered
