"""The HTTP server: metrics, health checks, the live page and its JSON. All of it is read-only.

Handlers read the state between decisions, so none sees half an event.
"""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from pathlib import Path

from aiohttp import web

from orchestrator.daemon import lookups
from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.context import Context
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.lifecycle import Daemon
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.views import state as views
from orchestrator.daemon.views.chains import FORMS, Search, chain_list
from orchestrator.daemon.views.network import NetworkViews
from orchestrator.daemon.web.access import LAST_SEQ, StateAccess, http_error, reply, whole_number
from orchestrator.daemon.web.change_log import LogHandlers
from orchestrator.daemon.web.details import DetailHandlers
from orchestrator.errors import unknown
from orchestrator.protocol.decisions import STATUSES
from orchestrator.settings.daemon import Settings
from orchestrator.transport.addresses import Address, listen

_PAGE = Path(__file__).parent / "page"
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)
_LIST_AGE_SECONDS = 0.9
_LONGEST_LIST = 1000
_MOST_REQUESTS = 100  # under /api/, at once
_MOST_DOWNLOADS = 4  # of the whole state, at once
_CHUNK_BYTES, _CHUNK_SECONDS = 256_000, 10  # A client that reads more slowly is cut off.

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Handlers:
    def __init__(
        self, daemon: Daemon, context: Context, metrics: Metrics, settings: Settings
    ) -> None:
        self._access = StateAccess(daemon, context)
        self._network = NetworkViews(context.worker)
        self.details = DetailHandlers(self._access, context, settings)
        self.change_log = LogHandlers(self._access, settings)
        self._context = context
        self._searcher, self._search_turn = Worker(), asyncio.Lock()
        self._downloads = asyncio.Semaphore(_MOST_DOWNLOADS)
        self._requests = 0
        self._metrics = metrics
        self._policy, self._learns = settings.policy, settings.learn

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Limit the requests in progress, and contain any bug in a handler."""
        is_api = request.path.startswith("/api/")
        if is_api and self._requests >= _MOST_REQUESTS:
            raise http_error(web.HTTPServiceUnavailable, "too many requests are in progress")
        self._requests += is_api
        try:
            return await _sent(request, await handler(request))
        except web.HTTPException:
            raise
        except Exception as error:
            message = self._context.failures.record("http", error, path=request.path)
            raise http_error(web.HTTPInternalServerError, message) from None
        finally:
            self._requests -= is_api

    async def metrics(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        headers["Vary"] = "Accept-Encoding"
        if compress := bool(_TAKES_GZIP.search(request.headers.get("Accept-Encoding", ""))):
            headers["Content-Encoding"] = "gzip"
        return web.Response(body=await self._metrics.render(compress=compress), headers=headers)

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        problem = self._access.problem()
        return web.Response(text=f"{problem or 'ready'}\n", status=503 if problem else 200)

    async def status(self, request: web.Request) -> web.Response:
        context = self._context
        view: views.View = {
            "ready": not self._access.problem(),
            "problem": self._access.problem(),
            "policy": self._policy,
            "reload_error": context.reload_error,
        }
        if engine := context.engine:
            async with context.chain_stats.read(engine, max_age=_age_allowed(request)) as stats:
                await context.worker.idle()
                view |= {"seq": engine.seq, **views.overview(engine.state, stats, context.awake)}
            view["installations"] = context.installations.counts(engine.state) or None
            readings = context.readings
            view["measured"] = readings.counts(engine.state) if readings.in_use else None
            view["off_the_model"] = [*readings.differences, *readings.corrected_links]
            view["learning"] = self._learns
            view["wakes"] = self._metrics.wakes_so_far
            view["configuration_version"] = context.versions.number
            view["events"] = {status: context.recent.statuses[status] for status in STATUSES}
            view["sink_lag"] = {sink.name: sink.lag for sink in context.sink_workers}
        return reply(view)

    async def network(self, request: web.Request) -> web.Response:
        body = await self._network.encoded(
            self._access.engine(), self._context.awake, may_be_old="cached" in request.query
        )
        return web.Response(body=body, content_type="application/json")

    async def recent(self, _: web.Request) -> web.Response:
        recent = self._context.recent
        await self._context.worker.idle()
        recent.sample(self._access.engine().state)
        return reply(
            {"time": time.time(), "history": list(recent.history), "decisions": recent.decisions()}
        )

    async def chains(self, request: web.Request) -> web.StreamResponse:
        engine, query = self._access.engine(), request.query
        if (form := query.get("as", "rows")) not in FORMS:
            raise http_error(web.HTTPBadRequest, f"as: {unknown('form', form, FORMS)}")
        is_whole, part = query.get("limit") == "all", slice(None)
        if not is_whole:
            limit = whole_number(request, "limit", _LONGEST_LIST, default=100)
            offset = whole_number(request, "offset", LAST_SEQ, default=0)
            part = slice(offset, offset + limit)
        link = self._access.link(request).hops if "source" in query or "target" in query else ()
        search = Search(
            query.get("q", ""), query.get("node"), query.get("through"), link, query.get("tenant")
        )
        marks, readings = self._context.installations.uninstalled(), self._context.readings
        reading = self._context.chain_stats.read(engine, max_age=_age_allowed(request))
        async with self._downloads if is_whole else nullcontext():
            # Searches queue here, so that a scrape never waits for more than one of them.
            async with self._search_turn, reading as stats:
                try:
                    found = await self._searcher.do(
                        lambda: reply(chain_list(stats, search, part, marks, readings, form))
                    )
                finally:  # If the request is cancelled, the thread still reads the figures.
                    await self._searcher.idle()
            return await _sent(request, found)

    async def tenants(self, request: web.Request) -> web.Response:
        limit = whole_number(request, "limit", LAST_SEQ, default=_LONGEST_LIST)
        engine = self._access.engine()
        rows = await self._context.worker.do(
            lambda: views.tenants_view(engine.state, engine.catalogue)
        )
        return reply({"total": len(rows), "tenants": rows[:limit]})

    async def state(self, request: web.Request) -> web.StreamResponse:
        async def body(leadership: Leadership) -> bytes:
            return (await lookups.whole_state(leadership))[1]

        return await self._download(request, body)

    async def checkpoint(self, request: web.Request) -> web.StreamResponse:
        async def body(leadership: Leadership) -> bytes:
            return (await lookups.checkpoint(leadership))[1]

        return await self._download(request, body)

    async def decision(self, request: web.Request) -> web.StreamResponse:
        seq = whole_number(request, "seq", LAST_SEQ)
        return await self._download(
            request, lambda leadership: lookups.whole_decision(leadership, seq)
        )

    async def _download(
        self, request: web.Request, read: Callable[[Leadership], Awaitable[bytes]]
    ) -> web.StreamResponse:
        """Send JSON that may be large. Only a few such bodies are in memory at any time."""
        async with AsyncExitStack() as turn:
            async with self._access.leadership() as leadership:
                await turn.enter_async_context(self._downloads)
                body = await read(leadership)
            return await _sent(request, web.Response(body=body, content_type="application/json"))


async def _sent(request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
    """Send a large body in chunks, so that a client that does not read has little buffered."""
    body = getattr(response, "body", None)
    if not isinstance(body, bytes) or len(body) <= _CHUNK_BYTES or request.method == "HEAD":
        return response
    stream = web.StreamResponse(status=response.status, headers=response.headers)
    stream.content_length = len(body)
    try:
        await stream.prepare(request)
        for start in range(0, len(body), _CHUNK_BYTES):
            async with asyncio.timeout(_CHUNK_SECONDS):
                await stream.write(body[start : start + _CHUNK_BYTES])
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return stream


def _age_allowed(request: web.Request) -> float:
    """How old the chains' figures may be, in seconds. Polling pages ask for `cached` ones."""
    return _LIST_AGE_SECONDS if "cached" in request.query else 0


