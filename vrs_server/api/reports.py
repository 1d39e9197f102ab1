"""The service's state in the API's terms."""

import datetime as dt
import math
import statistics
from collections import Counter
from operator import attrgetter

import numpy as np

from models import gpstime
from models.coordinates import to_degrees
from models.observations import Vector
from models.signals import System, satellite_name, system_of
from ntrip.connection import Connection
from ntrip.gga import GgaProblem
from vrs_server.api import schema
from vrs_server.api.pacing import paced
from vrs_server.api.streams import stream_of
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Collector, Rover, RoverState, position_m
from vrs_server.downloads.scheduler import ProductReport
from vrs_server.engine.station import Station
from vrs_server.engine.stations import distance_m
from vrs_server.history.shares import RecentShares, counts_of
from vrs_server.network.baseline import Baseline
from vrs_server.service.health import StationState
from vrs_server.service.isolation import isolated
from vrs_server.service.service import Service
from vrs_server.service.upstream import Upstream
from vrs_server.version import __version__


def online(service: Service) -> list[Station]:
    return service.health.online()


def public(service: Service) -> list[Station]:
    """The stations that anyone may locate. The others are own bases, shown under `/bases`."""
    return [station for station in service.core.stations if not station.users]


def connected(core: Processor) -> list[Rover]:
    """The rovers on the caster. The core also has one for each own base's survey."""
    return [rover for rover in core.rovers.values() if not isinstance(rover.sink, Collector)]


def status(service: Service) -> schema.Status:
    core, readiness = service.core, service.readiness()
    up, rovers = online(service), _rovers_by_master(core)
    apart, unknown = (
        ", ".join(isolated(core, service.clock())),
        service.listener.unknown_mountpoints,
    )
    return schema.Status(
        version=__version__,
        origin=service.origin,
        ready=readiness.is_ready,
        standing_by=readiness.is_standing_by,
        readiness=readiness.detail,
        uptime_s=round(service.uptime_s, 1),
        gps_time=gpstime.to_calendar(core.newest_s) if core.newest_s else None,
        stations=sum(not station.users for station in service.health.stations()),
        stations_online=sum(not station.users for station in up),
        rovers=rovers.total(),
        rovers_served=sum(rovers[station] for station in up),
        mountpoints=[each.name for each in core.mountpoints.values()],
        frames={each.name: each.delivers for each in core.mountpoints.values()},
        offset_mountpoints=[each.name for each in core.mountpoints.values() if each.offset_km],
        recording=service.rinex_jobs is not None,
        recording_problem=service.recording_problem,
        accounts_problem=service.accounts_problem,
        antenna_problem=f"unlike antennas cost {apart} their baselines" if apart else None,
        reload_problem=service.reloader.problem,
        needs_restart=service.reloader.last.needs_restart,
        load=service.runner.load.state,
        dropped_epochs=service.runner.load.dropped_epochs,
        unknown_mountpoint_requests=unknown.count,
        last_unknown_mountpoint=unknown.latest,
    )


def _rovers_by_master(core: Processor) -> Counter[Station | None]:
    """How many rovers each master has."""
    return Counter(map(attrgetter("master"), connected(core)))


async def stations(service: Service) -> list[schema.StationStatus]:
    rovers, causes = _rovers_by_master(service.core), isolated(service.core, service.clock())
    slices = paced(public(service), 4)
    return [
        _station(service, s, causes.get(s.code), rovers[s]) async for some in slices for s in some
    ]


def rovers(service: Service) -> list[schema.RoverStatus]:
    """Every rover's status. This blocks the event loop, so use `search.find` for many rovers."""
    return [rover_status(service, rover, None) for rover in connected(service.core)]


