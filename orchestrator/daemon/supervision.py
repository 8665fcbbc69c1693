"""The daemon as its supervisor sees it: signals in, and systemd's notifications out."""

import asyncio
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from orchestrator.daemon.health import Health
from orchestrator.daemon.logs import log

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SECONDS_TO_STOP = 4
_LONGEST_SILENCE = 1


class Signals:
    """Takes signals on a thread, so that a stop is obeyed even if the loop hangs.

    Set `on_reload` and `on_stop` before the first `await`.
    """

    on_reload: Callable[[], None]
    on_stop: Callable[[], None]

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._pipe, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        for number in signal.SIGHUP, *_STOP_SIGNALS:
            signal.signal(number, lambda *_: None)
        threading.Thread(target=self._listen, name="signals", daemon=True).start()

    def _listen(self) -> None:
        while (number := os.read(self._pipe, 1)[0]) not in _STOP_SIGNALS:
            if number == signal.SIGHUP:
                self._soon(lambda: self.on_reload())
        self._soon(lambda: self.on_stop())
        time.sleep(_SECONDS_TO_STOP)
        # A forced exit loses nothing that was acknowledged. Log on a thread, as the log may hang.
        farewell = threading.Thread(target=log.warning, args=["stopped by force"], daemon=True)
        farewell.start()
        farewell.join(0.2)
        os._exit(0)

    def _soon(self, action: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(action)


async def notify_systemd(health: Health) -> None:
    """Tell systemd that the daemon has started, and feed its watchdog while it is healthy."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    limit = os.environ.get("WATCHDOG_USEC", "")
    seconds = min(int(limit) / 3e6, _LONGEST_SILENCE) if limit.isdecimal() else 0
    address = "\0" + address[1:] if address.startswith("@") else address
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.setblocking(False)
        started = ["READY=1"]
        while True:
            status = " ".join(health.problem.text.split()) if health.problem else "ready"
            lines = [*started, f"STATUS={status}", *["WATCHDOG=1"] * health.is_healthy]
            with suppress(OSError):
                systemd.sendto("\n".join(lines).encode(), address)
                started = []
            await asyncio.sleep(seconds or _LONGEST_SILENCE)
