"""The switches, through os-ken. Its threads only pass news on; the controller's one thread acts."""

import socket
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, ClassVar

import structlog
from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import controller, ofp_event  # noqa: F401 (controller registers the options)
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from sfcd_openflow.config import ConfigError, Listen
from sfcd_openflow.flows import OWNER, OWNER_MASK, Flow
from sfcd_openflow.wire import flow_fields

_WHOLE_COOKIE = 2**64 - 1
_ECHO_SECONDS = 1.0
_ECHOES_MISSED = 3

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


class _Listener(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [of.OFP_VERSION]
    on_news: ClassVar[Callable[[Switch], None]]  # os-ken makes the instance, with no arguments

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

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def _answered(self, event: Any) -> None:
        reply = event.msg
        if switch := self._switches.get(reply.datapath):
            switch.answered(reply.xid, reply.body, is_last=not reply.flags & of.OFPMPF_REPLY_MORE)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _passed_barrier(self, event: Any) -> None:
        if switch := self._switches.get(event.msg.datapath):
            switch.passed_barrier(event.msg.xid)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _refused(self, event: Any) -> None:
        reply = event.msg
        if switch := self._switches.get(reply.datapath):
            switch.refused(reply.xid, of.ofp_error_code_to_str(reply.type, reply.code))


def accept_switches(listen: Listen, on_news: Callable[[Switch], None]) -> None:
    """`on_news` is called, from another thread, when a switch comes, goes or changes a port."""
    try:  # os-ken would only log this, and run on without a socket.
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        socket.create_server((listen.host, listen.port), family=family).close()
    except OSError as error:
        raise ConfigError(
            f"cannot listen on {listen.host}:{listen.port}: {error.strerror}"
        ) from None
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
