"""Finds the chains whose matches claim the same packets at the same source.

A packet can enter only one chain. The controller gives it to the match that fixes more bits of the
header, and of equal ones to the smaller chain id. That chain *hides* the other: wholly if both have
the same match, and otherwise in part. A chain without a match is not steered, and hides nothing.

A controller may also lead a connection's replies back through the chain that it came by. Those
replies then hide a chain that starts at the first one's target, and matches them.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator, Mapping
from functools import lru_cache
from ipaddress import ip_network
from itertools import islice
from typing import NamedTuple

from orchestrator.model.chain import Chain

Match = Mapping[str, str | int]

_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}
_ICMPV6 = 58
# Where each field starts in a pattern. The lowest bit tells IPv6 from IPv4.
_PLACES = {"protocol": 1, "src_port": 9, "dst_port": 25, "src_ip": 41, "dst_ip": 169}
_TURNED = {"src": "dst", "dst": "src"}
_MOST_COMPARED = 100  # for one mask, in a search for clashes with replies
_MOST_LOOKUPS = 32  # for one mask; this bounds the memory that one chain can take


class Pattern(NamedTuple):
    """The bits of a header that a match fixes, and their values."""

    mask: int
    value: int


class Clash(NamedTuple):
    other: str  # a chain's id
    is_hidden: bool  # The other chain gets the packets that both match.
    is_whole: bool  # The chain that is hidden gets no packet at all.


@lru_cache(maxsize=4096)
def prefix_pattern(prefix: str) -> Pattern:
    """Raises `ValueError` unless `prefix` is an IP address or prefix."""
    network = ip_network(prefix)
    return Pattern(int(network.netmask), int(network.network_address))


def pattern_of(match: Match) -> Pattern:
    """A match without an address is for IPv4, as in the controller."""
    is_ipv6 = ":" in f"{match.get('src_ip')}{match.get('dst_ip')}"
    mask, value = 1, int(is_ipv6)
    for key, wanted in match.items():
        if isinstance(wanted, int):
            field = 0xFF if key == "protocol" else 0xFFFF, wanted
        elif key == "protocol":
            field = 0xFF, _ICMPV6 if is_ipv6 and wanted == "icmp" else _PROTOCOLS[wanted]
        else:
            field = prefix_pattern(wanted)
        mask, value = mask | field[0] << _PLACES[key], value | field[1] << _PLACES[key]
    return Pattern(mask, value)


def _pattern_of_replies(match: Match) -> Pattern:
    return pattern_of({_TURNED.get(key[:3], key[:3]) + key[3:]: x for key, x in match.items()})


class _SameMask:
    """The chains at one node whose matches fix the same bits."""

    def __init__(self) -> None:
        self.values: dict[str, int] = {}
        self._lookups: dict[int, dict[int, list[str]]] = {}
        """For each part of the mask that has been asked about: sorted ids, by their bits there."""

    def add(self, name: str, value: int) -> None:
        self.values[name] = value
        for bits, lookup in self._lookups.items():
            insort(lookup.setdefault(value & bits, []), name)

    def remove(self, name: str) -> None:
        value = self.values.pop(name)
        for bits, lookup in self._lookups.items():
            names = lookup[value & bits]
            del names[bisect_left(names, name)]
            if not names:
                del lookup[value & bits]

    def agreeing(self, bits: int, value: int) -> list[str]:
        """Return the sorted ids of the chains that have this value in these bits."""
        if (lookup := self._lookups.pop(bits, None)) is None:
            lookup = {}
            for name, own in sorted(self.values.items()):
                lookup.setdefault(own & bits, []).append(name)
        self._lookups[bits] = lookup
        if len(self._lookups) > _MOST_LOOKUPS:
            del self._lookups[next(iter(self._lookups))]
        return lookup.get(value & bits, [])


class _ByNode:
    """Patterns, each of one chain at one node."""

    def __init__(self) -> None:
        self.masks: dict[str, dict[int, _SameMask]] = {}

    def add(self, node: str, name: str, pattern: Pattern) -> None:
        by_mask = self.masks.setdefault(node, {})
        by_mask.setdefault(pattern.mask, _SameMask()).add(name, pattern.value)

    def remove(self, node: str, name: str, pattern: Pattern) -> None:
        by_mask = self.masks[node]
        by_mask[pattern.mask].remove(name)
        if not by_mask[pattern.mask].values:
            del by_mask[pattern.mask]
        if not by_mask:
            del self.masks[node]

    def overlapping(self, node: str, pattern: Pattern, most: int) -> Iterator[tuple[str, int]]:
        """Yield the id and the mask of the first `most` chains of each mask that overlap."""
        for mask, chains in self.masks.get(node, {}).items():
            # Two matches overlap if they agree on the bits that both fix.
            for name in islice(chains.agreeing(pattern.mask & mask, pattern.value), most):
                yield name, mask


class MatchIndex:
    """The matches of the live chains. A search costs one look-up for each mask at the node."""

    def __init__(self) -> None:
        self._requests, self._replies = _ByNode(), _ByNode()  # at sources, and at targets

    def __bool__(self) -> bool:
        return bool(self._requests.masks)

    def replace(self, old: Chain | None, new: Chain | None) -> None:
        if old and new and old.match == new.match and _ends(old) == _ends(new):
            return
        if old and old.match is not None:
            self._requests.remove(old.source, old.id, pattern_of(old.match))
            self._replies.remove(old.target, old.id, _pattern_of_replies(old.match))
        if new and new.match is not None:
            self._requests.add(new.source, new.id, pattern_of(new.match))
            self._replies.add(new.target, new.id, _pattern_of_replies(new.match))

    def clashes_of_replies(self, chain: Chain) -> Iterator[Clash]:
        """Yield the chains whose replies this one matches, and those that match its replies."""
        if chain.match is None:
            return
        for index, node, pattern, is_hidden in (
            (self._replies, chain.source, pattern_of(chain.match), True),
            (self._requests, chain.target, _pattern_of_replies(chain.match), False),
        ):
            for other in sorted(
                name for name, _ in index.overlapping(node, pattern, _MOST_COMPARED)
            ):
                yield Clash(other, is_hidden, is_whole=False)

    def clashes(self, chain: Chain, most: int) -> list[Clash]:
        """Return a chain's worst clashes: whole ones first, and then those that hide it."""
        found = self._first_of_each_mask(chain, most)
        return sorted(found, key=lambda x: (not x.is_whole, not x.is_hidden, x.other))[:most]

    def _first_of_each_mask(self, chain: Chain, most: int) -> Iterator[Clash]:
        if chain.match is None:
            return
        pattern = pattern_of(chain.match)
        rank = -pattern.mask.bit_count(), chain.id
        for other, mask in self._requests.overlapping(chain.source, pattern, most + 1):
            if other != chain.id:
                yield Clash(other, (-mask.bit_count(), other) < rank, mask == pattern.mask)


def _ends(chain: Chain) -> tuple[str, str]:
    return chain.source, chain.target
