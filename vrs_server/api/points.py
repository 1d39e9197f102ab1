"""Every rover in 16 bytes, for a map. One copy is shared by all who ask."""

import asyncio
import base64
import math
import struct
import time
from collections import defaultdict

from pydantic import BaseModel, Field

from vrs_server.api.pacing import paced
from vrs_server.api.reports import connected
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Rover, RoverState
from vrs_server.engine.station import Station
from vrs_server.network.corrected_epoch import Mode

POINT = struct.Struct("<IffBBBx")
_STATES = {
    RoverState.SERVED: 0,
    RoverState.NO_POSITION: 1,
    RoverState.NO_STATION: 2,
    RoverState.OUTSIDE: 3,
}
_MODES = {None: 0, Mode.FORECAST: 1, Mode.NETWORK: 2}
_KEPT_S_PER_ROVER = 0.001  # so the cost per second is the same for any number of rovers


class RoverPoints(BaseModel):
    """The positions and states of one node's rovers, packed for a map."""

    node: str | None = Field(description="The cluster's node that has them; null on one server")
    points: str = Field(
        description="Base64 of 16 little-endian bytes a rover: id (u32); latitude and longitude "
        "in degrees (f32, NaN if unknown); state (0 served, 1 no position yet, 2 no station "
        "online, 3 outside coverage); GGA quality; mode (0 none, 1 forecast, 2 network); padding"
    )


class PointCache:
    """The packed rovers. A copy is reused for 1 s for each 1,000 rovers."""

    def __init__(self, core: Processor) -> None:
        self._core, self._lock = core, asyncio.Lock()
        self._points, self._stale_s = "", -math.inf

    async def read(self, node: str | None) -> RoverPoints:
        async with self._lock:
            if time.monotonic() >= self._stale_s:
                self._points = base64.b64encode(await self._build()).decode()
                self._stale_s = time.monotonic() + _KEPT_S_PER_ROVER * len(self._core.rovers)
        return RoverPoints(node=node, points=self._points)

    async def _build(self) -> bytes:
        # Modes cost a kernel call for each master in a slice, so a master's rovers go together.
        groups: defaultdict[Station | None, list[Rover]] = defaultdict(list)
        async for some in paced(connected(self._core), 1000):
            for rover in some:
                groups[rover.master].append(rover)
        ordered = (rover for group in groups.values() for rover in group)
        return b"".join([self._pack(some) async for some in paced(ordered, 128)])

    def _pack(self, rovers: list[Rover]) -> bytes:
        states = [self._core.state(rover) for rover in rovers]
        modes, rows = self._core.modes(rovers), []
        for rover, state in zip(rovers, states, strict=True):
            gga = rover.gga
            place_deg = (gga.lat_deg, gga.lon_deg) if gga else (math.nan, math.nan)
            quality, mode = min(gga.quality, 255) if gga else 0, _MODES[modes.get(rover)]
            rows.append(POINT.pack(rover.id % 2**32, *place_deg, _STATES[state], quality, mode))
        return b"".join(rows)
