"""What is above the stations: each one's satellites, and the ionosphere model in force."""

import math

import numpy as np
from pydantic import BaseModel, Field

from models import gpstime
from models.coordinates import from_degrees, to_degrees
from models.signals import satellite_name
from models.sites import sites_at
from vrs_server.api.pacing import paced
from vrs_server.api.reports import public
from vrs_server.api.schema import GpsTime
from vrs_server.service.service import Service

_NODES = 25
_MARGIN_DEG = 8.0  # about where a satellite at 20° pierces the shell
_ZENITH = np.tile([0.0, 0.0, 1.0], (_NODES, 1, 1))


class Satellite(BaseModel):
    """One satellite, as seen from a station."""

    name: str = Field(description="As in RINEX, such as G05")
    azimuth_deg: float = Field(description="From north, through east")
    elevation_deg: float = Field(description="Above the horizon")
    fixed: bool = Field(description="Its integers are known on a baseline of this station")


class Sky(BaseModel):
    """The usable satellites of a station's latest epoch."""

    satellites: list[Satellite] = Field(description="Empty unless the station is online")


class Vtec(BaseModel):
    """Vertical TEC on a latitude and longitude grid around the stations."""

    time: GpsTime = Field(description="In the GPS time scale")
    models: list[str] = Field(description="Those that a station on the grid would use; or none")
    lats_deg: list[float] = Field(description="The grid's rows")
    lons_deg: list[float] = Field(description="The grid's columns")
    tecu: list[list[float | None]] = Field(description="By latitude; null where no model holds")


def sky_of(service: Service, code: str) -> Sky | None:
    """The satellites of the station with that code, or None if there is no such station."""
    core = service.core
    if (station := next((each for each in public(service) if each.code == code), None)) is None:
        return None
    if not (station.latest and station.is_online(service.clock())):
        return Sky(satellites=[])
    epoch, master = core.masters.latest(station), station.latest
    baselines = [each.fixed for each in epoch.neighbours.values()] if epoch else []
    seen = zip(master.sky.sats.tolist(), master.paths.directions[0].tolist(), strict=True)
    return Sky(
        satellites=[
            Satellite(
                name=satellite_name(sat),
                azimuth_deg=round(math.degrees(math.atan2(east, north)) % 360, 1),
                elevation_deg=round(math.degrees(math.asin(min(up, 1.0))), 1),
                fixed=any(fixed[sat] for fixed in baselines),
            )
            for sat, (east, north, up) in seen
        ]
    )


async def vtec_of(service: Service, ahead_s: float) -> Vtec:
    """Vertical TEC `ahead_s` from now. Like a station, each point uses the first valid model."""
    stations, time_s = service.core.stations, round(service.now_s() + ahead_s)
    answer = Vtec(time=gpstime.to_calendar(time_s), models=[], lats_deg=[], lons_deg=[], tecu=[])
    places = [
        to_degrees(s.info.position_m) for s in public(service) if s.latest and s.info.position_m
    ]
    if not (places and (models := list(stations.products.ionospheres))):
        return answer
    answer.lats_deg = _axis_deg([place[0] for place in places], 85.0)
    answer.lons_deg = _axis_deg([place[1] for place in places], 180.0)
    async for [lat_deg] in paced(answer.lats_deg, 1):
        sites = sites_at(*(from_degrees(lat_deg, lon_deg, 0.0) for lon_deg in answer.lons_deg))
        chosen = [next((m for m in models if m.covers(site, time_s)), None) for site in sites]
        used = [model for model in models if model in chosen]
        tecu = {m: m.slant_tecu(sites, _ZENITH, float(time_s))[:, 0].round(1) for m in used}
        answer.tecu.append([float(tecu[m][i]) if m else None for i, m in enumerate(chosen)])
        answer.models += [model.name for model in used if model.name not in answer.models]
    return answer


def _axis_deg(values_deg: list[float], limit_deg: float) -> list[float]:
    ends_deg = min(values_deg) - _MARGIN_DEG, max(values_deg) + _MARGIN_DEG
    low_deg, high_deg = np.clip(ends_deg, -limit_deg, limit_deg)
    return [round(each, 3) for each in np.linspace(low_deg, high_deg, _NODES).tolist()]
