"""Translates our flows and groups to os-ken's messages, and a switch's flows back."""

import struct
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv6Address, ip_network
from typing import Any

from os_ken.lib import type_desc
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages
from os_ken.ofproto import oxm_fields

from sfcd_openflow.failover import Group
from sfcd_openflow.flows import MPLS, PORT_SHIFTS, SOURCE_SHIFT, Flow, Match, Step, ordered

METER = 0x5FCD

_HEADER, _FLOW_MOD = struct.Struct(of.OFP_HEADER_PACK_STR), struct.Struct(of.OFP_FLOW_MOD_PACK_STR0)
_INSTRUCTION = struct.Struct("!HHI")
_SET_LABEL = struct.Struct("!HH8s4x")
WHOLE_COOKIE = 2**64 - 1
_COMMIT, _NO_TABLE = 1, 0xFF
_CLONE = 42
_ALL_16_BITS = 15  # An offset of 0, and the number of bits less one.
_SOURCE_BITS = SOURCE_SHIFT << 6 | 31  # The same for 32 bits of a ct_label.
_PREFIXES = {"ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst", "ipv6_nd_target"}


class _EricssonField(oxm_fields.NiciraExtended1):  # type: ignore[misc]
    _class = 0x1000


# os-ken does not know these fields of Open vSwitch; ovs-fields(7) has their numbers.
of.oxm_types += [
    oxm_fields.NiciraExtended1("ct_nw_proto", 119, type_desc.Int1),
    oxm_fields.NiciraExtended1("ct_tp_src", 124, type_desc.Int2),
    oxm_fields.NiciraExtended1("ct_tp_dst", 125, type_desc.Int2),
    _EricssonField("nd_reserved", 1, type_desc.Int4),
    _EricssonField("nd_options_type", 2, type_desc.Int1),
]
oxm_fields.generate(of.__name__)


def adding(flow: Flow, xid: int) -> bytes:
    """Return the FLOW_MOD that adds `flow`.

    os-ken encodes each condition and action, and most of them repeat. Having it encode the whole
    message would take half of a repair's time, and put some fields before their prerequisites.
    """
    actions = b"".join(_encoded_action(step) for step in flow.actions if step[0] != "meter")
    instructions = _INSTRUCTION.pack(of.OFPIT_APPLY_ACTIONS, 8 + len(actions), 0) + actions
    if ("meter", 0) in flow.actions:
        instructions = _INSTRUCTION.pack(of.OFPIT_METER, 8, METER) + instructions
    return _flow_mod(of.OFPFC_ADD, flow, xid, flow.match, instructions)


def deleting(flow: Flow, xid: int) -> bytes:
    """Return the FLOW_MOD that deletes the flow which has this one's cookie."""
    return _flow_mod(of.OFPFC_DELETE, flow, xid, (), b"")


def _flow_mod(command: int, flow: Flow, xid: int, match: Match, instructions: bytes) -> bytes:
    fields = b"".join(map(_encoded_condition, match))
    fields = struct.pack("!HH", of.OFPMT_OXM, 4 + len(fields)) + fields
    cookie_mask = WHOLE_COOKIE if command == of.OFPFC_DELETE else 0
    # A drop flow resets its counters, or it would count the replaced flow's packets as dropped.
    table, timeouts, flags = 0, (0, 0), of.OFPFF_RESET_COUNTS * flow.is_drop
    head = flow.cookie, cookie_mask, table, command, *timeouts, flow.priority
    body = _FLOW_MOD.pack(*head, of.OFP_NO_BUFFER, of.OFPP_ANY, of.OFPG_ANY, flags)
    body += fields + bytes(-len(fields) % 8) + instructions
    return _HEADER.pack(of.OFP_VERSION, of.OFPT_FLOW_MOD, _HEADER.size + len(body), xid) + body


@lru_cache(maxsize=2**14)
def _encoded_condition(step: Step) -> bytes:
    if step[0] == "mpls_label":  # Each new path has new labels, so the cache never has them.
        return struct.pack("!II", of.OXM_OF_MPLS_LABEL, step[1])
    of.oxm_serialize(*of.oxm_from_user(*_field(step)), encoded := bytearray(), 0)
    return bytes(encoded)


@lru_cache(maxsize=2**14)
def _encoded_action(step: Step) -> bytes:
    if step[0] == "mpls_label":
        return _SET_LABEL.pack(of.OFPAT_SET_FIELD, _SET_LABEL.size, _encoded_condition(step))
    action(step).serialize(encoded := bytearray(), 0)
    return bytes(encoded)


def buckets(group: Group) -> list[Any]:
    ways: list[tuple[int, list[Step]]] = [(group.port, [])]
    if group.bypass_port:
        ways.append((group.bypass_port, [("push_mpls", MPLS), ("mpls_label", group.bypass_label)]))
    return [
        messages.OFPBucket(watch_port=port, actions=list(map(action, [*steps, ("output", port)])))
        for port, steps in ways
    ]


