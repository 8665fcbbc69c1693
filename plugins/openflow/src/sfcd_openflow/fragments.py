"""Makes every fragment of a datagram follow the datagram's chain. No I/O.

Only the first fragment has ports, and in IPv6 only the first has the protocol. So a fragment would
miss a classifier that needs those, and might fall to a wider chain that lacks its firewall. Such a
classifier therefore gets a *copy* for fragments, and *guards* that prepare them for it.

The guards use Open vSwitch's connection tracker. In the userspace datapath it holds a datagram's
fragments until all have come, runs the action of the one that came last on the whole, and hands
them on in order, each with the connection's mark. The aim is to write the ports in that mark. Only
the first fragment knows them, so it must be made to come last:

1. All fragments pass the switch's usual zone, which gathers them.
2. All go to the *delay* zone. The later ones also go to the *marking* zone, where they wait.
3. The delay zone hands them on. The later ones are dropped, and the first goes to the marking zone.
4. The marking zone hands them all on, and the classifier's copy reads the ports from the mark.

A fragment that the tracker will not take is dropped. A switch that refuses these flows is told to
drop all fragments; see `tables.py`.
"""

from collections.abc import Sequence
from functools import lru_cache

from sfcd_openflow.config import Config
from sfcd_openflow.flows import (
    CT_INVALID,
    CT_TRACKED,
    IPV4,
    PORT_SHIFTS,
    PROTOCOLS,
    Flow,
    Level,
    Match,
    Step,
    ordered,
)

FEATURE = "reassembly"

_ANY, _FIRST, _LATER = ("ip_frag", (1, 1)), ("ip_frag", (1, 3)), ("ip_frag", (3, 3))
_VALID = "ct_state", (CT_TRACKED, CT_TRACKED | CT_INVALID)
_SHIFTS = {f"{name}_{end}": shift for name in PROTOCOLS for end, shift in PORT_SHIFTS.items()}


def with_copy(classifier: Flow, config: Config) -> list[Flow]:
    """Return `classifier`, and its copy for fragments if it needs one."""
    if not (match := _match_of_copy(classifier.match, _zones(classifier, config)[-1])):
        return [classifier]
    node, priority, actions = classifier.node, classifier.priority, classifier.actions
    return [classifier, Flow(node, priority, match, actions, classifier.chain, FEATURE)]


@lru_cache(maxsize=2**14)
def _match_of_copy(match: Match, marking_zone: int) -> Match:
    if not (common := _common_to_all_fragments(match)):
        return ()
    conditions = [*common, _ANY, _VALID, ("ct_zone", marking_zone)]
    conditions.append(("ct_nw_proto", dict(match)["ip_proto"]))
    if ports := {_SHIFTS[name]: port for name, port in match if name in _SHIFTS}:
        mark, mask = (sum(p << s for s, p in ports.items()), sum(0xFFFF << s for s in ports))
        conditions.append(("ct_mark", mark if len(ports) == 2 else (mark, mask)))
    return ordered(conditions)


def guards(classifier: Flow, config: Config) -> list[Flow]:
    """Return the guards that `classifier` needs. Chains with the same addresses share them."""
    if not (common := _common_to_all_fragments(classifier.match)):
        return []
    is_sctp = classifier.conditions["ip_proto"] == PROTOCOLS["sctp"]
    priority, zones = config.priority + Level.FRAGMENT_GUARD, _zones(classifier, config)
    return _guards(classifier.node, priority, tuple(common), zones, config.replies, is_sctp)


@lru_cache(maxsize=2**12)
def _guards(
    node: str,
    priority: int,
    common: Match,
    zones: tuple[int, ...],
    has_replies: bool,
    is_sctp: bool,
) -> list[Flow]:
    usual, delay, marking = zones
    anywhere = [step for step in common if not step[0].startswith("ip")]

    def guard(conditions: Sequence[Step], *actions: Step) -> Flow:
        return Flow(node, priority, ordered(conditions), actions, feature=FEATURE)

    gathered = *common, _VALID, ("ct_zone", usual)
    flows = [
        guard([*common, _ANY, ("ct_state", (CT_INVALID, CT_INVALID))]),
        guard([*gathered, _FIRST], ("track", delay)),
        guard([*gathered, _LATER], ("track_copy", marking), ("track", delay)),
        guard([*anywhere, _VALID, ("ct_zone", delay), _LATER]),
        guard([*anywhere, _VALID, ("ct_zone", delay), _FIRST], ("mark_ports", marking)),
    ]
    if not has_replies:  # With them, every packet passes the usual zone anyway.
        flows.append(guard([*common, _ANY, ("ct_state", (0, CT_TRACKED))], ("track", usual)))
    if is_sctp:
        # The tracker of the userspace datapath does not read SCTP's ports.
        sctp = ("ct_nw_proto", PROTOCOLS["sctp"]), ("ct_mark", 0)
        flows.append(guard([*common, _ANY, _VALID, ("ct_zone", marking), *sctp]))
    return flows


def _zones(classifier: Flow, config: Config) -> tuple[int, int, int]:
    usual = config.nodes[classifier.node].conntrack_zone
    return usual, usual ^ 0x4000, usual ^ 0x8000


def _common_to_all_fragments(match: Match) -> list[Step]:
    """Return the conditions that every fragment meets, or [] if those are all its conditions."""
    unseen = {*_SHIFTS} | (set() if ("eth_type", IPV4) in match else {"ip_proto"})
    common = [step for step in match if step[0] not in unseen]
    return common if len(common) < len(match) else []
