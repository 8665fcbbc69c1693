"""The flows that the switches should have, kept in step with the chains. No I/O."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import structlog

from sfcd_openflow.config import Config
from sfcd_openflow.flows import Chain, Flow, Match, UnmappedError, digest, flows_of
from sfcd_openflow.priorities import BAND, rank

_FIRST_LABEL, _LABELS = 16, 2**20 - 16  # MPLS reserves those below 16.
_TOP_PRIORITY = 0xFFFF

log = structlog.get_logger()


class Version(NamedTuple):
    """One placement of a chain. Each has labels of its own, so two can be installed at once."""

    chain: Chain
    labels: list[int]
    classifier: Flow
    path: list[Flow]


class Plan:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.versions: dict[str, Version] = {}
        self._labels: set[int] = set()
        self._crowded: set[str] = set()

    def update(self, name: str, chain: Chain | None) -> None:
        if old := self.versions.get(name):
            if old.chain == chain:
                return
            self._labels.difference_update(self.versions.pop(name).labels)
        if chain is None:
            return
        try:
            self.versions[name] = self._new_version(chain)
        except UnmappedError as error:
            log.error("chain not steered", chain=name, cause=str(error))

    def avoid(self, displaces: Callable[[Flow], bool]) -> None:
        """Gives other labels to each path that would overwrite a flow, which may be in use."""
        for name in self.versions:
            tried = []
            while any(map(displaces, self.versions[name].path)):
                tried += self.versions[name].labels
                self.versions[name] = self._new_version(self.versions[name].chain)
            self._labels.difference_update(tried)

    def paths(self) -> Iterator[Flow]:
        return (flow for version in self.versions.values() for flow in version.path)

    def flows(
        self,
        classifier_of: Callable[[Version], Flow | None] = lambda version: version.classifier,
        others: Iterable[Flow] = (),
    ) -> dict[str, dict[int, Flow]]:
        """By node and cookie. `others` are classifiers to rank along with the chains' own."""
        claims: dict[str, dict[Match, Flow]] = defaultdict(dict)
        ours = (classifier_of(version) for _, version in sorted(self.versions.items()))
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
        ranks = rank({match: flow.chain for match, flow in classifiers.items()})
        if (top := max(ranks.values())) > BAND and node not in self._crowded:
            self._crowded.add(node)
            log.warning("overlapping matches need priorities above the band", node=node, above=top)
        for match, flow in classifiers.items():
            if (priority := self._config.priority + ranks[match]) <= _TOP_PRIORITY:
                yield replace(flow, priority=priority, found_as=None)
            else:
                log.error("chain not steered", chain=flow.chain, cause="no priority is left")

    def _new_version(self, chain: Chain) -> Version:
        labels = [self._new_label(chain, leg) for leg in range(len(chain.paths))]
        try:
            classifier, *path = flows_of(chain, labels, self._config)
        except UnmappedError:
            self._labels.difference_update(labels)
            raise
        return Version(chain, labels, classifier, path)

    def _new_label(self, chain: Chain, leg: int) -> int:
        # From the content, so that after a restart nearly every chain gets the labels it had.
        start = digest(tuple(chain), leg)
        labels = (_FIRST_LABEL + (start + step) % _LABELS for step in count())
        label = next(label for label in labels if label not in self._labels)
        self._labels.add(label)
        return label
