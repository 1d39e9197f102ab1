"""What lies between a client's socket and NTRIP: a PROXY header and TLS, each optional.

TLS is done here, not by asyncio, so that it can share the port with plain NTRIP and follow a
PROXY header, so that a handshake counts against the limits, and so that there is one send queue.
"""

import asyncio
import contextlib
import os
import ssl
from dataclasses import dataclass

from ntrip import proxy
from ntrip.errors import TlsError

_UNREAD_BYTES = 65_536
_TLS_HANDSHAKE = 0x16
_TLS_RECORD_BYTES = 16_384


@dataclass(frozen=True, slots=True)
class Layers:
    tls: ssl.SSLContext | None = None
    tls_required: bool = False
    proxy_protocol: bool = False


class Wire:
    __slots__ = ("_header", "_layers", "_started", "_tls", "address", "transport")

    def __init__(self, transport: asyncio.Transport, layers: Layers) -> None:
        self.transport = transport
        self.address: str = (transport.get_extra_info("peername") or ("",))[0]
        self._layers = layers
        self._header = b"" if layers.proxy_protocol else None
        self._started = False
        self._tls: _Tls | None = None

    @property
    def knows_address(self) -> bool:
        return self._header is None

    def receive(self, data: bytes) -> bytes:
        """The NTRIP bytes in what the socket gave, without PROXY header or TLS.

        Raises RequestError or ssl.SSLError.
        """
        if self._header is not None:
            self._header += data
            if not (parts := proxy.split_header(self._header)):
                return b""
            self.address, data, self._header = parts[0] or self.address, parts[1], None
        if data and not self._started:
            self._started = True
            if data[0] == _TLS_HANDSHAKE:
                if not self._layers.tls:
                    raise TlsError("this caster has no TLS")
                self._tls = _Tls(self._layers.tls)
            elif self._layers.tls_required:
                raise TlsError("this caster requires TLS")
        if not self._tls:
            return data
        try:
            return self._tls.decrypt(data)
        finally:
            self.transport.write(self._tls.outgoing.read())  # the handshake, or an alert

    def write(self, data: bytes) -> None:
        self.transport.write(self._tls.encrypt(data) if self._tls else data)

    def end(self) -> None:
        """Say that nothing more will be written."""
        if self._tls:
            self.transport.write(self._tls.goodbye())
        try:
            self.transport.write_eof()
        except OSError:  # it has left already
            self.transport.abort()

    def drop(self) -> None:
        """Close at once. Unread input would make that a reset, which loses our last words."""
        if not self.transport.is_closing():
            self.end()
            with contextlib.suppress(OSError):
                os.read(self.transport.get_extra_info("socket").fileno(), _UNREAD_BYTES)
            self.transport.abort()


class _Tls:
    __slots__ = ("_incoming", "_session", "outgoing")

    def __init__(self, context: ssl.SSLContext) -> None:
        self._incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._session = context.wrap_bio(self._incoming, self.outgoing, server_side=True)

    def decrypt(self, data: bytes) -> bytes:
        self._incoming.write(data)
        plain = bytearray()
        with contextlib.suppress(ssl.SSLWantReadError):
            while piece := self._session.read(_TLS_RECORD_BYTES):
                plain += piece
            self._incoming.read()  # what follows the client's goodbye would pile up unread
        return bytes(plain)

    def encrypt(self, data: bytes) -> bytes:
        with contextlib.suppress(ssl.SSLError):  # in mid-handshake there is no way to say it
            self._session.write(data)
        return self.outgoing.read()

    def goodbye(self) -> bytes:
        with contextlib.suppress(ssl.SSLError):  # the client's answer is not waited for
            self._session.unwrap()
        return self.outgoing.read()
