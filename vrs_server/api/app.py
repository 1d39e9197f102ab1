"""The application, and uvicorn on the service's own event loop."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import AsyncIterator, Iterator

import uvicorn
from fastapi import Depends, FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

from ntrip.answers import refuse_overload
from vrs_server.access.operator import operator_only
from vrs_server.api import (
    accounts,
    atlas,
    bases,
    errors,
    history,
    metrics,
    position,
    reference,
    reload,
    rinex,
    routes,
    surveys,
)
from vrs_server.api.backend import Backend
from vrs_server.console import pages
from vrs_server.service.listeners import listening
from vrs_server.service.service import Service
from vrs_server.version import __version__

MAX_CONNECTIONS = 200
FIRST_REQUEST_TIMEOUT_S = 15.0


def create_app(service: Service, backend: Backend | None = None) -> FastAPI:
    backend = backend or Backend(service)
    # Without `openapi_url` FastAPI has none of its own pages, which load scripts from the internet.
    app = FastAPI(
        title="vrs-server", version=__version__, description=reference.OVERVIEW, openapi_url=None
    )
    operator = Depends(operator_only(lambda: service.config.api))
    errors.add_handlers(app)
    app.include_router(routes.router(backend, operator))
    app.include_router(bases.router(backend, operator))
    for module in (accounts, metrics, history, rinex, surveys, reload):
        app.include_router(module.router(service, operator))
    app.include_router(position.router())
    app.include_router(atlas.router(backend))
    app.include_router(reference.router(app))
    app.include_router(pages.router(service.config.api))
    return app


class _BoundedProtocol(H11Protocol):
    """uvicorn's HTTP protocol, with a limit on connections and on the wait for a request.

    uvicorn would keep any number of silent sockets for ever, and the rovers need the descriptors.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.write(refuse_overload("the API has too many connections"))
            transport.close()
        self.loop.call_later(FIRST_REQUEST_TIMEOUT_S, self._close_if_silent)

    def _close_if_silent(self) -> None:
        if not self.cycle:
            self.transport.abort()


class _EmbeddedServer(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The command line handles signals for the whole process."""
        yield


@contextlib.asynccontextmanager
async def serving(service: Service, backend: Backend | None = None) -> AsyncIterator[int]:
    """Serve the API for the length of the block. Gives its port."""
    config, backend = service.config.api, backend or Backend(service)
    host, port, tls = config.host, config.port, config.tls_context()
    with listening("the API", host, port):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    # asyncio does this only for its own sockets. Without it a body waits for its header's ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    settings = uvicorn.Config(
        create_app(service, backend),
        http=_BoundedProtocol,
        proxy_headers=False,
        log_config=None,
        log_level="warning",
        lifespan="off",
        timeout_graceful_shutdown=1,
    )
    settings.load()
    settings.ssl = tls
    if tls:

        def choose_certificate(client: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
            """OpenSSL calls this in each handshake, whether or not the client names a server."""
            client.context = service.api_tls or tls

        tls.sni_callback = choose_certificate
    server = _EmbeddedServer(settings)
    task = asyncio.create_task(server.serve([listener]))
    watching = asyncio.create_task(backend.watcher.run())
    try:
        yield listener.getsockname()[1]
    finally:
        server.should_exit = True
        watching.cancel()
        await asyncio.wait([watching])
        await task
        listener.close()
