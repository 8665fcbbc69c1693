"""From a chain to its flows. No I/O.

Each virtual link has a label of its own, each way. So a switch can tell apart two visits to one
function, and the chains that share it, whatever the function has done to their addresses.

A label travels in whatever will survive the next step: in MPLS between switches, in the source MAC
through a bridge, and in a DSCP that stands for it through a router. At the target, the connection
tracker keeps the label of the way back, for the replies; see `delivery.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count

from sfcd_openflow import delivery, failover
from sfcd_openflow.chains import Chain, Hop
from sfcd_openflow.config import Config, Function, Host
from sfcd_openflow.flows import (
    MPLS,
    MPLS_LABELS,
    OUR_MAC,
    VLAN,
    Flow,
    Level,
    Match,
    Step,
    digest,
    mac_of,
)

_VISIT_LABELS = range(MPLS_LABELS.stop, 0xFF0000)  # They are only ever written in a MAC.

ClaimDscp = Callable[[str, int, int, int], int]
"""Returns the DSCP of a visit to a router. It is given the node, the port on which the router gives
the packets back, the visit's label, and the label of the virtual link that follows."""


def flows_of(
    chain: Chain, labels: Sequence[int], config: Config, claim_dscp: ClaimDscp
) -> list[Flow]:
    """Return a chain's flows. The first is its classifier, which has no priority of its own yet.

    `labels` has one for each virtual link, and with replies as many again for the way back.
    """

    def one_way(match: Match, labels: Sequence[int], *, backwards: bool) -> list[Flow]:
        return list(_one_way(chain, config, match, labels, claim_dscp, backwards))

    flows = one_way(chain.match, labels, backwards=False)
    if not (config.replies or config.probe_chains):
        return flows
    last, labels = flows.pop(), labels[len(chain.paths) :]
    *preparing, (_, host_port) = last.actions
    if not config.replies:
        return [*flows, replace(last, actions=(*preparing, *delivery.LOOK_AGAIN))]
    first, *back, home = one_way(delivery.reply_match(chain), labels, backwards=True)
    record, observe = delivery.actions_at_source(chain, config)
    flows[0] = replace(flows[0], actions=(record, *flows[0].actions))
    return [
        *flows,
        replace(last, actions=(*preparing, *delivery.last_actions(chain, config, labels[0]))),
        *delivery.renewing_flows(chain, config, host_port),
        # A reply takes the path of its request while that is there, and then the chain's new one.
        replace(
            first,
            priority=config.priority + Level.REPLY_ON_ITS_PATH,
            match=(*first.match, ("ct_mark", labels[0])),
        ),
        replace(first, priority=config.priority + Level.ANY_REPLY),
        *back,
        replace(home, actions=(*home.actions[:-1], observe, home.actions[-1])),
    ]


def first_labels(chain: Chain) -> set[int]:
    """Return the labels that the chain's classifier may set, unless another chain has those."""
    at_source = Hop(chain.paths[0][0], 0, 0, leg=1)
    return {
        *(next(labels_for(chain, leg)) for leg in (0, 1)),
        _visit_label(chain, at_source, False),
    }


def labels_for(chain: Chain, leg: int) -> Iterator[int]:
    """Yield the labels that a virtual link may take, in the order in which to try them.

    They come from the content, so that after a restart nearly every chain gets those that it had.
    """
    return (MPLS_LABELS[n % len(MPLS_LABELS)] for n in count(digest(tuple(chain), leg)))


def _one_way(
    chain: Chain,
    config: Config,
    match: Match,
    labels: Sequence[int],
    claim_dscp: ClaimDscp,
    backwards: bool,
) -> Iterator[Flow]:
    start, hops = chain.hops(config, backwards=backwards)
    in_mpls: int | None = None  # The label, while the packet has an MPLS header.
    has_lost_its_mac = False
    match = *start.match[1:], *match
    actions: list[Step] = [("pop_vlan", 0)] if start.vlan else []
    for hop in hops:
        label, towards = labels[hop.leg], hop.towards
        if towards is None or (isinstance(towards, Function) and towards.kind == "mpls"):
            actions += [("push_mpls", MPLS)] * (in_mpls is None)
            actions += [("mpls_label", label)] * (in_mpls != label)
            in_mpls = label
        else:
            actions += [("pop_mpls", chain.eth_type[1])] * (in_mpls is not None)
            in_mpls = None

        next_match: Match = ("eth_type", MPLS), ("mpls_label", label)
        next_actions: list[Step] = []
        match towards:
            case Host(mac=mac):
                actions += [("eth_src", OUR_MAC)] * has_lost_its_mac
                actions += [("eth_dst", mac.lower())] if mac else []
                actions += [("push_vlan", VLAN), *towards.match[1:]] if towards.vlan else []
            case Function(kind="bridge"):
                actions.append(in_mac := ("eth_src", mac_of(label)))
                next_match, has_lost_its_mac = (chain.eth_type, in_mac), True
            case Function(kind="router", to_mac=str(mac), back=back):
                visit = _visit_label(chain, hop, backwards)
                in_mac = "eth_src", mac_of(visit)
                in_dscp = "ip_dscp", claim_dscp(hop.node, back, visit, label)
                actions += [in_mac, ("eth_dst", mac.lower()), in_dscp]
                next_match, has_lost_its_mac = (chain.eth_type, in_dscp), True
                next_actions = [in_mac, ("ip_dscp", 0)]

        match, steps = (("in_port", hop.in_port), *match), (*actions, *_leaving(hop, config))
        yield Flow(hop.node, config.priority, match, steps, chain.id)
        match, actions = next_match, next_actions


def _visit_label(chain: Chain, hop: Hop, backwards: bool) -> int:
    """Return a label for a visit to a router, which stays the same when the chain is rerouted.

    The visit then keeps its DSCP, and packets from the old path continue on the new one. That is
    safe only if they have the same functions ahead of them, so those are part of the label.
    """
    step = -1 if backwards else 1
    ahead, end = chain.vnfs[::step][hop.leg - 1 :], chain.paths[::step][-1][::step][-1]
    return _VISIT_LABELS[digest(chain.id, backwards, hop.node, ahead, end) % len(_VISIT_LABELS)]


def _leaving(hop: Hop, config: Config) -> tuple[Step, ...]:
    if config.fast_failover and hop.towards is None:
        return failover.output(hop.out_port)
    # OpenFlow drops a packet that is sent out of the port it came in on by number.
    return (("bounce", 0),) if hop.out_port == hop.in_port else (("output", hop.out_port),)
