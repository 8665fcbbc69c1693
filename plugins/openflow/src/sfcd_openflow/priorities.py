"""Priorities for one switch's classifiers, such that no two that overlap are equal. No I/O.

Of two matches that overlap, the one that fixes more bits wins, and then the smaller chain id. A
match's *rank* is its priority above the base. It is the number of its bits, unless the matches that
it overlaps push it up or down.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_network
from typing import NamedTuple

from sfcd_openflow.flows import Match

BAND = 120  # All the bits that an IPv4 match can fix, with the 16 of the ethertype.

# Each field's place and width in a header. Ports share theirs, since the protocol tells them apart.
_FIELDS = {"eth_type": (0, 16), "ip_proto": (16, 8), "ipv4_src": (24, 32), "ipv4_dst": (56, 32)}
_FIELDS |= {f"{protocol}_src": (88, 16) for protocol in ("tcp", "udp", "sctp")}
_FIELDS |= {f"{protocol}_dst": (104, 16) for protocol in ("tcp", "udp", "sctp")}
_FIELDS |= {"ipv6_src": (120, 128), "ipv6_dst": (248, 128)}


class _Pattern(NamedTuple):
    mask: int
    value: int


class Ranking:
    """Ranks a new match between those that it overlaps, and moves others only if it must."""

    def __init__(self) -> None:
        self.ranks: dict[Match, int] = {}
        self._chains: dict[Match, str] = {}  # Empty for a classifier whose chain is not known.
        self._by_mask: dict[int, set[Match]] = defaultdict(set)
        # Two matches overlap if they agree on the bits that both fix. So for each mask there is an
        # index by those bits, for each part of the mask that another has had in common with it.
        self._indexes: dict[int, dict[int, dict[int, set[Match]]]] = defaultdict(dict)

    def restore(self, match: Match, rank: int) -> None:
        """Take a rank as a switch has it. It is checked once the chain is known."""
        self._put(match, "")
        self.ranks[match] = rank

    def assign(self, chain_of: Mapping[Match, str]) -> set[Match]:
        """Rank these matches. Return all whose rank has changed, if others had to move."""
        changed = [match for match, chain in chain_of.items() if self._chains.get(match) != chain]
        for match in changed:
            self._put(match, chain_of[match])
        if all(map(self._fit, sorted(changed, key=lambda m: (m not in self.ranks, chain_of[m])))):
            return set()
        # The highest first, so that the classifiers of unknown chains keep their order.
        order = sorted(self._chains, key=lambda match: -self.ranks.get(match, 0))
        earlier, self.ranks = self.ranks, rank({match: self._chains[match] for match in order})
        return {match for match in order if earlier.get(match) != self.ranks[match]}

    def remove(self, match: Match) -> None:
        if self._chains.pop(match, None) is not None:
            mask, value = _pattern(match)
            del self.ranks[match]
            self._by_mask[mask].remove(match)
            for common, index in self._indexes[mask].items():
                index[value & common].remove(match)
                if not index[value & common]:
                    del index[value & common]

    def beneath(self, match: Match) -> list[Match]:
        """Return the matches that would take some packets of `match` if it had no classifier."""
        rank = self.ranks[match]
        return [other for other in self._overlapping(match) if self.ranks[other] < rank]

    def _put(self, match: Match, chain: str) -> None:
        mask, value = _pattern(match)
        self._chains[match] = chain
        self._by_mask[mask].add(match)
        for common, index in self._indexes[mask].items():
            index[value & common].add(match)

    def _fit(self, match: Match) -> bool:
        """Keep or find a rank for `match` without moving another. Return False if there is none."""
        bits, chain = _pattern(match).mask.bit_count(), self._chains[match]
        present, lowest, highest = self.ranks.get(match), 0, BAND
        for other in self._overlapping(match):
            if other == match or (rank := self.ranks.get(other)) is None:
                continue
            others_bits, others_chain = _pattern(other).mask.bit_count(), self._chains[other]
            if others_bits == bits and others_chain in ("", chain):
                other_wins = present is not None and rank > present  # Either order will do.
            else:
                other_wins = (-others_bits, others_chain) < (-bits, chain)
            if other_wins:
                highest = min(highest, rank - 1)
            else:
                lowest = max(lowest, rank + 1)
        wanted = min(max(bits, lowest), highest) if present is None else present
        if fits := lowest <= wanted <= highest:
            self.ranks[match] = wanted
        return fits

    def _overlapping(self, match: Match) -> Iterator[Match]:
        mask, value = _pattern(match)
        for other_mask, matches in self._by_mask.items():
            indexes, common = self._indexes[other_mask], mask & other_mask
            if common not in indexes:
                indexes[common] = defaultdict(set)
                for other in matches:
                    indexes[common][_pattern(other).value & common].add(other)
            yield from indexes[common].get(value & common, ())


def rank(chain_of: Mapping[Match, str]) -> dict[Match, int]:
    """Rank all matches afresh. Only a pile of overlaps higher than the band reaches above it."""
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
    """Return a height for each: at least its floor, and above the earlier ones that it overlaps."""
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
