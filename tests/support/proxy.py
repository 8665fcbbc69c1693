"""A real broker, seen through something that changes what passes."""

import socket
import threading
from contextlib import suppress

_UNACCEPTABLE_PROTOCOL = b"\x20\x02\x00\x01"
_PUBACK = b"\x40\x02"
_RETAINED_PUBLISH, _UNSUBSCRIBE = 0x31, 0xA2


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
                self._join(client, server)

    def _join(self, client, server):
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


class PacketProxy(Proxy):
    """Passes whole MQTT packets, each through `upstream` or `downstream`."""

    def upstream(self, packet, link):
        link.to_server(packet)

    def downstream(self, packet, link):
        link.to_client(packet)

    def _join(self, client, server):
        link = _Link(client, server)
        for source, handle in (client, self.upstream), (server, self.downstream):
            threading.Thread(target=link.pump, args=(source, handle), daemon=True).start()


class _Link:
    def __init__(self, client, server):
        self._client, self._server, self._sending = client, server, threading.Lock()
        self.is_mqtt5, self.pending = False, []

    def to_server(self, packet):
        self.is_mqtt5 |= packet.startswith(b"\x10") and b"\x00\x04MQTT\x05" in packet[:12]
        self._server.sendall(packet)

    def to_client(self, packet):
        with self._sending, suppress(OSError):
            self._client.sendall(packet)

    def close(self):
        for end in self._client, self._server:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def pump(self, source, handle):
        source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with source, source.makefile("rb") as stream:
            with suppress(OSError, IndexError):
                while True:
                    header = stream.read(2)
                    while header[-1] > 127:
                        header += bytes([stream.read(1)[0]])
                    size = sum((byte & 127) << 7 * at for at, byte in enumerate(header[1:]))
                    handle(header + stream.read(size), self)
            self.close()


class LateRetained(PacketProxy):
    """Sends retained messages 0.3 s late, and drops those whose subscription has ended by then."""

    def upstream(self, packet, link):
        if packet[0] == _UNSUBSCRIBE:
            for timer, message in link.pending:
                if packet[packet.index(b"sfc/") :].rstrip(b"+") in message:
                    timer.cancel()
        link.to_server(packet)

    def downstream(self, packet, link):
        if packet[0] & 0xF1 == _RETAINED_PUBLISH:
            link.pending.append((timer := threading.Timer(0.3, link.to_client, [packet]), packet))
            timer.start()
        else:
            link.to_client(packet)


class NeedsClientIds(PacketProxy):
    """Hangs up on an MQTT 3.1.1 client that leaves its id empty."""

    def upstream(self, packet, link):
        if packet[2:9] == b"\x00\x04MQTT\x04" and packet[12:14] == b"\0\0":
            link.close()
        else:
            link.to_server(packet)


class OverQuota(PacketProxy):
    """Answers `refusals` decisions with "Quota exceeded", in a PUBACK or in a DISCONNECT."""

    refusals, hangs_up = 0, False

    def upstream(self, packet, link):
        _, found, rest = packet[:30].partition(b"sfc/decisions")
        if not (found and link.is_mqtt5 and self.refusals):
            link.to_server(packet)
            return
        self.refusals -= 1
        link.to_client(b"\xe0\x02\x97\x00" if self.hangs_up else b"\x40\x03" + rest[:2] + b"\x97")
