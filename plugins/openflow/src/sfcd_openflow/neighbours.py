"""Answers ARP and IPv6 neighbour solicitations, so that hosts and routers send to the switch.

Open vSwitch can turn a question into its answer by itself, so traffic does not depend on the
controller. Beneath those flows are others that pass the questions to the controller, which answers
for a switch that cannot. No I/O.
"""

import struct
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network

from os_ken.lib.packet.packet_utils import checksum

from sfcd_openflow.config import Config, Switch
from sfcd_openflow.flows import (
    ARP,
    CONTROLLER,
    ICMPV6,
    IPV6,
    OUR_MAC,
    VLAN,
    Flow,
    Level,
    Match,
    Step,
)

METERED_TO_CONTROLLER = ("meter", 0), ("output", CONTROLLER)

_MAC = bytes.fromhex(OUR_MAC.replace(":", ""))
_SOLICITATION, _ADVERTISEMENT = 135, 136
_IS_ARP: Match = ("eth_type", ARP), ("arp_op", 1)
_IS_ICMPV6: Match = ("eth_type", IPV6), ("ip_proto", ICMPV6)
_IS_SOLICITATION: Match = *_IS_ICMPV6, ("icmpv6_type", _SOLICITATION)
_EVERYWHERE = ip_network("0.0.0.0/0"), ip_network("::/0")
_TARGETS_MAC = 2  # The type of that option of an advertisement.
_ARP_FOR_IPV4 = struct.pack("!HHHBB", ARP, 1, 0x0800, 6, 4)
_FROM_THIS_LINK = 255  # As a hop limit.
_ROUTER_SOLICITED_OVERRIDE = 0xE000_0000


_TURN_FRAME: tuple[Step, ...] = ("copy", ("eth_src", "eth_dst", 48)), ("eth_src", OUR_MAC)
_ANSWER_ARP: tuple[Step, ...] = (
    *_TURN_FRAME,
    ("arp_op", 2),
    ("copy", ("arp_sha", "arp_tha", 48)),
    ("arp_sha", OUR_MAC),
    ("copy", ("arp_tpa", "reg0", 32)),
    ("copy", ("arp_spa", "arp_tpa", 32)),
    ("copy", ("reg0", "arp_spa", 32)),
    ("bounce", 0),
)
_ANSWER_SOLICITATION: tuple[Step, ...] = (
    *_TURN_FRAME,
    ("copy", ("ipv6_src", "ipv6_dst", 128)),
    ("copy", ("ipv6_nd_target", "ipv6_src", 128)),
    ("icmpv6_type", _ADVERTISEMENT),
    ("nd_reserved", _ROUTER_SOLICITED_OVERRIDE),
    ("nd_options_type", _TARGETS_MAC),
    ("resubmit", 0),  # Only a flow that matches an advertisement may set the target's MAC.
)
# Unlike an empty list of actions, this is refused by a switch that cannot answer by itself.
_IGNORE: tuple[Step, ...] = (("exit", 0),)

_Rule = tuple[int, Match, tuple[Step, ...]]
"""A flow's priority above the others', its match and its actions."""


def flows(config: Config) -> Iterator[Flow]:
    for node, switch in config.nodes.items():
        ports: dict[Match, Sequence[IPv4Network | IPv6Network]] = {
            (("in_port", port),): _EVERYWHERE for port in switch.router_ports
        }
        if switch.host and switch.host.answer_for:
            ports[switch.host.match] = switch.host.answer_for
        for port, prefixes in ports.items():
            rules: list[tuple[str, _Rule]] = []
            for question in _IS_ARP, _IS_SOLICITATION:
                rules.append(("", (0, question, METERED_TO_CONTROLLER[1:])))
                rules.append(("meters", (1, question, METERED_TO_CONTROLLER)))
            for prefix in prefixes:
                if isinstance(prefix, IPv4Network):
                    rules += [("ARP answers", rule) for rule in _arp_rules(prefix)]
                else:
                    rules += [("neighbour advertisements", rule) for rule in _ipv6_rules(prefix)]
            for feature, (above, match, actions) in rules:
                priority = config.priority + Level.TO_CONTROLLER + above
                yield Flow(node, priority, (*port, *match), actions, feature=feature)


def _arp_rules(prefix: IPv4Network) -> Iterator[_Rule]:
    """Answer for `prefix`, but not a host that asks for its own address to see that it is free."""

    def within(field: str, bit: int = 0, value: int = 0) -> Step:
        address, mask = int(prefix.network_address) | value, int(prefix.netmask) | bit
        return field, (str(IPv4Address(address)), str(IPv4Address(mask)))

    yield 2, (*_IS_ARP, within("arp_tpa")), _ANSWER_ARP
    yield 3, (*_IS_ARP, within("arp_spa"), within("arp_tpa")), _IGNORE
    # OpenFlow cannot compare two fields. But two addresses differ if they do in any one bit.
    for bit in (1 << place for place in range(32 - prefix.prefixlen)):
        for askers, wanted in (0, bit), (bit, 0):
            differ = within("arp_spa", bit, askers), within("arp_tpa", bit, wanted)
            yield 4, (*_IS_ARP, *differ), _ANSWER_ARP
    yield 5, (*_IS_ARP, ("arp_spa", "0.0.0.0")), _IGNORE


def _ipv6_rules(prefix: IPv6Network) -> Iterator[_Rule]:
    code = "icmpv6_code", 0
    yield 2, (*_IS_SOLICITATION, code, ("ipv6_nd_target", str(prefix))), _ANSWER_SOLICITATION
    is_ours = *_IS_ICMPV6, ("icmpv6_type", _ADVERTISEMENT), code, ("eth_src", OUR_MAC)
    yield 2, is_ours, (("ipv6_nd_tll", OUR_MAC), ("bounce", 0))
    yield 3, (*_IS_SOLICITATION, ("ipv6_src", "::/128")), _IGNORE


def answer(switch: Switch, port: int, frame: bytes) -> bytes | None:
    """Return the answer to `frame`, if it is a question that we should answer on `port`."""

    def is_ours(asker: IPv4Address | IPv6Address, wanted: IPv4Address | IPv6Address) -> bool:
        if asker.is_unspecified or asker == wanted:  # It checks that its own address is free.
            return False
        if switch.host and port == switch.host.port:
            return any(wanted in prefix for prefix in switch.host.answer_for)
        return port in switch.router_ports

    tag = frame[12:16] if frame[12:14] == VLAN.to_bytes(2) else b""
    back, frame = frame[6:12] + _MAC + tag, frame[:12] + frame[12 + len(tag) :]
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
