"""The OpenFlow connections, through os-ken: accepting switches, and what each can be asked.

os-ken's threads only record answers and pass news on. The controller's main thread acts on it.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from enum import IntEnum
from itertools import count, islice
from typing import Any, ClassVar, NamedTuple

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import controller, ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from sfcd_openflow import wire
from sfcd_openflow.client import ConfigError
from sfcd_openflow.config import Listen
from sfcd_openflow.failover import Group
from sfcd_openflow.flows import CONTROLLER, OWNER, OWNER_MASK, Flow, Step
from sfcd_openflow.tls import behind_tls

PACKET_INS_PER_SECOND = 200
"""The most frames that a switch passes on from its hosts and routers."""

_ECHO_SECONDS = 1.0
_ECHOES_MISSED = 3
_FLOWS_PER_WRITE = 50  # The switch starts on the first flows while the next are being encoded.


class Role(IntEnum):
    NO_CHANGE = of.OFPCR_ROLE_NOCHANGE
    MASTER = of.OFPCR_ROLE_MASTER
    SLAVE = of.OFPCR_ROLE_SLAVE


class Switch:
    """One connection. A switch that reconnects is a new `Switch`."""

    def __init__(self, datapath: Any) -> None:
        self.dpid: int = datapath.id
        self.is_connected = True
        self._datapath = datapath
        self._xids = count(2**16)  # os-ken's own counter is not safe for several threads.
        self._awaited: dict[int, tuple[Future[list[Any]], list[Any]]] = {}
        self._errors: list[tuple[int, str]] = []
        self._groups: dict[int, Group | None] = {}  # None for one whose buckets are not known.
        self._shows_liveness = False

    def port_works(self, number: int) -> bool:
        """Open vSwitch clears a port's LIVE bit when BFD fails. Some switches never set it."""
        if (port := self._datapath.ports.get(number)) is None:
            return False
        if not self._shows_liveness:
            ports = list(self._datapath.ports.values())  # Another thread changes them.
            self._shows_liveness = any(each.state & of.OFPPS_LIVE for each in ports)
        is_down = port.state & of.OFPPS_LINK_DOWN or port.config & of.OFPPC_PORT_DOWN
        return not is_down and bool(port.state & of.OFPPS_LIVE or not self._shows_liveness)

    def working_ports(self) -> list[int]:
        numbers = list(self._datapath.ports)
        return [port for port in numbers if port <= of.OFPP_MAX and self.port_works(port)]

    def send_frame(self, data: bytes, actions: Iterable[Step], in_port: int = CONTROLLER) -> None:
        steps = list(map(wire.action, actions))
        self._send(messages.OFPPacketOut(self._datapath, of.OFP_NO_BUFFER, in_port, steps, data))

    def our_flows(self) -> Future[list[Any]]:
        return self._ask(
            messages.OFPFlowStatsRequest(self._datapath, cookie=OWNER, cookie_mask=OWNER_MASK)
        )

    def packet_count(self, flow: Flow) -> Future[list[Any]]:
        """The future's result has the number of packets that `flow` has taken."""
        return self._count(flow.cookie, wire.WHOLE_COOKIE, messages.OFPMatch())

    def packets_from(self, port: int) -> Future[list[Any]]:
        """The future's result has the number of packets that our flows have taken from `port`."""
        return self._count(OWNER, OWNER_MASK, messages.OFPMatch(in_port=port))

    def barrier(self) -> Future[list[Any]]:
        """The future is done once the switch has carried out all that was sent before.

        Its result has the id and the cause of each request refused since the last barrier.
        """
        return self._ask(messages.OFPBarrierRequest(self._datapath))

    def request_role(self, role: Role, generation: int) -> Future[list[Any]]:
        """The future's result has the switch's generation id."""
        return self._ask(messages.OFPRoleRequest(self._datapath, int(role), generation))

    def add(self, flows: list[Flow]) -> list[int]:
        """Return the id of each request, as `delete` does."""
        return self._modify(flows, wire.adding)

    def delete(self, flows: list[Flow]) -> list[int]:
        return self._modify(flows, wire.deleting)

    def set_group(self, group: Group, *, replaces: bool) -> None:
        """Add the group. If the switch has it already, change it only if `replaces`."""
        commands = [of.OFPGC_ADD] * (group.id not in self._groups)
        commands += [of.OFPGC_MODIFY] * (replaces and self._groups.get(group.id) != group)
        for command in commands:
            buckets = wire.buckets(group)
            self._send(
                messages.OFPGroupMod(self._datapath, command, of.OFPGT_FF, group.id, buckets)
            )
            self._groups[group.id] = group if command == of.OFPGC_MODIFY else None

    def add_meter(self) -> None:
        """Add the meter for packet-ins. An error means that it is there, or cannot be."""
        bands = [messages.OFPMeterBandDrop(PACKET_INS_PER_SECOND, PACKET_INS_PER_SECOND)]
        flags = of.OFPMF_PKTPS | of.OFPMF_BURST
        self._send(messages.OFPMeterMod(self._datapath, of.OFPMC_ADD, flags, wire.METER, bands))

    def drop_fragments(self) -> None:
        self._send(messages.OFPSetConfig(self._datapath, of.OFPC_FRAG_DROP, 0))

    def disconnect(self) -> None:
        self._datapath.close()

    def answered(self, xid: int, parts: Iterable[Any], *, is_last: bool) -> None:
        if xid in self._awaited:
            self._awaited[xid][1].extend(parts)
            if is_last:
                future, whole = self._awaited.pop(xid)
                future.set_result(whole)

    def refused(self, xid: int, cause: str) -> None:
        if awaited := self._awaited.pop(xid, None):
            awaited[0].set_exception(ConnectionError(cause))
        else:
            self._errors.append((xid, cause))

    def passed_barrier(self, xid: int) -> None:
        errors, self._errors = self._errors, []
        self.answered(xid, errors, is_last=True)

    def lost(self) -> None:
        self.is_connected = False
        while self._awaited:
            self._awaited.popitem()[1][0].set_exception(ConnectionError())

    def _modify(self, flows: list[Flow], encode: Callable[[Flow, int], bytes]) -> list[int]:
        xids = [self._new_xid() for _ in flows]
        requests = map(encode, flows, xids)
        while some := b"".join(islice(requests, _FLOWS_PER_WRITE)):
            self._datapath.send(some)
        return xids

    def _count(self, cookie: int, mask: int, match: Any) -> Future[list[Any]]:
        which = of.OFPTT_ALL, of.OFPP_ANY, of.OFPG_ANY, cookie, mask, match
        return self._ask(messages.OFPAggregateStatsRequest(self._datapath, 0, *which))

    def _ask(self, request: Any) -> Future[list[Any]]:
        future: Future[list[Any]] = Future()
        request.set_xid(self._new_xid())
        self._awaited[request.xid] = future, []
        if not self._send(request) and self._awaited.pop(request.xid, None) is not None:
            future.set_exception(ConnectionError())
        return future

    def _send(self, request: Any) -> bool:
        if request.xid is None:
            request.set_xid(self._new_xid())
        return bool(self._datapath.send_msg(request))

    def _new_xid(self) -> int:
        return next(self._xids) % 2**32


