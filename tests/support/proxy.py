"""A real broker, seen through something that changes what passes."""

import socket
import threading
from contextlib import suppress

_UNACCEPTABLE_PROTOCOL = b"\x20\x02\x00\x01"
_PUBACK = b"\x40\x02"


class Proxy:
    def __init__(self, far_port):
        self._far_port = far_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def to_server(self, data, client):
        """What to pass on."""
        return data

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                server = socket.create_connection(("127.0.0.1", self._far_port))
                for ends in (client, server, self.to_server), (server, client):
                    threading.Thread(target=_pump, args=ends, daemon=True).start()


def _pump(source, target, change=lambda data, source: data):
    with source, suppress(OSError):
        source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            while data := source.recv(65536):
                target.sendall(change(data, source))
        finally:
            target.shutdown(socket.SHUT_RDWR)


class OldBroker(Proxy):
    """Speaks only MQTT 3.1.1."""

    def to_server(self, data, client):
        if data.startswith(b"\x10") and b"\x00\x04MQTT\x05" in data[:12]:
            client.sendall(_UNACCEPTABLE_PROTOCOL)
            return b""
        return data


class DeafToAcknowledgements(Proxy):
    def to_server(self, data, client):
        return b"" if data.startswith(_PUBACK) else data
