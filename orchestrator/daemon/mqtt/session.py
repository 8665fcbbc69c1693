"""One session of the leader on the broker: its connections, and the tasks that run on them.

There is a connection each for publishing, events, queries, reports and readings, so that trouble on
one, such as a backlog or an ACL, holds up no other.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from aiomqtt import MqttError

from orchestrator.daemon.concurrency import SideTasks
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.learner import Learner
from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.pipeline import Pipeline
from orchestrator.daemon.mqtt.publisher import Connector, Publisher
from orchestrator.daemon.mqtt.queries import QueryServer
from orchestrator.daemon.mqtt.readings import ReadingListener
from orchestrator.daemon.mqtt.reconciler import Reconciler
from orchestrator.daemon.mqtt.redeliveries import RedeliveryFilter
from orchestrator.daemon.mqtt.reports import ReportListener
from orchestrator.daemon.mqtt.retained import status
from orchestrator.transport.mqtt import Connection

_SESSION_LOST = (
    "the broker has not kept the daemon's session, so events that were sent meanwhile are lost"
    " unless their senders resend them; check the broker's persistence and session expiry"
)


async def serve(
    leadership: Leadership, connector: Connector, on_online: Callable[[bool], None]
) -> None:
    """Serve until the daemon stops, or the broker or the store is lost.

    `on_online` is called whenever the status reads `online`. Its argument says whether this broker
    lets the daemon recognise a redelivered event.
    """
    topics, metrics, wake_up = leadership.topics, leadership.metrics, leadership.context.wake_up.set
    # The client ids are fixed, so a new leader's connections end those of the last leader. The
    # broker then publishes the old last will before the new `online`, not after it.
    offline = status(topics, online=False)
    async with connector.connect(wake_up, f"out-{topics.session}", offline) as connection:
        publisher = Publisher(connection, topics, connector.refusals, metrics.refused_messages.inc)
        metrics.broker_connected.set(1)
        try:
            async with SideTasks(wake_up) as side_tasks:
                go_online = partial(on_online, connection.keeps_packet_ids)
                await _run(leadership, connector, publisher, side_tasks, go_online)
        finally:
            metrics.broker_connected.set(0)
            with suppress(MqttError):  # A clean disconnect discards the last will.
                await publisher.try_alone(offline)


async def _run(
    leadership: Leadership,
    connector: Connector,
    publisher: Publisher,
    side_tasks: SideTasks,
    on_online: Callable[[], None],
) -> None:
    pipeline, reconciler = (
        Pipeline(leadership, publisher, side_tasks),
        Reconciler(leadership, publisher, connector),
    )
    await pipeline.publish_pending()
    keep_running = leadership.context.failures.keep_running
    keep_status = partial(reconciler.keep_status, lambda: pipeline.takes_events, on_online)
    side_tasks.start(keep_running("topics", reconciler.refresh))
    side_tasks.start(keep_running("topics", keep_status))
    side_tasks.start(keep_running("queries", partial(QueryServer(leadership).run, connector)))
    side_tasks.start(
        keep_running("reports", partial(ReportListener(leadership).run, connector.broker))
    )
    learner = Learner(leadership)
    listener = ReadingListener(leadership, learner.has_news.set)
    for task in partial(listener.listen, connector.broker), listener.take_queued, learner.run:
        side_tasks.start(keep_running("readings", task))

    earlier = await leadership.retry_store(leadership.journal.deliveries)
    await leadership.retry_store(leadership.journal.forget_deliveries)
    # Events have a connection to themselves, since reading on it pauses under a backlog.
    name, wake_up = leadership.topics.session, leadership.context.wake_up.set
    async with Connection(connector.broker, wake_up, name=name, persistent=True) as events_in:
        leadership.metrics.waiting.set_function(lambda: events_in.waiting)
        expects_session = connector.had_session or (
            connector.is_external and leadership.engine.seq > 0
        )
        if expects_session and not events_in.resumed_session:
            log.warning("session lost", cause=_SESSION_LOST)
        connector.had_session = True
        redeliveries = RedeliveryFilter(earlier if events_in.resumed_session else ())
        del earlier
        await pipeline.run(
            events_in, redeliveries if publisher.connection.keeps_packet_ids else None
        )