class Frame(NamedTuple):
    """A frame that a switch has passed to the controller."""

    switch: Switch
    port: int
    data: bytes
    came_at: float


class _Listener(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [of.OFP_VERSION]
    on_news: ClassVar[Callable[[Switch | Frame], None]]  # os-ken makes the instance itself.

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._switches: dict[Any, Switch] = {}

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            self._switches[event.datapath] = Switch(event.datapath)
            _Listener.on_news(self._switches[event.datapath])
        elif switch := self._switches.pop(event.datapath, None):
            switch.lost()
            _Listener.on_news(switch)

    @set_ev_cls(ofp_event.EventOFPPortStateChange, MAIN_DISPATCHER)
    def _port_changed(self, event: Any) -> None:
        if switch := self._switches.get(event.datapath):
            _Listener.on_news(switch)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _got_frame(self, event: Any) -> None:
        got = event.msg
        if switch := self._switches.get(got.datapath):
            _Listener.on_news(
                Frame(switch, got.match["in_port"], bytes(got.data), time.monotonic())
            )

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def _answered(self, event: Any) -> None:
        reply = event.msg
        if switch := self._switches.get(reply.datapath):
            switch.answered(reply.xid, reply.body, is_last=not reply.flags & of.OFPMPF_REPLY_MORE)

    @set_ev_cls(ofp_event.EventOFPAggregateStatsReply, MAIN_DISPATCHER)
    def _counted(self, event: Any) -> None:
        if switch := self._switches.get(event.msg.datapath):
            switch.answered(event.msg.xid, [event.msg.body.packet_count], is_last=True)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _passed_barrier(self, event: Any) -> None:
        if switch := self._switches.get(event.msg.datapath):
            switch.passed_barrier(event.msg.xid)

    @set_ev_cls(ofp_event.EventOFPRoleReply, MAIN_DISPATCHER)
    def _has_role(self, event: Any) -> None:
        if switch := self._switches.get(event.msg.datapath):
            switch.answered(event.msg.xid, [event.msg.generation_id], is_last=True)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _refused(self, event: Any) -> None:
        reply = event.msg
        if switch := self._switches.get(reply.datapath):
            switch.refused(reply.xid, of.ofp_error_code_to_str(reply.type, reply.code))


def accept_switches(listen: Listen, on_news: Callable[[Switch | Frame], None]) -> None:
    """`on_news` is called, from another thread, with each frame and each change of a switch."""
    try:  # os-ken would only log this, and run on without a socket.
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        socket.create_server((listen.host, listen.port), family=family).close()
    except OSError as error:
        raise ConfigError(
            f"cannot listen on {listen.host}:{listen.port}: {error.strerror}"
        ) from None
    if listen.cert:
        serve = controller.datapath_connection_factory
        controller.datapath_connection_factory = behind_tls(listen, serve)
    _Listener.on_news = on_news
    cfg.CONF(args=[], default_config_files=[])
    for option, value in (
        ("ofp_listen_host", listen.host),
        ("ofp_tcp_listen_port", listen.port),
        ("echo_request_interval", _ECHO_SECONDS),
        ("maximum_unreplied_echo_requests", _ECHOES_MISSED),
    ):
        cfg.CONF.set_override(option, value)
    threading.Thread(target=AppManager.run_apps, args=[[__name__]], daemon=True).start()
