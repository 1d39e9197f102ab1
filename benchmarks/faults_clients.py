"""The fault run's clients: rovers that check what they get, and clients that misbehave."""

import asyncio
import contextlib
import datetime as dt
import fcntl
import math
import random
import socket
import sys
import termios
from collections import Counter
from collections.abc import AsyncIterator
from typing import NamedTuple, NoReturn

import numpy as np

from models.coordinates import to_degrees
from models.observations import Epoch, StationInfo, Vector
from models.signals import BANDS, LIGHT_M_S, PER_SYSTEM
from ntrip import rtcm
from ntrip.gga import format_gga
from ntrip.request import Request, format_request
from ntrip.rtcm.headers import TAG_SYSTEMS, read_header, resolve_ms
from vrs_server.clock import wall_clock_s
from vrs_server.simulation.rbmc import ROVER_LLH
from vrs_server.simulation.world import Receiver, World

HOST = "127.0.0.1"
JUMP_M = 0.09  # under half the shortest wavelength
OLD_S = 4.0


class Slip(NamedTuple):
    """A slip at a rover's master. It counts as `case` if the rover's phases of `sat` span it."""

    case: str
    sat: int
    time_s: float
    latest_s: float = math.inf
    """It does not count if the rover's next epoch is later than this."""


class _Arc(NamedTuple):
    """A phase as it was last seen."""

    seen_s: float
    lock_s: float
    error_m: float
    """Sent minus true, less the clock of its chain."""
    chain_s: float
    """When the run of epochs began whose clocks are tied together by unflagged phases."""


class Link(NamedTuple):
    """One connection of a rover."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def unread_bytes(self) -> int:
        descriptor = self.writer.get_extra_info("socket").fileno()
        return int.from_bytes(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)


class Rover:
    """A rover that checks each frame. Given the `world`, it also compares phases with the truth.

    It remembers its lock times from one connection to the next, as RTKLIB does.
    """

    def __init__(self, user: str, mountpoint: str, place_m: Vector, world: World | None) -> None:
        self.user = user
        # A relayed stream is the station's own, jumps and all.
        self.is_judged = world is not None and mountpoint != "NEAR"
        self.slips: list[Slip] = []
        """Those that its epochs have yet to reach."""
        self.sats: list[int] = []
        """The satellites with a phase in its last epoch, if it is judged."""
        self.returned_s = 0.0
        """When it last reconnected; infinite while it is away."""
        self.counts: Counter[str] = Counter()
        self.findings: list[str] = []
        self.newest_s = self.oldest_s = self.largest_step_m = self.clock_error_s = 0.0
        self.spoil_next_read = False
        self._mountpoint, self._place_m, self._world = mountpoint, place_m, world
        self._decoder = rtcm.StreamDecoder(wall_clock_s())
        self._truth: Receiver | None = None
        self._arcs: dict[tuple[int, int], _Arc] = {}
        self._last = -1, 0.0

    async def run(self, port: int) -> None:
        """Stay connected until cancelled."""
        async with self.connected(port) as link:
            await self.listen(link)

    @contextlib.asynccontextmanager
    async def connected(self, port: int) -> AsyncIterator[Link]:
        """Log in, always with the same user and user agent. The block's end cuts the link."""
        link = Link(*await asyncio.open_connection(HOST, port))
        request = Request(self._mountpoint, 1, self.user, "secret", "NTRIP fault run")
        gga = format_gga(*to_degrees(self._place_m), dt.datetime.now(dt.UTC))
        try:
            link.writer.write(format_request(request, HOST, port, gga))
            yield link
        finally:
            link.writer.transport.abort()

    async def listen(self, link: Link, span_s: float | None = None) -> None:
        """Read and check a new connection's data for so long. An earlier end counts as dropped."""
        framer = rtcm.Framer()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(span_s):
                with contextlib.suppress(OSError, EOFError):
                    await link.reader.readuntil(b"ICY 200 OK\r\n\r\n")
                    while data := await link.reader.read(65_536):
                        self._read(framer, data)
                self.counts["dropped"] += 1

    def _read(self, framer: rtcm.Framer, data: bytes) -> None:
        if self.spoil_next_read:
            data, self.spoil_next_read = data[:9] + data[10:], False
        invalid = framer.skipped_bytes + self._decoder.counts.malformed
        for frame in framer.feed(data):
            self._take(frame)
        self.counts["invalid"] += framer.skipped_bytes + self._decoder.counts.malformed - invalid

    def _take(self, frame: bytes) -> None:
        self.counts["frames"] += 1
        if (number := rtcm.message_type(frame)) in TAG_SYSTEMS:
            now_s = wall_clock_s() + self.clock_error_s
            header = read_header(frame, number)
            time_s = resolve_ms(header, now_s) / 1000
            station_id, last_s = self._last
            went_back = time_s < last_s
            # A relay that changes station starts on that station's epoch, which may be behind.
            excused = self._mountpoint == "NEAR" and header.station_id != station_id
            if abs(now_s - time_s) > OLD_S or (went_back and not excused):
                self.counts["old"] += 1
                self.findings.append(f"{self._mountpoint}: {number} of {time_s} after {last_s}")
            self.counts["relay stepped back"] += went_back and excused
            self._last = header.station_id, time_s
            self.newest_s = max(self.newest_s, time_s)
            self.oldest_s = max(self.oldest_s, now_s - time_s)
        if self.is_judged:
            for event in self._decoder.decode(frame):
                if isinstance(event, Epoch) and self._truth:
                    self._judge(event, self._truth.observe(event.time_s))
                elif isinstance(event, StationInfo) and event.position_m:
                    self._move_truth(event.position_m)

    def _move_truth(self, told_m: Vector) -> None:
        if not self._truth or self._truth.position_m != told_m:
            self._truth = Receiver(self._world, "TRUE", told_m)
            self._truth.clock_s = 0.0

    def _judge(self, sent: Epoch, truth: Epoch) -> None:
        """Count the phases that have jumped with no flag.

        A phase's step is the change in sent minus true phase, less the median of all the steps.
        An epoch without any unflagged phase ties no clock to the one before, so phases from either
        side of it have a median each.
        """
        true = dict(zip(_keys(truth), truth.cells[["phase_m", "rate_m_s"]].tolist(), strict=True))
        # The tags are in the master's time. Its codes tell how far that is from the truth's.
        codes_m = dict(zip(_keys(truth), truth.cells["code_m"].tolist(), strict=True))
        rows = [
            (key, *row)
            for key, row in zip(
                _keys(sent), sent.cells[["code_m", "phase_m", "lock_s"]].tolist(), strict=True
            )
            if key in true and math.isfinite(row[1])
        ]
        if not rows:
            return
        late_s = (
            float(np.nanmedian([code_m - codes_m[key] for key, code_m, *_ in rows])) / LIGHT_M_S
        )
        errors_m = {
            key: phase_m - true[key][0] + late_s * true[key][1] for key, _, phase_m, _ in rows
        }
        locks_s = {key: lock_s for key, _, _, lock_s in rows}
        chains: dict[float, dict[tuple[int, int], float]] = {}
        for key in locks_s.keys() & self._arcs.keys():
            old = self._arcs[key]
            # As RTKLIB reads it: the length of a gap flags nothing.
            if locks_s[key] == 0 or locks_s[key] < old.lock_s:
                self.counts["flagged"] += 1
            else:
                chains.setdefault(old.chain_s, {})[key] = errors_m[key] - old.error_m
        chain_s, clock_m = sent.time_s, 0.0
        for chain_s in sorted(chains, key=lambda each: len(chains[each])):  # the largest goes on
            clock_m = float(np.median(list(chains[chain_s].values())))
            for key, step_m in chains[chain_s].items():
                self.counts["steps"] += 1
                self.largest_step_m = max(self.largest_step_m, size_m := abs(step_m - clock_m))
                if size_m > JUMP_M:
                    self.counts["jumps"] += 1
                    self.findings.append(
                        f"{self.user} on {self._mountpoint}: {key} jumped {size_m:.3f} m between "
                        f"{self._arcs[key].seen_s} and {sent.time_s}, "
                        f"lock time {self._arcs[key].lock_s} then {locks_s[key]} s"
                    )
        for key, lock_s in locks_s.items():
            self._arcs[key] = _Arc(sent.time_s, lock_s, errors_m[key] - clock_m, chain_s)
        self.sats = sorted({sat for (sat, _), *_ in rows})
        for slip in [slip for slip in self.slips if slip.time_s <= sent.time_s]:
            self.slips.remove(slip)
            self.counts[slip.case] += slip.sat in self.sats and sent.time_s <= slip.latest_s


