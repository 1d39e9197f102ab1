"""What the API answers. Fields may be added in later releases, but none is removed."""

import datetime as dt
import enum
from typing import Annotated, Literal

from pydantic import BaseModel, Field, WithJsonSchema

from ntrip.gga import GgaProblem
from vrs_server.api.streams import Stream
from vrs_server.core.rovers import RoverState
from vrs_server.network.corrected_epoch import Mode
from vrs_server.service.health import StationState
from vrs_server.service.load import LoadState
from vrs_server.service.service import Origin

GpsTime = Annotated[dt.datetime, WithJsonSchema({"type": "string", "format": "date-time-local"})]
"""A time in the GPS scale. It lacks the UTC offset that a JSON Schema `date-time` must have."""


class Probe(BaseModel):
    """The result of a health or readiness check."""

    ok: bool = Field(description="False with a 503")
    detail: str = Field(description="The reason, in words")


class Position(BaseModel):
    """A position, in both geodetic and ECEF coordinates."""

    lat_deg: float = Field(description="South is negative")
    lon_deg: float = Field(description="West is negative")
    height_m: float = Field(description="Ellipsoidal")
    ecef_m: tuple[float, float, float] = Field(description="X, Y and Z")


class Node(BaseModel):
    """One process of a cluster, with its counts of rovers."""

    name: str = Field(description="Its setting `cluster.node`")
    rovers: int = Field(description="Connected to it")
    rovers_served: int = Field(description="Those of them whose master is online")


class Status(BaseModel):
    """A summary of the whole service."""

    version: str = Field(description="The release of vrs-server")
    origin: Origin = Field(description="Where the observations come from")
    ready: bool = Field(description="A station is online, or the service is standing by")
    standing_by: bool = Field(description="No station is online, and one would open for a rover")
    readiness: str = Field(description="The reason for `ready`, as /readyz gives it")
    uptime_s: float = Field(description="Since this process started")
    gps_time: GpsTime | None = Field(description="Of the newest epoch, in the GPS time scale")
    stations: int = Field(description="Without streams of ephemerides alone, and private bases")
    stations_online: int = Field(description="Those of `stations` that deliver usable epochs")
    rovers: int = Field(description="Connected; in a cluster, to any node")
    rovers_served: int = Field(description="Those of `rovers` whose master is online")
    mountpoints: list[str] = Field(description="The names that rovers may ask for")
    frames: dict[str, str] = Field(description="The reference frame that each mountpoint delivers")
    offset_mountpoints: list[str] = Field(default=[], description="The mountpoints that give a PRS")
    recording: bool = Field(description="Virtual RINEX can be ordered from this process")
    recording_problem: str | None = Field(description="Why the recording is incomplete")
    accounts_problem: str | None = Field(
        description="Why the accounts cannot be read. Those last read stay in force"
    )
    antenna_problem: str | None = Field(description="The stations that lack baselines")
    reload_problem: str | None = Field(description="Why the last reload was refused")
    needs_restart: list[str] = Field(description="Settings that the last reload could not take up")
    load: LoadState = Field(default=LoadState.NORMAL, description="Whether this process keeps up")
    dropped_epochs: int = Field(default=0, description="Of rovers, for want of time")
    unknown_mountpoint_requests: int = Field(description="To this process, since its start")
    last_unknown_mountpoint: str | None = Field(description="The latest name that was not known")
    node: str | None = Field(default=None, description="In a cluster, the one that answers")
    nodes: list[Node] = Field(default=[], description="Those whose rovers are counted")
    cluster_problem: str | None = Field(default=None, description="What this node is waiting for")


