"""Answers ARP and IPv6 neighbour solicitations, so that hosts and routers send to the switch."""

import struct
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address

from os_ken.lib.packet.packet_utils import checksum

from sfcd_openflow.config import Config, Switch
from sfcd_openflow.flows import ARP, ICMPV6, IPV6, OUR_MAC, Flow, Match
from sfcd_openflow.priorities import FOR_CONTROLLER
from sfcd_openflow.switches import CONTROLLER

_MAC = bytes.fromhex(OUR_MAC.replace(":", ""))
_SOLICITATION, _ADVERTISEMENT = 135, 136
_QUESTIONS: tuple[Match, ...] = (
    (("eth_type", ARP), ("arp_op", 1)),
    (("eth_type", IPV6), ("ip_proto", ICMPV6), ("icmpv6_type", _SOLICITATION)),
)
_ARP_FOR_IPV4 = struct.pack("!HHHBB", ARP, 1, 0x0800, 6, 4)
_FROM_THIS_LINK = 255  # as a hop limit
_ROUTER_SOLICITED_OVERRIDE = 0xE000_0000


def asking_flows(config: Config) -> Iterator[Flow]:
    for node, switch in config.nodes.items():
        hosts = [switch.host.port] if switch.host and switch.host.answer_for else []
        for port in *hosts, *switch.router_ports:
            for question in _QUESTIONS:
                match = ("in_port", port), *question
                yield Flow(node, config.priority + FOR_CONTROLLER, match, (("output", CONTROLLER),))


def answer(switch: Switch, port: int, frame: bytes) -> bytes | None:
    def is_ours(asker: IPv4Address | IPv6Address, wanted: IPv4Address | IPv6Address) -> bool:
        if asker.is_unspecified or asker == wanted:  # It checks that its own address is free.
            return False
        if switch.host and port == switch.host.port:
            return any(wanted in prefix for prefix in switch.host.answer_for)
        return port in switch.router_ports

    back = frame[6:12] + _MAC
    if len(frame) >= 42 and frame[12:22] == _ARP_FOR_IPV4 + b"\0\1":
        asker, wanted = frame[28:32], frame[38:42]
        if is_ours(IPv4Address(asker), IPv4Address(wanted)):
            return back + _ARP_FOR_IPV4 + b"\0\2" + _MAC + wanted + frame[22:32]
    elif len(frame) >= 78 and _is_solicitation(frame):
        asker, wanted = frame[22:38], frame[62:78]
        if is_ours(IPv6Address(asker), IPv6Address(wanted)):
            return back + IPV6.to_bytes(2) + _advertisement(wanted, asker)
    return None


def _is_solicitation(frame: bytes) -> bool:
    kind = int.from_bytes(frame[12:14]), frame[20], frame[21], frame[54]
    return kind == (IPV6, ICMPV6, _FROM_THIS_LINK, _SOLICITATION)


def _advertisement(source: bytes, target: bytes) -> bytes:
    body = _ROUTER_SOLICITED_OVERRIDE.to_bytes(4) + source + b"\2\1" + _MAC
    size, ends = 4 + len(body), source + target
    total = checksum(ends + struct.pack("!IIBxxx", size, ICMPV6, _ADVERTISEMENT) + body)
    header = struct.pack("!IHBB", 6 << 28, size, ICMPV6, _FROM_THIS_LINK) + ends
    return header + struct.pack("!BxH", _ADVERTISEMENT, total) + body
