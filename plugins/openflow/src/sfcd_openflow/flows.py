"""Flows, and the labels that tie those of a path together. No I/O."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import Any

OWNER = 0x5FCD << 48
OWNER_MASK = 0xFFFF << 48
"""The top of a cookie marks a flow as ours."""

IPV4, ARP, IPV6, MPLS, LLDP = 0x0800, 0x0806, 0x86DD, 0x8847, 0x88CC
ICMPV6 = 58

OUR_MAC = "02:5f:cd:ff:ff:ff"
_LABEL_MACS = "02:5f:cd:0"  # The other 20 bits are a label.

Step = tuple[str, Any]
"""An action or a condition: its name and value."""
Match = tuple[Step, ...]
Entrance = tuple[str, Match]
"""A node, and the packets that a classifier takes there."""


@dataclass(frozen=True)
class Flow:
    node: str
    priority: int
    match: Match
    actions: tuple[Step, ...]
    chain: str = field(default="", compare=False)  # empty if not known
    found_as: int | None = field(default=None, compare=False)  # its cookie, if read from a switch

    @cached_property
    def cookie(self) -> int:
        """From the content, so that a controller which starts again knows its flows."""
        return self.found_as or OWNER | digest(self.priority, self.match, self.actions)

    @property
    def slot(self) -> tuple[int, Match]:
        """A switch holds one flow for each: adding another replaces it."""
        return self.priority, self.match

    @property
    def entrance(self) -> Entrance:
        return self.node, self.match

    @cached_property
    def label_in(self) -> int | None:
        # A router has dropped the label, which the flow's first action puts back.
        return _last_label(self.actions[:1] if "ip_dscp" in dict(self.match) else self.match)

    @cached_property
    def label_out(self) -> int | None:
        """None if it sets none."""
        return _last_label(self.actions)

    @cached_property
    def is_classifier(self) -> bool:
        return self.label_in is None and self.label_out is not None

    @cached_property
    def takes_replies(self) -> bool:
        return "ct_label" in dict(self.match)


def digest(*parts: object) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=6).digest())


def mac_of(label: int) -> str:
    return _LABEL_MACS + label.to_bytes(3).hex(":")[1:]


def _last_label(steps: Iterable[Step]) -> int | None:
    label = None
    for name, value in steps:
        if name in ("mpls_label", "ct_mark"):
            label = value
        elif name == "remember":
            label = value[-1]
        elif name == "eth_src" and str(value).startswith(_LABEL_MACS):
            label = int(value.removeprefix(_LABEL_MACS).replace(":", ""), 16)
    return label
