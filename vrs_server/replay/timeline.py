"""The files of a replay, sorted into products and stations and merged in time."""

import datetime as dt
import heapq
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from models import gpstime
from models.ephemeris import Ephemeris
from models.errors import InputError
from models.formats.compression import ArchiveError
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.rinex_nav import Navigation
from models.formats.rinex_obs import ObservationReader
from models.formats.station_list import read_station_list
from models.observations import StationInfo, Vector
from models.signals import satellite_name
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations
from vrs_server.products import OBSERVATION_KINDS, ProductStore, left_out
from vrs_server.recording.nearest import MOST_STATIONS, NearestStations
from vrs_server.recording.span import WHOLE, Span
from vrs_server.replay.recordings import Burst, Recording, RtcmRecording, open_rinex

Round = list[tuple[Station, Burst]]
"""What all the stations sent for one epoch."""

Given = TypeVar("Given")
Opened = TypeVar("Opened")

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
        """What is wrong with the inputs, as far as opening them shows. See also `losses`."""
        self.span_of: Callable[[Station], Span] = lambda station: WHOLE
        """Outside a station's span, the rounds hold none of its epochs."""
        self.too_far: set[Station] = set()
        """The stations that have had epochs passed over for nearer ones."""
        self._side_files: list[InputFile] = []
        self._navigations: list[tuple[str, Navigation]] = []
        self._unread: list[InputError] = []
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
        if not self.recordings and self._unread:
            raise self._unread[0]
        if not self.recordings:
            raise InputError(f"{', '.join(map(str, paths))}: no observations; give RTCM or RINEX")

    def _open(
        self, store: ProductStore, paths: Sequence[Path], date: dt.date | None
    ) -> list[Recording]:
        files = [file for found in self._each(find_inputs, paths) for file in found]
        bundle = store.load([file for file in files if file.kind not in OBSERVATION_KINDS])
        store.install("files", bundle)
        self.warnings += bundle.warnings
        self._navigations += bundle.navigations
        self._side_files += bundle.readings[0].files
        orbits = store.products.orbits.broadcast
        readers = self._each(
            lambda file: ObservationReader(file, orbits.glonass_channels),
            [file for file in files if file.kind is Kind.RINEX_OBSERVATION],
        )
        rinex = open_rinex(readers, date)
        others = [file for file in files if file.kind is Kind.OTHER]
        if table := next((file for file in others if file.stem.lower().endswith(".csv")), None):
            # Left out with a mere warning, its coordinates would be missed.
            raise InputError(f"{table.name}: if it is a station list, give it with --stations")
        logs = self._each(lambda file: RtcmRecording(file, orbits, date), others)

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

    def _each(self, open_one: Callable[[Given], Opened], given: Sequence[Given]) -> list[Opened]:
        """What can be opened. Any other file costs only itself, unless its archive is damaged."""
        opened = []
        for each in given:
            try:
                opened.append(open_one(each))
            except ArchiveError:
                raise
            except InputError as error:
                self._unread.append(error)
                self.warnings.append(left_out(error))
        return opened

    def _pool_ephemerides(self, log: RtcmRecording, near_s: float) -> None:
        log.settle_date(None, near_s)
        for event in (event for burst in log.bursts() for event in burst.events):
            if isinstance(event, Ephemeris):
                self.stations.products.orbits.broadcast.add(event)
        log.note_losses()
        self.warnings += log.file.losses.warnings()

    def _add(self, code: str, recording: Recording, override: StationInfo | None) -> None:
        station = self.stations.add(code, override)
        station.describe(recording.info)
        if not (isinstance(recording, RtcmRecording) and recording.info.antenna):
            station.antenna_wait_s = 0.0  # the header, or the log's first minutes, have told all
        if station.info.position_m is None:
            file = recording.files[0]
            fault = f"{file.name}: no station position in the file"
            advice = f"give one for {code} with --stations"
            raise InputError("; ".join([fault, *file.losses.warnings()[:1], advice]))
        self.recordings[station] = recording

    def rounds(self, position_m: Vector | None = None) -> Iterator[Round]:
        """All the stations' data, epoch by epoch. A station is marked `ended` after its last.

        With a position, only the stations that matter there keep their epochs.
        """
        is_crowded = position_m and len(self.recordings) > MOST_STATIONS
        wanted = NearestStations(position_m) if is_crowded else None
        merged = heapq.merge(*map(self._bursts, self.recordings), key=lambda item: item[0])
        for _, items in itertools.groupby(merged, key=lambda item: item[0]):
            ending, sent = [], []
            for _, station, burst, is_last in items:
                sent.append((station, burst))
                ending += [station] * is_last
            yield self._of_the_nearest(sent, wanted) if wanted else sent
            for station in ending:
                station.ended = True

    def _of_the_nearest(self, sent: Round, wanted: NearestStations) -> Round:
        near = wanted.among([station for station, _ in sent], sent[0][1].time_s)
        for station in (station for station, _ in sent if station not in near):
            self.too_far.add(station)
            station.skip_epoch()
        return [(s, burst if s in near else burst.without_epochs()) for s, burst in sent]

    def _bursts(self, station: Station) -> Iterator[tuple[int, Station, Burst, bool]]:
        bursts = itertools.chain(self.recordings[station].bursts(), [None])
        span = self.span_of(station)
        for burst, following in itertools.pairwise(bursts):
            if burst:
                burst = burst if span.holds(burst.time_s) else burst.without_epochs()
                yield round(burst.time_s * _ROUNDS_PER_S), station, burst, following is None

    def losses(self) -> list[str]:
        """Warnings of what the rounds played so far have lost, beyond those in `warnings`."""
        files = [file for station in self.recordings for file in self._noted_files(station)]
        files = sorted(files + self._side_files, key=lambda file: not file.losses.early_end)
        told = [warning for file in files for warning in file.losses.warnings()]
        return [each for each in told + self._rejected_ephemerides() if each not in self.warnings]

    def explain(self, station: Station) -> str | None:
        """Why a station's files gave no epoch, if the reader knows, to follow its name."""
        files = self._noted_files(station)
        warning = next((each for file in files for each in file.losses.warnings()), "")
        return warning.removeprefix(files[0].name).lstrip(",: ") or None

    def _noted_files(self, station: Station) -> list[InputFile]:
        if isinstance(recording := self.recordings[station], RtcmRecording):
            recording.note_losses()
        return recording.files

    def _rejected_ephemerides(self) -> list[str]:
        rejected = self.stations.products.orbits.broadcast.rejected
        places: dict[Ephemeris, str] = {}
        sats = {each.sat for each in rejected}
        for name, navigation in self._navigations if rejected else ():
            found = zip(navigation.ephemerides, navigation.lines, strict=True)
            places |= {each: f"{name}, line {line}: " for each, line in found if each.sat in sats}
        return [
            f"{places.get(each, '')}{satellite_name(each.sat)}'s ephemeris of "
            f"{gpstime.to_text(each.toe_s)} does not fit the ranges; another is used"
            for each in rejected
        ]

    def fraction_done(self) -> float:
        files = [file for recording in self.recordings.values() for file in recording.files]
        done = sum(file.fraction_read() * file.size_bytes for file in files)
        return done / sum(file.size_bytes for file in files)
