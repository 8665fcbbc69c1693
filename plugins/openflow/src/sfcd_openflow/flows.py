"""A flow, and the roles that flows have in a chain. No I/O.

A *classifier* takes a chain's packets at its source, and gives them a *label*. The flows of the
chain's *path* match only on labels, so a new path can be installed beside the old one and put to
use by replacing the classifier. A classifier's *entrance* is its switch and its match.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import blake2b
from typing import Any, Generic, TypeVar

OWNER = 0x5FCD << 48
OWNER_MASK = 0xFFFF << 48
"""The top 16 bits of a cookie mark a flow as ours."""

IPV4, ARP, VLAN, IPV6, MPLS, LLDP = 0x0800, 0x0806, 0x8100, 0x86DD, 0x8847, 0x88CC
ICMPV6 = 58
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}
CT_RELATED, CT_REPLY, CT_INVALID, CT_TRACKED = 0x04, 0x08, 0x10, 0x20  # Open vSwitch's ct_state.
PORT_SHIFTS = {"src": 16, "dst": 0}  # Where the ports are in the ct_mark of a fragment.
SOURCE_SHIFT = 64  # Where the source of a connection is in its ct_label.
CONTROLLER = 0xFFFFFFFD  # As a port.
MPLS_LABELS = range(16, 2**20)  # MPLS reserves those below 16.

OUR_MAC = "02:5f:cd:ff:ff:ff"
_LABEL_MAC = "02:5f:cd:"  # The other 24 bits are a label.

# The order of the conditions in a match, in which each comes after its prerequisites.
_FIELDS = """in_port vlan_vid eth_type ct_state ct_label ipv4_src ipv4_dst ipv6_src ipv6_dst
ip_proto tcp_src udp_src sctp_src tcp_dst udp_dst sctp_dst ip_frag ct_zone ct_nw_proto ct_mark
mpls_label metadata reg5 reg7"""
_PLACES = {name: place for place, name in enumerate(_FIELDS.split())}

Step = tuple[str, Any]
"""An action or a condition: its name and value. `wire.py` translates them to OpenFlow."""
Match = tuple[Step, ...]
Entrance = tuple[str, Match]
FlowId = tuple[str, int]
"""A node and a cookie."""

DROP: tuple[Step, ...] = (("eth_src", f"{_LABEL_MAC}ff:00:00"),)
"""The actions of a drop flow. Like any classifier it sets a label, but it has no output."""
LEAVING: Step = "reg7", 1
"""Marks a packet that has crossed its chain, and is about to be delivered; see `delivery.py`."""


class Level(IntEnum):
    """Priorities above the classifiers', as offsets from the `priority` in the file."""

    FRAGMENT_GUARD = 499
    ANY_REPLY = 500
    REPLY_ON_ITS_PATH = 501
    UNTRACKED = 502
    TO_CONTROLLER = 503
    OVERRIDE = 504  # It and the next few are for exceptions to any of the above.


_T = TypeVar("_T")


class _Cached(Generic[_T]):
    """`functools.cached_property` without the lock of Python 3.11, which slows a repair."""

    def __init__(self, compute: Callable[["Flow"], _T]) -> None:
        self._compute = compute

    def __get__(self, flow: "Flow", _: object) -> _T:
        value = flow.__dict__[self._compute.__name__] = self._compute(flow)
        return value


@dataclass(frozen=True)
class Flow:
    node: str
    priority: int
    match: Match
    actions: tuple[Step, ...]
    chain: str = field(default="", compare=False)  # Empty if it is not known.
    feature: str = field(default="", compare=False)  # What a switch needs for it, and may lack.
    found_as: int | None = field(default=None, compare=False)  # Its cookie, if read from a switch.

    @_Cached
    def id(self) -> FlowId:
        """The cookie comes from the content, so a controller that starts again knows its flows."""
        return self.node, self.found_as or OWNER | digest(self.priority, self.match, self.actions)

    @property
    def cookie(self) -> int:
        return self.id[1]

    @property
    def slot(self) -> tuple[int, Match]:
        """A switch holds one flow for each slot, so adding another replaces it."""
        return self.priority, self.match

    @_Cached
    def conditions(self) -> dict[str, Any]:
        return dict(self.match)

    @_Cached
    def entrance(self) -> Entrance:
        """A classifier for fragments has the entrance of the one for whole packets."""
        if "ct_nw_proto" not in self.conditions:
            return self.node, self.match
        known = self.conditions
        steps = [*self._addresses, ("ip_proto", known["ct_nw_proto"])]
        mark = known.get("ct_mark", (0, 0))
        ports, mask = mark if isinstance(mark, tuple) else (mark, -1)
        for end, shift in PORT_SHIFTS.items():
            if mask >> shift & 1:
                steps.append((port_field(known["ct_nw_proto"], end), ports >> shift & 0xFFFF))
        return self.node, ordered(steps)

    @_Cached
    def label_in(self) -> int | None:
        # The outer label of a bypass is no chain's, and a fragment's ct_mark is no label.
        if "mpls_bos" in self.conditions or "ip_frag" in self.conditions:
            return None
        return _last_label(self.actions[:1] if self.is_after_router else self.match)

    @_Cached
    def label_out(self) -> int | None:
        """The label that it sets, if any."""
        return _last_label(self.actions)

    @_Cached
    def is_classifier(self) -> bool:
        return self.label_in is None and self.label_out is not None

    @property
    def is_after_router(self) -> bool:
        """Such a flow matches on a DSCP, and its first action restores the visit's label."""
        return "ip_dscp" in self.conditions

    @property
    def takes_replies(self) -> bool:
        return "ct_label" in self.conditions and LEAVING not in self.match

    @property
    def is_drop(self) -> bool:
        return self.actions == DROP

    @property
    def needed_for(self) -> Hashable:
        """The flow must stay while another that is in use has this among its `needs`."""
        if "ip_frag" in self.conditions and not self.is_classifier:
            return self.node, self._addresses
        return (self.node, LEAVING) if self.match == (LEAVING,) else self.label_in

    @_Cached
    def needs(self) -> tuple[Hashable, ...]:
        if LEAVING in self.actions:
            return *filter(None, [self.label_out]), (self.node, LEAVING)
        if self.label_out in (None, self.label_in):
            return ()
        if "ip_frag" in self.conditions:
            anywhere = tuple(step for step in self._addresses if not step[0].startswith("ipv"))
            return self.label_out, (self.node, self._addresses), (self.node, anywhere)
        return (self.label_out,)

    @_Cached
    def _addresses(self) -> Match:
        return tuple(step for step in self.match if not step[0].startswith(("ct_", "ip_")))


def ordered(conditions: Iterable[Step]) -> Match:
    return tuple(sorted(conditions, key=lambda step: _PLACES.get(step[0], len(_PLACES))))


def port_field(protocol: int, end: str) -> str:
    """Return OpenFlow's name for the port at `end`, which is "src" or "dst"."""
    return next(f"{name}_{end}" for name, number in PROTOCOLS.items() if number == protocol)


def digest(*parts: object) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=6).digest())


def mac_of(label: int) -> str:
    return _LABEL_MAC + label.to_bytes(3).hex(":")


def _last_label(steps: Iterable[Step]) -> int | None:
    label = None
    for name, value in steps:
        if name in ("mpls_label", "ct_mark", "reg6"):
            label = value
        elif name == "remember":  # Earlier releases wrote this in place of `reg6`.
            label = value[-1]
        elif name == "eth_src" and value != OUR_MAC and str(value).startswith(_LABEL_MAC):
            label = int(value.removeprefix(_LABEL_MAC).replace(":", ""), 16)
    return label
