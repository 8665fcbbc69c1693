"""Publishes in order, and gets past any message that the broker will never take.

Such a message gives way to a short one that says where the whole is, or else is left out. In
MQTT 5 a broker says that it refuses. An older one hangs up, so a message that was on its way then
is sent alone the next time, and counts as refused once the broker has hung up on it repeatedly.
"""

import json
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable

from aiomqtt import MqttError

from orchestrator.daemon.logs import log
from orchestrator.protocol.decisions import Truncation, encode
from orchestrator.protocol.topics import Topics
from orchestrator.transport.mqtt import Connection, ConnectionLostError, Publication

_HANG_UPS = 3
_HANG_UP_SECONDS = 5  # Any later, it was the network or a frozen broker.
_REMEMBERED_SECONDS = 600  # The broker's rules may change.
_TOO_LARGE = "Packet too large"
_SHORT_MESSAGE = 100


class HungUpOnError(MqttError):
    """The broker is there, but may be refusing one message: come back at once."""


class NoReceiptsError(MqttError):
    """It takes no decisions at all, and to go on would leave senders without an answer."""


class Refusals:
    """What earlier connections have taught."""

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

    def acquit(self, publication: Publication) -> None:
        self._hang_ups.pop(_identity(publication), None)

    def forget(self, topic: str) -> None:
        self._refused.pop(topic, None)


def _identity(publication: Publication) -> Hashable:
    """A decision is sent again as it was, but a retained topic as it is by then."""
    return publication.topic if publication.retain else (publication.topic, publication.size)


class Outlet:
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
            # Nothing may overtake a message that might need a stand-in.
            if publication.size > self._largest_taken or self._refusals.is_suspect(publication):
                await self._publish_together(together)
                together = []
                if cause := await self.try_alone(publication):
                    await self._stand_in_for(publication, cause)
            else:
                together.append(publication)
        await self._publish_together(together)

    async def try_alone(self, publication: Publication) -> str | None:
        """Why the broker refuses it, if it does."""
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
        self._refusals.acquit(publication)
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
            await self._stand_in_for(publication, cause)

    async def _stand_in_for(self, whole: Publication, cause: str) -> None:
        log.warning("broker refused", topic=whole.topic, bytes=whole.size, cause=cause)
        self._on_refusal()
        short = whole._replace(payload=_shortened(whole, self._topics))
        last_cause = await self.try_alone(short) if short.size < whole.size else cause
        if not whole.retain and last_cause not in (None, _TOO_LARGE):
            self._refusals.forget(whole.topic)
            raise NoReceiptsError(f"the broker refuses {whole.topic}: {last_cause}")


def _shortened(publication: Publication, topics: Topics) -> bytes:
    if not publication.payload:
        return b""
    whole, size = json.loads(publication.payload), len(publication.payload)
    if publication.retain:
        # Without `paths`: an empty list would say that the chain is not carried.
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
