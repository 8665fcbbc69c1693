"""Connects to publish: in MQTT 5 if the broker speaks it, since there it says what it refuses."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from orchestrator.daemon.mqtt.outlet import Refusals
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import Connection, NotWelcomeError, Publication, SilenceError


class Dialer:
    def __init__(self, broker: BrokerAccess, *, try_mqtt5: bool) -> None:
        self.broker = broker
        self.refusals = Refusals()
        self.is_external = try_mqtt5
        self.had_session = False
        """Whether this process has had its persistent session on the broker before."""
        self._try_mqtt5 = try_mqtt5
        # Some older brokers answer nothing. From one that has spoken it, that is just a stall.
        self._signs_of_age: tuple[type[Exception], ...] = (NotWelcomeError, SilenceError)

    @asynccontextmanager
    async def connect(
        self, on_news: Callable[[], None], name: str, will: Publication | None = None
    ) -> AsyncIterator[Connection]:
        def connection(*, mqtt5: bool) -> Connection:
            return Connection(self.broker, on_news, name=name, will=will, mqtt5=mqtt5)

        async with AsyncExitStack() as opened:
            try:
                entered = await opened.enter_async_context(connection(mqtt5=self._try_mqtt5))
                self._signs_of_age = (NotWelcomeError,)
            except self._signs_of_age:
                entered = await opened.enter_async_context(connection(mqtt5=False))
            yield entered
