"""The sending half of a caster's connection to one client.

- Stale corrections are worse than none, so little is queued, here or in the kernel. A write is
  taken whole or dropped whole: a client never sees part of a frame.
- The first data is held back briefly, as some clients discard what shares a read with the reply.
- A client that has stopped sending may still be listening. Only a write tells which.

A client loses whole epochs past a backlog of 8 KiB, and is closed after it has been stuck for 30 s.
"""

import asyncio
import enum
import logging
import socket
import struct
import sys

from ntrip.gga import GgaProblem
from ntrip.request import Request
from ntrip.wire import Wire

HOLD_S = 0.1
MAX_HELD_BYTES = 32768  # room for a greeting with every ephemeris
MAX_BACKLOG_BYTES = 8192
KERNEL_BUFFER_BYTES = 8192  # Linux doubles it; left alone, it grows to hold minutes of epochs
STUCK_TIMEOUT_S = 30.0
HALF_CLOSED_IDLE_S = 10.0
HALF_CLOSED_POLL_S = 0.25
SILENT_S = 3.0
# Of Linux's struct tcp_info: retransmits, unacked, last_ack_recv in ms.
_TCP_INFO = struct.Struct("=2xB21xI28xI")
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}

log = logging.getLogger(__name__)


class Ending(enum.StrEnum):
    """Why a connection ended."""

    LEFT = "left"
    """The client hung up, or its link was lost."""
    SLOW_LINK = "slow_link"
    """Its link did not take the data."""
    REPLACED = "replaced"
    """Another connection of its account took its place under the account's limit."""
    ACCOUNT_REMOVED = "account_removed"
    ACCOUNT_EXPIRED = "account_expired"
    ACCOUNT_CHANGED = "account_changed"
    SERVICE = "service"
    """The service stopped, or could not go on with this stream."""


class Connection:
    """A client that was granted a stream. `bytes_sent` counts what `send` has accepted."""

    def __init__(self, wire: Wire, request: Request, chunked: bool = False) -> None:
        self.request, self.address = request, wire.address
        self.bytes_sent = 0
        self.gga_problem: GgaProblem | None = GgaProblem.NOT_SENT
        self.unreadable_gga: str | None = None
        """Its last GGA that could not be read, with the cause."""
        self.ending = Ending.LEFT
        """Why it ended, once it has."""
        self._wire, self._transport, self._chunked = wire, wire.transport, chunked
        self._half_closed = False
        self._loop = asyncio.get_running_loop()
        self._held: bytearray | None = bytearray()
        self._stuck: asyncio.TimerHandle | None = None
        _keep_queues_short(self._transport)
        self._loop.call_later(HOLD_S, self._release)

    def send(self, data: bytes) -> bool:
        """Send all of `data`, or return False and send none: the client is behind, or gone."""
        if self._stuck or self._transport.is_closing():
            return False
        if self._held is None:
            self._write(data)
        elif len(self._held) <= MAX_HELD_BYTES:
            self._held += data
        else:
            return False
        self.bytes_sent += len(data)
        return True

    def close(self, ending: Ending = Ending.SERVICE) -> None:
        """Hang up without waiting for a slow client. The handler is told on a later loop turn."""
        if not self._transport.is_closing():
            self.ending = ending
        self._release()
        if self._chunked and not self._transport.is_closing():
            self._wire.write(b"0\r\n\r\n")
        self._wire.drop()
        self._transport.abort()

    @property
    def seems_dead(self) -> bool:
        """Whether there are signs that nobody listens, as when a rover has lost its mobile link."""
        if self._half_closed or self._stuck or self._transport.is_closing():
            return True
        return self.unanswered_s >= SILENT_S

    @property
    def unanswered_s(self) -> float:
        """How long the peer has been silent while we repeat data to it. Only Linux tells."""
        if sys.platform != "linux" or self._transport.is_closing():
            return 0.0
        sock = self._transport.get_extra_info("socket")
        info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        retransmits, unacknowledged, silent_ms = _TCP_INFO.unpack(info)
        return silent_ms / 1000.0 if retransmits and unacknowledged else 0.0

    # The caster reports the transport's events through the next two methods.

    def set_stuck(self, stuck: bool) -> None:
        if self._stuck:
            self._stuck.cancel()
        self._stuck = self._loop.call_later(STUCK_TIMEOUT_S, self._give_up) if stuck else None

    def watch_half_closed(self, bytes_seen: int = -1, idle_s: float = 0.0) -> None:
        """Poll for the reset that a departed client gives to a write: nothing reads any more."""
        self._half_closed = True
        if self._transport.is_closing():
            return
        idle_s = idle_s + HALF_CLOSED_POLL_S if bytes_seen == self.bytes_sent else 0.0
        sock = self._transport.get_extra_info("socket")
        if sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) or idle_s >= HALF_CLOSED_IDLE_S:
            self.close(Ending.LEFT)
        else:
            self._loop.call_later(
                HALF_CLOSED_POLL_S, self.watch_half_closed, self.bytes_sent, idle_s
            )

    def _write(self, data: bytes) -> None:
        if data:  # an empty chunk would end the stream
            self._wire.write(b"%x\r\n%s\r\n" % (len(data), data) if self._chunked else data)

    def _release(self) -> None:
        held, self._held = self._held, None
        if held and not self._transport.is_closing():
            self._write(bytes(held))

    def _give_up(self) -> None:
        log.info("closing %s: it has not kept up for %g s", self.address, STUCK_TIMEOUT_S)
        self.close(Ending.SLOW_LINK)


def _keep_queues_short(transport: asyncio.Transport) -> None:
    transport.set_write_buffer_limits(high=MAX_BACKLOG_BYTES)
    sock = transport.get_extra_info("socket")
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, KERNEL_BUFFER_BYTES)


def keep_alive(transport: asyncio.Transport) -> None:
    """Turn on TCP keep-alive, to find clients that vanish while nothing is sent to them."""
    sock = transport.get_extra_info("socket")
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