def read_flow(node: str, entry: Any) -> Flow:
    """Read an entry of a switch's table. For paths and classifiers, it reverses `adding`."""
    match = ordered(map(_read_condition, entry.match.items()))
    actions = tuple(
        _read_action(action)
        for instruction in entry.instructions
        for action in getattr(instruction, "actions", ())
    )
    return Flow(node, entry.priority, match, actions, found_as=entry.cookie)


def _read_condition(condition: tuple[str, Any]) -> Step:
    name, value = condition
    if name in _PREFIXES:
        with suppress(ValueError):
            address, mask = value if isinstance(value, tuple) else (value, None)
            if mask and name.startswith("ipv6"):  # For these, ipaddress takes only a length.
                mask = int(IPv6Address(mask)).bit_count()
            return name, str(ip_network(address if mask is None else (address, mask)))
    return condition


def _read_action(action: Any) -> Step:  # noqa: C901
    match action:
        case messages.OFPActionPushMpls():
            return "push_mpls", action.ethertype
        case messages.OFPActionPopMpls():
            return "pop_mpls", action.ethertype
        case messages.OFPActionPushVlan():
            return "push_vlan", action.ethertype
        case messages.OFPActionPopVlan():
            return "pop_vlan", 0
        case messages.NXActionRegLoad(dst="in_port_nxm"):
            return "in_port", action.value
        case messages.OFPActionGroup():
            return "group", action.group_id
        case messages.OFPActionOutput():
            return ("bounce", 0) if action.port == of.OFPP_IN_PORT else ("output", action.port)
        case messages.OFPActionSetField():
            return action.key, action.value
        case messages.NXActionCT(flags=0):
            return "observe" if action.recirc_table else "track", action.zone_ofs_nbits
        case messages.NXActionCT(actions=[messages.NXActionRegLoad() as source]):
            return "record_source", (action.zone_ofs_nbits, source.value)
        case messages.NXActionCT(actions=[messages.OFPActionSetField() as chain, path]):
            return "remember", (action.zone_ofs_nbits, chain.value, path.value)
    return "other", action.type


def _field(step: Step) -> tuple[str, object]:
    name, value = step
    if name in _PREFIXES:
        prefix = ip_network(value)
        return name, (str(prefix.network_address), str(prefix.netmask))
    return step


def action(step: Step) -> Any:  # noqa: C901 (It is one table.)
    match step:
        case "push_mpls", ethertype:
            return messages.OFPActionPushMpls(ethertype)
        case "pop_mpls", ethertype:
            return messages.OFPActionPopMpls(ethertype)
        case "output", of.OFPP_CONTROLLER:
            return messages.OFPActionOutput(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)
        case "output", port:
            return messages.OFPActionOutput(port)
        case "push_vlan", ethertype:
            return messages.OFPActionPushVlan(ethertype)
        case "pop_vlan", _:
            return messages.OFPActionPopVlan()
        case "group", number:
            return messages.OFPActionGroup(number)
        case "copy", (source, target, bits):
            return messages.NXActionRegMove(source, target, bits)
        case "in_port", port:  # OpenFlow's own field cannot be set.
            return messages.NXActionRegLoad(_ALL_16_BITS, "in_port_nxm", port)
        case "resubmit", table:
            return messages.NXActionResubmitTable(table_id=table)
        case "exit", _:
            return messages.NXActionExit()
        case "bounce", _:
            return messages.OFPActionOutput(of.OFPP_IN_PORT)
        case "track", zone:
            return messages.NXActionCT(0, "", zone, recirc_table=0, alg=0, actions=[])
        case "track_copy", zone:  # os-ken has no class for the clone action.
            return messages.NXActionUnknown(_CLONE, bytes(6) + _encoded_action(("track", zone)))
        case "mark_ports", zone:
            moves = [
                messages.NXActionRegMove(f"ct_tp_{end}", "ct_mark", 16, dst_ofs=shift)
                for end, shift in PORT_SHIFTS.items()
            ]
            return messages.NXActionCT(_COMMIT, "", zone, recirc_table=0, alg=0, actions=moves)
        case "observe", zone:
            return messages.NXActionCT(0, "", zone, _NO_TABLE, alg=0, actions=[])
        case "record_source", (zone, source):
            notes = [messages.NXActionRegLoad(_SOURCE_BITS, "ct_label", source)]
            return messages.NXActionCT(_COMMIT, "", zone, _NO_TABLE, alg=0, actions=notes)
        case "record", zone:
            notes = [
                messages.NXActionRegMove("metadata", "ct_label", 64),
                messages.NXActionRegMove("reg5", "ct_label", 32, dst_ofs=SOURCE_SHIFT),
                messages.NXActionRegMove("reg6", "ct_mark", 32),
            ]
            return messages.NXActionCT(_COMMIT, "", zone, _NO_TABLE, alg=0, actions=notes)
    return messages.OFPActionSetField(**dict([_field(step)]))