def _file(path: Path) -> Handler:
    content = path.read_bytes()

    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")

    return handler


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _application(handlers: Handlers) -> web.Application:
    routes = {
        "/": _file(_PAGE / "index.html"),
        **{
            f"/page/{path.name}": _file(path)
            for path in _PAGE.iterdir()
            if path.suffix in _CONTENT_TYPES
        },
        "/metrics": handlers.metrics,
        "/healthz": handlers.health,
        "/readyz": handlers.readiness,
        "/api/status": handlers.status,
        "/api/network": handlers.network,
        "/api/recent": handlers.recent,
        "/api/chains": handlers.chains,
        "/api/tenants": handlers.tenants,
        "/api/chain": handlers.details.chain,
        "/api/node": handlers.details.node,
        "/api/link": handlers.details.link,
        "/api/history": handlers.details.history,
        "/api/decisions": handlers.details.decisions,
        "/api/remedies": handlers.details.remedies,
        "/api/failure": handlers.details.failure,
        "/api/log": handlers.change_log.log,
        "/api/availability": handlers.change_log.availability,
        "/api/state": handlers.state,
        "/api/checkpoint": handlers.checkpoint,
        "/api/decision": handlers.decision,
    }
    app = web.Application(middlewares=[handlers.guard])
    app.add_routes(web.get(path, handler) for path, handler in routes.items())
    app.on_response_prepare.append(_add_headers)
    return app


@asynccontextmanager
async def http_server(
    address: Address, handlers: Handlers, *, or_any_port: bool
) -> AsyncIterator[Address]:
    app = _application(handlers)
    # With `handler_cancellation`, a request whose client has gone does no more work.
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, handler_cancellation=True)
    await runner.setup()
    try:
        await listen(
            lambda at: web.TCPSite(runner, at.host, at.port).start(),
            address,
            or_any_port=or_any_port,
            advice="choose another address with --http",
        )
        yield Address(address.host, runner.addresses[0][1])
    finally:
        await runner.cleanup()
