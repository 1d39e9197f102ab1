"""What the network and its master give a rover: the facts behind "I have no fix".

They are worked out from a rover's status, so that ingest can do it for a caster node's rovers.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from models.coordinates import from_degrees
from models.observations import Vector
from models.signals import PER_SYSTEM, SIGNAL_IDS, System
from models.sites import sites_at
from vrs_server.api.pacing import paced
from vrs_server.api.schema import ForecastCause, RoverStatus
from vrs_server.core.masters import reach_of_m
from vrs_server.core.rovers import Client, RoverState
from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.messages import legacy_signals
from vrs_server.engine.station import FEWEST_SATELLITES, Station
from vrs_server.engine.stations import distance_m
from vrs_server.network.corrected_epoch import Mode
from vrs_server.network.layout import REACH_KM, Layout
from vrs_server.network.topology import LONGEST_KM
from vrs_server.service.service import Service

WARM_UP_S = 1200.0  # after a cold start, low satellites stay floats for about this long
_L2C = [SIGNAL_IDS[System.GPS][code] for code in ("2S", "2L", "2X")]


class _Master:
    """What all the rovers of one online master have in common."""

    def __init__(self, service: Service, station: Station, epoch: MasterEpoch) -> None:
        core, node = service.core, service.core.network.nodes.get(station)
        self.network, self.epoch = core.network, epoch
        self.baselines = {n.station: b for n, b in node.baselines.items()} if node else {}
        self.online = [each for each in self.baselines if core.masters.is_online(each)]
        self.has_l2c = _has_l2c(epoch)
        self.is_legacy = bool((epoch.cells["sat"] // PER_SYSTEM <= int(System.GLONASS)).all())
        ages_s = [_tracked_s(each.latest) for each in self.online if each.latest]
        age_s = min(_tracked_s(epoch), max(ages_s)) if ages_s else math.inf
        self.warming_up_s = round(age_s) if age_s < WARM_UP_S else None
        sites = [each.latest.site[0] for each in self.baselines if each.latest]
        self._layout = Layout.of(epoch.site[0], sites) if sites else None
        self._service, self._station, self._sites = service, station, sites

    @cached_property
    def _with_absent(self) -> list[tuple[ForecastCause, Layout]]:
        """The polygons with the nearby stations that are starting, and with all not online."""
        core, own = self._service.core, self.epoch.site[0]
        is_young = _tracked_s(self.epoch) < WARM_UP_S
        starting, absent = [], []
        for each in core.stations:
            place_m = self._service.sources.place_of(each)
            if place_m is None or each.stands_alone or core.masters.is_online(each):
                continue
            if distance_m(self._station, place_m) <= 1000 * LONGEST_KM:
                absent.append(sites_at(place_m)[0])
                if is_young and each.latest is None:
                    starting.append(absent[-1])
        groups = (ForecastCause.WARMING_UP, starting), (ForecastCause.NEIGHBOURS_OFFLINE, absent)
        return [(cause, Layout.of(own, self._sites + more)) for cause, more in groups if more]

    def _cause_of_absence(self, position_m: Vector) -> ForecastCause | None:
        """Why the position is outside the polygon, if absent stations would bring it inside."""
        if self._station.stands_alone:
            return None
        inside = (
            cause for cause, layout in self._with_absent if not _outside_km(layout, position_m)
        )
        return next(inside, None)

    @cached_property
    def has_legacy_l2c(self) -> bool:
        """Whether L2C is left in 1004, which holds one L2 signal and prefers P(Y)."""
        return _has_l2c(legacy_signals(self.epoch))

    def outside_km(self, position_m: Vector) -> float | None:
        return _outside_km(self._layout, position_m) if self._layout else None

    def forecast_cause(
        self, position_m: Vector, outside_km: float | None, is_correcting: bool
    ) -> ForecastCause:
        """`is_correcting` says that rovers among the stations are in network mode."""
        if not self.network.enabled:
            return ForecastCause.NETWORK_OFF
        if self.network.is_paused:
            return ForecastCause.WARMING_UP
        if outside_km != 0 and (cause := self._cause_of_absence(position_m)):
            return cause
        if outside_km is None:
            return ForecastCause.NO_NEIGHBOURS
        is_whole = is_correcting and all(
            each in self.online and baseline.is_resolved
            for each, baseline in self.baselines.items()
        )
        if outside_km >= REACH_KM or (outside_km and is_whole):
            return ForecastCause.OUTSIDE
        if not self.online:
            return ForecastCause.NEIGHBOURS_OFFLINE
        if self.warming_up_s is not None:
            return ForecastCause.WARMING_UP
        if is_correcting and len(self.online) < len(self.baselines):
            return ForecastCause.NEIGHBOURS_OFFLINE
        return ForecastCause.UNRESOLVED


async def with_conditions(service: Service, rovers: Iterable[RoverStatus]) -> list[RoverStatus]:
    """These statuses, with their fields on distance, mode and signals filled in."""
    core, rovers = service.core, list(rovers)
    stations = {station.code: station for station in core.stations}
    masters: dict[Station, _Master] = {}
    async for some in paced(rovers, 4):
        for rover in some:
            if rover.lat_deg is None or rover.lon_deg is None:
                continue
            here_m = from_degrees(rover.lat_deg, rover.lon_deg, 0.0)
            station = stations.get(rover.master or "")
            if rover.state is RoverState.OUTSIDE:
                away_m, reach_m = _nearest_m(service, Client(rover.user), here_m)
                rover.nearest_station_km = round(away_m / 1000, 1) if away_m < math.inf else None
                rover.reach_km = reach_m / 1000
            elif rover.state is RoverState.SERVED and station and station.latest:
                if station not in masters:
                    masters[station] = _Master(service, station, station.latest)
                _describe(service, rover, here_m, station, masters[station])
    return rovers


def _outside_km(layout: Layout, position_m: Vector) -> float:
    place_km = layout.locate(sites_at(position_m))[0].tolist()
    return round(math.dist(place_km[:2], place_km[2:4]), 1)


def _nearest_m(service: Service, client: Client, here_m: Vector) -> tuple[float, float]:
    """The distance to the nearest station, open or only listed, and how far that one reaches."""
    reach_m = service.core.stations.reach_m
    found = [(away_m, reach_m) for away_m in service.sources.listed_away_m(here_m)]
    for station in filter(client.may_use, service.core.stations):
        if place_m := service.sources.place_of(station):
            found.append((math.dist(place_m, here_m), reach_of_m(station.stands_alone, reach_m)))
    return min(found, default=(math.inf, reach_m))


def _describe(
    service: Service, rover: RoverStatus, here_m: Vector, station: Station, master: _Master
) -> None:
    if (mountpoint := service.core.mountpoints.get(rover.mountpoint.upper())) is None:
        return
    rover.legacy_master = master.is_legacy
    if not master.has_l2c:
        rover.no_l2c = "master"
    elif mountpoint.format == "legacy" and not master.has_legacy_l2c:
        rover.no_l2c = "mountpoint"
    if rover.mode is None:
        return
    rover.outside_network_km = master.outside_km(here_m)
    rover.warming_up_s = master.warming_up_s
    if rover.mode is Mode.FORECAST:
        epoch = service.core.masters.latest(station, mountpoint.sent_systems)
        is_correcting = bool(epoch and epoch.field.live and epoch.weight)
        rover.forecast_cause = master.forecast_cause(
            here_m, rover.outside_network_km, is_correcting
        )


def _has_l2c(epoch: MasterEpoch) -> bool:
    """Whether enough GPS satellites have an L2C phase to be of use."""
    cells = epoch.cells
    is_gps = cells["sat"] // PER_SYSTEM == int(System.GPS)
    counted = is_gps & np.isin(cells["signal"], _L2C) & np.isfinite(cells["phase_m"])
    return len(set(cells["sat"][counted].tolist())) >= FEWEST_SATELLITES


def _tracked_s(epoch: MasterEpoch) -> float:
    """The age of the station's oldest arc. No ambiguity of its baselines can be older."""
    return float(epoch.cells["lock_s"].max(initial=0.0))
