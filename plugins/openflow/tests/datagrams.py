"""UDP between the lab's hosts.

usage: datagrams.py serve PORT...             prints each datagram's port and size, and echoes it
       datagrams.py send ADDRESS PORT SIZE... prints the sizes that were echoed
       datagrams.py flood COUNT               sends ARP requests that the switch leaves unanswered
"""

import select
import socket
import sys
import time
from contextlib import suppress


def serve(*ports):
    servers = {socket.socket(socket.AF_INET6, socket.SOCK_DGRAM): int(port) for port in ports}
    for server, port in servers.items():
        server.bind(("", port))
    print("listening", flush=True)
    while True:
        for server in select.select(servers, [], [])[0]:
            data, sender = server.recvfrom(65535)
            print(f"{servers[server]}:{len(data)}", flush=True)
            server.sendto(data, sender)


def send(address, port, *sizes):
    client = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    client.settimeout(0.3)
    for size in sizes:
        client.sendto(bytes(int(size)), (address, int(port)))
        with suppress(TimeoutError):
            print(len(client.recv(65535)))


def flood(count):
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.bind(("eth0", 0))
    request = "ffffffffffff 02000000000a 0806 0001 0800 0604 0001 02000000000a 0a000001"
    for number in range(int(count)):
        wire.send(bytes.fromhex(f"{request} 000000000000 0b000001"))
        time.sleep(0.002 * (number % 20 == 0))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
