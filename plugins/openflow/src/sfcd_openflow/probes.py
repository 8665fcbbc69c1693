"""LLDP frames between the switches, which show the links, their delays and their silent faults."""

import secrets
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from math import inf
from typing import NamedTuple

import structlog

from sfcd_openflow.config import Config
from sfcd_openflow.flows import CONTROLLER, LLDP, OUR_MAC, Flow, Level
from sfcd_openflow.switches import Frame, Switch

_HEADER = bytes.fromhex(f"0180c200000e{OUR_MAC.replace(':', '')}{LLDP:x}")
_CHASSIS, _PORT, _TIME_TO_LIVE, _DESCRIPTION = 1, 2, 3, 6
_LOST_AFTER_SECONDS = 5
_ROUNDS_TO_FIND_ALL = 3
_ROUNDS_TO_MISS = 3  # A link is dead once this many frames in a row have not crossed it.
_ROUNDS_TO_WARN = 10
_SAMPLES = 5  # The least of them counts, since queues and a busy controller only ever add.
_LEAST_CHANGE, _LEAST_CHANGE_MS = 0.2, 1.0

log = structlog.get_logger()


class _Probe(NamedTuple):
    node: str
    port: int
    sent_at: float


def probing_flows(config: Config) -> Iterator[Flow]:
    match = ("eth_type", LLDP), ("eth_src", OUR_MAC)
    for node, switch in config.nodes.items() if config.sends_probes else ():
        yield Flow(node, config.priority + Level.TO_CONTROLLER, match, (("output", CONTROLLER),))
        if switch.host:  # Or a host could flood the controller with frames that look like ours.
            from_host = ("in_port", switch.host.port), *match
            yield Flow(node, config.priority + Level.OVERRIDE, from_host, ())


