"""The handlers about one chain, node or link: its state, its history, and what-if trials."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from aiohttp import web

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.context import Context
from orchestrator.daemon.health import OVERDUE_SECONDS
from orchestrator.daemon.views.history import chain_page, decisions_page
from orchestrator.daemon.views.network import link_in_full, node_in_full
from orchestrator.daemon.views.state import View, boots_left, explanation
from orchestrator.daemon.web.access import (
    LAST_SEQ,
    StateAccess,
    http_error,
    reply,
    required,
    whole_number,
)
from orchestrator.daemon.web.trials import TooLargeError, Trials
from orchestrator.engine.clashes import warnings_for
from orchestrator.errors import quote
from orchestrator.model.violations import breaks_rules
from orchestrator.settings.daemon import Settings
from orchestrator.store import history, open_journal
from orchestrator.store.journal import Journal

T = TypeVar("T")
_PAGE, _LONGEST_PAGE = 30, 200
_LONGEST_TRIAL_SECONDS = 60


class DetailHandlers:
    def __init__(self, access: StateAccess, context: Context, settings: Settings) -> None:
        self._access = access
        self._context = context
        self._settings = settings
        self._trials = Trials()
        self._reader = Worker()

    async def chain(self, request: web.Request) -> web.Response:
        name, context = request.query.get("id", ""), self._context
        await context.worker.idle()
        engine = self._access.engine()
        if (live := engine.state.chains.get(name)) is None:
            if (last := context.recent.refusals.get(name)) is None:
                message = f"no chain {quote(name)} is live, or was refused lately"
                raise http_error(web.HTTPNotFound, message)
            seq, state, reason = last["seq"], last["status"], last["reason"]
            return reply({"chain": name, "state": state, "seq": seq, "reason": reason})
        view = explanation(engine.state, live) | context.installations.view_of(
            live, time.monotonic()
        )
        view |= context.readings.view_of(live, time.monotonic())
        view["outdated"] = engine.catalogue.outdates(live.chain)
        boots = boots_left(engine.state, context.awake)
        waits = {node: boots[node] for node in live.visits if node in boots}
        if waits and view["installation"] != "installed":  # A server may be up sooner than thought.
            view["boot"] = {"nodes": list(waits), "seconds": max(waits.values())}
        if breaks_rules(engine.state, live):
            view["breaking_rules"] = True
        if warnings := list(warnings_for(engine.state, live.chain)):
            view["warnings"] = warnings
        if engine.state.is_waiting(live) and "brief" not in request.query:
            with suppress(web.HTTPServiceUnavailable):  # If the store hangs, omit `held_by`.
                async with self._access.leadership(OVERDUE_SECONDS) as leadership:
                    if held_by := await self._trials.what_holds(leadership, name):
                        view["held_by"] = held_by
        return reply(view)

    async def node(self, request: web.Request) -> web.Response:
        await self._context.worker.idle()
        state, name = self._access.engine().state, self._access.node(request, "id")
        view = node_in_full(state, name, self._context.awake)
        if view["active"] and (held_by := self._context.recent.held_nodes.get(name)):
            view["held_by"] = held_by
        return reply(view)

    async def link(self, request: web.Request) -> web.Response:
        await self._context.worker.idle()
        return reply(link_in_full(self._access.engine().state, self._access.link(request)))

    async def history(self, request: web.Request) -> web.Response:
        before, limit = _page_of(request)
        if "node" in request.query:
            node = required(request, "node")
            return await self._page(
                lambda journal: decisions_page(history.events_at_node(journal, node, before), limit)
            )
        if "source" in request.query:
            hops = self._access.link(request).hops
            return await self._page(
                lambda journal: decisions_page(history.events_at_link(journal, hops, before), limit)
            )
        name = required(request, "id")

        def read(journal: Journal) -> View:
            past = history.past_of_chain(journal, name, before, max(limit, _PAGE) + 1)
            return chain_page(name, past, limit, is_newest=before == LAST_SEQ)

        return await self._page(read)

    async def decisions(self, request: web.Request) -> web.Response:
        before, limit = _page_of(request)
        return await self._page(
            lambda it: decisions_page(history.decisions_before(it, before, limit + 1), limit)
        )

    async def remedies(self, request: web.Request) -> web.Response:
        name = required(request, "id")
        past = await self._read(lambda it: history.past_of_chain(it, name, LAST_SEQ, _PAGE + 1))
        if (refused := past.refused_arrival) is None:
            message = f"the journal has no refused arrival that keeps {quote(name)} out"
            raise http_error(web.HTTPNotFound, message)
        async with self._access.leadership(_LONGEST_TRIAL_SECONDS) as leadership:
            return reply(await self._trials.remedies(leadership, refused, name))

    async def failure(self, request: web.Request) -> web.Response:
        if "source" in request.query:
            link = self._access.link(request)
            event = {"type": "link_down", "source": link.source, "target": link.target}
        else:
            event = {"type": "node_down", "node": self._access.node(request, "node")}
        try:
            async with self._access.leadership(_LONGEST_TRIAL_SECONDS) as leadership:
                return reply(await self._trials.failure(leadership, event))
        except TooLargeError as error:
            raise http_error(web.HTTPUnprocessableEntity, str(error)) from None

    async def _page(self, read: Callable[[Journal], View]) -> web.Response:
        return reply(await self._read(lambda it: read(it) | {"kept_from": it.kept_from()}))

    async def _read(self, read: Callable[[Journal], T]) -> T:
        """Read the journal on a connection of its own, so that no commit waits for the reader."""

        def work() -> T:
            with (
                open_journal(
                    self._settings.state, self._settings.prefix, read_only=True
                ) as journal,
                journal.db.transaction(write=False),
            ):
                return read(journal)

        async with self._access.leadership():
            return await self._reader.do(work)


def _page_of(request: web.Request) -> tuple[int, int]:
    limit = whole_number(request, "limit", _LONGEST_PAGE, default=_PAGE)
    return whole_number(request, "before", LAST_SEQ, default=LAST_SEQ), max(limit, 1)
