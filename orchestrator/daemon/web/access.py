"""How a handler gets at the state and at its request, and what it answers if it cannot."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from orchestrator.daemon.control import Control
from orchestrator.daemon.health import OVERDUE_SECONDS
from orchestrator.daemon.lead import Daemon
from orchestrator.daemon.lookups import NotKeptError
from orchestrator.daemon.term import Term
from orchestrator.engine import Engine
from orchestrator.errors import SfcdError, quote
from orchestrator.model import Link
from orchestrator.protocol.decisions import encode

LAST_SEQ = 2**63 - 1


class Access:
    def __init__(self, daemon: Daemon, control: Control) -> None:
        self._daemon = daemon
        self._control = control

    def problem(self) -> str | None:
        problem = self._control.health.problem
        return problem.text if problem else None

    def engine(self) -> Engine:
        if self._control.engine is None:
            raise self._no_state()
        return self._control.engine

    @asynccontextmanager
    async def term(self, seconds: float = 2 * OVERDUE_SECONDS) -> AsyncIterator[Term]:
        """For what may have to wait for the store."""
        if self._daemon.term is None:
            raise self._no_state()
        try:
            async with asyncio.timeout(seconds):
                yield self._daemon.term
        except NotKeptError as error:
            raise refusal(web.HTTPNotFound, str(error)) from None
        except (SfcdError, TimeoutError) as error:
            cause = str(error) or self.problem() or "the daemon is busy"
            raise refusal(web.HTTPServiceUnavailable, cause) from None

    def node(self, request: web.Request, key: str) -> str:
        if (name := required(request, key)) not in self.engine().state.network.topology.nodes:
            raise refusal(web.HTTPNotFound, f"the network has no node {quote(name)}")
        return name

    def link(self, request: web.Request) -> Link:
        source, target = required(request, "source"), required(request, "target")
        if link := self.engine().state.network.topology.link_at.get((source, target)):
            return link
        message = f"the network has no link from {quote(source)} to {quote(target)}"
        raise refusal(web.HTTPNotFound, message)

    def _no_state(self) -> web.HTTPError:
        return refusal(web.HTTPServiceUnavailable, f"this daemon has no state: {self.problem()}")


def reply(view: object) -> web.Response:
    return web.Response(body=encode(view), content_type="application/json")


def refusal(kind: type[web.HTTPError], message: str) -> web.HTTPError:
    return kind(text=encode({"error": message}).decode(), content_type="application/json")


def required(request: web.Request, key: str) -> str:
    if not (text := request.query.get(key)):
        raise refusal(web.HTTPBadRequest, f"{key}: is required")
    if "\0" in text:  # No id has one, and PostgreSQL takes none.
        raise refusal(web.HTTPBadRequest, f"{key}: should have no control characters")
    return text


def whole_number(request: web.Request, key: str, most: int, default: int | None = None) -> int:
    text = request.query.get(key, str(default))
    if not (text.isascii() and text.isdecimal() and len(text) < 20 and int(text) <= most):
        raise refusal(web.HTTPBadRequest, f"{key}: should be a whole number up to {most}")
    return int(text)
