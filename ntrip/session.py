"""One client of the caster, a rover or a base, from its first byte to its last.

- A task exists only during a login, and no timer once it streams.
- A request is answered before any GGA. A client is never dropped for sending none.
- Whatever one client sends, and whatever the service raises for it, harms only that client.
"""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass, field
from typing import cast

from ntrip import answers
from ntrip.connection import Connection, Ending, keep_alive
from ntrip.errors import RequestError, TlsError
from ntrip.gga import Gga
from ntrip.limits import Allowance, Limits, subscriber
from ntrip.lobby import Lobby
from ntrip.request import Event, Request, RequestParser
from ntrip.roles import Gate, Handler, OnRefusal, Refusal, Upload, Uploads, Verdict
from ntrip.text import Tally
from ntrip.throttle import Throttle, fingerprint
from ntrip.wire import Layers, Wire

BLANK_LINE_WAIT_S = 1.5
LOGIN_TIMEOUT_S = 60.0
LINGER_S = 5.0
MAX_EARLY_BYTES = 65_536  # of a base that does not wait for its answer
_OVER_A_LIMIT = {
    Refusal.FULL: "the caster is full",
    Refusal.CROWDED_ADDRESS: "too many connections from this address have not logged in",
    Refusal.OVERLOADED: "the service is overloaded",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class House:
    """What the sessions of one caster share."""

    handler: Handler
    gate: Gate | None
    uploads: Uploads | None
    limits: Limits
    layers: Layers
    chunked: bool
    lobby: Lobby
    upload_guesses: Throttle = field(default_factory=Throttle)
    refusals: Tally = field(default_factory=lambda: Tally(log))
    on_refusal: OnRefusal = lambda cause, request, address: None
    is_overloaded: Callable[[], bool] = lambda: False


class Session(asyncio.Protocol):
    def __init__(self, house: House) -> None:
        self._house, self._loop, limits = house, asyncio.get_running_loop(), house.limits
        self._parser: RequestParser | None = RequestParser(limits.request_bytes, limits.gga_bytes)
        self._input = Allowance(limits.input_bytes_per_s, self._loop.time())
        self._positions = Allowance(limits.gga_per_s, self._loop.time())
        self._quiet: asyncio.TimerHandle | None = None
        self._deadline: asyncio.TimerHandle | None = None
        self._login: asyncio.Task[None] | None = None
        self._connection: Connection | None = None
        self._upload: Upload | None = None
        self._gga: Gga | None = None
        self._has_position = self._has_warned = False
        self._data = b""
        self._half_closed = False

    @property
    def is_logging_in(self) -> bool:
        return self._login is not None

    def hang_up(self) -> None:
        if self._connection:
            self._connection.close()
        else:
            self._wire.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = Wire(cast(asyncio.Transport, transport), self._house.layers)
        self._allow(self._house.limits.request_timeout_s)
        if not self._house.lobby.arrive(self, self._loop.time()):
            self._turn_away(Refusal.FULL)
        elif self._wire.knows_address:
            self._identify()

    def data_received(self, data: bytes) -> None:
        if pause_s := self._input.overdraw(len(data), self._loop.time()):
            self._wire.transport.pause_reading()
            self._loop.call_later(pause_s, self._wire.transport.resume_reading)
        if not (parser := self._parser):
            return
        with self._contained():
            knew_address = self._wire.knows_address
            data = self._wire.receive(data)
            if self._wire.knows_address and not knew_address:
                self._identify()
            if not (parser.is_complete or parser.seems_complete):
                if self._quiet:
                    self._quiet.cancel()
                self._quiet = self._loop.call_later(BLANK_LINE_WAIT_S, self._finish_request)
            self._dispatch(parser.feed(data))

    def eof_received(self) -> bool:
        self._half_closed = True
        self._finish_request()
        if self._connection and self._house.is_overloaded():
            return False  # most such clients have left, and only serving them would tell
        if self._connection:
            self._connection.watch_half_closed()
        return bool(self._connection or self._login)  # True keeps our direction open

    def pause_writing(self) -> None:
        if self._connection:
            self._connection.set_stuck(True)

    def resume_writing(self) -> None:
        if self._connection:
            self._connection.set_stuck(False)

    def connection_lost(self, exc: Exception | None) -> None:
        self._house.lobby.leave(self)
        for pending in (self._quiet, self._deadline, self._login):
            if pending:
                pending.cancel()
        with self._contained():
            if self._upload:
                self._upload.ended()
            if self._connection:
                self._connection.set_stuck(False)
                if self._house.gate:
                    self._house.gate.left(self._connection)
                self._house.handler.disconnected(self._connection)

    @contextlib.contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            yield
        except RequestError as error:
            self._house.refusals.note(f"refused {self._wire.address}: {error}")
            if self._upload:
                self.hang_up()
            else:
                self._tell(Refusal.TLS if isinstance(error, TlsError) else Refusal.BAD_REQUEST)
                self._answer_finally(answers.refuse_request(str(error)))
        except ssl.SSLError as error:
            self._house.refusals.note(f"refused {self._wire.address}: TLS: {error.reason}")
            if not (self._connection or self._upload):
                self._tell(Refusal.TLS)
            self._wire.transport.abort()
        except Exception:
            log.exception("closing %s on an error", self._wire.address)
            if self._connection:
                self._connection.ending = Ending.SERVICE
            self._wire.transport.abort()

    def _identify(self) -> None:
        if not self._house.lobby.identify(self, self._wire.address, self._loop.time()):
            self._turn_away(Refusal.CROWDED_ADDRESS)

    def _finish_request(self) -> None:
        if self._parser:
            with self._contained():
                self._dispatch(self._parser.finish())

    def _dispatch(self, events: list[Event]) -> None:
        if self._wire.transport.is_closing():
            return
        for event in events:
            if isinstance(event, Request):
                self._answer(event)
            elif isinstance(event, Gga):
                self._gga = event
            elif len(self._data) < MAX_EARLY_BYTES:
                self._data += event
        self._deliver()

    def _deliver(self) -> None:
        if self._wire.transport.is_closing():
            return
        if self._connection and self._parser:
            self._connection.gga_problem = self._parser.gga_problem
            self._connection.unreadable_gga = self._parser.unreadable_gga
        if self._connection and not self._has_position:
            self._warn_of_unreadable_gga()
        if self._connection and self._gga:
            gga, self._gga = self._gga, None
            if self._positions.take(self._loop.time()):
                self._house.handler.position(self._connection, gga)
        elif self._upload:
            data, self._data = self._data, b""
            if data:
                self._upload.feed(data)
            if self._half_closed or (self._parser and self._parser.upload_ended):
                self._wire.transport.close()

    def _warn_of_unreadable_gga(self) -> None:
        """Say once why a rover that does send GGA has no position."""
        fault = self._parser.unreadable_gga if self._parser else None
        self._has_position = self._gga is not None
        if fault and not (self._has_position or self._has_warned):
            self._has_warned = True
            log.warning("the GGA of the rover at %s is unreadable: %s", self._wire.address, fault)

    def _answer(self, request: Request) -> None:
        house, handler = self._house, self._house.handler
        if request.upload:
            self._begin_login(self._admit_base(request))
        elif not request.mountpoint:
            self._tell(Refusal.NO_MOUNTPOINT, request)
            self._answer_finally(answers.list_streams(request, handler.sourcetable()))
        elif not handler.has_mountpoint(request.mountpoint):
            self._refuse_mountpoint(request)
        elif house.is_overloaded():
            self._turn_away(Refusal.OVERLOADED, request)
        elif house.gate:
            self._begin_login(self._admit_rover(request, house.gate))
        else:
            self._stream(request)

    def _refuse_mountpoint(self, request: Request) -> None:
        self._tell(Refusal.UNKNOWN_MOUNTPOINT, request)
        self._answer_finally(answers.refuse_mountpoint(request, self._house.handler.sourcetable()))

    def _begin_login(self, login: Coroutine[None, None, None]) -> None:
        self._allow(LOGIN_TIMEOUT_S)
        self._login = self._loop.create_task(login)

    async def _admit_rover(self, request: Request, gate: Gate) -> None:
        with self._contained():
            try:
                verdict = await gate.admit(request, self._wire.address)
            except asyncio.CancelledError:
                self._tell(Refusal.GAVE_UP, request)
                raise
            self._login = None
            if verdict is not Verdict.GRANTED:
                self._tell(verdict, request)
            if verdict is Verdict.LATER or self._wire.transport.is_closing():
                self.hang_up()
            elif not self._house.handler.has_mountpoint(request.mountpoint):  # gone meanwhile
                self._refuse_mountpoint(request)
            elif verdict is Verdict.GRANTED:
                self._stream(request)
                self._deliver()
            else:
                self._answer_finally(answers.refuse_login(request, verdict))

    async def _admit_base(self, request: Request) -> None:
        house, mountpoint, address = self._house, request.mountpoint, self._wire.address
        key = fingerprint(subscriber(address), mountpoint.upper())
        guess = fingerprint(request.user, request.password)
        with self._contained():
            if (delay_s := house.upload_guesses.delay_s(key, self._loop.time())) is None:
                self._tell(Refusal.BAD_PUSH, request)
                self.hang_up()
                return
            house.upload_guesses.count(key, guess, self._loop.time())
            await asyncio.sleep(delay_s)
            self._login = None
            if house.uploads and not self._wire.transport.is_closing():
                self._upload = house.uploads.accept(
                    mountpoint, request.user, request.password, self.hang_up
                )
            if not self._upload:
                house.refusals.note(f"refused {address}: wrong mountpoint or password for a push")
                self._tell(Refusal.BAD_PUSH, request)
                self._answer_finally(answers.refuse_upload(request))
                return
            house.upload_guesses.forgive(key, guess)
            self._seat(answers.accept_upload(request))
            self._deliver()

    def _stream(self, request: Request) -> None:
        chunked = self._house.chunked and request.revision == 2
        self._seat(answers.accept_stream(request, chunked))
        self._connection = Connection(self._wire, request, chunked)
        if self._house.gate:
            self._house.gate.entered(self._connection)
        self._house.handler.connected(self._connection)
        if self._half_closed:
            self._connection.watch_half_closed()

    def _seat(self, answer: bytes) -> None:
        self._allow(None)
        self._house.lobby.seat(self)
        keep_alive(self._wire.transport)
        self._wire.write(answer)

    def _answer_finally(self, answer: bytes) -> None:
        """Send a last answer, and wait for the client to close first.

        Closing with its GGA unread would reset the connection, and the answer would be lost.
        """
        self._parser = None
        self._allow(LINGER_S)
        self._wire.write(answer)
        self._wire.end()
        if self._half_closed:
            self._wire.transport.close()

    def _turn_away(self, cause: Refusal, request: Request | None = None) -> None:
        """Refuse a client over a limit and close at once, to free its file descriptor."""
        reason = _OVER_A_LIMIT[cause]
        self._tell(cause, request)
        self._house.refusals.note(f"refused {self._wire.address}: {reason}")
        self._wire.write(answers.refuse_overload(reason))
        self._wire.drop()

    def _tell(self, cause: Refusal | Verdict, request: Request | None = None) -> None:
        self._house.on_refusal(cause, request, self._wire.address)

    def _time_out(self) -> None:
        if self._parser and not self._parser.is_complete:
            self._tell(Refusal.BAD_REQUEST)
        self.hang_up()

    def _allow(self, time_s: float | None) -> None:
        for timer in (self._quiet, self._deadline):
            if timer:
                timer.cancel()
        self._quiet = None
        self._deadline = None if time_s is None else self._loop.call_later(time_s, self._time_out)
