"""How a handler gets the state and its request's parameters, or else raises an HTTP error."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from orchestrator.daemon.context import Context
from orchestrator.daemon.health import OVERDUE_SECONDS
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.lifecycle import Daemon
from orchestrator.daemon.lookups import NotKeptError
from orchestrator.engine import Engine
from orchestrator.errors import SfcdError, quote
from orchestrator.model import Link
from orchestrator.protocol.decisions import encode

LAST_SEQ = 2**63 - 1


class StateAccess:
    def __init__(self, daemon: Daemon, context: Context) -> None:
        self._daemon = daemon
        self._context = context

    def problem(self) -> str | None:
        problem = self._context.health.problem
        return problem.text if problem else None

    def engine(self) -> Engine:
        if self._context.engine is None:
            raise self._no_state()
        return self._context.engine

    @asynccontextmanager
    async def leadership(self, seconds: float = 2 * OVERDUE_SECONDS) -> AsyncIterator[Leadership]:
        """Yield the leadership, for work that may wait. After `seconds`, answer 503."""
        if self._daemon.leadership is None:
            raise self._no_state()
        try:
            async with asyncio.timeout(seconds):
                yield self._daemon.leadership
        except NotKeptError as error:
            raise http_error(web.HTTPNotFound, str(error)) from None
        except (SfcdError, TimeoutError) as error:
            cause = str(error) or self.problem() or "the daemon is busy"
            raise http_error(web.HTTPServiceUnavailable, cause) from None

    def node(self, request: web.Request, key: str) -> str:
        if (name := required(request, key)) not in self.engine().state.network.topology.nodes:
            raise http_error(web.HTTPNotFound, f"the network has no node {quote(name)}")
        return name

    def link(self, request: web.Request) -> Link:
        source, target = required(request, "source"), required(request, "target")
        if link := self.engine().state.network.topology.link_at.get((source, target)):
            return link
        message = f"the network has no link from {quote(source)} to {quote(target)}"
        raise http_error(web.HTTPNotFound, message)

    def _no_state(self) -> web.HTTPError:
        return http_error(web.HTTPServiceUnavailable, f"this daemon has no state: {self.problem()}")


def reply(view: object) -> web.Response:
    return web.Response(body=encode(view), content_type="application/json")


def http_error(kind: type[web.HTTPError], message: str) -> web.HTTPError:
    return kind(text=encode({"error": message}).decode(), content_type="application/json")


def required(request: web.Request, key: str) -> str:
    if not (text := request.query.get(key)):
        raise http_error(web.HTTPBadRequest, f"{key}: is required")
    if "\0" in text:  # No id has a NUL, and PostgreSQL would refuse it.
        raise http_error(web.HTTPBadRequest, f"{key}: should have no control characters")
    return text


def whole_number(request: web.Request, key: str, most: int, default: int | None = None) -> int:
    text = request.query.get(key, str(default))
    if not (text.isascii() and text.isdecimal() and len(text) < 20 and int(text) <= most):
        raise http_error(web.HTTPBadRequest, f"{key}: should be a whole number up to {most}")
    return int(text)
