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

    ok: bool
    detail: str


class Position(BaseModel):
    """A position, in both geodetic and ECEF coordinates."""

    lat_deg: float
    lon_deg: float
    height_m: float = Field(description="Ellipsoidal")
    ecef_m: tuple[float, float, float]


class Node(BaseModel):
    """One process of a cluster, with its counts of rovers."""

    name: str
    rovers: int
    rovers_served: int


class Status(BaseModel):
    """A summary of the whole service."""

    version: str
    origin: Origin = Field(description="Where the observations come from")
    ready: bool = Field(description="A station is online, or the service is standing by")
    standing_by: bool = Field(description="No station is online, and one would open for a rover")
    readiness: str = Field(description="The reason for `ready`, as /readyz gives it")
    uptime_s: float
    gps_time: GpsTime | None = Field(description="Of the newest epoch, in the GPS time scale")
    stations: int = Field(description="Without streams of ephemerides alone, and private bases")
    stations_online: int
    rovers: int
    rovers_served: int
    mountpoints: list[str]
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
    last_unknown_mountpoint: str | None
    node: str | None = Field(default=None, description="In a cluster, the one that answers")
    nodes: list[Node] = Field(default=[], description="Those whose rovers are counted")
    cluster_problem: str | None = Field(default=None, description="What this node is waiting for")


class StationStatus(BaseModel):
    """The state of one real reference station."""

    code: str
    online: bool
    state: StationState = Field(description="Only `offline` is a fault")
    problem: str | None = Field(description="Why it is not online, or serves no rovers")
    warning: str | None
    isolated: bool = Field(description="Unlike antennas cost it its baselines; see `warning`")
    position: Position | None = Field(description="The antenna reference point")
    antenna: str | None
    antenna_calibration: str | None = Field(description="The ANTEX entry removed from its data")
    receiver: str | None
    last_epoch: GpsTime | None = Field(description="In the GPS time scale")
    interval_s: float | None
    satellites: list[str]
    epochs: int
    epochs_refused: dict[str, int]
    satellites_dropped: dict[str, int] = Field(description="Summed over the epochs, by reason")
    leave_one_out_m: float | None = Field(
        description="Running RMS by which its neighbours miss its L1 double differences"
    )
    roti_tecu_min: float | None = Field(
        description="The rate of TEC index over 5 minutes, averaged over the satellites above 15°"
    )
    roti_by_satellite: dict[str, float] = Field(description="In TECU a minute")
    rovers: int
    stream: Stream | None = Field(description="Null for a station replayed from a file")


class ForecastCause(enum.StrEnum):
    """Why a rover gets the forecast alone, without the network's corrections."""

    NETWORK_OFF = "network_off"
    NO_NEIGHBOURS = "no_neighbours"
    OUTSIDE = "outside"
    NEIGHBOURS_OFFLINE = "neighbours_offline"
    WARMING_UP = "warming_up"
    UNRESOLVED = "unresolved"


class RoverStatus(BaseModel):
    """The state of one connected rover, and of its virtual station."""

    id: int
    node: str | None = Field(description="Null outside a cluster. Each node has its own ids")
    user: str
    mountpoint: str
    address: str
    user_agent: str
    connected_at: dt.datetime
    state: RoverState
    lat_deg: float | None = Field(description="From its last GGA, as are the next three")
    lon_deg: float | None
    fix_quality: int | None = Field(description="4 is RTK fixed, 5 RTK float")
    satellites: int | None = Field(description="In use, by its last GGA")
    first_fix_s: float | None = Field(description="From connecting to its first RTK-fixed GGA")
    mode: Mode | None
    expected_error_m: float | None = Field(
        description="Standard error of the virtual station's L1 range at the zenith"
    )
    master: str | None
    master_distance_km: float | None
    virtual_station_id: int | None
    virtual_position: Position | None = Field(description="The position that the rover is told")
    offset_km: float | None = Field(description="From the corrections' place to that position")
    offset_moves: int = Field(description="Changes of the offset that cost it its ambiguities")
    epochs_sent: int
    bytes_sent: int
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

    stations: tuple[str, str]
    length_km: float
    resolved: bool = Field(description="It contributes to the corrections")
    fixed_satellites: list[str]
    fixed_share: float | None = Field(description="Of the observations above 15°, since it began")
    recent_fixed_share: float | None = Field(
        default=None, description="The same over the last 10 minutes; null if it observed nothing"
    )
    baseline_error_m: float | None = Field(description="Set if the coordinates are contradicted")


class HourlyIndex(BaseModel):
    """The I95 ionosphere index of one hour."""

    hour: GpsTime = Field(description="Its start, in the GPS time scale")
    i95_ppm: float


class NetworkStatus(BaseModel):
    """The network's baselines, and the ionosphere's activity."""

    enabled: bool
    edges: list[EdgeStatus]
    misclosures: int = Field(description="Fixes withdrawn because a triangle did not close")
    i95: list[HourlyIndex] = Field(description="The ionosphere index of the last 48 hours")


class OrbitStatus(BaseModel):
    """How many satellites have a usable orbit."""

    satellites: dict[str, int] = Field(description="Healthy and in date, by system")
    sources: dict[str, int] = Field(description="The same satellites, by SP3 issue or broadcast")


class AtmosphereStatus(BaseModel):
    """The troposphere or ionosphere models that are loaded, and which each station uses."""

    available: list[str] = Field(description="In order of preference")
    in_use: dict[str, str] = Field(description="The model of each online station, or none")


class IonosphereStatus(AtmosphereStatus):
    """The same for the ionosphere, with the weight that each station gives its model."""

    weights: dict[str, float] = Field(
        description="By station: 1 is the model at face value, and 0 is none of it"
    )


class Product(BaseModel):
    """The state of one downloaded product."""

    product: str
    source: str | None
    updated: GpsTime | None = Field(description="In the GPS time scale, as is the next")
    valid_until: GpsTime | None
    error: str | None = Field(description="Why the last attempt to renew it failed")


class Models(BaseModel):
    """The orbits, atmosphere models and antenna calibrations in force."""

    orbits: OrbitStatus
    troposphere: AtmosphereStatus
    ionosphere: IonosphereStatus
    antenna_calibrations: int
    elevation_mask_deg: float
    products: list[Product] = Field(description="What is downloaded; empty with downloads off")
