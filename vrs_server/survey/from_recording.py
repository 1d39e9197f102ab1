"""One static RINEX file, placed against the stations in a service's recording.

It plays the eight nearest stations that were sending, and never another surveyor's base. A file
that is cut short, or recorded only in part, gives a result with a remark.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from models import gpstime
from models.errors import InputError
from models.formats.files import InputFile, Kind, find_inputs, naming
from models.formats.rinex_obs import ObservationReader
from models.observations import Epoch, StationInfo
from vrs_server.core.processor import Processor
from vrs_server.recording.hours import HOUR_S, list_hours, overlapping
from vrs_server.recording.nearest import NearestStations
from vrs_server.recording.playback import Playback
from vrs_server.recording.span import Span
from vrs_server.survey.occupation import RUN_IN_S, Occupation
from vrs_server.survey.result import Placement, Remark
from vrs_server.survey.static_file import concluded, eccentricity_m

_NEGLIGIBLE_S = 120.0
_LATE_S = 30.0  # epochs before the first that was recorded have no ephemerides yet


def place_upload(
    rinex: Path,
    root: Path,
    *,
    antenna: str | None = None,
    antenna_height_m: float | None = None,
    longest_s: float = math.inf,
    on_progress: Callable[[float], None] | None = None,
) -> Placement:
    """Place the station of a file from its first `longest_s`, with the recording at `root`.

    `antenna` and `antenna_height_m` replace the header's. Raises InputError, with the cause, if no
    epoch can be used or the antenna has moved.
    """
    file, channels = _observation_file(rinex), dict[int, int]()
    reader, stated_m = ObservationReader(file, channels), eccentricity_m([file])
    last_s, remarks = _last_s(reader, longest_s)
    # An own base's coordinates come from a survey too, and it may be private.
    nearest = NearestStations(reader.info.position_m, most=8, own_bases=False)
    span = Span(reader.first_s, last_s, RUN_IN_S)
    _check_recorded(file.name, root, span)
    playback = Playback(root, span, nearest)
    name = reader.marker.strip() or file.stem
    feeder = _Feeder(name, StationInfo(antenna=antenna), reader, last_s)
    for _ in playback.steps(feeder.start):
        if feeder.core:  # RINEX 2 does not give GLONASS's channels
            channels |= feeder.core.stations.products.orbits.broadcast.glonass_channels
        if feeder.occupation:
            nearest.position_m = feeder.occupation.position_m
        if on_progress:
            on_progress(playback.fraction_done)
    if not (feeder.occupation and feeder.count):
        raise InputError(f"{file.name}: {_unrecorded(span)}")
    with naming(file.name):
        placed = concluded(feeder.occupation)
    remarks += _unrecorded_ends(feeder.used_s, span)
    remarks += [
        Remark(warning, f"Parte do arquivo falta ou está danificada: {warning}")
        for warning in file.losses.warnings()
    ]
    if antenna_height_m is not None:
        east_m, north_m, _ = stated_m or (0.0, 0.0, 0.0)
        stated_m = east_m, north_m, antenna_height_m
    return replace(placed, eccentricity_m=stated_m, remarks=(*placed.remarks, *remarks))


class _Feeder:
    """Gives an occupation the file's epochs, as the played stations reach their time."""

    def __init__(
        self, name: str, override: StationInfo, reader: ObservationReader, last_s: float
    ) -> None:
        self.occupation: Occupation | None = None
        self.core: Processor | None = None
        self.count = 0
        self.used_s: list[float] = []
        """About the times of the epochs that the occupation took into its filter."""
        self._name, self._override, self._info, self._last_s = name, override, reader.info, last_s
        self._events: Iterator[Epoch | StationInfo] = iter(reader)
        self._next = next(self._events, None)

    def start(self, core: Processor) -> Callable[[float], None]:
        if self.occupation is None:
            self.occupation = Occupation(core, self._name, self._override)
            self.occupation.receive([self._info], 0.0)
        self.core, occupation = core, self.occupation
        occupation.follow(core)
        return lambda now_s: self._feed(occupation, core.newest_s or -math.inf, now_s)

    def _feed(self, occupation: Occupation, newest_s: float, now_s: float) -> None:
        if occupation.update(now_s):
            self.used_s.append(newest_s)
        while event := self._next:
            if isinstance(event, StationInfo):
                occupation.receive([event], now_s)
            elif event.time_s > min(newest_s + 0.5, self._last_s):
                break
            elif event.time_s > newest_s - _LATE_S:
                occupation.receive([event], now_s)
                self.count += 1
            else:
                occupation.station.refuse("nothing was recorded then")
            self._next = next(self._events, None)


def _unrecorded(span: Span) -> str:
    first, last = map(gpstime.to_text, span[:2])
    return f"it runs from {first} to {last} GPS, and no reference station was recorded then"


def _check_recorded(name: str, root: Path, span: Span) -> None:
    hours = list_hours(root) if root.is_dir() else []
    if not overlapping(hours, span.start_s, span.end_s):
        starts_s, kept = [hour.start_s for hour in hours], ""
        if hours:
            first, last = gpstime.to_text(min(starts_s)), gpstime.to_text(max(starts_s) + HOUR_S)
            kept = f"; the recorded hours run from {first} to {last}"
        raise InputError(f"{name}: {_unrecorded(span)}{kept}")


def _unrecorded_ends(used_s: list[float], span: Span) -> list[Remark]:
    """A remark if the recording does not cover the whole file."""
    ends, remarks = tuple(map(gpstime.to_text, span[:2])), []
    if used_s and used_s[0] - span.start_s + span.end_s - used_s[-1] > _NEGLIGIBLE_S:
        remarks.append(
            Remark(
                "The file runs from {} to {}, but only part of it has usable data in common with "
                "the recorded stations.".format(*ends),
                "O arquivo vai de {} a {}, mas só parte dele tem dados úteis em comum com as "
                "estações gravadas.".format(*ends),
            )
        )
    return remarks


def _observation_file(path: Path) -> InputFile:
    files = [file for file in find_inputs(path) if file.kind is Kind.RINEX_OBSERVATION]
    if len(files) != 1:
        found = f"{len(files)} RINEX observation files" if files else "no RINEX observations"
        raise InputError(f"{path.name}: holds {found}; give one station's single file")
    return files[0]


def _last_s(reader: ObservationReader, longest_s: float) -> tuple[float, list[Remark]]:
    """The time of the last epoch to use, and a remark if the file goes on."""
    last_s = reader.first_s
    for time_s in (event.time_s for event in reader if isinstance(event, Epoch)):
        if time_s > reader.first_s + longest_s:
            minutes = round(longest_s / 60)
            return last_s, [
                Remark(
                    f"Only the file's first {minutes} minutes were used.",
                    f"Apenas os primeiros {minutes} minutos do arquivo foram usados.",
                )
            ]
        last_s = max(last_s, time_s)
    return last_s, []
