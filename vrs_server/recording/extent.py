"""When a recording has data, and from where, found without playing it."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from models.observations import StationInfo, Vector
from ntrip.rtcm import StreamDecoder, message_type
from vrs_server.config import VrsConfig
from vrs_server.recording.hours import HOUR_S, SUFFIX, Hour, file_name
from vrs_server.recording.notes import StationNote
from vrs_server.recording.records import Kind, read_records, split_frames

_SERVICE_FILE = f"service{SUFFIX}"
_SHORTEST_GAP_S = 30.0
_POSITION_MESSAGES, _READS_TO_A_POSITION = (1005, 1006), 600


class RecordedStation(NamedTuple):
    """A station with data in one hour: its ECEF position if that is told, and its reach."""

    note: StationNote
    position_m: Vector | None
    reach_m: float


class _Roster(BaseModel):
    """The part of an `Opening` that is quick to read."""

    vrs: VrsConfig
    stations: list[StationNote]


def recorded_spans(hours: list[Hour]) -> list[tuple[float, float]]:
    """The GPS times from and until which streams' data arrived, oldest first.

    Only the ends of each run of hours are read, so a silence within an hour is not found.
    """
    runs: list[list[Hour]] = []
    for hour in filter(_station_files, hours):
        before = replace(hour, index=hour.index - 1, start_s=hour.start_s - HOUR_S)
        if runs and runs[-1][-1] == before:
            runs[-1].append(hour)
        else:
            runs.append([hour])
    spans: list[tuple[float, float]] = []
    for first_s, last_s in sorted((_first_s(run[0]), _last_s(run[-1])) for run in runs):
        if spans and first_s - spans[-1][1] < _SHORTEST_GAP_S:
            spans[-1] = spans[-1][0], max(last_s, spans[-1][1])
        elif last_s > first_s:
            spans.append((first_s, last_s))
    return spans


def recorded_stations(hours: list[Hour]) -> Iterator[RecordedStation]:
    """For each hour in turn, its stations. A station comes once for each hour."""
    for hour in hours:
        reach_m, notes = 0.0, list[StationNote]()
        for record in read_records(hour.folder / _SERVICE_FILE):
            try:
                if record.kind is Kind.OPENING:
                    roster = _Roster.model_validate_json(record.content)
                    reach_m, notes = 1000 * roster.vrs.max_distance_km, roster.stations
                elif record.kind is Kind.STATION:
                    notes.append(StationNote.model_validate_json(record.content))
            except ValidationError:
                break  # the playback names the cause
        for count, note in enumerate(notes, 1):
            if (path := hour.folder / file_name(note.number or count, note.code)).exists():
                known_m = (note.override and note.override.position_m) or note.info.position_m
                yield RecordedStation(note, known_m or _told_position_m(path), reach_m)


def _told_position_m(path: Path) -> Vector | None:
    for record in itertools.islice(read_records(path), _READS_TO_A_POSITION):
        for frame in split_frames(record.content) if record.kind is Kind.FRAMES else ():
            if message_type(frame) in _POSITION_MESSAGES:
                for event in StreamDecoder(record.time_s).decode(frame):
                    if isinstance(event, StationInfo) and event.position_m:
                        return event.position_m
    return None


def _station_files(hour: Hour) -> list[Path]:
    return [path for path in hour.folder.glob(f"*{SUFFIX}") if path.name != _SERVICE_FILE]


def _first_s(hour: Hour) -> float:
    firsts = (next(read_records(path), None) for path in _station_files(hour))
    return min((record.time_s for record in firsts if record), default=hour.start_s)


def _last_s(hour: Hour) -> float:
    try:
        written = [(path.stat().st_mtime_ns, path) for path in _station_files(hour)]
    except OSError:  # retention has just removed it
        written = []
    return max(_end_of(*max(written)) if written else 0.0, hour.start_s)


@functools.lru_cache(maxsize=1024)
def _end_of(written_ns: int, path: Path) -> float:
    """`written_ns` has a file read again once it has grown."""
    return max((record.time_s for record in read_records(path)), default=0.0)
