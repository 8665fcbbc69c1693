"""One stay on the broker: the connections, and all that runs on them."""

from contextlib import suppress
from functools import partial

from aiomqtt import MqttError

from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.announcer import Announcer
from orchestrator.daemon.mqtt.answerer import Answerer
from orchestrator.daemon.mqtt.deliveries import Deliveries
from orchestrator.daemon.mqtt.dialer import Dialer
from orchestrator.daemon.mqtt.listener import Listener
from orchestrator.daemon.mqtt.outlet import Outlet
from orchestrator.daemon.mqtt.pipeline import Pipeline
from orchestrator.daemon.mqtt.retained import status
from orchestrator.daemon.mqtt.tasks import SideTasks
from orchestrator.daemon.term import Term
from orchestrator.transport.mqtt import Connection

_SESSION_LOST = (
    "the broker has not kept the daemon's session, so events that were sent meanwhile are lost"
    " unless their senders resend them; check the broker's persistence and session expiry"
)


async def serve(term: Term, dialer: Dialer) -> None:
    """Until the daemon stops, or the broker or the store is lost."""
    topics, metrics, news = term.topics, term.metrics, term.control.news.set
    # Fixed names, so that a new leader ends its predecessor's connections, and that one's last
    # will comes before the new `online` rather than after it.
    offline = status(topics, online=False)
    async with dialer.connect(news, f"out-{topics.session}", offline) as connection:
        outlet = Outlet(connection, topics, dialer.refusals, metrics.refused_messages.inc)
        metrics.broker_connected.set(1)
        try:
            async with SideTasks(news) as side_tasks:
                await _run(term, dialer, outlet, side_tasks)
        finally:
            metrics.broker_connected.set(0)
            with suppress(MqttError):  # A clean disconnect discards the will.
                await outlet.try_alone(offline)


async def _run(term: Term, dialer: Dialer, outlet: Outlet, side_tasks: SideTasks) -> None:
    pipeline, announcer = Pipeline(term, outlet, side_tasks), Announcer(term, outlet, dialer)
    await pipeline.publish_what_is_owed()
    keep_running = term.control.failures.keep_running
    keep_status = partial(announcer.keep_status, lambda: pipeline.takes_events)
    side_tasks.start(keep_running("topics", announcer.refresh))
    side_tasks.start(keep_running("topics", keep_status))
    side_tasks.start(keep_running("queries", partial(Answerer(term).run, dialer)))
    side_tasks.start(keep_running("reports", partial(Listener(term).run, dialer.broker)))

    earlier = await term.insist_on(term.journal.deliveries)
    await term.insist_on(term.journal.forget_deliveries)
    # Events have a connection to themselves, since reading on it pauses under a backlog.
    name, news = term.topics.session, term.control.news.set
    async with Connection(dialer.broker, news, name=name, persistent=True) as intake:
        term.metrics.waiting.set_function(lambda: intake.waiting)
        expects_session = dialer.had_session or (dialer.is_external and term.engine.seq > 0)
        if expects_session and not intake.resumed_session:
            log.warning("session lost", cause=_SESSION_LOST)
        dialer.had_session = True
        deliveries = Deliveries(earlier if intake.resumed_session else ())
        del earlier
        await pipeline.run(intake, deliveries if outlet.connection.keeps_packet_ids else None)
