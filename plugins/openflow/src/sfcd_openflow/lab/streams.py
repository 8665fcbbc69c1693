"""Steady UDP streams for the benchmark: a datagram to each port every 5 ms.

usage: streams.py send ADDRESS PORT...  |  streams.py hear PORT...

On SIGTERM, `hear` prints the longest gap on each port in ms, by the kernel's times of arrival.
"""

import json
import select
import signal
import socket
import struct
import sys
import time
from contextlib import suppress

_INTERVAL_SECONDS = 0.005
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


if __name__ == "__main__":
    (send if sys.argv[1] == "send" else hear)(*sys.argv[2:])
