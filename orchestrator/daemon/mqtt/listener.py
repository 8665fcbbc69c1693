"""Takes reports. On a connection of its own, so that neither they nor an ACL can stop events."""

import asyncio
import time
from contextlib import suppress

from aiomqtt import MqttError
from pydantic import ValidationError

from orchestrator.backoff import back_off
from orchestrator.daemon.logs import log
from orchestrator.daemon.term import Term
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.fields import first_error
from orchestrator.protocol.reports import Report
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import BrokerRefusedError, Connection, Message

_LARGEST_BATCH = 200
_TICK_SECONDS = 0.25


class Listener:
    def __init__(self, term: Term) -> None:
        self._term, self._installations = term, term.control.installations

    async def run(self, broker: BrokerAccess) -> None:
        topics, news, delays = self._term.topics, asyncio.Event(), back_off(longest=30)
        name, last_cause = f"hear-{topics.session}", None
        while True:
            try:
                async with Connection(broker, news.set, name=name, persistent=True) as connection:
                    await self._listen(connection, news)
            except (MqttError, BrokerRefusedError) as error:
                if isinstance(error, BrokerRefusedError) and str(error) != last_cause:
                    log.warning("reports are not taken", cause=(last_cause := str(error)))
                await asyncio.sleep(next(delays))

    async def _listen(self, connection: Connection, news: asyncio.Event) -> None:
        # Reports that the broker kept come before it confirms this.
        subscription = asyncio.ensure_future(connection.listen_to(self._term.topics.reports))
        try:
            while True:
                news.clear()
                if subscription.done():
                    subscription.result()
                messages = connection.take(_LARGEST_BATCH)
                if messages or self._installations.in_use:
                    await self._take(messages)
                connection.acknowledge(messages)
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if connection.waiting else _TICK_SECONDS):
                        await news.wait()
        finally:
            subscription.cancel()

    async def _take(self, messages: list[Message]) -> None:
        term, installations = self._term, self._installations
        async with term.settled:
            chains, now = term.engine.state.chains, time.monotonic()
            for message in messages:
                with term.control.failures.contained("reports"):
                    report = _report_in(message)
                    live = report and chains.get(report.chain)
                    if report and live and live.visits and report.seq <= term.engine.seq:
                        await self._count(report, now)
            if not term.control.own_events:
                for event in installations.moves_due(term.engine.state, now):
                    term.control.submit(encode(event))

    async def _count(self, report: Report, now: float) -> None:
        term, installations, placed_at = self._term, self._installations, 0
        if not installations.in_use:
            installations.expect(await term.insist_on(term.journal.placed_after), now)
            installations.keep_only(term.engine.state.chains)
        if report.state == "failed":
            log.warning("not installed", **report.model_dump(exclude={"state"}, exclude_none=True))
            if report.chain not in installations:
                placed_at = await term.insist_on(lambda: term.journal.placed_at(report.chain))
        if (seconds := installations.take(report, placed_at, now)) is not None:
            term.metrics.installation_seconds.observe(seconds)


def _report_in(message: Message) -> Report | None:
    try:
        return None if message.retain else Report.model_validate(parsing.decode(message.payload))
    except (parsing.InvalidEventError, ValidationError) as error:
        cause = first_error(error) if isinstance(error, ValidationError) else error
        log.warning("ignored a report", cause=str(cause))
        return None
