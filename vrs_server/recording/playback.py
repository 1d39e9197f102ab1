"""A recording played through the core, by the recorded clocks."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from models import gpstime
from models.ephemeris import GlonassEphemeris, KeplerEphemeris
from models.errors import InputError
from ntrip.rtcm import message_type
from ntrip.rtcm.headers import TAG_SYSTEMS
from vrs_server.core.datum import Datum
from vrs_server.core.feed import Feed
from vrs_server.core.latency import OLDEST_EPOCH_S
from vrs_server.core.processor import Processor, network_for
from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.station import Station
from vrs_server.products import Bundle, ProductStore
from vrs_server.recording.copies import load_copy
from vrs_server.recording.hours import HOUR_S, Hour, list_hours, overlapping
from vrs_server.recording.notes import FrameNote, Note, Opening, ProductNote, StationNote
from vrs_server.recording.records import LOAD, Kind, Record, split_frames
from vrs_server.recording.resumption import Resumption
from vrs_server.recording.saved_state import unpack
from vrs_server.recording.span import Span
from vrs_server.version import __version__

_LATEST_RELEASE_S = OLDEST_EPOCH_S + 2.0  # a late epoch, and the longest wait for its neighbours

Start = Callable[[Processor], Callable[[float], None]]
"""Given each new core. Returns what to call with the steady time before each of its flushes."""
Wanted = Callable[[Station, float], bool]
"""Whether to play the observations that a station sent at a steady time."""
_Note = TypeVar("_Note", bound=Note)


class Playback:
    def __init__(self, root: Path, span: Span, wanted: Wanted | None = None) -> None:
        start_s, end_s, run_in_s = span
        self.root, self.start_s, self.end_s = root, start_s, end_s
        self.fraction_done = 0.0
        self.caveats: list[str] = []
        """Why the result may differ from what the live service sent."""
        self._from_s, self._until_s = start_s - run_in_s, end_s + _LATEST_RELEASE_S
        self._restarts_s: list[float] = []
        self._wanted = wanted
        if not (hours := list_hours(root)):
            raise InputError(f"{root}: is a folder, but holds no recording")
        runs = {hour.run for hour in overlapping(hours, start_s, self._until_s)}
        self._hours = [h for h in overlapping(hours, self._from_s, self._until_s) if h.run in runs]
        if not self._hours:
            times_s = [hour.start_s for hour in hours]
            first, last = gpstime.to_text(min(times_s)), gpstime.to_text(max(times_s) + HOUR_S)
            raise InputError(f"{root}: nothing is recorded then; its hours run {first} to {last}")
        # A played log is filed under midnight until its first epoch, however much later that is.
        seconds = {hour.run for hour in self._hours if hour.index == 1}
        starts = [hour for hour in hours if hour.index == 0 and hour.run in seconds]
        self._hours = sorted({*self._hours, *filter(_has_no_epochs, starts)})

    def remarks(self) -> list[str]:
        restarts = [
            f"The service restarted after {gpstime.to_text(time_s)}, and all phases with it"
            for time_s in self._restarts_s
        ]
        if self.caveats:
            return [*restarts, f"NOT identical to the live service: {'; '.join(self.caveats)}"]
        return [*restarts, "Identical to the live service: run in from its start, nothing missing"]

    def steps(self, start: Start) -> Iterator[None]:
        """Yields after each record. Each restart, and each gap, gets a new core."""
        current, run, expected, last_s = None, None, 0, -math.inf
        first_s = max(self._from_s, min(hour.start_s for hour in self._hours))
        span_s = min(self._until_s, max(hour.start_s for hour in self._hours) + HOUR_S) - first_s
        for hour in self._hours:
            if hour.run != run:
                current = None
            for record in hour.records():
                if record.time_s > self._until_s:
                    break
                is_next = current is not None and record.sequence == expected
                if current and not is_next and last_s <= self.end_s:
                    self._doubt("records are missing", f" after {gpstime.to_text(last_s)}")
                if record.kind is Kind.OPENING and not is_next:
                    if run not in (None, hour.run):
                        self._restart(last_s)
                    current, run = self._begin(hour, record, start), hour.run
                elif current:
                    current.play(record)
                else:
                    self._doubt("an hour is unreadable", f": {hour.folder.name}")
                    break
                expected, last_s = record.sequence + 1, record.time_s
                self.fraction_done = min(
                    max((last_s - first_s) / (span_s or 1.0), self.fraction_done), 1.0
                )
                yield

    def _restart(self, stopped_s: float) -> None:
        if stopped_s < self.start_s:  # nothing of that run is in the span
            self.caveats.clear()
        elif stopped_s < self.end_s:
            self._restarts_s.append(stopped_s)

    def _begin(self, hour: Hour, record: Record, start: Start) -> "_Run":
        opening, skip_until_s = _parse(Opening, record, self.root), -math.inf
        if opening.release != __version__:
            self._doubt(f"it ran release {opening.release}")
        if hour.index:
            skip_until_s = self._from_s
            since = gpstime.to_text(max(self._from_s, record.time_s))
            self._doubt("the network was run in afresh", f" from {since}, not from its start")
        return _Run(self.root, opening, start, skip_until_s, self._doubt, self._wanted)

    def _doubt(self, cause: str, detail: str = "") -> None:
        if not any(each.startswith(cause) for each in self.caveats):
            self.caveats.append(cause + detail)


class _Run:
    """The core and the products of one run of the service."""

    def __init__(
        self,
        root: Path,
        opening: Opening,
        start: Start,
        skip_until_s: float,
        doubt: Callable[[str], None],
        wanted: Wanted | None,
    ) -> None:
        self._root, self._doubt, self._wanted = root, doubt, wanted
        self._skip_until_s = skip_until_s
        self._store = ProductStore(opening.models)
        self._loaded: dict[str, Bundle] = {}
        self._resumption: Resumption | None = None
        self._stations: dict[int, tuple[Station, bool]] = {}
        """By number in the recording, each with whether its source was live."""
        products = self._store.products
        for product in opening.products:
            self._install(product)
        for kepler in opening.kepler:
            products.orbits.broadcast.add(kepler)
        for glonass in opening.glonass:
            products.orbits.broadcast.add(glonass)
        self.core = Processor(network_for(products, opening.vrs), datum=Datum(opening.frame))
        self._before_flush = start(self.core)
        for station in opening.stations:
            self._add(station)

    def play(self, record: Record) -> None:
        core, now_s = self.core, record.steady_s
        station, is_live = self._stations.get(record.station, (None, False))
        if record.kind is Kind.FRAMES and station:
            frames = split_frames(record.content)
            if is_left_out := bool(self._wanted and not self._wanted(station, now_s)):
                self._doubt("far stations were left out")
            if is_left_out or record.time_s < self._skip_until_s:
                # The ephemerides and descriptions still count.
                frames = [frame for frame in frames if message_type(frame) not in TAG_SYSTEMS]
            gps_s = record.time_s if is_live else None
            (self._resumption or core).receive_frames(station, frames, now_s, gps_s)
        elif record.kind is Kind.FRAMES and not record.station:
            pool = self._store.products.orbits.broadcast
            for event in Feed(record.time_s, pool).events(split_frames(record.content)):
                if isinstance(event, KeplerEphemeris | GlonassEphemeris):
                    pool.add(event)
            return
        elif record.kind is Kind.TAKEOVER and station:
            core.change_stream(station, now_s)
        elif record.kind is Kind.STATION:
            self._add(_parse(StationNote, record, self._root))
        elif record.kind is Kind.REMOVAL and station:
            del self._stations[record.station]
            if self._resumption:
                self._resumption.forget(station)
            self._before_flush(now_s)
            core.remove_station(station, now_s)
        elif record.kind is Kind.FRAME:
            frame = _parse(FrameNote, record, self._root).frame
            core.offer(list(core.mountpoints.values()), Datum(frame))
        elif record.kind is Kind.LOAD and len(record.content) == LOAD.size:
            stall_s, core.network.is_slowed, core.network.is_paused = LOAD.unpack(record.content)
            core.excuse(stall_s, now_s)
        elif record.kind is Kind.PRODUCT:
            self._install(_parse(ProductNote, record, self._root))
        elif record.kind is Kind.RESUMPTION:
            self._resume(record)
        if self._resumption and self._resumption.is_running_in:
            return
        if record.kind in (Kind.FRAMES, Kind.DEADLINE, Kind.REVIEW):
            self._before_flush(now_s)
            core.flush(now_s)

    def _resume(self, record: Record) -> None:
        if record.content:
            try:
                self._resumption = Resumption(self.core, unpack(record.content), record.steady_s)
            except InputError as error:
                self._doubt(f"the state that it resumed from {error}")
        elif self._resumption:
            self._resumption.step()

    def _add(self, note: StationNote) -> None:
        station = self.core.add_station(note.code, note.override, note.recorded_s or 0.0)
        station.describe(note.info)
        station.users, station.is_own_base = note.users, note.is_own_base
        station.stands_alone = note.stands_alone
        self._stations[note.number or len(self._stations) + 1] = station, note.recorded_s is None

    def _install(self, product: ProductNote) -> None:
        parts = []
        for reading in product.readings:
            try:
                if reading.token not in self._loaded:
                    self._loaded[reading.token] = load_copy(self._root, reading, self._store)
                parts.append(self._loaded[reading.token].since(reading.oldest_toe_s))
            except InputError as error:
                self._doubt(f"the product {product.name} is left out: {error}")
        self._store.install(product.name, Bundle.joined(parts))


def prepared_epochs(root: Path, day: dt.date) -> Iterator[tuple[str, MasterEpoch]]:
    """A GPS day's epochs as the engine prepared them, each with its station's code.

    Stations come interleaved, each in order of time. A lock time of zero begins an arc.
    """
    start_s, ready = gpstime.from_date(day), list[tuple[str, MasterEpoch]]()

    def start(core: Processor) -> Callable[[float], None]:
        core.network.enabled = False
        core.on_epoch = lambda epoch: ready.append((epoch.station.code, epoch.master))
        return lambda now_s: None

    for _ in Playback(root, Span(start_s, start_s + gpstime.DAY_S, run_in_s=0.0)).steps(start):
        yield from (each for each in ready if 0 <= each[1].time_s - start_s < gpstime.DAY_S)
        ready.clear()


def _has_no_epochs(hour: Hour) -> bool:
    return all(record.time_s == hour.start_s for record in hour.records())


def _parse(kind: type[_Note], record: Record, root: Path) -> _Note:
    try:
        return kind.model_validate_json(record.content)
    except ValidationError:
        when = gpstime.to_text(record.time_s)
        raise InputError(f"{root}: this release cannot read the record of {when}") from None
