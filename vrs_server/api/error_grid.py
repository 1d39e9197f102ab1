"""The expected error over an area: what a rover that connected at each node would be told now.

Nothing here is a model of its own. The core chooses each node's master, and that master's latest
epoch gives the error, as they do for a rover.

Only public stations that are online count. In a cluster, ingest answers.
"""

import asyncio
import itertools
from collections.abc import Iterable
from typing import Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from models.coordinates import from_degrees
from vrs_server.api.pacing import paced
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.engine.station import Station
from vrs_server.engine.virtual import VirtualStation
from vrs_server.network.corrected_epoch import CorrectedEpoch
from vrs_server.service.service import Service

_MOST_NODES = 1024  # about a second when paced, and a cluster's node waits only five
_SLICE = 16
_Place = tuple[float, float]


class Area(BaseModel):
    """A grid of latitudes and longitudes, with a node on each corner."""

    south_deg: float = Field(ge=-90, le=90, description="The latitude of the southern nodes")
    north_deg: float = Field(ge=-90, le=90, description="The latitude of the northern nodes")
    west_deg: float = Field(ge=-180, le=180, description="The longitude of the western nodes")
    east_deg: float = Field(ge=-180, le=180, description="The longitude of the eastern nodes")
    rows: int = Field(default=32, ge=2, le=256, description="How many latitudes")
    columns: int = Field(
        default=32, ge=2, le=256, description=f"How many longitudes; {_MOST_NODES} nodes at most"
    )
    mountpoint: str | None = Field(
        default=None, max_length=100, description="By default, the first that is no relay"
    )

    @model_validator(mode="after")
    def _is_an_area(self) -> Self:
        if self.south_deg >= self.north_deg or self.west_deg >= self.east_deg:
            raise ValueError("south_deg must be less than north_deg, and west_deg than east_deg")
        if self.rows * self.columns > _MOST_NODES:
            raise ValueError(f"rows times columns must be at most {_MOST_NODES}")
        return self


class ErrorGrid(BaseModel):
    """The `expected_error_m` that a new rover would have at each node."""

    mountpoint: str | None = Field(
        description="Null, with an empty grid, if no such mountpoint sends a virtual station"
    )
    lats_deg: list[float] = Field(description="Of the rows, from south to north")
    lons_deg: list[float] = Field(description="Of the columns, from west to east")
    expected_error_m: list[list[float | None]] = Field(
        description="The standard error of an L1 range at the zenith, by row and column; null "
        "where no public station that is online would serve a rover"
    )


class ErrorGrids:
    """Works out one grid at a time, so that many requests take no more of the loop than one."""

    def __init__(self, service: Service) -> None:
        self._service, self._lock = service, asyncio.Lock()

    async def read(self, area: Area) -> ErrorGrid:
        if (mountpoint := self._mountpoint(area.mountpoint)) is None:
            return ErrorGrid(mountpoint=None, lats_deg=[], lons_deg=[], expected_error_m=[])
        lats_deg = np.linspace(area.south_deg, area.north_deg, area.rows).round(6).tolist()
        lons_deg = np.linspace(area.west_deg, area.east_deg, area.columns).round(6).tolist()
        async with self._lock:
            errors_m = await self._errors_m(itertools.product(lats_deg, lons_deg), mountpoint)
        rows = [[errors_m.get((lat, lon)) for lon in lons_deg] for lat in lats_deg]
        return ErrorGrid(
            mountpoint=mountpoint.name, lats_deg=lats_deg, lons_deg=lons_deg, expected_error_m=rows
        )

    def _mountpoint(self, name: str | None) -> Mountpoint | None:
        offered = self._service.core.mountpoints.items()
        named = (each for key, each in offered if name is None or key == name.upper())
        return next((each for each in named if each.observations), None)

    async def _errors_m(
        self, places_deg: Iterable[_Place], mountpoint: Mountpoint
    ) -> dict[_Place, float]:
        """By place, of those that would be served."""
        core, served = self._service.core, list[tuple[Station, _Place]]()
        async for some in paced(places_deg, _SLICE):
            for place_deg in some:
                here_m = from_degrees(*place_deg, 0.0)
                master = core.masters.choose(here_m, None, self._service.clock())
                if master and core.datum.shift_m(mountpoint, here_m, core.newest_s or 0.0):
                    served.append((master, place_deg))
        # Errors cost a few kernel calls for each master in a slice, so its places go together.
        served.sort(key=lambda pair: pair[0].number)
        errors_m: dict[_Place, float] = {}
        async for pairs in paced(served, _SLICE):
            for master, group in itertools.groupby(pairs, key=lambda pair: pair[0]):
                if epoch := core.masters.latest(master, mountpoint.sent_systems):
                    errors_m |= _told_m(epoch, [place_deg for _, place_deg in group])
        return errors_m


def _told_m(epoch: CorrectedEpoch, places_deg: list[_Place]) -> dict[_Place, float]:
    """The expected error at each place, at the master's height. It is never rounded down."""
    height_m = float(epoch.master.site["height_m"][0])
    virtuals = [VirtualStation(0, from_degrees(*each, height_m)) for each in places_deg]
    errors_m = np.hypot(*epoch.zenith_errors_m(virtuals)[1].T)
    return dict(zip(places_deg, (np.ceil(errors_m * 1e4) / 1e4).tolist(), strict=True))
