"""Notes each call that changes the core's state, in order and with the time that it was given.

It runs on the event loop, without I/O. Playback makes the same calls, and so the same decisions.
"""

import contextlib
import datetime as dt
import itertools
from collections.abc import AsyncIterator, Callable

from models.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from models.frames.frame import Frame
from models.observations import StationInfo
from vrs_server.config import Config
from vrs_server.engine.station import Station
from vrs_server.offload import in_thread
from vrs_server.products import Bundle, ProductStore
from vrs_server.recording.copies import Copies
from vrs_server.recording.hours import HOUR_S, SUFFIX, Hour, file_name
from vrs_server.recording.notes import FrameNote, Note, Opening, StationNote
from vrs_server.recording.records import Kind, Record
from vrs_server.recording.writer import Entry, Writer
from vrs_server.version import __version__

_OLDEST_EPHEMERIS_S = 4 * HOUR_S


class Recorder:
    """Turns the service's inputs into records, and queues them for the writer's thread."""

    def __init__(
        self,
        config: Config,
        store: ProductStore,
        steady_s: Callable[[], float],
        now_s: Callable[[], float],
        frame: Frame | None = None,
    ) -> None:
        self._frame = frame
        self._config, self._store, self._steady_s, self._now_s = config, store, steady_s, now_s
        self._copies = Copies(config.recording.folder)
        self._writer = Writer(config.recording, self._copies)
        self._run = f"{dt.datetime.now(dt.UTC):%Y%m%d%H%M%S-%f}"
        self._sequence, self._indices = itertools.count(), itertools.count()
        self._hour: Hour | None = None
        self._files: dict[Station | None, tuple[int, str]] = {None: (0, f"service{SUFFIX}")}
        self._notes: dict[Station, Callable[[], StationNote]] = {}
        self._numbers = itertools.cycle(range(1, 1 << 16))

    @property
    def problem(self) -> str | None:
        """Why the recording is incomplete at present."""
        return self._writer.problem

    @property
    def size_bytes(self) -> int:
        return self._writer.retention.size_bytes

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Record for the length of the block, which must begin before any data comes."""
        self._store.before_install = lambda bundle: self._copies.keep("", bundle.readings)
        self._store.on_install = self._install
        self._writer.start()
        self._open(self._now_s())
        try:
            yield
        finally:
            self._hour = None
            await in_thread(self._writer.close)

    def add(
        self, station: Station, override: StationInfo | None, recorded_s: Callable[[], float | None]
    ) -> None:
        """Record a new station. `recorded_s` gives the time of a log, or None for a live source."""
        taken = {number for number, _ in self._files.values()}
        number = next(each for each in self._numbers if each not in taken)

        def note() -> StationNote:
            return StationNote(
                code=station.code,
                override=override,
                info=station.told,
                recorded_s=recorded_s(),
                number=number,
                users=station.users,
                is_own_base=station.is_own_base,
                stands_alone=station.stands_alone,
            )

        self.note(Kind.STATION, self._steady_s(), content=note().pack())
        self._notes[station], self._files[station] = note, (number, file_name(number, station.code))

    def remove(self, station: Station, steady_s: float) -> None:
        self.note(Kind.REMOVAL, steady_s, station)
        del self._notes[station], self._files[station]

    def change_frame(self, frame: Frame | None) -> None:
        self.note(Kind.FRAME, self._steady_s(), content=FrameNote(frame=frame).pack())
        self._frame = frame

    def note(
        self,
        kind: Kind,
        steady_s: float,
        station: Station | None = None,
        content: bytes = b"",
        time_s: float | None = None,
        later: Callable[[], Note] | None = None,
    ) -> None:
        """Queue one record. `later` gives its content instead, on the writer's thread."""
        if self._hour:
            time_s = self._now_s() if time_s is None else time_s
            if not 0 <= time_s - self._hour.start_s < HOUR_S or self._writer.take_retry():
                self._open(time_s)
            number, file = self._files[station]
            record = Record(next(self._sequence), kind, number, steady_s, time_s, content)
            self._writer.put(Entry(self._hour, file, record, later))

    def _install(self, name: str, bundle: Bundle) -> None:
        self.note(
            Kind.PRODUCT, self._steady_s(), later=lambda: self._copies.keep(name, bundle.readings)
        )

    def _open(self, time_s: float) -> None:
        """Start a new hour's folder, with a snapshot of the settings, stations and products."""
        config, start_s = self._config, time_s // HOUR_S * HOUR_S
        self._hour = Hour(self._run, next(self._indices), start_s, config.recording.folder)
        stations, bundles = [note() for note in self._notes.values()], dict(self._store.bundles)
        frame, pool = self._frame, list[Ephemeris]()
        if self._hour.index:  # at the start there are only those of the products
            pool = self._store.products.orbits.broadcast.since(time_s - _OLDEST_EPHEMERIS_S)

        def opening() -> Opening:
            return Opening(
                release=__version__,
                vrs=config.vrs,
                models=config.models,
                stations=stations,
                products=[self._copies.keep(name, each.readings) for name, each in bundles.items()],
                kepler=[each for each in pool if isinstance(each, KeplerEphemeris)],
                glonass=[each for each in pool if isinstance(each, GlonassEphemeris)],
                frame=frame,
            )

        record = Record(next(self._sequence), Kind.OPENING, 0, self._steady_s(), time_s)
        self._writer.put(Entry(self._hour, self._files[None][1], record, opening))
