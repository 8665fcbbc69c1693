"""Revives the TCP connections that a switch has forgotten, because it restarted. No I/O.

With `replies`, the target's switch knows a reply only by its record of the connection. Without that
it drops what the server sends, and the client has no reason to send anything, so a download hangs.

Nothing in such a packet says for sure which chain it belongs to, so it is not passed on: it might
miss its firewall. Instead the controller sends an empty keepalive for that connection back through
each chain that it may belong to. The client answers through its own chain, and that makes a new
record.
"""

from collections.abc import Iterator
from ipaddress import ip_address, ip_network
from typing import Any

from os_ken.lib.packet import ethernet, ipv4, ipv6, packet, tcp, vlan

from sfcd_openflow.config import Config
from sfcd_openflow.flows import CT_TRACKED, PROTOCOLS, Flow, Match, Step, ordered
from sfcd_openflow.neighbours import METERED_TO_CONTROLLER
from sfcd_openflow.plan import Plan, Version

SECONDS = 180
"""How long to do this after a restart. Linux resends a segment at least every 120 s."""

_MOST_CHAINS = 50
_IS_ESTABLISHED = "tcp_flags_nxm", (tcp.TCP_ACK, tcp.TCP_ACK | tcp.TCP_SYN | tcp.TCP_RST)


class Keepalives:
    """For the chains that end at one switch."""

    def __init__(self, config: Config, plan: Plan, node: str) -> None:
        self._config, self._plan, self._node = config, plan, node
        self._chains: dict[Match, list[str]] = {}  # By what their replies look like.
        for name, version in plan.versions.items():
            if version.classifiers[-1].node == node and (match := self._replies_of(version)):
                self._chains.setdefault(match, []).append(name)

    def flows(self) -> Iterator[Flow]:
        """Yield the flows that send possible replies to the controller, if no other takes them."""
        if (host := self._config.nodes[self._node].host) is None:
            return
        for match in self._chains:
            unknown = ("ct_state", (CT_TRACKED, CT_TRACKED)), _IS_ESTABLISHED
            conditions = ordered([*host.match, *match, *unknown])
            yield Flow(
                self._node, self._config.priority, conditions, METERED_TO_CONTROLLER, "", "meters"
            )

    def answer(self, frame: bytes) -> Iterator[tuple[tuple[Step, ...], bytes]]:
        """Yield the actions and the frame of each keepalive to send for `frame`."""
        *below, segment = [h for h in packet.Packet(frame).protocols if not isinstance(h, bytes)]
        kinds = ethernet.ethernet, vlan.vlan, ipv4.ipv4, ipv6.ipv6
        if not isinstance(segment, tcp.tcp) or not all(isinstance(h, kinds) for h in below):
            return
        fields = {"tcp_src": segment.src_port, "tcp_dst": segment.dst_port, "ip_proto": 6}
        fields["eth_type"] = below[-2].ethertype
        for end in "src", "dst":
            fields[f"ipv{below[-1].version}_{end}"] = ip_address(getattr(below[-1], end))
        names = [n for match, some in self._chains.items() if _fits(match, fields) for n in some]
        keepalive = _keepalive(below, segment)
        for name in names[:_MOST_CHAINS]:
            version = self._plan.versions.get(name)
            if version and version.path and version.classifiers[-1].node == self._node:
                yield version.classifiers[-1].actions, keepalive

    def _replies_of(self, version: Version) -> Match:
        """Return the chain's match in reverse, for TCP; or nothing if it takes no TCP."""
        match, nodes = dict(version.chain.match), self._config.nodes
        if match.setdefault("ip_proto", PROTOCOLS["tcp"]) != PROTOCOLS["tcp"]:
            return ()
        # A router may be a NAT, which has replaced the client's address and port.
        if any(nodes[node].vnfs[vnf].kind == "router" for node, vnf in version.chain.instances):
            match = {name: value for name, value in match.items() if not name.endswith("_src")}
        turned = {"src": "dst", "dst": "src"}
        return ordered((n[:-3] + turned.get(n[-3:], n[-3:]), value) for n, value in match.items())


def _fits(match: Match, fields: dict[str, Any]) -> bool:
    return all(
        name in fields
        and (fields[name] in ip_network(value) if name.startswith("ipv") else fields[name] == value)
        for name, value in match
    )


def _keepalive(below: list[Any], segment: Any) -> bytes:
    """A segment from just before the receiver's window makes it acknowledge (RFC 9293, 3.8.4)."""
    network = below[-1]
    network.total_length = network.payload_length = network.csum = 0  # So they are filled in.
    ports, seq = (segment.src_port, segment.dst_port), (segment.seq - 1) % 2**32
    probe = tcp.tcp(*ports, seq, segment.ack, bits=tcp.TCP_ACK, window_size=segment.window_size)
    frame = packet.Packet(protocols=[*below, probe])
    frame.serialize()
    return bytes(frame.data)