def _keys(epoch: Epoch) -> list[tuple[int, int]]:
    sats = epoch.cells["sat"]
    bands = BANDS[sats // PER_SYSTEM, epoch.cells["signal"]]
    return list(zip(sats.tolist(), bands.tolist(), strict=True))


def _request(mountpoint: str, lat_deg: float, lon_deg: float, height_m: float) -> bytes:
    gga = format_gga(lat_deg, lon_deg, height_m, dt.datetime.now(dt.UTC))
    return f"GET /{mountpoint} HTTP/1.0\r\n\r\n".encode() + gga


async def pester(port: int, rng: random.Random, counts: Counter[str]) -> NoReturn:
    """Keep 20 idle sockets, 10 slow readers and 5 senders of garbage at the caster."""
    garbage = b"GET ", b"GET /VRS HTTP/1.1\r\n", b"SOURCE ", b"\x16\x03\x01", b"POST / HTTP/1.1\r\n"

    async def visit(kind: str) -> NoReturn:
        loop = asyncio.get_running_loop()
        await asyncio.sleep(rng.uniform(3, 8))
        while True:
            with socket.socket() as line, contextlib.suppress(OSError):
                line.setblocking(False)
                line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                await loop.sock_connect(line, (HOST, port))
                counts[kind] += 1
                if kind == "slow readers":
                    await loop.sock_sendall(line, _request("VRS_MSM7", *ROVER_LLH))
                elif kind == "garbage requests":
                    data = rng.choice(garbage) + rng.randbytes(rng.choice((9, 300, 20_000)))
                    await loop.sock_sendall(line, data)
                await asyncio.sleep({"idle sockets": 20, "slow readers": 90}.get(kind, 0.5))
            await asyncio.sleep(0.5)

    async with asyncio.TaskGroup() as group:
        for kind in ["idle sockets"] * 20 + ["slow readers"] * 10 + ["garbage requests"] * 5:
            group.create_task(visit(kind))
    raise AssertionError("the visits never end")
