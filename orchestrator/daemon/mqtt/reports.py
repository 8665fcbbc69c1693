"""Takes reports from the broker, and queues the events that failed chains and servers call for.

Nothing is kept of a report on a server. Its agent repeats it until the node's topic agrees, so a
report that a restart or a takeover loses does no harm.
"""

import asyncio
import time
from contextlib import suppress

from aiomqtt import MqttError
from pydantic import ValidationError

from orchestrator.backoff import back_off
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.errors import unknown
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.fields import first_error
from orchestrator.protocol.reports import Report, ServerReport
from orchestrator.reporting.steps import NOT_INSTALLED
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import BrokerRefusedError, Connection, Message

_LARGEST_BATCH = 200
_TICK_SECONDS = 0.25


class ReportListener:
    def __init__(self, leadership: Leadership) -> None:
        self._leadership, self._installations = leadership, leadership.context.installations

    async def run(self, broker: BrokerAccess) -> None:
        topics, wake_up, delays = self._leadership.topics, asyncio.Event(), back_off(longest=30)
        name, last_cause = f"hear-{topics.session}", None
        while True:
            try:
                async with Connection(
                    broker, wake_up.set, name=name, persistent=True
                ) as connection:
                    await self._listen(connection, wake_up)
            except (MqttError, BrokerRefusedError) as error:
                if isinstance(error, BrokerRefusedError) and str(error) != last_cause:
                    log.warning("reports are not taken", cause=(last_cause := str(error)))
                await asyncio.sleep(next(delays))

    async def _listen(self, connection: Connection, wake_up: asyncio.Event) -> None:
        # The broker delivers the reports that it has kept before it confirms the subscription.
        subscription = asyncio.ensure_future(connection.listen_to(self._leadership.topics.reports))
        try:
            while True:
                wake_up.clear()
                if subscription.done():
                    subscription.result()
                messages = connection.take(_LARGEST_BATCH)
                if messages or self._installations.in_use:
                    await self._take(messages)
                connection.acknowledge(messages)
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if connection.waiting else _TICK_SECONDS):
                        await wake_up.wait()
        finally:
            subscription.cancel()

    async def _take(self, messages: list[Message]) -> None:
        leadership, installations = self._leadership, self._installations
        async with leadership.state_lock:
            chains, now = leadership.engine.state.chains, time.monotonic()
            servers: dict[str, ServerReport] = {}  # Only the last of a backlog still holds.
            for message in messages:
                with leadership.context.failures.contained("reports"):
                    report = _report_in(message)
                    if isinstance(report, ServerReport):
                        servers[report.node] = report
                        continue
                    live = report and chains.get(report.chain)
                    if report and live and report.seq <= leadership.engine.seq:
                        installations.note_drops(report)
                        if live.visits:
                            await self._count(report, now)
            if not leadership.context.own_events:
                for event in installations.moves_due(leadership.engine.state, now):
                    leadership.context.submit(encode(event))
            for report in servers.values():
                self._take_server(report)

    def _take_server(self, report: ServerReport) -> None:
        network = self._leadership.engine.state.network
        if report.node not in (nodes := network.topology.nodes):
            log.warning("ignored a report", cause=unknown("node", report.node, nodes))
        elif (report.server == "failed") != (report.node in network.conditions.server_down_nodes):
            self._leadership.context.submit(encode(report.as_event()))

    async def _count(self, report: Report, now: float) -> None:
        """Apply a report about a carried chain. The very first one makes all chains pending."""
        leadership, installations, placed_at = self._leadership, self._installations, 0
        if not installations.in_use:
            installations.expect(await leadership.retry_store(leadership.journal.placed_after), now)
            installations.keep_only(leadership.engine.state.chains)
            for name in installations.uninstalled():
                leadership.recorder.set_mark(NOT_INSTALLED, name, True, time.time())
        if report.state == "failed":
            log.warning("not installed", **report.model_dump(exclude={"state"}, exclude_none=True))
        was_installed = report.chain not in installations
        if report.state != "installed" and was_installed:
            placed_at = await leadership.retry_store(
                lambda: leadership.journal.placed_at(report.chain)
            )
        if (seconds := installations.take(report, placed_at, now)) is not None:
            leadership.metrics.installation_seconds.observe(seconds)
        state = installations.state_of(leadership.engine.state.chains[report.chain])
        # A chain that stays pending keeps what it has: a mark after a move, none after a resize.
        if state != "pending" or was_installed:
            is_missing = state != "installed"
            leadership.recorder.set_mark(NOT_INSTALLED, report.chain, is_missing, time.time())


def _report_in(message: Message) -> Report | ServerReport | None:
    if message.retain:
        return None
    try:
        fields = parsing.decode(message.payload)
        return (ServerReport if "server" in fields else Report).model_validate(fields)
    except (parsing.InvalidEventError, ValidationError) as error:
        cause = first_error(error) if isinstance(error, ValidationError) else error
        log.warning("ignored a report", cause=str(cause))
        return None
