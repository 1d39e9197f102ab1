"""The public Python interface: inputs and a position in, a virtual station's epochs out."""

import contextlib
import datetime as dt
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from models import coordinates, gpstime
from models.errors import InputError
from models.positions import parse_llh, parse_utm
from models.signals import SIGNAL_CODES, frequencies_hz, satellite_name, system_of
from vrs_server.config.models import ModelsConfig
from vrs_server.config.mountpoints import parse_offset_km
from vrs_server.engine.stations import Stations
from vrs_server.network.network import Network
from vrs_server.products import ProductStore
from vrs_server.recording.nearest import NearestStations
from vrs_server.recording.playback import Playback
from vrs_server.recording.span import Span, parse_time
from vrs_server.replay.doubts import by_urgency, doubts_of, input_doubts, position_doubts
from vrs_server.replay.from_files import from_files
from vrs_server.replay.from_recording import from_recording
from vrs_server.replay.inputs import find_files, is_recording
from vrs_server.replay.offline_rover import Request, Served
from vrs_server.replay.outcome import Outcome
from vrs_server.replay.timeline import Timeline

__all__ = ["InputError", "Observations", "from_degrees", "from_utm", "virtual_epochs"]

FileName = str | PathLike[str]
_OPTIONS = {
    "--stations": "`stations=`",
    "--date": "`date=`",
    "--start": "`start=`",
    "--end": "`end=`",
    "--interval": "`interval_s=`",
    "--max-distance-km": "the limit in km",
}


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Observations:
    """One epoch of a virtual station.

    Each array has one value for each signal of each satellite, and NaN for a missing one.
    """

    time: dt.datetime
    """In the GPS time scale, and so without a zone."""
    position_m: tuple[float, float, float]
    """ECEF, in the frame of the stations' coordinates. With an offset it changes now and then."""
    master: str
    """The code of the real station that it was made from."""
    mode: Literal["network", "forecast"]
    expected_error_m: float
    """The standard error of an L1 range at the zenith."""
    antenna: str | None
    """The antenna that is still in the data: a null antenna if it is removed, None if unknown."""
    satellites: NDArray[np.str_]
    """RINEX names, such as `G07`."""
    signals: NDArray[np.str_]
    """RINEX 3 codes, such as `1C`."""
    frequency_hz: NDArray[np.float64]
    code_m: NDArray[np.float64]
    phase_m: NDArray[np.float64]
    rate_m_s: NDArray[np.float64]
    """The phase range rate: minus the Doppler times the wavelength."""
    cn0_dbhz: NDArray[np.float64]
    lock_s: NDArray[np.float64]
    """How long the phase has been continuous in these epochs. Zero marks a possible slip."""
    half_cycle: NDArray[np.bool_]
    """The phase may be half a cycle off."""


def from_degrees(
    lat_deg: float | str, lon_deg: float | str, height_m: float | str
) -> tuple[float, float, float]:
    """The ECEF position of a latitude, a longitude and an ellipsoidal height.

    Texts are read as `--llh` reads them, so `"1:27:00,0S"` is a latitude.
    """
    if isinstance(lat_deg, str) or isinstance(lon_deg, str) or isinstance(height_m, str):
        return coordinates.from_degrees(*parse_llh(lat_deg, lon_deg, height_m))
    return coordinates.from_degrees(lat_deg, lon_deg, height_m)


def from_utm(
    zone: str, east_m: float | str, north_m: float | str, height_m: float | str
) -> tuple[float, float, float]:
    """The ECEF position of UTM coordinates and an ellipsoidal height. `"22S"` is zone 22 south."""
    return parse_utm(str(zone), east_m, north_m, height_m)


