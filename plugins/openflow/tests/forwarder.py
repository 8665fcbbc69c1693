"""Functions that read no label: each passes MPLS frames from one port to another, and notes it.

usage: forwarder.py NAME...    where NAME-in and NAME-out are interfaces
"""

import selectors
import socket
import sys

_MPLS = 0x8847


def main(names: list[str]) -> None:
    selector = selectors.DefaultSelector()
    for name in names:
        inward, outward = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in range(2))
        inward.bind((f"{name}-in", _MPLS))
        outward.bind((f"{name}-out", 0))
        selector.register(inward, selectors.EVENT_READ, (name, inward, outward))
    print("ready", flush=True)
    while True:
        for key, _ in selector.select():
            name, inward, outward = key.data
            frame = inward.recv(65535)
            # Before sending, so that the order of the lines is the order of the visits.
            print(name, len(frame), flush=True)
            outward.send(frame)


if __name__ == "__main__":
    main(sys.argv[1:])
