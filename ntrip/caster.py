"""The NTRIP caster: a listening port. What to serve, and to whom, is the service's affair."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from ntrip.connection import Connection
from ntrip.limits import Limits
from ntrip.lobby import Lobby
from ntrip.request import Request
from ntrip.roles import Gate, Handler, OnRefusal, Upload, Uploads
from ntrip.session import House, Session
from ntrip.wire import Layers

__all__ = ["Caster", "Connection", "Handler", "Request", "Upload", "Uploads"]

LISTEN_BACKLOG = 16384  # the kernel caps it at net.core.somaxconn


class Caster:
    """An NTRIP caster on one port.

    Without a gate everyone is served, and without `uploads` no base may push.
    `on_refusal` is told of each client that gets no stream. While `is_overloaded`, requests for a
    stream are answered with 503, and a client that stops sending is closed.
    """

    def __init__(
        self,
        handler: Handler,
        *,
        gate: Gate | None = None,
        uploads: Uploads | None = None,
        limits: Limits | None = None,
        layers: Layers | None = None,
        chunked: bool = False,
        on_refusal: OnRefusal = lambda cause, request, address: None,
        is_overloaded: Callable[[], bool] = lambda: False,
    ) -> None:
        limits, layers = limits or Limits(), layers or Layers()
        self._house = House(
            handler,
            gate,
            uploads,
            limits,
            layers,
            chunked,
            Lobby(limits),
            on_refusal=on_refusal,
            is_overloaded=is_overloaded,
        )
        self._server: asyncio.Server | None = None

    def configure(self, limits: Limits, layers: Layers) -> None:
        """Change the terms for the clients to come. Those connected keep theirs."""
        self._house = replace(self._house, limits=limits, layers=layers)
        self._house.lobby.limits = limits

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port: with 0 the system picks one."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: Session(self._house), host, port
        )
        # Not through asyncio's own `backlog`, which is also how many errors it logs per
        # loop turn once the process is out of file descriptors.
        for listener in self._server.sockets:
            with listener.dup() as same_socket:
                same_socket.listen(LISTEN_BACKLOG)
        return int(self._server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        """Stop listening and hang up. On return the handler has heard of every disconnection."""
        if self._server:
            self._server.close()
        for _ in range(2):  # lets clients that were accepted a moment ago register
            await asyncio.sleep(0)
        while everyone := self._house.lobby.everyone:
            for session in list(everyone):
                session.hang_up()
            await asyncio.sleep(0)
