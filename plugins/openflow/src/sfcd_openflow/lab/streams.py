"""Steady UDP streams for the benchmarks: a datagram of each every 5 ms.

usage: streams.py send ADDRESS PORT...  |  streams.py hear PORT...
       streams.py mix ADDRESS...        |  streams.py judge

On SIGTERM, `hear` prints the longest gap on each port in ms, by the kernel's times of arrival.

`mix` sends streams that the lab's firewall allows, and others that it forbids, whole and in
fragments. `judge` prints `forbidden` for each of those that arrives. Ten times a second, it also
prints the last moment since which a datagram of every allowed stream has been sent and has arrived.
"""

import json
import select
import signal
import socket
import struct
import sys
import time
from contextlib import suppress
from itertools import cycle, product

GUARDED_PORT, _OTHER_PORT = 5353, 5354
_ALLOWED_SOURCE, _FORBIDDEN_SOURCE = 7000, 7001
_INTERVAL_SECONDS = 0.005
_DATAGRAM = struct.Struct("!?BBd")  # Whether it is allowed, its stream, their number, and the time.
_SO_TIMESTAMP = 29


def send(address: str, *ports: str) -> None:
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    while True:
        for port in ports:
            sender.sendto(b"x", (address, int(port)))
        time.sleep(_INTERVAL_SECONDS)


def hear(*ports: str) -> None:
    gaps = {socket.socket(socket.AF_INET, socket.SOCK_DGRAM): 0.0 for _ in ports}
    for receiver, port in zip(gaps, ports, strict=True):
        receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        receiver.bind(("", int(port)))
    last: dict[socket.socket, float] = {}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        while True:
            for receiver in select.select(list(gaps), [], [])[0]:
                seconds, micros = struct.unpack("ll", receiver.recvmsg(1, 64)[1][0][2])
                if receiver not in last and len(last) == len(gaps) - 1:
                    print("hearing", flush=True)
                now = seconds + micros / 1e6
                gaps[receiver] = max(gaps[receiver], now - last.get(receiver, now))
                last[receiver] = now
    # A stream that never came back has a gap until now.
    print(json.dumps([1000 * max(gap, time.time() - last[each]) for each, gap in gaps.items()]))


def _bound_to(port: int) -> socket.socket:
    """Return a socket for both IP versions."""
    end = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    end.bind(("", port))
    return end


def mix(*addresses: str) -> None:
    good, bad = _bound_to(_ALLOWED_SOURCE), _bound_to(_FORBIDDEN_SOURCE)
    targets = [address if ":" in address else f"::ffff:{address}" for address in addresses]
    allowed = list(product(targets, (GUARDED_PORT, _OTHER_PORT)))
    for size in cycle([0, 0, 0, 0, 2500]):
        for number, target in enumerate(allowed):
            good.sendto(_DATAGRAM.pack(True, number, len(allowed), time.monotonic()), target)
        for address in targets:
            bad.sendto(_DATAGRAM.pack(False, 0, 0, 0).ljust(size), (address, GUARDED_PORT))
        time.sleep(_INTERVAL_SECONDS)


def judge() -> None:
    receivers, printed_at = [_bound_to(GUARDED_PORT), _bound_to(_OTHER_PORT)], 0.0
    sent_at: dict[int, float] = {}
    while True:
        for receiver in select.select(receivers, [], [])[0]:
            is_allowed, number, streams, moment = _DATAGRAM.unpack(receiver.recv(_DATAGRAM.size))
            if not is_allowed:
                print("forbidden", flush=True)
                continue
            sent_at[number] = moment
            if len(sent_at) == streams and moment > printed_at + 0.1:
                printed_at = moment
                print(min(sent_at.values()), flush=True)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
