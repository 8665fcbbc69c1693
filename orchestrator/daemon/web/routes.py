"""The HTTP server: metrics, health checks, the live page and its JSON. All of it is read-only.

Handlers read the state between decisions, so none sees half an event.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from aiohttp import web

from orchestrator.daemon import lookups
from orchestrator.daemon.control import Control
from orchestrator.daemon.health import OVERDUE_SECONDS
from orchestrator.daemon.lead import Daemon
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.daemon.term import Term
from orchestrator.daemon.views import state as views
from orchestrator.engine import Engine
from orchestrator.errors import SfcdError, quote
from orchestrator.protocol.decisions import STATUSES, encode
from orchestrator.settings.fields import ENGINE_KEYS, Settings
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
_LAST_SEQ = 2**63 - 1

T = TypeVar("T")
Handler = Callable[[web.Request], Awaitable[web.Response]]


class Routes:
    def __init__(
        self, daemon: Daemon, control: Control, metrics: Metrics, settings: Settings
    ) -> None:
        self._daemon = daemon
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
        problem = self._problem()
        return web.Response(text=f"{problem or 'ready'}\n", status=503 if problem else 200)

    async def status(self, request: web.Request) -> web.Response:
        control = self._control
        view: views.View = {
            "ready": not self._problem(),
            "problem": self._problem(),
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
        return _json(view)

    async def network(self, _: web.Request) -> web.Response:
        return _json(await self._read(lambda engine: views.network_view(engine.state)))

    async def recent(self, _: web.Request) -> web.Response:
        recent = self._control.recent
        await self._control.worker.idle()
        recent.sample(self._engine().state)
        return _json(
            {"time": time.time(), "history": list(recent.history), "decisions": recent.decisions()}
        )

    async def chains(self, request: web.Request) -> web.Response:
        limit = _whole_number(request, "limit", _LONGEST_LIST, default="100")
        census = await self._control.census.take(self._engine(), max_age=_age_allowed(request))
        query = request.query.get("q", "")
        marks = self._control.installations.exceptions()
        return _json(await asyncio.to_thread(views.chain_list, census, query, limit, marks))

    async def chain(self, request: web.Request) -> web.Response:
        name = request.query.get("id", "")
        await self._control.worker.idle()
        if view := _live_chain(name, self._engine()):
            live = self._engine().state.chains[name]
            return _json(view | self._control.installations.view_of(live, time.time()))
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

    async def state(self, _: web.Request) -> web.Response:
        async with self._from_the_store() as term:
            _seq, state = await lookups.whole_state(term)
        return web.Response(body=state, content_type="application/json")

    async def checkpoint(self, _: web.Request) -> web.Response:
        async with self._from_the_store() as term:
            body = await lookups.checkpoint(term, self._settings)
        return web.Response(body=body, content_type="application/json")

    async def decision(self, request: web.Request) -> web.Response:
        seq = _whole_number(request, "seq", _LAST_SEQ)
        async with self._from_the_store() as term:
            decision = await lookups.whole_decision(term, seq)
        return web.Response(body=decision, content_type="application/json")

    async def _read(self, view: Callable[[Engine], T]) -> T:
        """For what may take long. Others may read meanwhile, so it must change nothing."""
        return await self._control.ask_engine(partial(view, self._engine()))

    def _problem(self) -> str | None:
        problem = self._control.health.problem
        return problem.text if problem else None

    def _engine(self) -> Engine:
        if self._control.engine is None:
            raise self._no_state()
        return self._control.engine

    @asynccontextmanager
    async def _from_the_store(self) -> AsyncIterator[Term]:
        if self._daemon.term is None:
            raise self._no_state()
        try:
            async with asyncio.timeout(2 * OVERDUE_SECONDS):
                yield self._daemon.term
        except lookups.NotKeptError as error:
            raise _failure(web.HTTPNotFound, str(error)) from None
        except (SfcdError, TimeoutError) as error:
            cause = str(error) or self._problem() or "the daemon is busy"
            raise _failure(web.HTTPServiceUnavailable, cause) from None

    def _no_state(self) -> web.HTTPError:
        return _failure(web.HTTPServiceUnavailable, f"this daemon has no state: {self._problem()}")


def _live_chain(name: str, engine: Engine) -> views.View | None:
    if (live := engine.state.chains.get(name)) is None:
        return None
    view = views.explanation(engine.state, live) | {
        "outdated": engine.catalogue.outdates(live.chain)
    }
    return view | ({"held_by": reason} if (reason := engine.what_holds(name)) else {})


def _failure(kind: type[web.HTTPError], message: str) -> web.HTTPError:
    return kind(text=encode({"error": message}).decode(), content_type="application/json")


def _whole_number(request: web.Request, key: str, most: int, default: str = "") -> int:
    text = request.query.get(key, default)
    if not (text.isascii() and text.isdecimal() and len(text) < 20 and int(text) <= most):
        raise _failure(web.HTTPBadRequest, f"{key}: should be a whole number up to {most}")
    return int(text)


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
        "/api/chain": routes.chain,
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
