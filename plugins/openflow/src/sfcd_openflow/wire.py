"""Flows to os-ken's messages, and back."""

from contextlib import suppress
from ipaddress import IPv4Network
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from sfcd_openflow.flows import MPLS, Flow, Step

# As `flows_of` writes a match. What is left, a label or a target port, comes last.
_FIRST = "in_port eth_type ipv4_src ipv4_dst ip_proto tcp_src udp_src sctp_src"
_ORDER = {name: place for place, name in enumerate(_FIRST.split())}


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
    is_classifier = actions[:1] == (("push_mpls", MPLS),)
    return Flow(node, entry.priority, match, actions, is_classifier, found_as=entry.cookie)


def _read_condition(condition: tuple[str, Any]) -> Step:
    name, value = condition
    if name.startswith("ipv4"):
        with suppress(ValueError):
            return name, str(IPv4Network(value))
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
    return "other", action.type


def _condition(step: Step) -> tuple[str, object]:
    name, value = step
    if name.startswith("ipv4"):
        prefix = IPv4Network(value)
        return name, (str(prefix.network_address), str(prefix.netmask))
    return step


def _action(step: Step) -> Any:
    match step:
        case "push_mpls", ethertype:
            return messages.OFPActionPushMpls(ethertype)
        case "pop_mpls", ethertype:
            return messages.OFPActionPopMpls(ethertype)
        case "output", port:
            return messages.OFPActionOutput(port)
        case "bounce", _:
            return messages.OFPActionOutput(of.OFPP_IN_PORT)
    return messages.OFPActionSetField(**dict([step]))
