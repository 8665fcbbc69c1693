"""The handlers that read the log of changes: its rows for `sfcd report`, and the page's figures."""

import asyncio
import math
import time
from collections import defaultdict
from contextlib import AbstractContextManager
from typing import NamedTuple

from aiohttp import web
from pydantic_core import from_json

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.web.access import LAST_SEQ, StateAccess, http_error, reply, whole_number
from orchestrator.protocol.decisions import encode
from orchestrator.reporting.report import Period, Total, all_pages, availability
from orchestrator.reporting.tally import Account, Tally
from orchestrator.settings.daemon import Settings
from orchestrator.store import change_log, open_journal
from orchestrator.store.change_log import LogRow
from orchestrator.store.journal import Journal

_DAYS = 30  # that the page's figures cover
_REST = 50  # The page's figures are kept for this many times as long as they took to count.
_LONGEST_COUNT_SECONDS = 60


class _Availability(NamedTuple):
    since: float
    until: float
    chains: dict[str, float | None]  # the live ones, each under its present tenant
    tenants: dict[str, float | None]


class LogHandlers:
    """They read on connections and threads of their own, so that no commit waits for them."""

    def __init__(self, access: StateAccess, settings: Settings) -> None:
        self._access, self._settings = access, settings
        self._reader, self._counter, self._counting = Worker(), Worker(), asyncio.Lock()
        self._counted: _Availability | None = None
        self._fresh_until = 0.0

    async def log(self, request: web.Request) -> web.Response:
        since, until = _time(request, "since", 0), _time(request, "until", math.inf)
        start = whole_number(request, "start", LAST_SEQ) if "start" in request.query else None

        def read() -> bytes:
            with self._open() as journal:
                return encoded_page(journal, since, until, start, present)

        async with self._access.leadership() as leadership:
            present = leadership.recorder.present(time.time())
            return web.Response(body=await self._reader.do(read), content_type="application/json")

    async def availability(self, request: web.Request) -> web.Response:
        async with self._access.leadership(_LONGEST_COUNT_SECONDS) as leadership, self._counting:
            await self._counter.idle()  # The count of a cancelled request may still be running.
            if time.monotonic() > self._fresh_until:
                present = leadership.recorder.present(time.time())
                await self._counter.do(lambda: self._count(present))
        assert self._counted
        since, until, chains, tenants = self._counted
        view = {"since": since, "until": until, "chain": chains.get(request.query.get("id", ""))}
        return reply(view | {"tenants": list(tenants.items())})

    def _open(self) -> AbstractContextManager[Journal]:
        return open_journal(self._settings.state, self._settings.prefix, read_only=True)

    def _count(self, present: tuple[float, LogRow]) -> None:
        started, until = time.monotonic(), present[0]
        since = until - _DAYS * 86_400
        chains: dict[str, float | None] = {}
        totals = defaultdict[str, Total](Total)

        def add(account: Account) -> None:
            if account.until == until:
                chains[account.chain] = availability(account.seconds)
            if account.tenant:
                totals[account.tenant].add(account)

        with self._open() as journal:
            pages = all_pages(
                lambda at: from_json(encoded_page(journal, since, until, at, present))
            )
            period = Period(pages, since, until)
            for _ in period.count(Tally(period.since, until, period.uptime, add)):
                pass  # The page has the requests from the journal.
        tenants = {name: availability(total.seconds) for name, total in totals.items()}
        self._counted = _Availability(period.since, until, chains, tenants)
        self._fresh_until = started + _REST * (time.monotonic() - started)


def encoded_page(
    journal: Journal, since: float, until: float, start: int | None, present: tuple[float, LogRow]
) -> bytes:
    """Return a page of the log as JSON. The stored values go into it without being parsed."""
    now, run = present
    with journal.db.transaction(write=False):
        rows, following = change_log.page_of(journal, since, min(until, now), start)
    listed = b",".join(encode(row[:-1])[:-1] + b",%b]" % row.value for row in [*rows, run])
    return b'{"now":%b,"next":%b,"rows":[%b]}' % (encode(now), encode(following), listed)


def _time(request: web.Request, key: str, default: float) -> float:
    try:
        if (seconds := float(request.query.get(key, default))) >= 0:
            return seconds
    except ValueError:
        pass
    raise http_error(web.HTTPBadRequest, f"{key}: should be a time in seconds since 1970")
