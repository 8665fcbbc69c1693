"""The one loop: hear what sfcd has decided, have each function tended, and report.

It compares what should be with what is, so its own restart and a function's crash are one case.
Commands run in threads, one at a time for each function, so that a slow one holds up no other.
"""

import threading
import time
from queue import SimpleQueue
from typing import NamedTuple

import structlog

from sfcd_agent.common.broker import Heard
from sfcd_agent.common.reports import AGENT, Report
from sfcd_agent.common.session import ROLL_CALL, Session, if_it_is_sfcds, next_batch
from sfcd_agent.config import Config
from sfcd_agent.instance import Instance, Standing
from sfcd_agent.needs import Needs

log = structlog.get_logger()


class _Tended(NamedTuple):
    vnf: str
    standing: Standing


class Agent:
    def __init__(self, config: Config) -> None:
        self._node, self._needs = config.node, Needs(config)
        self._news: SimpleQueue[Heard | _Tended | Exception] = SimpleQueue()
        self._instances = {vnf: Instance(config, vnf) for vnf in config.functions}
        self._standings = dict.fromkeys(config.functions, Standing())
        self._asked: dict[str, float | None] = dict.fromkeys(config.functions)
        self._busy: set[str] = set()
        self._has_news = self._has_warned = False
        also = "reports", "queries/state"
        self._sfcd = Session(config.broker, AGENT + config.node, self._news.put, also)

    def run(self) -> None:
        while True:
            for news in next_batch(self._news):
                self._take(news)
            self._follow(now := time.monotonic())
            if self._sfcd.is_following:
                self._tend(now)
                if self._has_news:
                    self._has_news = False
                    self._sfcd.reporter.update(self._reports())
                self._sfcd.reporter.send_what_is_due()

    def _take(self, news: Heard | _Tended | Exception) -> None:
        match news:
            case Exception():
                raise news
            case _Tended(vnf, standing):
                self._busy.remove(vnf)
                self._standings[vnf], self._has_news = standing, True
            case Heard(kind, name, content):
                with if_it_is_sfcds(kind, name):
                    self._sfcd.take(news, time.monotonic())
                    if kind == "reports":
                        self._needs.hear(content)
                    elif kind == "queries" and content["id"] == ROLL_CALL:
                        self._sfcd.follower.fetch_again()

    def _follow(self, now: float) -> None:
        for (kind, name), message in self._sfcd.changes(now).items():
            self._has_news = True
            with if_it_is_sfcds(kind, name):
                if kind == "chains":
                    self._needs.chain(name, message)
                elif name == self._node:
                    self._needs.node(message)
        if self._sfcd.follower.is_whole and self._needs.decided is None and not self._has_warned:
            self._has_warned = True
            log.error("sfcd has no such node, so its functions are left alone", node=self._node)

    def _tend(self, now: float) -> None:
        for vnf, standing in self._standings.items():
            if vnf in self._busy:
                continue
            size = self._needs.size(vnf, standing.cores, now, is_whole=self._sfcd.follower.is_whole)
            if self._needs.decided is not None and (
                size != self._asked[vnf] or now >= standing.look_again_at
            ):
                self._asked[vnf] = size
                self._busy.add(vnf)
                threading.Thread(target=self._tend_one, args=(vnf, size), daemon=True).start()

    def _tend_one(self, vnf: str, size: float | None) -> None:
        try:
            self._news.put(_Tended(vnf, self._instances[vnf].tend(size)))
        except Exception as error:  # Or the agent would run on, with this function unwatched.
            self._news.put(error)

    def _reports(self) -> dict[str, Report]:
        """A chain whose functions are neither up nor failed yet has none."""
        reports = {}
        for name, (seq, functions) in self._needs.residents.items():
            if failures := [
                f"{f} on {self._node}: {why}"
                for f in sorted(functions)
                if (why := self._failure(f))
            ]:
                reports[name] = Report(seq, "failed", failures[0], self._node)
            elif all(map(self._is_ready, functions)):
                reports[name] = Report(seq, "installed")
        return reports

    def _failure(self, vnf: str) -> str | None:
        standing = self._standings.get(vnf)
        return standing.failure if standing else "the agent has no commands for it"

    def _is_ready(self, vnf: str) -> bool:
        standing, wanted = self._standings[vnf], (self._needs.decided or {}).get(vnf, 0)
        # What was asked counts too: a stop or a shrink may be under way.
        return standing.is_up and 0 < wanted <= min(standing.cores or 0, self._asked[vnf] or 0)
