"""Which packets belong to each live chain, whether or not it is carried. No I/O.

A *closed* chain lets none of its packets fall to a wider match. Its entrance always has a
classifier: while no path can take the packets, that is a *drop flow*. Either replaces the other in
one step, and needs no further room in the table. `steering.py` chooses between them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sfcd_openflow import fragments
from sfcd_openflow.chains import conditions_of
from sfcd_openflow.config import Config
from sfcd_openflow.delivery import tracking_flows
from sfcd_openflow.flows import DROP, Flow


class Intake(NamedTuple):
    drop: Flow  # It names the chain and the entrance, and has no priority of its own yet.
    is_closed: bool
    group: str | None  # Of `apart`. Only a chain of the same group may stand in for a closed one.
    guards: list[Flow]  # The flows that lead a closed chain's fragments to its drop flow.


def are_alike(one: Mapping[str, Any] | None, other: Mapping[str, Any] | None) -> bool:
    """Return whether two of sfcd's messages give the same intake, as they do after a move."""
    keys = "source", "match", "fail_open", "apart"
    return one is not None and other is not None and all(one.get(k) == other.get(k) for k in keys)


def intake_of(message: Mapping[str, Any], config: Config, *, closes: bool) -> Intake | None:
    """Return None if the chain has no `match`, or no host port at its source."""
    switch = config.nodes.get(source := message["source"])
    if message["match"] is None or switch is None or switch.host is None:
        return None
    match = *switch.host.match, *conditions_of(message["match"])
    drop = Flow(source, config.priority, match, DROP, message["chain"])
    is_closed = closes and not message.get("fail_open")
    guards = fragments.guards(drop, config) if is_closed else []
    tracking = tracking_flows(config, source) if guards else []
    group = (message.get("apart") or {}).get("group")
    return Intake(drop, is_closed, group, [*tracking, *guards])
