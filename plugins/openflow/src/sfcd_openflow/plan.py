"""The flows that the switches should have, kept in step with the chains. No I/O."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from math import inf
from typing import NamedTuple

import structlog

from sfcd_openflow.config import Config
from sfcd_openflow.flows import Chain, Flow, UnmappedError, digest, flows_of

_FIRST_LABEL, _LABELS = 16, 2**20 - 16  # MPLS reserves those below 16.

log = structlog.get_logger()


class _Version(NamedTuple):
    """One placement of a chain. Each has labels of its own, so two can be installed at once."""

    chain: Chain
    labels: list[int]
    flows: list[Flow]


class Plan:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._current: dict[str, _Version] = {}
        self._retiring: list[tuple[float, _Version]] = []
        self._labels: set[int] = set()

    @property
    def chains(self) -> set[str]:
        return set(self._current)

    def update(self, name: str, chain: Chain | None) -> None:
        """An old version keeps its path until it has drained, for the packets that are on it."""
        if old := self._current.get(name):
            if old.chain == chain:
                return
            self._retiring.append((inf, self._current.pop(name)))
        if chain is None:
            return
        labels = [self._new_label(chain, leg) for leg in range(len(chain.paths))]
        try:
            self._current[name] = _Version(chain, labels, flows_of(chain, labels, self._config))
        except UnmappedError as error:
            self._labels.difference_update(labels)
            log.error("chain not steered", chain=name, cause=str(error))

    def start_draining(self, until: float) -> None:
        """No classifier leads onto the old versions any more."""
        self._retiring = [(min(moment, until), version) for moment, version in self._retiring]

    def retire(self, now: float) -> bool:
        """Whether that changed anything."""
        due = [version for moment, version in self._retiring if moment <= now]
        self._retiring = [pair for pair in self._retiring if pair[0] > now]
        for version in due:
            self._labels.difference_update(version.labels)
        return bool(due)

    def flows(self) -> dict[str, dict[int, Flow]]:
        """By node and cookie."""
        wanted: dict[str, dict[int, Flow]] = defaultdict(dict)
        for flow in self._all_flows():
            wanted[flow.node][flow.cookie] = flow
        return wanted

    def _all_flows(self) -> Iterator[Flow]:
        claimed = set()
        for _, version in sorted(self._current.items()):
            classifier, *path = version.flows
            # Of two chains with the same source and match, the smaller id gets the packets.
            if (classifier.node, classifier.match) not in claimed:
                claimed.add((classifier.node, classifier.match))
                yield classifier
            yield from path
        for _, version in self._retiring:
            yield from version.flows[1:]

    def _new_label(self, chain: Chain, leg: int) -> int:
        # From the content, so that after a restart nearly every chain gets the labels it had.
        start = digest(tuple(chain), leg)
        labels = (_FIRST_LABEL + (start + step) % _LABELS for step in count())
        label = next(label for label in labels if label not in self._labels)
        self._labels.add(label)
        return label