class StationStatus(BaseModel):
    """The state of one real reference station."""

    code: str = Field(description="Its name in every other route")
    online: bool = Field(description="It has lately delivered a usable epoch")
    state: StationState = Field(description="Only `offline` is a fault")
    problem: str | None = Field(description="Why it is not online, or serves no rovers")
    warning: str | None = Field(description="A fault that does not stop it from serving")
    isolated: bool = Field(description="Unlike antennas cost it its baselines; see `warning`")
    position: Position | None = Field(description="The antenna reference point")
    antenna: str | None = Field(description="The IGS type and radome, if known")
    antenna_calibration: str | None = Field(description="The ANTEX entry removed from its data")
    receiver: str | None = Field(description="The receiver's type, if known")
    last_epoch: GpsTime | None = Field(description="In the GPS time scale")
    interval_s: float | None = Field(description="The usual time between its epochs")
    satellites: list[str] = Field(description="The usable ones of its last epoch, such as G05")
    epochs: int = Field(description="Used since the service started")
    epochs_refused: dict[str, int] = Field(description="Since the service started, by reason")
    satellites_dropped: dict[str, int] = Field(description="Summed over the epochs, by reason")
    leave_one_out_m: float | None = Field(
        description="Running RMS by which its neighbours miss its L1 double differences"
    )
    roti_tecu_min: float | None = Field(
        description="The rate of TEC index over 5 minutes, averaged over the satellites above 15°"
    )
    roti_by_satellite: dict[str, float] = Field(description="In TECU a minute")
    rovers: int = Field(description="How many have it as their master")
    stream: Stream | None = Field(description="Null for a station replayed from a file")


class ForecastCause(enum.StrEnum):
    """Why a rover gets the forecast alone, without the network's corrections."""

    NETWORK_OFF = "network_off"
    """`vrs.mode` is `forecast`."""
    NO_NEIGHBOURS = "no_neighbours"
    """Its master has too few stations near enough for a baseline."""
    OUTSIDE = "outside"
    """It is outside the stations around its master."""
    NEIGHBOURS_OFFLINE = "neighbours_offline"
    """Its master's neighbours are offline."""
    WARMING_UP = "warming_up"
    """Its master's baselines are new, and not yet fixed."""
    UNRESOLVED = "unresolved"
    """Its master's baselines are not fixed."""


class RoverStatus(BaseModel):
    """The state of one connected rover, and of its virtual station."""

    id: int = Field(description="Of this connection")
    node: str | None = Field(description="Null outside a cluster. Each node has its own ids")
    user: str = Field(description="Its account")
    mountpoint: str = Field(description="The one that it asked for")
    address: str = Field(description="Its IP address")
    user_agent: str = Field(description="The name that its NTRIP client gave")
    connected_at: dt.datetime = Field(description="When it connected")
    state: RoverState = Field(description="Whether it gets corrections, or why not")
    lat_deg: float | None = Field(description="From its last GGA")
    lon_deg: float | None = Field(description="From its last GGA")
    fix_quality: int | None = Field(description="From its last GGA: 4 is RTK fixed, 5 RTK float")
    satellites: int | None = Field(description="In use, by its last GGA")
    first_fix_s: float | None = Field(description="From connecting to its first RTK-fixed GGA")
    mode: Mode | None = Field(
        description="`network` if neighbouring stations refine the `forecast`"
    )
    expected_error_m: float | None = Field(
        description="Standard error of the virtual station's L1 range at the zenith"
    )
    master: str | None = Field(description="The station that its observations are made from")
    master_distance_km: float | None = Field(description="From its last GGA's position")
    virtual_station_id: int | None = Field(description="The station id in its RTCM")
    virtual_position: Position | None = Field(description="The position that the rover is told")
    offset_km: float | None = Field(description="From the corrections' place to that position")
    offset_moves: int = Field(description="Changes of the offset that cost it its ambiguities")
    epochs_sent: int = Field(description="In this connection")
    bytes_sent: int = Field(description="In this connection")
    epochs_dropped: int = Field(default=0, description="Not sent, because its link was behind")
    gga_problem: GgaProblem | None = Field(
        default=None, description="Why its latest GGA gave no position"
    )
    unreadable_gga: str | None = Field(
        default=None, description="Its latest GGA, if unreadable, with the cause"
    )
    nearest_station_km: float | None = Field(
        default=None, description="The distance to the nearest station, if outside coverage"
    )
    reach_km: float | None = Field(
        default=None, description="How far a master serves. Set if outside coverage"
    )
    outside_network_km: float | None = Field(
        default=None, description="From the polygon of its master and that station's neighbours"
    )
    forecast_cause: ForecastCause | None = Field(
        default=None, description="Why it is in forecast mode"
    )
    warming_up_s: float | None = Field(
        default=None, description="The age of its master's baselines, while under 20 minutes"
    )
    no_l2c: Literal["master", "mountpoint"] | None = Field(
        default=None, description="Which of the two keeps GPS L2C out of its stream"
    )
    legacy_master: bool = Field(default=False, description="Its master has only GPS and GLONASS")