async def network(service: Service, recent: RecentShares) -> schema.NetworkStatus:
    whole, up = service.core.network, set(online(service))
    shown = [e for e in whole.baselines.values() if not any(s.users for s in e.stations)]
    slices = paced(shown, 8)
    return schema.NetworkStatus(
        enabled=whole.enabled,
        edges=[_baseline(e, up, recent) async for some in slices for e in some],
        misclosures=whole.misclosures,
        i95=[
            schema.HourlyIndex(hour=gpstime.to_calendar(hour_s), i95_ppm=round(index_ppm, 2))
            for hour_s, index_ppm in whole.i95.hourly_ppm().items()
        ],
    )


def _baseline(baseline: Baseline, up: set[Station], recent: RecentShares) -> schema.EdgeStatus:
    (first, second), is_online = baseline.stations, up.issuperset(baseline.stations)
    return schema.EdgeStatus(
        stations=(first.code, second.code),
        length_km=round(baseline.length_km, 1),
        resolved=is_online and baseline.is_resolved,
        fixed_satellites=list(
            map(satellite_name, np.flatnonzero(baseline.fixed & is_online).tolist())
        ),
        fixed_share=counts_of(baseline).share,
        recent_fixed_share=recent.of(baseline),
        baseline_error_m=baseline.misfit_m,
    )


def models(service: Service) -> schema.Models:
    core = service.core
    products, up = core.stations.products, [s for s in online(service) if not s.users]
    sources = products.orbits.census(core.newest_s) if core.newest_s else {}
    counts = Counter(map(system_of, sources))
    return schema.Models(
        orbits=schema.OrbitStatus(
            satellites={system.name: counts[system] for system in System},
            sources=Counter(sources.values()),
        ),
        troposphere=schema.AtmosphereStatus(
            available=[model.name for model in products.tropospheres],
            in_use={station.code: station.troposphere.name for station in up},
        ),
        ionosphere=schema.IonosphereStatus(
            available=[model.name for model in products.ionospheres],
            in_use={station.code: station.ionosphere.name for station in up},
            weights={s.code: round(w, 2) for s in up if (w := s.ionosphere_weight) is not None},
        ),
        antenna_calibrations=len(products.antennas),
        elevation_mask_deg=service.config.vrs.elevation_mask_deg,
        products=list(map(_product, service.scheduler.reports())) if service.scheduler else [],
    )


def _product(report: ProductReport) -> schema.Product:
    return schema.Product(
        product=report.product,
        source=report.source,
        updated=_calendar(report.updated_s),
        valid_until=_calendar(report.valid_until_s),
        error=report.error,
    )


def _calendar(time_s: float | None) -> dt.datetime | None:
    return None if time_s is None else gpstime.to_calendar(round(time_s))


def position_of(ecef_m: Vector) -> schema.Position:
    lat_deg, lon_deg, height_m = to_degrees(ecef_m)
    return schema.Position(lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, ecef_m=ecef_m)


def problem_of(station: Station, upstream: Upstream | None) -> str:
    """Why an offline station is offline, in words for the operator."""
    if upstream and not upstream.connected:
        return upstream.last_error or "connecting"
    return station.problem or ("fell silent" if station.latest else "no observations yet")


def _station(
    service: Service, station: Station, isolation: str | None, rovers: int
) -> schema.StationStatus:
    latest, upstream = station.latest, service.sources.upstream_of(station)
    node, state = service.core.network.nodes.get(station), service.health.state_of(station)
    is_online = state is StationState.ONLINE
    problem = station.exclusion if is_online else problem_of(station, upstream)
    loss = stream.warning if (stream := service.core.streams.get(station)) else None
    roti = station.weights.local.roti_tecu_min if is_online else {}
    return schema.StationStatus(
        code=station.code,
        online=is_online,
        state=state,
        problem=None if state is StationState.EPHEMERIDES else problem,
        warning="; ".join(filter(None, (isolation, station.doubt, loss))) or None,
        isolated=bool(isolation),
        position=position_of(station.info.position_m) if station.info.position_m else None,
        antenna=station.info.antenna,
        antenna_calibration=station.calibration.name if station.calibration else None,
        receiver=station.info.receiver,
        last_epoch=gpstime.to_calendar(latest.time_s) if latest else None,
        interval_s=station.interval_s,
        satellites=list(map(satellite_name, latest.sky.sats.tolist())) if latest else [],
        epochs=station.epochs,
        epochs_refused=station.refused,
        satellites_dropped=station.dropped,
        leave_one_out_m=node.leave_one_out_m if node else None,
        roti_tecu_min=round(statistics.fmean(roti.values()), 3) if roti else None,
        roti_by_satellite={satellite_name(sat): round(each, 3) for sat, each in roti.items()},
        rovers=rovers,
        stream=stream_of(upstream) if upstream else None,
    )


