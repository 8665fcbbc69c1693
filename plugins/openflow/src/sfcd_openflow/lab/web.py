"""The lab's server and its client. The server sends the client's address, and then a file.

usage: web.py serve PORT...  |  web.py fetch ADDRESS PORT SECONDS [OWN_ADDRESS]
"""

import random
import select
import socket
import sys
from contextlib import suppress

SIZE = 200_000
_FILE = random.Random(0).randbytes(SIZE)


def serve(*ports: str) -> None:
    servers = [
        socket.create_server(("", int(port)), family=socket.AF_INET6, dualstack_ipv6=True)
        for port in ports
    ]
    print("listening", flush=True)
    while True:
        for server in select.select(servers, [], [])[0]:
            client, (address, *_) = server.accept()
            with client, suppress(OSError):
                client.settimeout(10)
                client.sendall(f"{address.removeprefix('::ffff:')}\n".encode() + _FILE)


def fetch(address: str, port: str, seconds: str, own_address: str = "") -> None:
    """Prints the address that the server saw, if the file came whole."""
    source = (own_address, 0) if own_address else None
    with (
        suppress(TimeoutError),
        socket.create_connection((address, int(port)), float(seconds), source) as server,
    ):
        seen, _, file = server.makefile("rb").read().partition(b"\n")
        if file == _FILE:
            print(seen.decode())


if __name__ == "__main__":
    (serve if sys.argv[1] == "serve" else fetch)(*sys.argv[2:])
