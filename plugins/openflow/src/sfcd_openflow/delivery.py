"""The last step of a path, for packets that the target's switch must look at once more. No I/O.

With `probe_chains`, the switch must tell probes (`chain_probes.py`) from packets for its host.

With `replies`, the switch's connection tracker records each connection that leaves it: the chain
and its source in `ct_label`, and the label of the way back in `ct_mark`. Any sender can forge a
connection's addresses and ports, so a packet may change a record only if the record names its own
chain, or its own source. The first lets a connection follow its chain through an update, and the
second lets it pass to a backup or a narrower chain. Any other packet is delivered without a record.

The source's switch records the connection too, with its source alone. Otherwise a forged reply
would be the first packet that it records, and the true requests would pass for replies to that.

A flow cannot read a record and write it in one step. So the path's last flow puts the new record in
registers, and sends the packet through the table again. `wire.py` copies the registers.
"""

from collections.abc import Iterator
from functools import lru_cache

from sfcd_openflow.chains import Chain
from sfcd_openflow.config import Config
from sfcd_openflow.flows import (
    CT_INVALID,
    CT_RELATED,
    CT_REPLY,
    CT_TRACKED,
    IPV4,
    IPV6,
    LEAVING,
    SOURCE_SHIFT,
    Flow,
    Level,
    Match,
    Step,
    digest,
    ordered,
)

_CHAIN_MASK = 2**64 - 1
_SOURCE_MASK = 2**32 - 1

LOOK_AGAIN: tuple[Step, ...] = LEAVING, ("resubmit", 0)
"""Without replies, these actions take the place of the output to the host."""


def last_actions(chain: Chain, config: Config, label_back: int) -> tuple[Step, ...]:
    """Return the actions that take its place with replies."""
    record = ("metadata", digest(chain.id)), ("reg5", _source_of(chain)), ("reg6", label_back)
    return *record, LEAVING, ("track", config.nodes[chain.paths[-1][-1]].conntrack_zone)


def actions_at_source(chain: Chain, config: Config) -> tuple[Step, Step]:
    """Return the action that records a request there, and the one that notes a reply."""
    zone = config.nodes[chain.paths[0][0]].conntrack_zone
    return ("record_source", (zone, _source_of(chain))), ("observe", zone)


def reply_match(chain: Chain) -> Match:
    is_reply = "ct_state", (CT_TRACKED | CT_REPLY,) * 2
    return chain.eth_type, is_reply, ("ct_label", (digest(chain.id), _CHAIN_MASK))


def renewing_flows(chain: Chain, config: Config, port: int) -> list[Flow]:
    """Return the flows by which a chain rewrites the records of its own and of its source."""
    node, name, source = chain.paths[-1][-1], digest(chain.id), _source_of(chain)
    at_source = source << SOURCE_SHIFT, _SOURCE_MASK << SOURCE_SHIFT
    where = node, config.priority, config.nodes[node].conntrack_zone, port
    return [
        _recording(*where, (chain.eth_type, ("metadata", name), ("ct_label", (name, _CHAIN_MASK)))),
        _recording(*where, (chain.eth_type, ("reg5", source), ("ct_label", at_source))),
    ]


def tracking_flows(config: Config, node: str) -> Iterator[Flow]:
    """Yield the flows that look up the connection of each packet from a host, to find replies."""
    switch = config.nodes[node]
    if config.replies and switch.host:
        for version in IPV4, IPV6:
            match = *switch.host.match, ("eth_type", version), ("ct_state", (0, CT_TRACKED))
            track = "track", switch.conntrack_zone
            yield Flow(node, config.priority + Level.UNTRACKED, match, (track,))


def flows(config: Config) -> Iterator[Flow]:
    """Yield the flows that all chains share."""
    for node, switch in config.nodes.items():
        if switch.host and (config.replies or config.probe_chains):
            yield from tracking_flows(config, node)
            port, zone = switch.host.port, switch.conntrack_zone
            yield Flow(node, config.priority + Level.OVERRIDE, (LEAVING,), (("output", port),))
            for version in (IPV4, IPV6) if config.replies else ():
                is_new = ("eth_type", version), ("ct_label", 0)
                yield _recording(node, config.priority, zone, port, is_new)


@lru_cache(maxsize=2**14)
def _recording(node: str, base: int, zone: int, port: int, conditions: Match) -> Flow:
    # An ICMP error about a connection may come by another chain, and must not take it over.
    is_of_it = "ct_state", (CT_TRACKED, CT_TRACKED | CT_INVALID | CT_RELATED)
    match = ordered([*conditions, LEAVING, is_of_it])
    return Flow(node, base + Level.OVERRIDE + 1, match, (("record", zone), ("output", port)))


def _source_of(chain: Chain) -> int:
    return digest(chain.paths[0][0]) % _SOURCE_MASK + 1
