"""A connected rover, and where its epochs go."""

import enum
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from models.coordinates import from_degrees
from models.observations import Epoch, Vector
from ntrip.gga import Gga
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.relay import Relay
from vrs_server.engine.station import Station
from vrs_server.engine.virtual import VirtualStation
from vrs_server.network.corrected_epoch import View

RTK_FIXED = 4
"""The quality in a GGA sentence that means an RTK fix."""
_NOT_FIXED = 2, 5  # differential and RTK float. Many clients repeat a 1 whatever their receiver has


class RoverState(enum.StrEnum):
    SERVED = "served"
    NO_POSITION = "no position yet"
    NO_STATION = "no station online"
    OUTSIDE = "outside coverage"


class Sink(Protocol):
    """Takes a rover's RTCM, such as its connection to the caster."""

    def send(self, data: bytes) -> bool:
        """Take all of `data`, or none of it and return False."""

    def close(self) -> None:
        """End the rover's stream. Whoever connected the rover then disconnects it."""


class VirtualEpoch(NamedTuple):
    """One epoch of a virtual station, with the corrected epoch that it was made from."""

    epoch: Epoch
    view: View
    rtcm: bytes
    virtual: VirtualStation


class Collector:
    """Takes a rover's epochs as arrays, and with `rtcm` also as bytes, for its owner to pop."""

    def __init__(self, rtcm: bool = False) -> None:
        self.rtcm, self.is_closed = rtcm, False
        self.epochs: deque[VirtualEpoch] = deque()

    def close(self) -> None:
        self.is_closed = True


class Client(NamedTuple):
    """Who a rover is, by its NTRIP request."""

    user: str = ""
    user_agent: str = ""
    address: str = ""
    connected_unix_s: float = 0.0
    avoids: frozenset[str] = frozenset()
    """The codes of stations that it never gets as master, such as the one that it surveys."""

    def may_use(self, station: Station) -> bool:
        """Whether that station may be its master."""
        return (not station.users or self.user in station.users) and station.code not in self.avoids


NOBODY = Client()


@dataclass(eq=False, slots=True)
class Rover:
    """One connection of a rover."""

    id: int
    sink: Sink | Collector
    mountpoint: Mountpoint
    client: Client
    connected_s: float
    """On the steady clock."""
    gga: Gga | None = None
    anchor_m: Vector | None = None
    """Where it was when its master was last chosen."""
    base: VirtualStation | Relay | None = None
    """What it is sent. This alone holds its master."""
    lacks_velocity: bool = False
    """Its mountpoint's frame cannot be had where it is, so it gets nothing."""
    stays: bool = False
    """Its first offset is kept for good, since its file has one position."""
    offset_moves: int = 0
    """How often a change of its offset has cost it its ambiguities."""
    epochs_sent: int = 0
    epochs_dropped: int = 0
    bytes_sent: int = 0
    first_fix_s: float | None = None
    """From connecting to its first RTK-fixed GGA."""
    _sent_at_gga: int = 0
    _fixed_at_gga: int = 0

    @property
    def master(self) -> Station | None:
        return self.base.master if self.base else None

    @property
    def virtual(self) -> VirtualStation | None:
        return self.base if isinstance(self.base, VirtualStation) else None

    def send(self, data: bytes) -> bool:
        """Give RTCM to its sink. False if that did not take it."""
        if isinstance(self.sink, Collector) or not self.sink.send(data):
            return False
        self.bytes_sent += len(data)
        return True

    @property
    def is_fixed(self) -> bool | None:
        """Whether it has an RTK fix; None if its GGA does not tell."""
        quality = self.gga.quality if self.gga else 0
        return quality == RTK_FIXED if quality in (RTK_FIXED, *_NOT_FIXED) else None

    @property
    def epochs_fixed(self) -> int:
        """The epochs sent while its latest GGA said RTK fixed."""
        return self._fixed_at_gga + bool(self.is_fixed) * (self.epochs_sent - self._sent_at_gga)

    def report(self, gga: Gga, now_s: float) -> None:
        self._fixed_at_gga, self._sent_at_gga = self.epochs_fixed, self.epochs_sent
        self.gga = gga
        if gga.quality == RTK_FIXED and self.first_fix_s is None:
            self.first_fix_s = now_s - self.connected_s


@dataclass(slots=True)
class Traffic:
    """Sums over rovers."""

    connections: int = 0
    epochs_sent: int = 0
    epochs_dropped: int = 0
    sent_bytes: int = 0

    def add(self, rover: Rover) -> None:
        self.connections += 1
        self.epochs_sent += rover.epochs_sent
        self.epochs_dropped += rover.epochs_dropped
        self.sent_bytes += rover.bytes_sent


def position_m(gga: Gga, height_m: float = 0.0) -> Vector:
    return from_degrees(gga.lat_deg, gga.lon_deg, height_m)
