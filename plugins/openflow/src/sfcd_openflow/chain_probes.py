"""Sends probes along each installed chain's own path, and turns them into readings for sfcd.

A probe is a UDP datagram between two reserved addresses. The source's switch is told to treat it as
the chain's classifier would, so the classifier does not count it as load. The target's switch knows
it by either address, since a NAT may have replaced the other, and passes it to the controller.

Chains take turns. In its *round* a chain gets a few probes, and the quickest counts, because queues
and a busy controller only ever add. *Echoes*, which a switch hands straight back, measure the way
through the controller in the same manner. `silence.py` judges a chain whose probes stop returning.
"""

import secrets
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf

from os_ken.lib.packet import ethernet, ipv4, ipv6, packet, udp

from sfcd_openflow.client import Reading
from sfcd_openflow.config import Config
from sfcd_openflow.flows import CONTROLLER, IPV4, IPV6, LEAVING, OUR_MAC, PROTOCOLS, Flow, Level
from sfcd_openflow.installation import Failure
from sfcd_openflow.plan import Plan, Version
from sfcd_openflow.silence import Silences
from sfcd_openflow.switches import Frame
from sfcd_openflow.tables import FlowTables

_PORT = 24525
# From the ranges for benchmarks (RFC 2544 and RFC 5180), which no real host should have.
_ADDRESSES = {
    IPV4: {"ipv4_src": "198.18.95.204", "ipv4_dst": "198.18.95.205"},
    IPV6: {"ipv6_src": "2001:2::5fcc", "ipv6_dst": "2001:2::5fcd"},
}
_SENDERS_MAC = "02:5f:cd:ff:ff:fe"  # A bridge would not pass a frame from OUR_MAC to itself.
_TOKEN_BYTES = 24  # It makes the frame long enough to need no padding.
_PROBES_A_ROUND = 5
_GAP_SECONDS = 0.007  # Between any two probes or echoes, so that none queues behind another.
_ECHO_SECONDS = 0.2  # The least time between two echoes of one switch.
_ROUND_SECONDS = 1.0  # A round lasts this long after its last probe. A later one is lost.


def flows(config: Config) -> Iterator[Flow]:
    for node in config.nodes if config.probe_chains else ():
        yield from _flows_on(node, config)


def _flows_on(node: str, config: Config) -> Iterator[Flow]:
    """Yield the flows that catch probes, and those that keep a host from making its own."""
    if (host := config.nodes[node].host) is None:
        return
    priority = config.priority + Level.OVERRIDE + 2
    for version, addresses in _ADDRESSES.items():
        for address in addresses.items():
            match = ("eth_type", version), address
            yield Flow(node, priority, (*match, LEAVING), (("output", CONTROLLER),))
            yield Flow(node, priority, (("in_port", host.port), *match), ())


@dataclass
class _Round:
    version: Version
    seq: int
    sent_at: dict[bytes, float] = field(default_factory=dict)  # By each probe's token.
    seconds: list[float] = field(default_factory=list)  # Of those that have come back.
    is_sent: bool = True  # False if a probe had to be left out.


@dataclass
class _Echoes:
    token: bytes = b""  # Of the one that is under way.
    sent_at: float = -inf
    seconds: deque[float] = field(default_factory=lambda: deque(maxlen=_PROBES_A_ROUND))


