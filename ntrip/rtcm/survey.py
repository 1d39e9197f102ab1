"""A first look at a recorded stream: when it began, and what station it is from.

Observations tell only the time of week or of day. The date comes from a vote among 1013 and the
ephemerides, in which a message counts only if its time agrees with the observations beside it.
That keeps out stale ephemerides and fields that a receiver filled with junk.

A GPS week alone is taken to be the latest one that is not in the future.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from models import gpstime
from models.gpstime import DAY_S, WEEK_S
from models.observations import StationInfo
from models.signals import System
from ntrip.rtcm import ephemerides, stations
from ntrip.rtcm.ephemeris_layouts import GLONASS_LAYOUT, KEPLER_LAYOUTS
from ntrip.rtcm.framing import MalformedError, message_type
from ntrip.rtcm.headers import TAG_SYSTEMS, Header, read_header, resolve_ms
from ntrip.rtcm.layout import Reader

_ERA_MS = 1024 * WEEK_S * 1000
_DECISIVE_LEAD = 3  # votes
_CLOCK_TOLERANCE_S = 600
_EPHEMERIS_TOLERANCE_S = 4 * 3600
_PATIENCE_S = 120  # stations repeat their slow messages at least this often
_MAX_WAITING_CLUES = 512


@dataclass(frozen=True, slots=True)
class LogSurvey:
    start_s: float | None
    """GPS time of the first epoch, if the log tells its own date."""
    start_of_week_s: float | None
    """Its GPS time of week, if the log has observations other than GLONASS."""
    start_of_day_s: float | None
    """Its UTC time of day, if the log has only GLONASS."""
    info: StationInfo
    """The description of the log's first station. Each field has the first value that was sent."""
    has_observations: bool


class _Clue(NamedTuple):
    source: tuple[int, float]
    """Message number and satellite. A source that repeats itself still has one vote."""
    time_s: float
    knows_era: bool


@dataclass(slots=True)
class _Tags:
    """The time tags on one scale, counted on past the end of their week or day."""

    first: Header
    period_s: int
    latest_s: float

    @property
    def elapsed_s(self) -> float:
        return self.latest_s - self.first.tag_ms / 1000


def survey_log(frames: Iterable[bytes], not_after_s: float) -> LogSurvey:
    """Find a log's date and station, reading only as many frames as that takes.

    `not_after_s` is a GPS time that the log cannot be later than, such as the present.
    """
    survey = _Survey(not_after_s)
    for frame in frames:
        with suppress(MalformedError):
            survey.read(frame)
        if survey.finished():
            break
    return survey.result()


def _clue(frame: bytes, number: int, not_after_s: float) -> _Clue | None:
    if number == stations.SYSTEM_PARAMETERS:
        return _Clue((number, 0), stations.decode_clock(frame, not_after_s), knows_era=True)
    if number == ephemerides.GLONASS_EPHEMERIS:
        values = Reader(frame).fields(GLONASS_LAYOUT)
        toe_s = ephemerides.glonass_stated_toe_s(values)
        return None if toe_s is None else _Clue((number, values["number"]), toe_s, knows_era=True)
    values = Reader(frame).fields(KEPLER_LAYOUTS[number])
    system, origin_s, _ = ephemerides.WEEK_COUNTS[number]
    lnav = system in (System.GPS, System.QZSS)
    # Such a toe was first broadcast in the week before, and receivers name either week.
    if lnav and values["toe_of_week_s"] < ephemerides.WEEK_EDGE_S:
        return None
    toe_s = origin_s + values["week"] * WEEK_S + values["toe_of_week_s"]
    return _Clue((number, values["number"]), toe_s, knows_era=not lnav)


