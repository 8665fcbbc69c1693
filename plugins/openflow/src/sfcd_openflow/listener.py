"""Accepts switches, through os-ken. Its threads only pass news on; the controller's one acts."""

import socket
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import controller, ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as of

from sfcd_openflow.client import ConfigError
from sfcd_openflow.config import Listen
from sfcd_openflow.switches import Frame, Switch
from sfcd_openflow.tls import behind_tls

_ECHO_SECONDS = 1.0
_ECHOES_MISSED = 3


class _Listener(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [of.OFP_VERSION]
    on_news: ClassVar[Callable[[Switch | Frame], None]]  # os-ken makes the instance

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

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _passed_barrier(self, event: Any) -> None:
        if switch := self._switches.get(event.msg.datapath):
            switch.passed_barrier(event.msg.xid)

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