class EdgeStatus(BaseModel):
    """The state of one baseline between two stations."""

    stations: tuple[str, str] = Field(description="The codes of its two ends")
    length_km: float = Field(description="Between the two stations")
    resolved: bool = Field(description="It contributes to the corrections")
    fixed_satellites: list[str] = Field(description="Those whose integers are fixed at present")
    fixed_share: float | None = Field(description="Of the observations above 15°, since it began")
    recent_fixed_share: float | None = Field(
        default=None, description="`fixed_share` over the last 10 minutes; null if none"
    )
    baseline_error_m: float | None = Field(description="Set if the coordinates are contradicted")


class HourlyIndex(BaseModel):
    """The I95 ionosphere index of one hour."""

    hour: GpsTime = Field(description="Its start, in the GPS time scale")
    i95_ppm: float = Field(description="Up to 2 is quiet; above 8 RTK suffers")


class NetworkStatus(BaseModel):
    """The network's baselines, and the ionosphere's activity."""

    enabled: bool = Field(description="False if `vrs.mode` is `forecast`")
    edges: list[EdgeStatus] = Field(description="The baselines")
    misclosures: int = Field(description="Fixes withdrawn because a triangle did not close")
    i95: list[HourlyIndex] = Field(description="The ionosphere index of the last 48 hours")


class OrbitStatus(BaseModel):
    """How many satellites have a usable orbit."""

    satellites: dict[str, int] = Field(description="Healthy and in date, by system")
    sources: dict[str, int] = Field(description="Usable satellites, by SP3 issue or broadcast")


class AtmosphereStatus(BaseModel):
    """The troposphere or ionosphere models that are loaded, and which each station uses."""

    available: list[str] = Field(description="In order of preference")
    in_use: dict[str, str] = Field(description="The model of each online station, or none")


class IonosphereStatus(AtmosphereStatus):
    """The ionosphere models that are loaded, which each station uses, and with what weight."""

    weights: dict[str, float] = Field(
        description="By station: 1 is the model at face value, and 0 is none of it"
    )


class Product(BaseModel):
    """The state of one downloaded product."""

    product: str = Field(description="Its kind, such as `orbits` or `ionex`")
    source: str | None = Field(description="Where the one in force came from")
    updated: GpsTime | None = Field(description="When it was last renewed")
    valid_until: GpsTime | None = Field(description="The end of the time that it covers")
    error: str | None = Field(description="Why the last attempt to renew it failed")


class Models(BaseModel):
    """The orbits, atmosphere models and antenna calibrations in force."""

    orbits: OrbitStatus = Field(description="The satellites that have one")
    troposphere: AtmosphereStatus = Field(description="The troposphere models")
    ionosphere: IonosphereStatus = Field(description="The ionosphere models")
    antenna_calibrations: int = Field(description="How many ANTEX entries are loaded")
    elevation_mask_deg: float = Field(description="Lower satellites are not sent")
    products: list[Product] = Field(description="What is downloaded; empty with downloads off")
