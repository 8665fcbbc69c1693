"""TLS for switches, each of which must show a certificate.

os-ken has its own, but reads and writes one session from two threads, which OpenSSL forbids.
"""

import selectors
import socket
import ssl
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import structlog

from sfcd_openflow.client import ConfigError
from sfcd_openflow.config import Listen

_PATIENCE_SECONDS = 5

Serve = Callable[[Any, Any], None]
"""Takes a connection and its address, and returns when it has ended."""
_Result = TypeVar("_Result")

log = structlog.get_logger()


def behind_tls(listen: Listen, serve: Serve) -> Serve:
    try:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=listen.ca)
        context.load_cert_chain(str(listen.cert), listen.key, password="")
    except OSError as error:
        raise ConfigError(f"cannot use the `cert`, `key` or `ca` of `listen`: {error}") from None
    context.verify_mode = ssl.CERT_REQUIRED

    def shake_hands(connection: socket.socket, address: Any) -> None:
        connection.settimeout(_PATIENCE_SECONDS)
        try:
            session = context.wrap_socket(connection, server_side=True)
        except OSError as error:
            log.warning("turned a switch away", address=address[0], cause=str(error))
        else:
            serve(_SharedSession(session), address)

    return shake_hands


class _SharedSession:
    """A TLS socket for several threads. Each call holds a lock, but not while it waits."""

    def __init__(self, session: ssl.SSLSocket) -> None:
        session.setblocking(False)
        self._session, self._lock = session, threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def settimeout(self, _seconds: float) -> None:
        """Ignore os-ken's time-out, since the socket must stay non-blocking."""

    def recv(self, size: int) -> bytes:
        return self._locked(partial(self._session.recv, size))

    def sendall(self, data: bytes) -> None:
        while data:
            data = data[self._locked(partial(self._session.send, data)) :]

    def shutdown(self, _how: int) -> None:
        # Shut down the TCP socket. SSLSocket's own method would send later data in the clear.
        socket.socket.shutdown(self._session, socket.SHUT_RDWR)

    def _locked(self, step: Callable[[], _Result]) -> _Result:
        while True:
            try:
                with self._lock:
                    return step()
            except ssl.SSLWantReadError:
                awaited = selectors.EVENT_READ
            except ssl.SSLWantWriteError:
                awaited = selectors.EVENT_WRITE
            except ssl.SSLError as error:  # On an SSLError, os-ken would retry without end.
                raise ConnectionError(str(error)) from None
            with selectors.DefaultSelector() as selector:
                selector.register(self._session, awaited)
                if not selector.select(_PATIENCE_SECONDS):
                    raise TimeoutError
