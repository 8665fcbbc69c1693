"""Tells sfcd which chains are installed, and which have failed."""

import json
from collections.abc import Mapping
from typing import Literal, NamedTuple

import structlog
from paho.mqtt.client import Client

from .broker import QOS, new_client
from .config import Broker

AGENT = "agent:"
"""An agent's name is this and its node. Every other reporter is a controller."""

log = structlog.get_logger()


class Report(NamedTuple):
    seq: int
    state: Literal["installed", "failed"]
    reason: str | None = None
    node: str | None = None  # the host that is to blame


class Reporter:
    def __init__(self, settings: Broker, name: str) -> None:
        self._settings, self._name = settings, name
        self._client: Client | None = None
        self._reports: Mapping[str, Report] = {}
        self._sent: dict[str, Report] = {}
        self._is_behind = False

    def update(self, reports: Mapping[str, Report]) -> None:
        """By chain: all that there is to say now."""
        for chain, report in reports.items():
            earlier = self._reports.get(chain)
            if report.reason and not (earlier and earlier.reason == report.reason):
                log.warning("chain failed", chain=chain, cause=report.reason)
        self._reports, self._is_behind = reports, True

    def repeat(self) -> None:
        """A report gets no receipt, and whoever needs it may have been away."""
        self._sent, self._is_behind = {}, True

    def send_what_is_due(self) -> None:
        if self._client is None and self._reports:
            # A connection of its own, since some brokers drop a client that may not report.
            self._client = new_client(self._settings)
            self._client.loop_start()
        if self._is_behind and self._client and self._client.is_connected():
            for chain, report in self._reports.items():
                if self._sent.get(chain) != report:
                    given = {k: value for k, value in report._asdict().items() if value is not None}
                    if report.state == "failed" and report.node is None:
                        given["move"] = False  # Its hosts are not to blame.
                    text = json.dumps({"chain": chain, **given, "by": self._name})
                    self._client.publish(f"{self._settings.prefix}/reports", text, QOS)
            self._sent, self._is_behind = dict(self._reports), False
