"""From a chain to its flows. No I/O.

Each virtual link has a label of its own, each way. So a switch can tell apart two visits to one
function, and the chains that share it, whatever it has done to their addresses. A label travels in
what will survive: MPLS between switches, the source MAC through a bridge, and a DSCP that stands
for it through a router. At the target it waits with the connection, for the replies.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from sfcd_openflow import priorities
from sfcd_openflow.chains import Chain, Visit
from sfcd_openflow.config import Config, Function, Host, Switch
from sfcd_openflow.flows import IPV4, IPV6, MPLS, OUR_MAC, Flow, Match, Step, digest, mac_of

_TRACKED, _REPLY = 0x20, 0x08  # bits of Open vSwitch's ct_state

ClaimDscp = Callable[[str, int, int], int]
"""Takes a node, the port by which a router gives packets back, and their label."""


def flows_of(
    chain: Chain, labels: Sequence[int], config: Config, claim_dscp: ClaimDscp
) -> list[Flow]:
    """The first is the classifier, not yet ranked. `labels` has those there, then those back."""

    def way(match: Match, visits: Iterable[Visit], labels: Sequence[int]) -> list[Flow]:
        return [
            Flow(visit.node, config.priority, conditions, actions, chain.id)
            for visit, conditions, actions in _way(chain, match, visits, labels, claim_dscp)
        ]

    flows = way(chain.match, chain.visits(config), labels)
    if not config.replies:
        return flows
    last, labels, name = flows.pop(), labels[len(chain.paths) :], digest(chain.id)
    remember = "remember", (_zone(config.nodes[last.node]), name, labels[0])
    is_reply = chain.eth_type, ("ct_state", (_TRACKED | _REPLY,) * 2), ("ct_label", name)
    first, *back = way(is_reply, chain.visits(config, backwards=True), labels)
    return [
        *flows,
        replace(last, actions=(*last.actions[:-1], remember, last.actions[-1])),
        # A reply takes the path of its request while that is there, and then the chain's new one.
        replace(
            first,
            priority=config.priority + priorities.REPLY_ON_ITS_PATH,
            match=(*first.match, ("ct_mark", labels[0])),
        ),
        replace(first, priority=config.priority + priorities.ANY_REPLY),
        *back,
    ]


def tracking_flows(config: Config) -> Iterator[Flow]:
    """They look up the connection of each packet that enters, and have it matched again."""
    for node, switch in config.nodes.items():
        if config.replies and switch.host:
            for version in IPV4, IPV6:
                untracked = ("eth_type", version), ("ct_state", (0, _TRACKED))
                match = ("in_port", switch.host.port), *untracked
                priority = config.priority + priorities.UNTRACKED
                yield Flow(node, priority, match, (("recall", _zone(switch)),))


def _zone(switch: Switch) -> int:
    """The bridges of one machine share a table of connections."""
    return (0x5FCD + switch.dpid) % 2**16


def _way(
    chain: Chain, match: Match, visits: Iterable[Visit], labels: Sequence[int], claim: ClaimDscp
) -> Iterator[tuple[Visit, Match, tuple[Step, ...]]]:
    in_mpls: int | None = None  # the label, while it is there
    has_lost_its_mac = False
    actions: list[Step] = []
    for visit in visits:
        label, towards = labels[visit.leg], visit.towards
        if towards is None or (isinstance(towards, Function) and towards.kind == "mpls"):
            actions += [("push_mpls", MPLS)] * (in_mpls is None)
            actions += [("mpls_label", label)] * (in_mpls != label)
            in_mpls = label
        else:
            actions += [("pop_mpls", chain.eth_type[1])] * (in_mpls is not None)
            in_mpls = None

        next_match: Match = ("eth_type", MPLS), ("mpls_label", label)
        next_actions: list[Step] = []
        in_mac = "eth_src", mac_of(label)
        match towards:
            case Host(mac=mac):
                actions += [("eth_src", OUR_MAC)] * has_lost_its_mac
                actions += [("eth_dst", mac.lower())] if mac else []
            case Function(kind="bridge"):
                actions.append(in_mac)
                next_match, has_lost_its_mac = (chain.eth_type, in_mac), True
            case Function(kind="router", to_mac=str(mac), back=back):
                in_dscp = "ip_dscp", claim(visit.node, back, label)
                actions += [in_mac, ("eth_dst", mac.lower()), in_dscp]
                next_match, has_lost_its_mac = (chain.eth_type, in_dscp), True
                next_actions = [in_mac, ("ip_dscp", 0)]

        # OpenFlow drops a packet that is sent out of the port it came in on by number.
        leave = ("bounce", 0) if visit.out_port == visit.in_port else ("output", visit.out_port)
        yield visit, (("in_port", visit.in_port), *match), (*actions, leave)
        match, actions = next_match, next_actions