def virtual_epochs(
    inputs: FileName | Iterable[FileName],
    position_m: Sequence[float],
    *,
    stations: FileName | None = None,
    date: dt.date | None = None,
    start: dt.datetime | None = None,
    end: dt.datetime | None = None,
    interval_s: int | None = None,
    offset_km: float | Literal["auto"] = 0.0,
) -> Iterator[Observations]:
    """The epochs of a virtual station at an ECEF position, as `vrs-server replay` makes them.

    `inputs` are observation and product files, folders of them, or a service's recording.
    `stations` is a station list, and `date` dates an RTCM log that does not tell its own. `start`
    and `end` are GPS time, unless they have a zone. `offset_km` makes a pseudo-reference station.
    The network runs in for 30 minutes before `start`. Without `interval_s` every epoch is given.

    Raises InputError, which names the cause, for bad input and if no epoch can be made. The files
    are read as the epochs are taken, so that can also happen during the iteration. The warnings
    of `replay` are Python warnings: of the position at the first epoch, the rest after the last.
    """
    paths = [Path(each) for each in ([inputs] if isinstance(inputs, str | PathLike) else inputs)]
    if not paths:
        raise InputError("inputs: give observation files, or the folder of a recording")
    if interval_s is not None and not (isinstance(interval_s, int) and interval_s >= 1):
        raise InputError("interval_s: give a whole number of seconds")
    try:
        offset_km = parse_offset_km(offset_km)
    except ValueError as error:
        raise InputError(f"offset_km: {error}") from None
    for name, value in (("date", date), ("start", start), ("end", end)):
        if value is not None and not isinstance(value, dt.date):
            raise InputError(f"{name}: give a datetime.{'date' if name == 'date' else 'datetime'}")
    request, span = Request(_checked_m(position_m), None, interval_s, offset_km), _span(start, end)
    if folder := next(filter(is_recording, paths), None):
        if len(paths) > 1 or stations or date:
            raise InputError(f"{folder}: a recording takes no other input, station list or date")
        epochs = from_recording(
            Playback(folder, span, NearestStations(request.position_m)), request
        )
        return _watched(epochs, partial(doubts_of, span=span, interval_s=interval_s), list, set())
    store, lists = ProductStore(ModelsConfig()), [Path(stations)] if stations else []
    with _in_python_terms():
        found = find_files(paths, lists)
        timeline = Timeline(Stations(store.products), store, found.paths, date, *lists)
    network, told = Network(timeline.stations), set[str]()
    _warn(found.warnings + timeline.warnings, told)

    def doubts(outcome: Outcome) -> list[str]:
        return doubts_of(outcome, span, interval_s) + input_doubts(timeline, network, outcome)

    return _watched(from_files(timeline, network, request, span), doubts, timeline.losses, told)


def _watched(
    epochs: Iterator[Served],
    doubts: Callable[[Outcome], list[str]],
    losses: Callable[[], list[str]],
    told: set[str],
) -> Iterator[Observations]:
    """The epochs, with warnings of the `doubts` about them, or on an error of the `losses`."""
    outcome = Outcome()
    try:
        with _in_python_terms():
            for served in epochs:
                outcome.count(served)
                if outcome.masters.total() == 1:  # the caller may never reach the end
                    _warn(list(position_doubts(outcome)), told)
                yield _observations(served)
    except InputError:
        _warn(losses(), told)
        raise
    _warn(doubts(outcome), told)


def _warn(texts: list[str], told: set[str]) -> None:
    for text in by_urgency([text for text in texts if text not in told]):
        warnings.warn(_reworded(text), stacklevel=3)
    told.update(texts)


@contextlib.contextmanager
def _in_python_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_reworded(str(error))) from None


def _reworded(message: str) -> str:
    """The message with the arguments' names for those of the command's options."""
    return re.sub(r"(?<!\S)--[a-z-]+", lambda found: _OPTIONS.get(found[0], found[0]), message)


def _checked_m(position_m: Sequence[float]) -> tuple[float, float, float]:
    with contextlib.suppress(TypeError, ValueError):
        x_m, y_m, z_m = map(float, position_m)
        if coordinates.is_on_earth((x_m, y_m, z_m)):
            return x_m, y_m, z_m
    raise InputError(
        "position_m: not a place on Earth; give ECEF metres, as from `from_degrees` or `from_utm`"
    )


def _span(start: dt.datetime | None, end: dt.datetime | None) -> Span:
    try:
        start_s = parse_time(start.isoformat()) if start else -math.inf
        end_s = parse_time(end.isoformat()) if end else math.inf
    except ValueError as error:
        raise InputError(f"start, end: {error}") from None
    if end_s < start_s:
        raise InputError("end: is before start")
    return Span(start_s, end_s)


def _observations(served: Served) -> Observations:
    epoch, view, _, virtual = served.made
    cells, quality = epoch.cells, view.epoch.quality(virtual)
    pairs = list(zip(cells["sat"].tolist(), cells["signal"].tolist(), strict=True))
    return Observations(
        time=gpstime.to_calendar(epoch.time_s),
        position_m=virtual.position_m,
        master=view.epoch.station.code,
        mode=quality.mode.value,
        expected_error_m=quality.error_m,
        antenna=view.master.info.antenna,
        satellites=np.array([satellite_name(sat) for sat, _ in pairs], np.str_),
        signals=np.array([SIGNAL_CODES[system_of(sat)][signal] for sat, signal in pairs], np.str_),
        frequency_hz=frequencies_hz(cells),
        code_m=cells["code_m"].copy(),
        phase_m=cells["phase_m"].copy(),
        rate_m_s=cells["rate_m_s"].copy(),
        cn0_dbhz=cells["cn0_dbhz"].copy(),
        lock_s=cells["lock_s"].copy(),
        half_cycle=cells["half_cycle"].copy(),
    )
