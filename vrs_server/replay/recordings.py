"""A station's file, RINEX or RTCM, as a stream of events grouped by epoch.

RINEX files are joined into one station if their markers share four letters, their positions lie
within 100 m and they start at least ten minutes apart. Each restarts the phase arcs, since a
converter may count cycles afresh without flagging it. A date that contradicts a file by more than a
time zone is an error.
"""

import datetime as dt
import itertools
import math
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from models import gpstime
from models.ephemeris import KeplerEphemeris
from models.errors import InputError
from models.formats.files import InputFile
from models.formats.rinex_obs import ObservationReader
from models.observations import Epoch, StationInfo
from models.orbits.broadcast import BroadcastOrbits
from ntrip import rtcm
from vrs_server.core.feed import Feed
from vrs_server.engine.stations import Event, Takeover

_READ_BYTES = 1 << 16
_ZONES_S = 14 * 3600  # a date may be a local one
_DATING_EPHEMERIDES = 25
_MOST_REMARKS = 4
_SAME_PILLAR_M = 100.0  # headers give rough positions
_SHORTEST_FILE_S = 600.0  # files that start closer together are from two receivers
_HALF_ERA_S = 512 * gpstime.WEEK_S


@dataclass(slots=True)
class Burst:
    """An epoch, with all that the station sent since the one before."""

    time_s: float
    events: list[Event]
    frames: list[bytes] = field(default_factory=list)

    def without_epochs(self) -> "Burst":
        """Its ephemerides and descriptions, which count even when its epochs do not."""
        return replace(self, events=[each for each in self.events if not isinstance(each, Epoch)])


class Recording(Protocol):
    """One station's observations in files, RINEX or RTCM."""

    files: list[InputFile]
    names: tuple[str, ...]
    """The names that the station's code may be taken from, best first."""
    info: StationInfo

    def bursts(self) -> Iterator[Burst]: ...

    def remarks(self) -> list[str]:
        """What was skipped in reading, as phrases for the summary."""


class RinexRecording:
    """A file, and those of the same station that follow it, such as the next days'."""

    def __init__(self, reader: ObservationReader, date: dt.date | None) -> None:
        self.files, self._readers = [reader.file], [reader]
        self.names: tuple[str, ...] = (reader.marker, reader.file.stem)
        self.info, self.start_s = reader.info, reader.first_s
        self._overlapping = 0
        if date and self.start_s and not _is_on(date, self.start_s):
            start, name = gpstime.to_text(self.start_s), reader.file.name
            raise InputError(f"{name}: --date {date} is wrong: the file starts at {start}")

    def take(self, reader: ObservationReader) -> bool:
        """Append the file if it is this station's, and starts later."""
        last = self._readers[-1]
        here_m, there_m = last.info.position_m, reader.info.position_m
        if (
            _code(reader) != _code(last)
            or reader.first_s < last.first_s + _SHORTEST_FILE_S
            or (here_m and there_m and math.dist(here_m, there_m) > _SAME_PILLAR_M)
        ):
            return False
        self.files.append(reader.file)
        self._readers.append(reader)
        return True

    def bursts(self) -> Iterator[Burst]:
        events: list[Event] = []
        last_s = -math.inf
        for earlier, reader in itertools.pairwise([None, *self._readers]):
            assert reader is not None
            covered_s = last_s
            if earlier:
                # A converter may count each file's cycles afresh, and flag nothing.
                events.append(Takeover())
                reader.follow(earlier)
            for event in reader:
                if not isinstance(event, Epoch):
                    events.append(event)
                elif event.time_s <= covered_s:
                    self._overlapping += 1
                else:
                    yield Burst(event.time_s, [*events, event])
                    events, last_s = [], event.time_s

    def remarks(self) -> list[str]:
        counts = {
            "values of unknown signals": sum(each.unknown_signals for each in self._readers),
            "epochs that an earlier file covers": self._overlapping,
        }
        oddities = list(dict.fromkeys(r for file in self.files for r in file.losses.remarks()))
        more = len(oddities) - _MOST_REMARKS
        return _counted(counts) + oddities[:_MOST_REMARKS] + [f"{more} more"] * (more > 0)


def open_rinex(readers: Sequence[ObservationReader], date: dt.date | None) -> list[RinexRecording]:
    """A recording for each station, in the order given."""
    recordings: dict[ObservationReader, RinexRecording] = {}
    for reader in sorted(readers, key=lambda reader: reader.first_s):
        if not any(recording.take(reader) for recording in recordings.values()):
            recordings[reader] = RinexRecording(reader, date)
    return [recordings[reader] for reader in readers if reader in recordings]


def _code(reader: ObservationReader) -> str:
    return (reader.marker.strip() or reader.file.stem)[:4].upper()


