"""The configuration file: the node, and the operator's commands for its functions and its power."""

from collections.abc import Collection
from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

from sfcd_agent.client import BrokerSection, Node, Seconds, Section, unknown_node
from sfcd_agent.commands import PLACEHOLDER, values_for


def _command(known: Collection[str], words: object) -> object:
    if not isinstance(words, list) or not words:
        raise ValueError("should be a list of the program and its arguments; there is no shell")
    for word in map(str, words):
        if "\0" in word:
            raise ValueError("an argument cannot hold a null character")
        for name in set(PLACEHOLDER.findall(word)) - set(known):
            raise ValueError(f"{{{name}}} is not one of {', '.join(known)}")
    if any(isinstance(word, dict) for word in words):
        raise ValueError("put an argument that starts with { in quotes")
    return words


Command = Annotated[tuple[str, ...], BeforeValidator(partial(_command, values_for("", "", 0)))]
PowerCommand = Annotated[tuple[str, ...], BeforeValidator(partial(_command, ["node"]))]
ExitCodes = Annotated[frozenset[Annotated[int, Field(ge=1, le=255)]], Field(min_length=1)]


class Commands(Section):
    start: Command
    check: Command
    stop: Command
    resize: Command | None = None
    down_codes: ExitCodes | None = None


class Power(Section):
    start: PowerCommand
    check: PowerCommand
    stop: PowerCommand
    boot_seconds: Seconds = 600
    down_codes: ExitCodes | None = None


class Config(Section):
    node: Annotated[str, Field(min_length=1)]
    broker: BrokerSection = BrokerSection()
    check_seconds: Seconds = 2
    timeout_seconds: Seconds = 60
    drain_seconds: Seconds = 2
    wait_for_controller: bool = True
    fail_closed: bool = False
    power: Power | None = None
    functions: Annotated[dict[str, Commands], Field(min_length=1)]

    def mismatches(self, nodes: dict[str, Node]) -> list[str]:
        """Say where this file differs from sfcd's topology, whose `nodes` are given."""
        if (node := nodes.get(self.node)) is None:
            return [unknown_node(self.node, nodes)]
        return [
            f"sfcd may place {vnf!r} on {self.node!r}, but the file has no commands for it"
            for vnf in sorted({*node.get("functions", ()), *node["instances"]} - {*self.functions})
        ]
