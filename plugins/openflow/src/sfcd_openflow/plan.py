"""The flows that the switches should have, kept in step with the chains. No I/O."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import structlog

from sfcd_openflow.chains import Chain, UnmappedError
from sfcd_openflow.config import Config
from sfcd_openflow.flows import Flow, Match, digest
from sfcd_openflow.paths import flows_of
from sfcd_openflow.priorities import ANY_REPLY, BAND, rank

_FIRST_LABEL, _LABELS = 16, 2**20 - 16  # MPLS reserves those below 16.
_DSCPS = 47  # From 1. A router's own packets have 0, or 48 and above.
_TOP_PRIORITY = 0xFFFF

log = structlog.get_logger()


class CrowdedError(UnmappedError):
    """It may pass when other chains have left."""


class Version(NamedTuple):
    """One placement of a chain. Each has labels of its own, so two can be installed at once."""

    chain: Chain
    claims: list[Hashable]  # its labels and DSCPs
    classifiers: list[Flow]  # the source's, then any for replies
    path: list[Flow]


class Plan:
    def __init__(self, config: Config, fixed: Sequence[Flow] = ()) -> None:
        """`fixed` are flows that belong to no chain."""
        self._config, self._fixed = config, fixed
        self.versions: dict[str, Version] = {}
        self.unsteered: dict[str, tuple[Chain, UnmappedError]] = {}
        self._claimed: set[Hashable] = set()
        self._crowded: set[str] = set()

    def update(self, name: str, chain: Chain | None) -> None:
        if name in self.versions and self.versions[name].chain == chain:
            return
        self._claimed.difference_update(self._withdraw(name))
        if chain is None:
            self.unsteered.pop(name, None)
        else:
            self._draw(chain)

    def rewire(self, nodes: set[str]) -> None:
        """The ports of these nodes' links have changed."""
        chains = [version.chain for version in self.versions.values()]
        for chain in chains + [chain for chain, _ in self.unsteered.values()]:
            if any(map(nodes.intersection, chain.paths)):
                self._claimed.difference_update(self._withdraw(chain.id))
                self._draw(chain)

    def waiting_for_room(self) -> list[Chain]:
        return [chain for chain, why in self.unsteered.values() if isinstance(why, CrowdedError)]

    def avoid(self, displaces: Callable[[Flow], bool]) -> None:
        """Gives other labels to each path that would overwrite a flow, which may be in use."""
        for chain in self.waiting_for_room():
            self._draw(chain)
        for name, (chain, *_) in list(self.versions.items()):
            tried = []
            while name in self.versions and any(map(displaces, self.versions[name].path)):
                tried += self._withdraw(name)
                self._draw(chain)
            self._claimed.difference_update(tried)

    def paths(self) -> Iterator[Flow]:
        yield from self._fixed
        for version in self.versions.values():
            yield from version.path

    def flows(
        self,
        classifier_of: Callable[[Version, Flow], Flow | None] = lambda _, planned: planned,
        others: Iterable[Flow] = (),
    ) -> dict[str, dict[int, Flow]]:
        """By node and cookie. `others` are classifiers to rank along with the chains' own."""
        claims: dict[str, dict[Match, Flow]] = defaultdict(dict)
        versions = (version for _, version in sorted(self.versions.items()))
        ours = (classifier_of(version, f) for version in versions for f in version.classifiers)
        # Of two chains with the same source and match, the smaller id gets the packets.
        for flow in *filter(None, ours), *others:
            claims[flow.node].setdefault(flow.match, flow)
        wanted: dict[str, dict[int, Flow]] = defaultdict(dict)
        for flow in self.paths():
            wanted[flow.node][flow.cookie] = flow
        for node, classifiers in claims.items():
            wanted[node] |= {flow.cookie: flow for flow in self._ranked(node, classifiers)}
        return wanted

    def _ranked(self, node: str, classifiers: dict[Match, Flow]) -> Iterator[Flow]:
        ranks = rank({m: flow.chain for m, flow in classifiers.items() if not flow.takes_replies})
        if (top := max(ranks.values(), default=0)) > BAND and node not in self._crowded:
            self._crowded.add(node)
            log.warning("overlapping matches need priorities above the band", node=node, above=top)
        for match, flow in classifiers.items():
            if (priority := self._config.priority + ranks.get(match, ANY_REPLY)) <= _TOP_PRIORITY:
                yield replace(flow, priority=priority, found_as=None)
            else:
                log.error("chain not steered", chain=flow.chain, cause="no priority is left")

    def _withdraw(self, name: str) -> list[Hashable]:
        """Returns its claims, which still stand."""
        return self.versions.pop(name).claims if name in self.versions else []

    def _draw(self, chain: Chain) -> None:
        claims: list[Hashable] = []
        earlier = self.unsteered.pop(chain.id, None)
        try:
            flows = self._flows_of(chain, claims)
        except UnmappedError as error:
            self._claimed.difference_update(claims)
            self.unsteered[chain.id] = chain, error
            may_be_found = error.link and self._config.discover_links
            if not may_be_found and (not earlier or str(earlier[1]) != str(error)):
                log.error("chain not steered", chain=chain.id, cause=str(error))
        else:
            classifiers = [flow for flow in flows if flow.is_classifier]
            path = [flow for flow in flows if not flow.is_classifier]
            self.versions[chain.id] = Version(chain, claims, classifiers, path)

    def _flows_of(self, chain: Chain, claims: list[Hashable]) -> list[Flow]:
        def first_free(numbers: Iterable[int], *scope: Hashable) -> int:
            number = next((n for n in numbers if (n, *scope) not in self._claimed), 0)
            if number:
                claims.append((number, *scope))
                self._claimed.add(claims[-1])
            return number

        def label(leg: int) -> int:
            # From the content, so that after a restart nearly every chain gets the labels it had.
            start = digest(tuple(chain), leg)
            return first_free(_FIRST_LABEL + (start + step) % _LABELS for step in count())

        def dscp(node: str, port: int, label: int) -> int:
            codes = (1 + (label + step) % _DSCPS for step in range(_DSCPS))
            if code := first_free(codes, node, port, chain.eth_type):
                return code
            raise CrowdedError(f"a router on {node!r} has all its {_DSCPS} visits", host=node)

        legs = len(chain.paths) * (2 if self._config.replies else 1)
        return flows_of(chain, list(map(label, range(legs))), self._config, dscp)
