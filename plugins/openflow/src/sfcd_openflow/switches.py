"""A connected switch: what it can be asked, and what it has answered."""

from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

import structlog
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from sfcd_openflow.flows import OWNER, OWNER_MASK, Flow
from sfcd_openflow.wire import flow_fields

CONTROLLER: int = of.OFPP_CONTROLLER
_WHOLE_COOKIE = 2**64 - 1

log = structlog.get_logger()


class Switch:
    """One connection; a switch that reconnects is a new one."""

    def __init__(self, datapath: Any) -> None:
        self.dpid: int = datapath.id
        self.is_connected = True
        self._datapath = datapath
        self._awaited: dict[int, tuple[Future[list[Any]], list[Any]]] = {}
        self._errors: list[tuple[int, str]] = []

    def port_works(self, number: int) -> bool:
        port = self._datapath.ports.get(number)
        return bool(port) and not (
            port.state & of.OFPPS_LINK_DOWN or port.config & of.OFPPC_PORT_DOWN
        )

    def working_ports(self) -> list[int]:
        numbers = list(self._datapath.ports)  # Another thread changes them.
        return [port for port in numbers if port <= of.OFPP_MAX and self.port_works(port)]

    def send_frame(self, port: int, data: bytes) -> None:
        actions = [messages.OFPActionOutput(port, of.OFPCML_NO_BUFFER)]
        self._datapath.send_packet_out(in_port=CONTROLLER, actions=actions, data=data)

    def our_flows(self) -> Future[list[Any]]:
        return self._ask(
            messages.OFPFlowStatsRequest(self._datapath, cookie=OWNER, cookie_mask=OWNER_MASK)
        )

    def barrier(self) -> Future[list[Any]]:
        """Done once the switch has carried out all that was sent before.

        Its result is the id and the cause of each request refused since the last barrier.
        """
        return self._ask(messages.OFPBarrierRequest(self._datapath))

    def add(self, flow: Flow) -> int:
        """Returns the request's id, as `delete` does."""
        return self._modify(**flow_fields(flow))

    def delete(self, cookie: int) -> int:
        anywhere = {"out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY, "table_id": of.OFPTT_ALL}
        return self._modify(
            command=of.OFPFC_DELETE, cookie=cookie, cookie_mask=_WHOLE_COOKIE, **anywhere
        )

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
            log.error("a switch refused a request", dpid=f"{self.dpid:016x}", cause=cause)
            awaited[0].set_exception(ConnectionError())
        else:
            self._errors.append((xid, cause))

    def passed_barrier(self, xid: int) -> None:
        errors, self._errors = self._errors, []
        self.answered(xid, errors, is_last=True)

    def lost(self) -> None:
        self.is_connected = False
        while self._awaited:
            self._awaited.popitem()[1][0].set_exception(ConnectionError())

    def _modify(self, **fields: Any) -> int:
        request = messages.OFPFlowMod(self._datapath, **fields)
        self._datapath.send_msg(request)
        return int(request.xid)

    def _ask(self, request: Any) -> Future[list[Any]]:
        future: Future[list[Any]] = Future()
        self._awaited[self._datapath.set_xid(request)] = future, []
        was_sent = self._datapath.send_msg(request)
        if not was_sent and self._awaited.pop(request.xid, None) is not None:
            future.set_exception(ConnectionError())
        return future


class Frame(NamedTuple):
    """One that a switch has passed to the controller."""

    switch: Switch
    port: int
    data: bytes
    came_at: float
