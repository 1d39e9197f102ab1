"""The files of a replay, sorted into products and stations and merged in time."""

import datetime as dt
import heapq
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from models.ephemeris import Ephemeris
from models.errors import InputError
from models.formats.files import Kind, find_inputs
from models.formats.station_list import read_station_list
from models.observations import StationInfo
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations
from vrs_server.products import OBSERVATION_KINDS, ProductStore
from vrs_server.replay.recordings import Burst, Recording, RtcmRecording, open_rinex

Round = list[tuple[Station, Burst]]
"""What all the stations sent for one epoch."""

_ROUNDS_PER_S = 20  # receivers' tags for one epoch differ by milliseconds


class Timeline:
    """Opens a replay's files: products go into `store`, and observations become `stations`."""

    def __init__(
        self,
        stations: Stations,
        store: ProductStore,
        paths: Sequence[Path],
        date: dt.date | None = None,
        station_list: Path | None = None,
    ) -> None:
        self.stations = stations
        self.recordings: dict[Station, Recording] = {}
        self.warnings: list[str] = []
        listed = read_station_list(station_list) if station_list else None
        overrides = listed.stations if listed else {}
        self.frame = listed.common_frame() if listed else None
        """The stations' reference frame, if the station list declares one for them all."""
        for recording in self._open(store, paths, date):
            codes = [
                re.sub(r"\..*", "", name.strip()[:4]).upper()
                for name in recording.names
                if name.strip()
            ]
            code = next((code for code in codes if code in overrides), codes[0])
            if station_list and code not in overrides:
                self.frame = None
                self.warnings.append(f"{code} is not in {station_list}; its own position is used")
            self._add(code, recording, overrides.get(code))
        if not self.recordings:
            raise InputError(f"{', '.join(map(str, paths))}: no observations; give RTCM or RINEX")

    def _open(
        self, store: ProductStore, paths: Sequence[Path], date: dt.date | None
    ) -> list[Recording]:
        files = [file for path in paths for file in find_inputs(path)]
        store.install("files", store.load([f for f in files if f.kind not in OBSERVATION_KINDS]))
        orbits = store.products.orbits.broadcast
        rinex = open_rinex([f for f in files if f.kind is Kind.RINEX_OBSERVATION], orbits, date)
        logs = [RtcmRecording(f, orbits, date) for f in files if f.kind is Kind.OTHER]

        span_s = store.products.orbits.span_s()
        hints_s = [log.told_time_s() for log in logs] + [each.start_s for each in rinex]
        hint_s = next(filter(None, hints_s), sum(span_s) / 2 if span_s else None)
        observed = [log for log in logs if log.survey.has_observations]
        for log in observed:
            hint_s = log.settle_date(date, hint_s)
        for log in logs:
            if log not in observed and hint_s:
                self._pool_ephemerides(log, hint_s)
        return [*rinex, *observed]

    def _pool_ephemerides(self, log: RtcmRecording, near_s: float) -> None:
        log.settle_date(None, near_s)
        for event in (event for burst in log.bursts() for event in burst.events):
            if isinstance(event, Ephemeris):
                self.stations.products.orbits.broadcast.add(event)

    def _add(self, code: str, recording: Recording, override: StationInfo | None) -> None:
        station = self.stations.add(code, override)
        station.describe(recording.info)
        if not (isinstance(recording, RtcmRecording) and recording.info.antenna):
            station.antenna_wait_s = 0.0  # the header, or the log's first minutes, have told all
        if station.info.position_m is None:
            raise InputError(
                f"{recording.files[0].name}: no station position in the file; "
                f"give one for {code} with --stations"
            )
        self.recordings[station] = recording

    def rounds(self) -> Iterator[Round]:
        """All the stations' data, epoch by epoch. A station is marked `ended` after its last."""
        merged = heapq.merge(*map(self._bursts, self.recordings), key=lambda item: item[0])
        for _, items in itertools.groupby(merged, key=lambda item: item[0]):
            ending, sent = [], []
            for _, station, burst, is_last in items:
                sent.append((station, burst))
                ending += [station] * is_last
            yield sent
            for station in ending:
                station.ended = True

    def _bursts(self, station: Station) -> Iterator[tuple[int, Station, Burst, bool]]:
        bursts = itertools.chain(self.recordings[station].bursts(), [None])
        for burst, following in itertools.pairwise(bursts):
            if burst:
                yield round(burst.time_s * _ROUNDS_PER_S), station, burst, following is None

    def losses(self) -> list[str]:
        """Warnings of what the stations' files have lost in the rounds played so far."""
        files = [file for recording in self.recordings.values() for file in recording.files]
        files.sort(key=lambda file: not file.losses.early_end)
        return [warning for file in files for warning in file.losses.warnings()]

    def explain(self, station: Station) -> str | None:
        """Why a station's files gave no epoch, if their reader knows."""
        files = self.recordings[station].files
        return next((warning for file in files for warning in file.losses.warnings()), None)

    def fraction_done(self) -> float:
        files = [file for recording in self.recordings.values() for file in recording.files]
        done = sum(file.fraction_read() * file.size_bytes for file in files)
        return done / sum(file.size_bytes for file in files)
