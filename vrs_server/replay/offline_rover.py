"""A rover without a connection: a virtual station at a given position, whose epochs are kept."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from models.compiled import Records
from models.errors import InputError
from models.frames.frame import Frame
from models.observations import Vector
from ntrip.rtcm import ObservationFormat
from vrs_server.config.mountpoints import Mountpoint, OffsetKm
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Client, Collector, Rover, VirtualEpoch


class Request(NamedTuple):
    """The virtual station that is wanted."""

    position_m: Vector
    form: ObservationFormat | None = None
    """That of its RTCM; None for arrays alone."""
    interval_s: int | None = None
    offset_km: OffsetKm = 0.0
    stays: bool = False
    """Whether its first offset must be kept."""
    user: str = ""
    """The account that asks, whose own base may then be its master."""


class Served(NamedTuple):
    """One of its epochs."""

    made: VirtualEpoch
    position_m: Vector
    """As it was asked for, before any offset."""
    frame: Frame | None
    """The stations', and so the position's, if it is declared."""
    observed: Records | None = None
    """The master's cells before any was dropped, where they are known."""


class OfflineRover:
    """A rover for the epochs from `start_s` on. Create it before the core's first epoch."""

    def __init__(self, core: Processor, request: Request, start_s: float = -math.inf) -> None:
        self.rover: Rover | None = None
        self._core, self._position_m, self._start_s = core, request.position_m, start_s
        self._collector = Collector(rtcm=request.form is not None)
        self._client = Client(request.user)
        self._stays, form = request.stays, request.form or ObservationFormat.MSM7
        mountpoint = Mountpoint(name="FILE", format=form.value, offset_km=request.offset_km)
        # A file may have a longer interval than a caster offers.
        self._mountpoint = mountpoint.model_copy(update={"interval_s": request.interval_s or 0})
        core.offer([self._mountpoint], core.datum)

    def connect(self, now_s: float) -> None:
        """Join the core if its newest epoch is wanted. Call it before each flush."""
        if self.rover is None and (self._core.newest_s or -math.inf) >= self._start_s:
            self.rover = self._core.connect(self._collector, self._mountpoint, now_s, self._client)
            self.rover.stays = self._stays
            self._core.fix_at(self.rover, self._position_m, now_s, self._start_s)

    def take(self) -> Iterator[Served]:
        """The epochs made since the last call."""
        if self._collector.is_closed:
            raise InputError("an epoch could not be made, because of an internal error")
        while self._collector.epochs:
            yield Served(self._collector.epochs.popleft(), self._position_m, self._core.datum.frame)
