"""Priorities for one switch's classifiers, such that no two that overlap are equal. No I/O."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_network
from typing import NamedTuple

from sfcd_openflow.flows import Match

BAND = 120  # All the bits that an IPv4 match can fix, with the 16 of the ethertype.

# Above the band, with room for a pile that outgrows it.
ANY_REPLY, REPLY_ON_ITS_PATH, UNTRACKED, FOR_CONTROLLER = range(500, 504)

# Each field's place and width in a header. Ports share theirs, since the protocol tells them apart.
_FIELDS = {"eth_type": (0, 16), "ip_proto": (16, 8), "ipv4_src": (24, 32), "ipv4_dst": (56, 32)}
_FIELDS |= {f"{protocol}_src": (88, 16) for protocol in ("tcp", "udp", "sctp")}
_FIELDS |= {f"{protocol}_dst": (104, 16) for protocol in ("tcp", "udp", "sctp")}
_FIELDS |= {"ipv6_src": (120, 128), "ipv6_dst": (248, 128)}


class _Pattern(NamedTuple):
    mask: int
    value: int


def rank(chain_of: Mapping[Match, str]) -> dict[Match, int]:
    """More fixed bits win, then the smaller chain id; an empty one is unknown, and comes last.

    A match's rank is the number of its bits, unless those that it overlaps push it up or down.
    Only a pile of overlaps that is higher than the band reaches above it.
    """
    bits = {match: _pattern(match).mask.bit_count() for match in chain_of}
    losers_first = sorted(chain_of, key=lambda m: (-bits[m], not chain_of[m], chain_of[m]))[::-1]
    patterns = list(map(_pattern, losers_first))
    preferred = _pile(patterns, map(bits.__getitem__, losers_first))
    below = _pile(patterns, [0] * len(patterns))
    above = _pile(patterns[::-1], [0] * len(patterns))[::-1]
    # Each of the three bounds keeps the order, so their least and their greatest do too.
    return {
        match: max(below[index], min(preferred[index], BAND - above[index]))
        for index, match in enumerate(losers_first)
    }


def _pile(patterns: Sequence[_Pattern], floors: Iterable[int]) -> list[int]:
    """Drops each in turn: it comes to rest on its floor, or on an earlier one that it overlaps.

    Two overlap if they agree on the bits that both fix. Masks are few, so it is looked up by mask.
    """
    masks = {pattern.mask for pattern in patterns}
    tops: dict[tuple[int, int, int], int] = {}
    heights = []
    for (mask, value), floor in zip(patterns, floors, strict=True):
        height = max(floor, *(tops.get((other, mask, value & other), -1) + 1 for other in masks))
        heights.append(height)
        for other in masks:
            key = mask, other, value & other
            tops[key] = max(height, tops.get(key, 0))
    return heights


@lru_cache(maxsize=2**16)
def _pattern(match: Match) -> _Pattern:
    mask = value = 0
    for name, wanted in match:
        if name in _FIELDS:
            place, width = _FIELDS[name]
            if isinstance(wanted, str):
                prefix = ip_network(wanted)
                mask |= int(prefix.netmask) << place
                value |= int(prefix.network_address) << place
            else:
                mask |= (2**width - 1) << place
                value |= wanted << place
    return _Pattern(mask, value)