def state_of(service: Service, rover: Rover) -> RoverState:
    """The rover's state. It is not outside coverage if a station in reach could be selected."""
    state = service.core.state(rover)
    if state is RoverState.OUTSIDE and rover.anchor_m and service.sources.covers(rover.anchor_m):
        return RoverState.NO_STATION
    if (
        state is RoverState.NO_STATION
        and rover.anchor_m
        and _is_beyond_all(service, rover, rover.anchor_m)
    ):
        return RoverState.OUTSIDE
    return state


def _is_beyond_all(service: Service, rover: Rover, here_m: Vector) -> bool:
    """Whether the place of every station is known, online or not, and none is in reach."""
    core, sources = service.core, service.sources
    away_m = sources.listed_away_m(here_m)
    for station in filter(rover.client.may_use, core.stations):
        if (place_m := sources.place_of(station)) is None or core.masters.reaches(station, here_m):
            return False
        is_told = station.info.position_m is not None
        if not is_told:
            away_m.append(math.dist(place_m, here_m))
    is_any_known = bool(away_m or len(core.stations))
    return is_any_known and all(core.stations.reach_m < each < math.inf for each in away_m)


def rover_status(service: Service, rover: Rover, node: str | None) -> schema.RoverStatus:
    gga, master, virtual = rover.gga, rover.master, rover.virtual
    state, epoch = state_of(service, rover), service.core.latest_for(rover)
    quality = epoch.quality(virtual) if epoch and virtual else None
    away_m = distance_m(master, position_m(gga)) if master and gga else math.inf
    line = rover.sink if isinstance(rover.sink, Connection) else None
    is_unreadable = line and line.gga_problem in (GgaProblem.CHECKSUM, GgaProblem.FORMAT)
    return schema.RoverStatus(
        id=rover.id,
        node=node,
        user=rover.client.user,
        mountpoint=rover.mountpoint.name,
        address=rover.client.address,
        user_agent=rover.client.user_agent,
        connected_at=dt.datetime.fromtimestamp(rover.client.connected_unix_s, dt.UTC),
        state=state,
        lat_deg=gga.lat_deg if gga else None,
        lon_deg=gga.lon_deg if gga else None,
        fix_quality=gga.quality if gga else None,
        satellites=gga.satellites if gga else None,
        first_fix_s=rover.first_fix_s,
        mode=quality.mode if quality else None,
        expected_error_m=round(quality.error_m, 3) if quality else None,
        master=master.code if master else None,
        master_distance_km=round(away_m / 1000, 1) if math.isfinite(away_m) else None,
        virtual_station_id=virtual.station_id if virtual else None,
        virtual_position=position_of(virtual.position_m) if virtual else None,
        offset_km=round(virtual.offset_m / 1000, 1) if virtual else None,
        offset_moves=rover.offset_moves,
        epochs_sent=rover.epochs_sent,
        bytes_sent=rover.bytes_sent,
        epochs_dropped=rover.epochs_dropped,
        gga_problem=line.gga_problem if line else None,
        unreadable_gga=line.unreadable_gga if line and is_unreadable else None,
    )
