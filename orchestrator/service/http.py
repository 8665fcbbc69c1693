"""Metrics and health checks, read-only.

Handlers run on the daemon's own loop, between decisions, so none sees half an event.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from orchestrator.service.addresses import Address, listen
from orchestrator.service.control import Control


@asynccontextmanager
async def http_server(
    address: Address,
    control: Control,
    registry: CollectorRegistry,
    *,
    or_any_port: bool,
) -> AsyncIterator[Address]:
    async def index(_: web.Request) -> web.Response:
        return web.Response(text="sfcd\n\n/metrics\n/healthz\n/readyz\n")

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        problem = control.problem
        return web.Response(text=f"{problem or 'ready'}\n", status=503 if problem else 200)

    app = web.Application()
    routes = {"/": index, "/metrics": metrics, "/healthz": health, "/readyz": readiness}
    app.add_routes(web.get(path, handler) for path, handler in routes.items())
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