class Probes:
    def __init__(
        self, config: Config, switches: Mapping[str, Switch], clock: Callable[[], float]
    ) -> None:
        self._config, self._switches, self._clock = config, switches, clock
        self._typed = {node: dict(switch.links) for node, switch in config.nodes.items()}
        self._send_at = -inf if config.sends_probes else inf
        self._rounds = 0
        # The key is the frame. It has a random part, so nobody can make one up, or use one twice.
        self._under_way: dict[bytes, _Probe] = {}
        # The last delays, by both ends. From a node to itself means to its switch and back.
        self._seconds: dict[tuple[str, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=_SAMPLES)
        )
        self._told_ms: dict[tuple[str, str], float] = {}
        self._heard: set[tuple[str, str]] = set()  # In this round.
        self._missed: dict[tuple[str, str], int] = {}  # For each way that a frame has ever crossed.

    @property
    def knows_all_links(self) -> bool:
        return not self._config.discover_links or self._rounds > _ROUNDS_TO_FIND_ALL

    def passes(self, near: str, far: str) -> bool | None:
        """Return whether frames cross a link both ways, or None if none has done so yet."""
        ways = self._missed.get((near, far)), self._missed.get((far, near))
        if not self._config.watch_links or ways == (0, 0):
            return True
        if any(missed and missed >= _ROUNDS_TO_MISS for missed in ways):
            return False
        return None if None in ways else True

    def send_what_is_due(self, *, knows_all_switches: bool) -> None:
        if (now := self._clock()) < self._send_at:
            return
        self._send_at = now + self._config.probe_seconds
        self._rounds += knows_all_switches
        heard, self._heard = self._heard, set()
        for near, far in self._missed.keys() - heard:
            # A round counts only if both switches, and the controller, were quick enough for it.
            self._missed[near, far] += {(near, near), (far, far)} <= heard
        if self._rounds == _ROUNDS_TO_WARN:
            self._warn_of_unproven_links()
        oldest = now - _LOST_AFTER_SECONDS
        self._under_way = {f: p for f, p in self._under_way.items() if p.sent_at > oldest}
        for node, switch in self._switches.items():
            known = self._config.nodes[node]
            ports = switch.working_ports() if self._config.discover_links else known.links.values()
            for port in {CONTROLLER, *ports}.difference(known.edge_ports):
                frame = _frame(known.dpid, port)
                self._under_way[frame] = _Probe(node, port, self._clock())
                switch.send_frame(frame, [("output", port)])

    def take(self, far: str, frame: Frame) -> set[str]:
        """Take a frame that came from the switch of `far`. Return the nodes whose links changed."""
        probe = self._under_way.pop(frame.data, None)
        if probe is None or frame.port in self._config.nodes[far].edge_ports:
            return set()
        near, changed = probe.node, set()
        if self._config.discover_links and near != far:
            changed = self._link((near, far, probe.port), (far, near, frame.port))
        if probe.port == CONTROLLER or self._config.nodes[near].links.get(far) == probe.port:
            self._seconds[near, far].append(frame.came_at - probe.sent_at)
            self._heard.add((near, far))
            self._missed[near, far] = 0
        return changed

    def new_delays(self, node: str) -> Iterator[tuple[str, str, float]]:
        """Yield each way of this node's links whose delay in ms is not what sfcd was told."""
        for far in self._config.nodes[node].links if self._config.probe_delays else ():
            ways = (node, far), (far, node), (node, node), (far, far)
            if any(len(self._seconds[way]) < _SAMPLES for way in ways):
                continue
            # Once round the link crosses both control channels both ways, whatever their skew.
            there, back, *controls = (min(self._seconds[way]) for way in ways)
            ms = round(max(0, there + back - sum(controls)) / 2 * 1000, 3)
            told = self._told_ms.get((node, far))
            if told is None or abs(ms - told) > max(_LEAST_CHANGE * told, _LEAST_CHANGE_MS):
                for way in ways[:2]:
                    self._told_ms[way] = ms
                    yield *way, ms

    def _warn_of_unproven_links(self) -> None:
        for near in self._switches:
            for far in filter(self._switches.__contains__, self._config.nodes[near].links):
                if near < far and self.passes(near, far) is None:
                    log.warning(
                        "no LLDP frame has crossed a link, so it is not reported as up",
                        link=[near, far],
                        remedy="mend it, or set `watch_links: false` if it filters LLDP",
                    )

    def _link(self, *ends: tuple[str, str, int]) -> set[str]:
        """Record a link, given each end's node, neighbour and port. Return the changed nodes."""
        nodes = self._config.nodes
        if any(far in self._typed[n] or port in self._typed[n].values() for n, far, port in ends):
            return set()
        near, far, _ = ends[0]
        if far in nodes[near].links and all(self._works(node, other) for node, other, _ in ends):
            return set()  # The link that is known works, be it this one or a parallel one.
        if all(nodes[node].links.get(other) == port for node, other, port in ends):
            return set()
        changed = {near, far}
        for node, _, port in ends:
            for former in [name for name, used in nodes[node].links.items() if used == port]:
                del nodes[node].links[former]
                nodes[former].links.pop(node, None)
                changed.add(former)
        for node, other, port in ends:
            nodes[node].links[other] = port
            self._seconds.pop((node, other), None)
        log.info("found a link", ports={node: port for node, _, port in ends})
        return changed

    def _works(self, near: str, far: str) -> bool:
        switch = self._switches.get(near)
        if switch is None or self.passes(near, far) is False:
            return False
        return switch.port_works(self._config.nodes[near].links[far])


def _frame(dpid: int, port: int) -> bytes:
    locally_assigned = b"\7"
    fields = {
        _CHASSIS: locally_assigned + f"{dpid:016x}".encode(),
        _PORT: locally_assigned + str(port).encode(),
        _TIME_TO_LIVE: _LOST_AFTER_SECONDS.to_bytes(2),
        _DESCRIPTION: f"sfcd {secrets.token_hex(12)}".encode(),
        0: b"",
    }
    parts = ((kind << 9 | len(value)).to_bytes(2) + value for kind, value in fields.items())
    return _HEADER + b"".join(parts)
