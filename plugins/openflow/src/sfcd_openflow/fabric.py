"""Brings the switches to the flows that are wanted, without dropping a packet on the way."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from typing import Any

import structlog

from sfcd_openflow.flows import Flow
from sfcd_openflow.switches import Switch

_ANSWER_SECONDS = 10

log = structlog.get_logger()


class Fabric:
    def __init__(self) -> None:
        self.switches: dict[str, Switch] = {}
        self._installed: dict[str, set[int]] = {}

    def connected(self, node: str, switch: Switch) -> None:
        """Asks it what it has: that may be from an earlier controller, or nothing at all."""
        self.switches[node] = switch
        self._installed[node] = set()
        for flows in self._answers({node: switch.our_flows()}):
            self._installed[node] = {flow.cookie for flow in flows}

    def install(self, wanted: Mapping[str, Mapping[int, Flow]]) -> None:
        """Paths first, on every switch, and only then the classifiers that lead onto them."""
        for classifiers in False, True:
            barriers = {}
            for node, switch in self.switches.items():
                missing = [
                    wanted[node][cookie] for cookie in wanted[node].keys() - self._installed[node]
                ]
                if flows := [flow for flow in missing if flow.is_classifier == classifiers]:
                    for flow in flows:
                        switch.add(flow)
                        self._installed[node].add(flow.cookie)
                    barriers[node] = switch.barrier()
            self._answers(barriers)

    def remove_all_but(self, wanted: Mapping[str, Mapping[int, Flow]]) -> None:
        for node, switch in self.switches.items():
            for cookie in self._installed[node] - wanted[node].keys():
                switch.delete(cookie)
            self._installed[node].intersection_update(wanted[node])

    def _answers(self, asked: Mapping[str, Future[list[Any]]]) -> Iterable[list[Any]]:
        """A switch that gives none is dropped, and so starts afresh when it reconnects."""
        _, late = wait(asked.values(), _ANSWER_SECONDS)
        answers = []
        for node, future in asked.items():
            if future in late or future.exception():
                log.warning("a switch did not answer", node=node)
                self.switches.pop(node).disconnect()
            else:
                answers.append(future.result())
        return answers
