"""The NTRIP client: asyncio over `request` and `reply`.

- Whatever the network or the caster does ends in NtripError, with the cause in plain words.
- A stream has stalled when no valid frame comes, however many other bytes do.
- TLS certificates are always verified.
"""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NoReturn

from ntrip.backoff import Backoff
from ntrip.errors import NtripError
from ntrip.reply import ReplyParser
from ntrip.request import Request, format_request
from ntrip.rtcm import Framer
from ntrip.sourcetable import END_MARK, StreamEntry, parse_sourcetable
from ntrip.text import one_line

__all__ = ["Endpoint", "NtripError", "fetch_sourcetable", "follow", "stream_frames"]

USER_AGENT = "NTRIP vrs-server/0.1"
GGA_INTERVAL_S = 10.0
MAX_SOURCETABLE_BYTES = 8 << 20
_READ_BYTES = 16384


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A caster and one of its streams. `ca_file` replaces the system's trusted certificates."""

    host: str
    port: int
    mountpoint: str = ""
    user: str = ""
    password: str = field(default="", repr=False)
    tls: bool = False
    revision: int = 2
    ca_file: Path | None = None
    plain_tcp: bool = False
    """Whether the port is no caster, and sends RTCM without a request."""
    user_agent: str = USER_AGENT


async def stream_frames(
    endpoint: Endpoint,
    *,
    stall_timeout_s: float = 15.0,
    gga: Callable[[], bytes] | None = None,
    framer: Framer | None = None,
) -> AsyncGenerator[list[bytes], None]:
    """Yield the valid RTCM frames of each read of one connection. Ends only by NtripError."""
    if not (endpoint.mountpoint or endpoint.plain_tcp):
        raise NtripError("no mountpoint was given", refused=True)
    loop = asyncio.get_running_loop()
    request = _request(endpoint, endpoint.mountpoint)
    reply = ReplyParser(request, headless=endpoint.plain_tcp)
    peer = "receiver" if endpoint.plain_tcp else "caster"
    framer = Framer() if framer is None else framer
    delivered = False

    def failure(fault: str) -> NtripError:
        return NtripError(fault) if delivered or endpoint.plain_tcp else reply.explain(fault)

    async with _connect(endpoint, stall_timeout_s) as (reader, writer):
        if not endpoint.plain_tcp:
            position = gga() if gga else b""
            writer.write(format_request(request, endpoint.host, endpoint.port, position))
        stall_at = loop.time() + stall_timeout_s
        gga_at = 0.0
        while loop.time() < stall_at:
            wake_at = stall_at
            # Again right after the reply: a caster may have discarded what came with the request.
            if gga and reply.accepted:
                if loop.time() >= gga_at:
                    writer.write(gga())
                    gga_at = loop.time() + GGA_INTERVAL_S
                wake_at = min(stall_at, gga_at)
            data = await _read(reader, wake_at)
            if data is None:
                continue
            if frames := framer.feed(reply.feed(data)):
                delivered = True
                yield frames
                stall_at = loop.time() + stall_timeout_s
            if not data or reply.ended:
                how = "ended the stream" if reply.accepted else "hung up without a reply"
                raise failure(f"the {peer} {how}")
        awaited = "valid RTCM frame" if reply.accepted else "reply"
        raise failure(f"stalled: no {awaited} for {stall_timeout_s:g} s")


async def follow(
    endpoint: Endpoint,
    on_frames: Callable[[list[bytes]], None],
    on_error: Callable[[NtripError], None],
    *,
    stall_timeout_s: float = 15.0,
    gga: Callable[[], bytes] | None = None,
    framer_factory: Callable[[], Framer] = Framer,
    permit: Callable[[], AbstractAsyncContextManager[None]] = nullcontext,
) -> NoReturn:
    """Stream until cancelled, reporting each failure and reconnecting after it.

    Each connection opens and closes inside a `permit`.
    """
    loop = asyncio.get_running_loop()
    backoff = Backoff()
    while True:
        first_at = last_at = 0.0
        stream = stream_frames(
            endpoint, stall_timeout_s=stall_timeout_s, gga=gga, framer=framer_factory()
        )
        try:
            async with permit(), aclosing(stream):
                async for frames in stream:
                    last_at = loop.time()
                    first_at = first_at or last_at
                    on_frames(frames)
        except NtripError as error:
            on_error(error)
            wait_s = backoff.next_wait_s(refused=error.refused, delivered_s=last_at - first_at)
            await asyncio.sleep(wait_s)


async def fetch_sourcetable(endpoint: Endpoint, timeout_s: float = 10.0) -> list[StreamEntry]:
    """The caster's streams, whatever the endpoint's mountpoint. A cut-off table is an error."""
    deadline = asyncio.get_running_loop().time() + timeout_s
    request = _request(endpoint, "")
    reply = ReplyParser(request)
    body = bytearray(b"\n")
    async with _connect(endpoint, timeout_s) as (reader, writer):
        writer.write(format_request(request, endpoint.host, endpoint.port))
        while not reply.ended and (data := await _read(reader, deadline)):
            searched = max(0, len(body) - len(END_MARK))
            body += reply.feed(data)
            if len(body) > MAX_SOURCETABLE_BYTES:
                raise NtripError(f"the sourcetable exceeds {MAX_SOURCETABLE_BYTES} bytes")
            if body.find(b"\n" + END_MARK, searched) >= 0:
                return parse_sourcetable(bytes(body))
    if data is None:
        raise NtripError(f"no complete sourcetable within {timeout_s:g} s")
    if b"\nSTR;" in body:
        raise NtripError("the sourcetable was cut off")
    raise reply.explain("the caster sent no sourcetable")


def _request(endpoint: Endpoint, mountpoint: str) -> Request:
    revision: Literal[1, 2] = 1 if endpoint.revision == 1 else 2
    return Request(mountpoint, revision, endpoint.user, endpoint.password, endpoint.user_agent)


@asynccontextmanager
async def _connect(
    endpoint: Endpoint, timeout_s: float
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    # Loading certificates reads the disk for tens of milliseconds.
    tls = await asyncio.to_thread(_tls_context, endpoint.ca_file) if endpoint.tls else None
    try:
        async with asyncio.timeout(timeout_s):
            reader, writer = await asyncio.open_connection(endpoint.host, endpoint.port, ssl=tls)
    except (OSError, ValueError, OverflowError) as error:  # the last two: impossible host or port
        where = f"{endpoint.host}:{endpoint.port}"
        raise NtripError(one_line(f"cannot connect to {where}: {_cause(error)}")) from error
    try:
        yield reader, writer
    finally:
        writer.transport.abort()  # a polite TLS close would wait for a peer that may be gone


def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise NtripError(f"cannot read CA certificates from {ca_file}") from error


async def _read(reader: asyncio.StreamReader, deadline: float) -> bytes | None:
    """The next bytes: empty at the end of the stream, None at the deadline."""
    timeout = asyncio.timeout_at(deadline)
    try:
        async with timeout:
            return await reader.read(_READ_BYTES)
    except OSError as error:
        if timeout.expired():  # TCP's own timeout raises the same TimeoutError
            return None
        raise NtripError(f"connection lost: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"certificate rejected ({error.verify_message})"
        case ssl.SSLError():
            return "TLS failed (does this port speak it?)"
        case socket.gaierror():
            return "host name not found"
        case TimeoutError():
            return "timed out"
        case OSError(errno=int(errno)):
            return os.strerror(errno).lower()
        case OSError() if "Connect call failed" in str(error):  # asyncio's summary of several
            return "connection refused or unreachable at each of its addresses"
    return str(error) or "closed by the caster"