class ChainProbes:
    def __init__(self, plan: Plan, tables: FlowTables, clock: Callable[[], float]) -> None:
        self._plan, self._tables, self._clock = plan, tables, clock
        self._echoes: dict[str, _Echoes] = defaultdict(_Echoes)  # By node.
        self._catching = {node: list(_flows_on(node, plan.config)) for node in plan.config.nodes}
        self._silences = Silences(plan.config, tables)
        self._installed: dict[str, tuple[Version, int]] = {}  # With the seq of the chain's message.
        self._turns: deque[str] = deque()
        self._enrolled: set[str] = set()  # The chains that wait for their turn, or have it.
        self._sending: _Round | None = None
        self._ending: deque[tuple[float, _Round]] = deque()
        self._under_way: dict[bytes, _Round] = {}
        self._send_at = -inf
        self.readings: list[Reading] = []
        """Those that are still to be sent."""

    @property
    def due_at(self) -> float:
        return self._send_at if self._sending or self._turns else inf

    def watch(self, name: str, seq: int | None) -> Failure | None:
        """Probe a chain that is installed as of `seq`, or with None stop. Return any failure."""
        version = self._plan.versions.get(name)
        self._silences.follow(name, version, is_installed=seq is not None)
        if version is None or seq is None:
            self._installed.pop(name, None)
            return None
        self._installed[name] = version, seq
        if name not in self._enrolled:
            self._enrolled.add(name)
            self._turns.append(name)
        return self._silences.failure_of(name)

    def forget(self, name: str) -> None:
        self._installed.pop(name, None)
        self._silences.follow(name, None, is_installed=False)

    def take(self, node: str, frame: Frame) -> bool:
        """Return whether `frame` is a probe or an echo. Its token is random, and counts once."""
        token, echoes = frame.data[-_TOKEN_BYTES:], self._echoes[node]
        if token == echoes.token:
            echoes.token = b""
            echoes.seconds.append(frame.came_at - echoes.sent_at)
            return True
        if (round_ := self._under_way.pop(token, None)) is None:
            return False
        if node == round_.version.chain.paths[-1][-1]:
            round_.seconds.append(frame.came_at - round_.sent_at[token])
        return True

    def work(self, now: float) -> set[str]:
        """End rounds, and send at most one probe. Return the chains whose failure has changed."""
        changed = set()
        while self._ending and self._ending[0][0] <= now:
            round_ = self._ending.popleft()[1]
            failure = self._silences.failure_of(name := round_.version.chain.id)
            self._end(round_)
            if self._silences.failure_of(name) != failure:
                changed.add(name)
        if now >= self._send_at:
            self._send_at, self._sending = now + _GAP_SECONDS, self._sending or self._begin()
            if (sending := self._sending) and (
                sending.sent_at or not self._send_echo(sending.version, now)
            ):
                self._send(sending)
            if self._sending and len(self._sending.sent_at) == _PROBES_A_ROUND:
                self._ending.append((now + _ROUND_SECONDS, self._sending))
                self._sending = None
        return changed

    def _begin(self) -> _Round | None:
        if not self._turns:
            return None
        name = self._turns.popleft()
        if name not in self._installed:
            self._enrolled.remove(name)
            return None
        return _Round(*self._installed[name])

    def _can_probe(self, version: Version) -> bool:
        source, target = _ends(version)
        return (
            self._plan.versions.get(version.chain.id) is version
            and {source, target} <= self._tables.switches.keys()
            and all(map(self._tables.has, self._catching[target]))  # Or it would reach the host.
        )

    def _send_echo(self, version: Version, now: float) -> bool:
        """Send one to either end of a chain, if one is due. Return whether it was."""
        for node in _ends(version):
            echoes, switch = self._echoes[node], self._tables.switches.get(node)
            if switch and now >= echoes.sent_at + _ECHO_SECONDS:
                echoes.token = secrets.token_bytes(_TOKEN_BYTES)
                frame, echoes.sent_at = _frame(IPV4, echoes.token), self._clock()
                switch.send_frame(frame, [("output", CONTROLLER)])
                return True
        return False

    def _send(self, round_: _Round) -> None:
        token, classifier = secrets.token_bytes(_TOKEN_BYTES), round_.version.classifiers[0]
        frame = _frame(round_.version.chain.eth_type[1], token)
        actions = [step for step in classifier.actions if step[0] != "pop_vlan"]
        self._under_way[token], round_.sent_at[token] = round_, self._clock()
        round_.is_sent &= self._can_probe(round_.version)
        if round_.is_sent:
            switch = self._tables.switches[classifier.node]
            switch.send_frame(frame, actions, classifier.conditions["in_port"])

    def _end(self, round_: _Round) -> None:
        for token in round_.sent_at:
            self._under_way.pop(token, None)
        name, came_back = round_.version.chain.id, len(round_.seconds)
        there, back = (self._echoes[node].seconds for node in _ends(round_.version))
        is_whole = round_.is_sent and name in self._installed and self._can_probe(round_.version)
        if is_whole and there and back:
            if came_back:
                rounds = self._silences.heard(name)
                # A probe goes out to one switch and comes in from the other: half of each echo.
                seconds = min(round_.seconds) - (min(there) + min(back)) / 2
                latency = round(max(seconds, 0) * 1000, 3)
            else:
                rounds, latency = self._silences.missed(name), None
            if sent := rounds * _PROBES_A_ROUND:
                lost = sent - came_back
                self.readings.append(
                    Reading(chain=name, seq=round_.seq, latency_ms=latency, sent=sent, lost=lost)
                )
        if self._silences.is_in_doubt(name):
            self._turns.appendleft(name)
        else:
            self._turns.append(name)


def _ends(version: Version) -> tuple[str, str]:
    return version.chain.paths[0][0], version.chain.paths[-1][-1]


def _frame(eth_type: int, token: bytes) -> bytes:
    source, target = _ADDRESSES[eth_type].values()
    if eth_type == IPV4:
        network = ipv4.ipv4(src=source, dst=target, proto=PROTOCOLS["udp"], ttl=64)
    else:
        network = ipv6.ipv6(src=source, dst=target, nxt=PROTOCOLS["udp"], hop_limit=64)
    link = ethernet.ethernet(OUR_MAC, _SENDERS_MAC, eth_type)
    frame = packet.Packet(protocols=[link, network, udp.udp(_PORT, _PORT), token])
    frame.serialize()
    return bytes(frame.data)
