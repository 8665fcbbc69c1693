"""The HTTP server: metrics, health checks, the live page and its JSON. All of it is read-only.

Handlers read the state between decisions, so none sees half an event.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web

from orchestrator.daemon import lookups
from orchestrator.daemon.control import Control
from orchestrator.daemon.lead import Daemon
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.views import state as views
from orchestrator.daemon.views.chains import Search, chain_list
from orchestrator.daemon.views.network import NetworkViews
from orchestrator.daemon.web.access import LAST_SEQ, Access, reply, whole_number
from orchestrator.daemon.web.questions import Questions
from orchestrator.protocol.decisions import STATUSES
from orchestrator.settings.daemon import Settings
from orchestrator.settings.engine import ENGINE_KEYS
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
_LIST_AGE_SECONDS = 0.9
_LONGEST_LIST = 1000

Handler = Callable[[web.Request], Awaitable[web.Response]]


class Routes:
    def __init__(
        self, daemon: Daemon, control: Control, metrics: Metrics, settings: Settings
    ) -> None:
        self._access = Access(daemon, control)
        self._network = NetworkViews(control.worker)
        self.questions = Questions(self._access, control, settings)
        self._control = control
        self._metrics = metrics
        self._settings = settings.model_dump(include=set(ENGINE_KEYS))

    async def metrics(self, _: web.Request) -> web.Response:
        if engine := self._control.engine:
            await self._control.census.take(engine)
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(
            body=await self._metrics.render(), headers={"Content-Type": content_type}
        )

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        problem = self._access.problem()
        return web.Response(text=f"{problem or 'ready'}\n", status=503 if problem else 200)

    async def status(self, request: web.Request) -> web.Response:
        control = self._control
        view: views.View = {
            "ready": not self._access.problem(),
            "problem": self._access.problem(),
            "policy": self._settings["policy"],
            "reload_error": control.reload_error,
        }
        if engine := control.engine:
            census = await control.census.take(engine, max_age=_age_allowed(request))
            await control.worker.idle()
            view |= {"seq": engine.seq, **views.overview(engine.state, census)}
            view["installations"] = control.installations.counts(engine.state) or None
            view["configuration_version"] = control.versions.number
            view["events"] = {status: control.recent.statuses[status] for status in STATUSES}
            view["sink_lag"] = {feeder.name: feeder.lag for feeder in control.feeders}
        return reply(view)

    async def network(self, request: web.Request) -> web.Response:
        body = await self._network.encoded(
            self._access.engine(), may_be_old="cached" in request.query
        )
        return web.Response(body=body, content_type="application/json")

    async def recent(self, _: web.Request) -> web.Response:
        recent = self._control.recent
        await self._control.worker.idle()
        recent.sample(self._access.engine().state)
        return reply(
            {"time": time.time(), "history": list(recent.history), "decisions": recent.decisions()}
        )

    async def chains(self, request: web.Request) -> web.Response:
        limit = whole_number(request, "limit", _LONGEST_LIST, default=100)
        offset = whole_number(request, "offset", LAST_SEQ, default=0)
        engine, query = self._access.engine(), request.query
        census = await self._control.census.take(engine, max_age=_age_allowed(request))
        link = self._access.link(request).hops if "source" in query or "target" in query else ()
        search = Search(query.get("q", ""), query.get("node"), query.get("through"), link)
        marks, part = self._control.installations.exceptions(), slice(offset, offset + limit)
        return reply(await asyncio.to_thread(chain_list, census, search, part, marks))

    async def state(self, _: web.Request) -> web.Response:
        async with self._access.term() as term:
            _seq, state = await lookups.whole_state(term)
        return web.Response(body=state, content_type="application/json")

    async def checkpoint(self, _: web.Request) -> web.Response:
        async with self._access.term() as term:
            body = await lookups.checkpoint(term, self._settings)
        return web.Response(body=body, content_type="application/json")

    async def decision(self, request: web.Request) -> web.Response:
        seq = whole_number(request, "seq", LAST_SEQ)
        async with self._access.term() as term:
            decision = await lookups.whole_decision(term, seq)
        return web.Response(body=decision, content_type="application/json")


def _age_allowed(request: web.Request) -> float:
    """Pages poll, and any number of them can share one census a second."""
    return _LIST_AGE_SECONDS if "cached" in request.query else 0


def _file(path: Path) -> Handler:
    content = path.read_bytes()

    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")

    return handler


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _application(routes: Routes) -> web.Application:
    handlers = {
        "/": _file(_PAGE / "index.html"),
        **{
            f"/page/{path.name}": _file(path)
            for path in _PAGE.iterdir()
            if path.suffix in _CONTENT_TYPES
        },
        "/metrics": routes.metrics,
        "/healthz": routes.health,
        "/readyz": routes.readiness,
        "/api/status": routes.status,
        "/api/network": routes.network,
        "/api/recent": routes.recent,
        "/api/chains": routes.chains,
        "/api/chain": routes.questions.chain,
        "/api/node": routes.questions.node,
        "/api/link": routes.questions.link,
        "/api/history": routes.questions.history,
        "/api/decisions": routes.questions.decisions,
        "/api/remedies": routes.questions.remedies,
        "/api/failure": routes.questions.failure,
        "/api/state": routes.state,
        "/api/checkpoint": routes.checkpoint,
        "/api/decision": routes.decision,
    }
    app = web.Application()
    app.add_routes(web.get(path, handler) for path, handler in handlers.items())
    app.on_response_prepare.append(_add_headers)
    return app


@asynccontextmanager
async def http_server(
    address: Address, routes: Routes, *, or_any_port: bool
) -> AsyncIterator[Address]:
    app = _application(routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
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