class RtcmRecording:
    """An RTCM 3 log. Its epochs carry no date, so call `settle_date` before `bursts`."""

    def __init__(self, file: InputFile, orbits: BroadcastOrbits, date: dt.date | None) -> None:
        self.file, self.files = file, [file]
        self.names: tuple[str, ...] = (file.stem,)
        if next(self._frames(rtcm.Framer()), None) is None:
            raise InputError(f"{file.name}: not RTCM 3, RINEX or a known product")
        # GPS tells its week modulo 1024.
        latest_s = gpstime.from_date(date) + _HALF_ERA_S if date else gpstime.from_unix(time.time())
        self.survey = rtcm.survey_log(self._frames(rtcm.Framer()), latest_s + gpstime.DAY_S)
        self.info = self.survey.info
        self._framer, self._feed = rtcm.Framer(), Feed(latest_s, orbits)

    def told_time_s(self) -> float | None:
        """A GPS time within the log, if its own messages give one.

        A log without observations is dated by its first ephemerides.
        """
        if self.survey.has_observations:
            return self.survey.start_s
        decoder = rtcm.StreamDecoder(self._feed.decoder.reference_s - _HALF_ERA_S)
        events = itertools.chain.from_iterable(map(decoder.decode, self._frames(rtcm.Framer())))
        toes_s = (event.toe_s for event in events if isinstance(event, KeplerEphemeris))
        first_s = list(itertools.islice(toes_s, _DATING_EPHEMERIDES))
        return statistics.median(first_s) if first_s else None

    def settle_date(self, date: dt.date | None, hint_s: float | None) -> float:
        """Date the log, and give its start in GPS time.

        The date comes from its own messages, else from `date`, else from the nearby time `hint_s`.
        """
        survey, noon_s = self.survey, gpstime.from_date(date) + gpstime.DAY_S / 2 if date else None
        start_s, near_s = survey.start_s, noon_s or hint_s
        if start_s is None:
            if near_s is None:
                raise InputError(f"{self.file.name}: the log does not tell its date; give --date")
            if survey.start_of_week_s is not None:
                start_s = gpstime.nearest(survey.start_of_week_s, gpstime.WEEK_S, near_s)
            elif survey.start_of_day_s is not None:
                start_s = gpstime.nearest(survey.start_of_day_s, gpstime.DAY_S, near_s)
            else:
                start_s = near_s
        if date and not _is_on(date, start_s):
            start = gpstime.to_calendar(start_s)
            fact = f"{start:%Y-%m-%d}" if survey.start_s else f"a {start:%A}"
            raise InputError(f"{self.file.name}: --date {date} is wrong: the log starts on {fact}")
        self._feed.decoder.reference_s = start_s
        return start_s

    def bursts(self) -> Iterator[Burst]:
        events: list[Event] = []
        frames: list[bytes] = []
        for frame in itertools.chain(self._frames(self._framer), [None]):
            frames += [frame] if frame else []
            for event in self._feed.events([frame]) if frame else self._feed.flush():
                events.append(event)
                if isinstance(event, Epoch):
                    yield Burst(event.time_s, events, frames)
                    events, frames = [], []
        if events:
            yield Burst(self._feed.decoder.reference_s, events, frames)

    def note_losses(self) -> None:
        """Put what has been lost so far into the file's losses."""
        losses, framer = self.file.losses, self._framer
        losses.clear()
        for fault in (self._feed.unused_observations(), self._feed.glonass_fault(so_far=True)):
            if fault:
                losses.add(None, fault)
        for offset in framer.damaged_at:
            losses.add(None, "a frame's checksum is wrong; it is left out", f"byte {offset:,}")
        if framer.truncated:
            last = gpstime.to_text(self._feed.decoder.reference_s)
            losses.cut(None, f"in the middle of a frame, after {last}")

    def remarks(self) -> list[str]:
        counts = self._feed.decoder.counts
        unknown = ", ".join(map(str, sorted(counts.unknown_messages)))
        return _counted(
            {
                "bytes outside valid frames": self._framer.skipped_bytes,
                "frame cut off at the end": int(self._framer.truncated),
                "malformed frames": counts.malformed,
                f"frames of other types ({unknown})": counts.unknown_messages.total(),
                "values of unknown signals": counts.unknown_signals,
            }
        )

    def _frames(self, framer: rtcm.Framer) -> Iterator[bytes]:
        with self.file.open() as stream:
            while data := stream.read(_READ_BYTES):
                yield from framer.feed(data)
        yield from framer.flush()


def _is_on(date: dt.date, time_s: float) -> bool:
    return -_ZONES_S <= time_s - gpstime.from_date(date) <= gpstime.DAY_S + _ZONES_S


def _counted(counts: dict[str, int]) -> list[str]:
    return [f"{count:,} {what}" for what, count in counts.items() if count]
