"""The main benchmark's rovers, on plain sockets, and light enough to keep up with any server."""

import contextlib
import datetime as dt
import select
import socket
import time
from collections.abc import Iterable

import numpy as np

from benchmarks.country_scene import START_S
from ntrip import rtcm
from ntrip.gga import format_gga
from ntrip.request import Request, format_request
from ntrip.rtcm.headers import TAG_SYSTEMS, read_header, resolve_ms

HOST = "127.0.0.1"
_REPLY = b"ICY 200 OK\r\n\r\n"
_GGA_EVERY_S = 10.0


class Crowd:
    """Rovers that keep what they read, with its time, to be checked afterwards."""

    def __init__(self) -> None:
        self.refused = 0
        self._sockets: list[socket.socket] = []
        self._ggas: list[bytes] = []
        self._reads: list[list[tuple[float, bytes]]] = []
        self._numbers: dict[int, int] = {}
        self._poller = select.epoll()
        self._turn, self._turned_s = 0.0, time.monotonic()

    def __len__(self) -> int:
        return len(self._sockets)

    def connect(self, port: int, mountpoint: str, lat_deg: float, lon_deg: float) -> None:
        """Add a rover. It does not tell its position yet."""
        # Finding a free port gets slow when one address has used half of them.
        source = f"127.0.0.{1 + len(self) % 8}", 0
        line = socket.create_connection((HOST, port), timeout=30, source_address=source)
        line.sendall(format_request(Request(mountpoint, 1, "", ""), HOST, port, b""))
        line.setblocking(False)
        self._numbers[line.fileno()] = len(self._sockets)
        self._sockets.append(line)
        self._ggas.append(format_gga(lat_deg, lon_deg, 400.0, dt.datetime.now(dt.UTC)))
        self._reads.append([])
        self._poller.register(line, select.EPOLLIN)

    def tell_positions(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            with contextlib.suppress(OSError):  # a refused rover's socket is closed
                self._sockets[number].send(self._ggas[number])

    def listen(self, until_s: float, located: int) -> None:
        """Read until then. The first `located` rovers send their GGA in turns."""
        while True:
            left_s = until_s - time.monotonic()
            for descriptor, _ in self._poller.poll(min(max(left_s, 0.0), 0.005), 256):
                self._read(self._numbers[descriptor])
            now_s, before = time.monotonic(), int(self._turn)
            self._turn += (now_s - self._turned_s) / _GGA_EVERY_S * located
            self._turned_s = now_s
            self.tell_positions(turn % located for turn in range(before, int(self._turn)))
            if now_s >= until_s:
                return

    def _read(self, number: int) -> None:
        line, data = self._sockets[number], b""
        with contextlib.suppress(ConnectionError):
            data = line.recv(16384)
        if data and not data.startswith(b"HTTP/1.0 503"):
            self._reads[number].append((time.monotonic(), data))
        else:
            self.refused += 1
            line.close()

    def leave(self, staying: int) -> None:
        """Disconnect all but the first rovers."""
        for line in self._sockets[staying:]:
            line.close()

    def arrivals_s(self, seconds: int) -> np.ndarray:
        """When each epoch's last byte was read, by second and rover; NaN if it never was.

        Raises ValueError if any byte is not in a valid frame.
        """
        arrived_s = np.full((seconds, len(self)), np.nan)
        for number, reads in enumerate(self._reads):
            framer = rtcm.Framer()
            for read_s, data in reads:
                for frame in framer.feed(data.removeprefix(_REPLY)):
                    kind = rtcm.message_type(frame)
                    if kind in TAG_SYSTEMS and not (header := read_header(frame, kind)).more:
                        second = round(resolve_ms(header, START_S) / 1000 - START_S)
                        if second >= 0:
                            arrived_s[second, number] = read_s
            if framer.skipped_bytes:
                raise ValueError(f"rover {number} was sent bytes that are in no frame")
        return arrived_s

    def close(self) -> None:
        self.leave(0)
        self._poller.close()
