"""Joins two interfaces, and holds each frame back.

usage: slow_link.py INTERFACE INTERFACE SECONDS
"""

import select
import socket
import sys
import time
from collections import deque

EVERY_PROTOCOL = 3


def main() -> None:
    ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in range(2)]
    for end, name in zip(ends, sys.argv[1:3], strict=True):
        end.bind((name, EVERY_PROTOCOL))
    print("ready", flush=True)
    held: deque[tuple[float, socket.socket, bytes]] = deque()
    while True:
        patience = max(0, held[0][0] - time.monotonic()) if held else None
        for end in select.select(ends, [], [], patience)[0]:
            due = time.monotonic() + float(sys.argv[3])
            held.append((due, ends[end is ends[0]], end.recv(65535)))
        while held and held[0][0] <= time.monotonic():
            _, other, frame = held.popleft()
            other.send(frame)


if __name__ == "__main__":
    main()
