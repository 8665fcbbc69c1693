"""Flows to os-ken's messages, and back."""

from contextlib import suppress
from ipaddress import IPv6Address, ip_network
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from sfcd_openflow.flows import Flow, Step

# As a match is written. What is left, such as a label or a target port, comes last.
_FIRST = """in_port eth_type ct_state ct_label ipv4_src ipv4_dst ipv6_src ipv6_dst
ip_proto tcp_src udp_src sctp_src"""
_ORDER = {name: place for place, name in enumerate(_FIRST.split())}
_COMMIT, _NO_TABLE = 1, 0xFF


def flow_fields(flow: Flow) -> dict[str, Any]:
    actions = list(map(_action, flow.actions))
    return {
        "cookie": flow.cookie,
        "priority": flow.priority,
        "match": messages.OFPMatch(**dict(map(_condition, flow.match))),
        "instructions": [messages.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)],
    }


def read_flow(node: str, entry: Any) -> Flow:
    """From an entry of a switch's table: the reverse of `flow_fields`."""
    conditions = sorted(entry.match.items(), key=lambda pair: _ORDER.get(pair[0], len(_ORDER)))
    match = tuple(map(_read_condition, conditions))
    actions = tuple(
        _read_action(action)
        for instruction in entry.instructions
        for action in getattr(instruction, "actions", ())
    )
    return Flow(node, entry.priority, match, actions, found_as=entry.cookie)


def _read_condition(condition: tuple[str, Any]) -> Step:
    name, value = condition
    if name.startswith("ipv"):
        with suppress(ValueError):
            address, mask = value if isinstance(value, tuple) else (value, None)
            if mask and name.startswith("ipv6"):  # For these, ipaddress takes only a length.
                mask = int(IPv6Address(mask)).bit_count()
            return name, str(ip_network(address if mask is None else (address, mask)))
    return condition


def _read_action(action: Any) -> Step:
    match action:
        case messages.OFPActionPushMpls():
            return "push_mpls", action.ethertype
        case messages.OFPActionPopMpls():
            return "pop_mpls", action.ethertype
        case messages.OFPActionOutput():
            return ("bounce", 0) if action.port == of.OFPP_IN_PORT else ("output", action.port)
        case messages.OFPActionSetField():
            return action.key, action.value
        case messages.NXActionCT(flags=0):
            return "recall", action.zone_ofs_nbits
        case messages.NXActionCT(actions=[chain, path]):
            return "remember", (action.zone_ofs_nbits, chain.value, path.value)
    return "other", action.type


def _condition(step: Step) -> tuple[str, object]:
    name, value = step
    if name.startswith("ipv"):
        prefix = ip_network(value)
        return name, (str(prefix.network_address), str(prefix.netmask))
    return step


def _action(step: Step) -> Any:
    match step:
        case "push_mpls", ethertype:
            return messages.OFPActionPushMpls(ethertype)
        case "pop_mpls", ethertype:
            return messages.OFPActionPopMpls(ethertype)
        case "output", of.OFPP_CONTROLLER:
            return messages.OFPActionOutput(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)
        case "output", port:
            return messages.OFPActionOutput(port)
        case "bounce", _:
            return messages.OFPActionOutput(of.OFPP_IN_PORT)
        case "recall", zone:
            return messages.NXActionCT(0, "", zone, recirc_table=0, alg=0, actions=[])
        case "remember", (zone, chain, label):
            notes = [_action(("ct_label", chain)), _action(("ct_mark", label))]
            return messages.NXActionCT(_COMMIT, "", zone, _NO_TABLE, alg=0, actions=notes)
    return messages.OFPActionSetField(**dict([step]))
