"""The HTTP server: metrics, health checks, the live page and its JSON. All of it is read-only.

Handlers run on the daemon's own loop, between decisions, so none sees half an event.
"""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web

from orchestrator.engine import Engine
from orchestrator.errors import quote
from orchestrator.protocol.decisions import STATUSES, encode
from orchestrator.service import views
from orchestrator.service.addresses import Address, listen
from orchestrator.service.control import Control
from orchestrator.service.metrics import Metrics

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


class _Routes:
    def __init__(self, control: Control, metrics: Metrics, policy: str) -> None:
        self._control = control
        self._metrics = metrics
        self._policy = policy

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
        problem = self._control.problem
        return web.Response(text=f"{problem or 'ready'}\n", status=503 if problem else 200)

    async def status(self, request: web.Request) -> web.Response:
        control = self._control
        view: views.View = {
            "ready": not control.problem,
            "problem": control.problem,
            "policy": self._policy,
            "reload_error": control.reload_error,
        }
        if engine := control.engine:
            census = await control.census.take(engine, max_age=_age_allowed(request))
            view |= {"seq": engine.seq, **views.overview(engine.state, census)}
            view["events"] = {status: control.recent.statuses[status] for status in STATUSES}
            view["sink_lag"] = {feeder.name: feeder.lag for feeder in control.feeders}
        return _json(view)

    async def network(self, _: web.Request) -> web.Response:
        return _json(views.network_view(self._engine().state))

    async def recent(self, _: web.Request) -> web.Response:
        recent = self._control.recent
        recent.sample(self._engine().state)
        return _json(
            {"time": time.time(), "history": list(recent.history), "decisions": recent.decisions()}
        )

    async def chains(self, request: web.Request) -> web.Response:
        limit = request.query.get("limit", "100")
        if not (
            limit.isascii() and limit.isdecimal() and len(limit) < 9 and int(limit) <= _LONGEST_LIST
        ):
            return _json({"error": f"limit: should be a whole number up to {_LONGEST_LIST}"}, 400)
        census = await self._control.census.take(self._engine(), max_age=_age_allowed(request))
        return _json(views.chain_list(census, request.query.get("q", ""), int(limit)))

    async def chain(self, request: web.Request) -> web.Response:
        name, state = request.query.get("id", ""), self._engine().state
        if live := state.chains.get(name):
            return _json(views.explanation(state, live))
        if refusal := self._control.recent.refusals.get(name):
            return _json(
                {
                    "chain": name,
                    "state": refusal["status"],
                    "seq": refusal["seq"],
                    "reason": refusal["reason"],
                }
            )
        return _json({"error": f"no chain {quote(name)} is live, or was refused lately"}, 404)

    def _engine(self) -> Engine:
        if self._control.engine is None:
            text = encode({"error": f"this daemon has no state: {self._control.problem}"}).decode()
            raise web.HTTPServiceUnavailable(text=text, content_type="application/json")
        return self._control.engine


def _age_allowed(request: web.Request) -> float:
    """Pages poll, and any number of them can share one census a second."""
    return _LIST_AGE_SECONDS if "cached" in request.query else 0


def _json(view: object, status: int = 200) -> web.Response:
    return web.Response(body=encode(view), status=status, content_type="application/json")


def _file(path: Path) -> Handler:
    content = path.read_bytes()

    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")

    return handler


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _application(routes: _Routes) -> web.Application:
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
        "/api/chain": routes.chain,
    }
    app = web.Application()
    app.add_routes(web.get(path, handler) for path, handler in handlers.items())
    app.on_response_prepare.append(_add_headers)
    return app


@asynccontextmanager
async def http_server(
    address: Address, control: Control, metrics: Metrics, policy: str, *, or_any_port: bool
) -> AsyncIterator[Address]:
    app = _application(_Routes(control, metrics, policy))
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
