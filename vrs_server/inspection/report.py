"""The result of an inspection. `--json` prints these fields as they stand."""

import enum
import statistics
from dataclasses import dataclass

from models import gpstime
from models.coordinates import to_degrees
from models.observations import Vector
from models.signals import SIGNAL_CODES, SYSTEM_NAMES, System, system_of
from vrs_server.inspection.capture import Capture
from vrs_server.inspection.census import Census, median_of
from vrs_server.inspection.decoding import fields_of, title_of
from vrs_server.inspection.trial import Trial


class Verdict(enum.StrEnum):
    """Whether a stream will do as a reference station."""

    FIT = "fit"
    UNFIT = "unfit"
    UNDECIDED = "undecided"


@dataclass(frozen=True, slots=True)
class Finding:
    """Something that is wrong with a stream, and what to do about it."""

    fact: str
    advice: str


@dataclass(frozen=True, slots=True)
class Data:
    """The bytes and their frames."""

    size_bytes: int
    frames: int
    skipped_bytes: int
    crc_errors: int
    malformed_frames: int
    other_protocols: list[str]


@dataclass(frozen=True, slots=True)
class Message:
    """One type of message. `used` is whether the service reads its content."""

    number: int
    title: str
    count: int
    interval_s: float | None
    used: bool


@dataclass(frozen=True, slots=True)
class Description:
    """What the stream's last station says of itself."""

    id: int | None
    position_m: Vector | None
    llh: Vector | None
    antenna_height_m: float | None
    virtual: bool
    antenna: str | None
    receiver: str | None


@dataclass(frozen=True, slots=True)
class Constellation:
    """A system's satellites, those with an ephemeris in the stream, and those with each signal."""

    name: str
    satellites: int
    ephemerides: int
    signals: dict[str, int]
    without_phase: list[str]


@dataclass(frozen=True, slots=True)
class Gap:
    """The step from the epoch at `after` to the next."""

    after: str
    step_s: float


@dataclass(frozen=True, slots=True)
class Epochs:
    """The epochs' times. They are GPS time, with a weekday for a date if that is not known."""

    count: int
    first: str | None
    last: str | None
    interval_s: float | None
    median_satellites: float | None
    gaps: int
    missing: int
    longest_gaps: list[Gap]


@dataclass(frozen=True, slots=True)
class Latency:
    """From an epoch's tag until it was complete, by this machine's clock."""

    least_s: float
    median_s: float
    most_s: float


@dataclass(frozen=True, slots=True)
class Engine:
    """The epochs that the engine took, and what it left out by reason."""

    accepted: int
    refused: dict[str, int]
    dropped_satellites: dict[str, int]
    """Summed over the epochs."""


@dataclass(frozen=True, slots=True)
class Contents:
    """All that was measured of a stream."""

    source: str
    data: Data
    messages: list[Message]
    station: Description
    systems: list[Constellation]
    epochs: Epochs
    latency: Latency | None
    engine: Engine


def contents_of(capture: Capture, census: Census, trial: Trial) -> Contents:
    counts, tap, station = census.feed.decoder.counts, census.tap, trial.station
    data = Data(
        census.framed_bytes + tap.skipped_bytes,
        census.frames,
        tap.skipped_bytes,
        tap.crc_errors,
        counts.malformed,
        tap.other_protocols(),
    )
    messages = [
        Message(
            n, title_of(n), count, census.rhythms[n].interval_s, n not in counts.unknown_messages
        )
        for n, count in sorted(counts.messages.items())
    ]
    latency = None
    if late_s := census.latencies_s:
        latency = Latency(*(round(pick(late_s), 3) for pick in (min, statistics.median, max)))
    return Contents(
        capture.name,
        data,
        messages,
        _description(census),
        [each for system in System if (each := _constellation(census, system))],
        _epochs(census, capture.is_dated),
        latency,
        Engine(station.epochs, dict(station.refused.most_common()), dict(station.dropped)),
    )


def _description(census: Census) -> Description:
    info, frames = census.info, census.last_frames
    frame = frames.get(1006) or frames.get(1005)
    fields = fields_of(frame) if frame and info.position_m else {}
    height_m = fields.get("DF028")
    x_m, y_m, z_m = (round(value_m, 4) for value_m in info.position_m or (0.0, 0.0, 0.0))
    return Description(
        census.feed.decoder.station_id,
        info.position_m and (x_m, y_m, z_m),
        info.position_m and to_degrees(info.position_m),
        None if height_m is None else round(height_m, 4),
        bool(fields.get("DF141")) or 1032 in frames,
        info.antenna,
        info.receiver,
    )


def _constellation(census: Census, system: System) -> Constellation | None:
    signals, codes = dict(sorted(census.signals.get(system, {}).items())), SIGNAL_CODES[system]
    ephemerides = sum(system_of(sat) is system for sat in census.with_ephemeris)
    if not (signals or ephemerides):
        return None
    return Constellation(
        SYSTEM_NAMES[system],
        len(set().union(*signals.values())),
        ephemerides,
        {codes[signal]: len(sats) for signal, sats in signals.items()},
        [codes[signal] for signal in signals if (system, signal) not in census.with_phase],
    )


def _epochs(census: Census, is_dated: bool) -> Epochs:
    def text(time_s: float) -> str:
        moment = gpstime.to_calendar(round(time_s))
        return moment.isoformat() if is_dated else f"{moment:%A %H:%M:%S}"

    rhythm = census.rhythm
    return Epochs(
        census.epochs,
        None if rhythm.first_s is None else text(rhythm.first_s),
        None if rhythm.last_s is None else text(rhythm.last_s),
        rhythm.interval_s,
        median_of(census.satellites),
        *rhythm.missing(),
        [Gap(text(before_s), step_s) for step_s, before_s in rhythm.longest_gaps()],
    )