class _Survey:
    def __init__(self, not_after_s: float) -> None:
        self._not_after_s = not_after_s
        # A day's grace, so that a clock a little behind does not cost twenty years.
        self._latest_ms = round(1000 * (not_after_s + DAY_S))
        self._info = StationInfo()
        self._switched = False
        self._first: Header | None = None
        self._week: _Tags | None = None
        self._day: _Tags | None = None
        self._judge: _Tags | None = None
        self._waiting: deque[_Clue] = deque(maxlen=_MAX_WAITING_CLUES)
        # A vote dates the judge's first tag within a 1024-week era, which every clue can do.
        self._voters: defaultdict[int, set[tuple[int, float]]] = defaultdict(set)
        self._full_starts_ms: defaultdict[int, Counter[int]] = defaultdict(Counter)

    def read(self, frame: bytes) -> None:
        number = message_type(frame)
        if number in TAG_SYSTEMS:
            self._observe(read_header(frame, number))
        elif number in stations.STATION_MESSAGES:
            if not self._switched:
                self._info = stations.decode_station(frame)[1].updated(self._info)
        elif number in ephemerides.EPHEMERIS_MESSAGES or number == stations.SYSTEM_PARAMETERS:
            clue = _clue(frame, number, self._not_after_s)
            self._waiting.extend([clue] if clue else [])
        # A time of week is the sharper test, so GLONASS judges only once it has proved to be alone.
        if self._week or (self._day and self._day.elapsed_s > 0):
            self._count_votes()

    def finished(self) -> bool:
        tags = self._week or self._day
        winner, lead = self._leader()
        if tags is None or lead < _DECISIVE_LEAD or self._info.position_m is None:
            return False
        described = None not in (
            self._info.antenna,
            self._info.receiver,
            self._info.glonass_aligned,
        )
        return (described and winner in self._full_starts_ms) or tags.elapsed_s > _PATIENCE_S

    def result(self) -> LogSurvey:
        self._count_votes()
        start_ms = self._start_ms()
        of_week_s = of_day_s = None
        if self._week:
            of_week_ms = self._week.first.tag_ms if start_ms is None else start_ms
            of_week_s = of_week_ms % (1000 * WEEK_S) / 1000
        elif self._day:
            of_day_s = self._day.first.tag_ms / 1000
        start_s = None if start_ms is None else start_ms / 1000
        return LogSurvey(start_s, of_week_s, of_day_s, self._info, self._first is not None)

    def _observe(self, header: Header) -> None:
        self._first = self._first or header
        if header.station_id != self._first.station_id and self._info.position_m is not None:
            self._switched = True
        tag_s = header.tag_ms / 1000
        if header.system is System.GLONASS:
            tags = self._day = self._day or _Tags(header, DAY_S, tag_s)
        else:
            tags = self._week = self._week or _Tags(header, WEEK_S, tag_s)
        tags.latest_s = gpstime.nearest(tag_s, tags.period_s, tags.latest_s)

    def _count_votes(self) -> None:
        tags = self._judge = self._judge or self._week or self._day
        while tags and self._waiting:
            clue = self._waiting.popleft()
            now_s = gpstime.nearest(tags.latest_s, tags.period_s, clue.time_s)
            if not self._agrees(clue, now_s):
                continue
            start_ms = round(1000 * (now_s - tags.elapsed_s))
            if clue.knows_era:
                if not 0 <= start_ms <= self._latest_ms:
                    continue
                self._full_starts_ms[start_ms % _ERA_MS][start_ms] += 1
            self._voters[start_ms % _ERA_MS].add(clue.source)

    @staticmethod
    def _agrees(clue: _Clue, now_s: float) -> bool:
        number, _ = clue.source
        if number == stations.SYSTEM_PARAMETERS:
            return abs(clue.time_s - now_s) <= _CLOCK_TOLERANCE_S
        # Across the end of a week, the week that an ephemeris names may be either one.
        same_week = number not in KEPLER_LAYOUTS or clue.time_s // WEEK_S == now_s // WEEK_S
        return same_week and abs(clue.time_s - now_s) <= _EPHEMERIS_TOLERANCE_S

    def _leader(self) -> tuple[int, int]:
        """The start within its era that has the most votes, and its lead over the next."""
        clock = (stations.SYSTEM_PARAMETERS, 0)
        tallies = [
            (len(voters) + (_DECISIVE_LEAD - 1) * (clock in voters), start_ms)
            for start_ms, voters in self._voters.items()
        ]
        (most, winner), (next_most, _), *_ = sorted([*tallies, (0, 0), (0, 0)], reverse=True)
        return winner, most - next_most

    def _start_ms(self) -> int | None:
        winner, lead = self._leader()
        if lead == 0 or self._first is None:
            return None
        if winner in self._full_starts_ms:
            near_ms = self._full_starts_ms[winner].most_common(1)[0][0]
        else:
            near_ms = winner + (self._latest_ms - winner) // _ERA_MS * _ERA_MS
        return resolve_ms(self._first, near_ms / 1000)
