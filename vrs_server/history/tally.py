"""The history as it is gathered: sums for each five minutes, which wait here to be stored.

Times are whole Unix seconds. Seconds in which the service did not run are in no sum.
"""

import enum
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from vrs_server.history.shares import Counts

PERIOD_S = 300
ANY_STATION = ""
"""The code under which the service as a whole is counted. It is offline if no station is online."""
_LONGEST_CAUSE = 120


class Standing(enum.Enum):
    """How a station's second is counted."""

    ONLINE = enum.auto()
    OFFLINE = enum.auto()
    IDLE = enum.auto()
    """Its stream was not wanted, or was just being opened."""


class Ending(enum.StrEnum):
    """How a run of the service ended."""

    STOPPED = "stopped"
    """By a signal, as for a restart."""
    LOST = "lost"
    """Without a word, as in a crash or a power cut. A run in progress is stored so too."""
    STALLED = "stalled"
    """The process went on later: the machine slept or hung, or its clock was set forward."""


class Run(NamedTuple):
    """A time for which the service ran without a break."""

    start_s: int
    end_s: int
    ending: Ending = Ending.LOST


class Observed(NamedTuple):
    """A station at one moment."""

    standing: Standing
    cause: str | None = None
    """Why it is offline."""
    latency_s: float | None = None
    satellites: int | None = None
    """None for a stream of ephemerides."""


class StoredEvent(NamedTuple):
    time_s: float
    kind: str
    subject: str
    detail: str | None


@dataclass(slots=True)
class StationTally:
    """One station's sums in one period. The fields are the columns of its table."""

    online_s: int = 0
    offline_s: int = 0
    drops: int = 0
    """How often it went from online to offline."""
    offline_from_s: int | None = None
    offline_to_s: int | None = None
    """The first and the last moment offline, both from the period's start."""
    cause: str | None = None
    """The last one."""
    timed_s: int = 0
    """The seconds online in which its latency was known."""
    latency_sum_ms: int = 0
    latency_max_ms: int | None = None
    satellites_sum: int = 0
    satellites_min: int | None = None

    def count(self, seen: Observed, from_s: int, to_s: int) -> None:
        span_s = to_s - from_s
        if seen.standing is Standing.OFFLINE:
            self.offline_s += span_s
            if self.offline_from_s is None:
                self.offline_from_s = from_s
            self.offline_to_s, self.cause = to_s, seen.cause and _cut(seen.cause)
            return
        self.online_s += span_s
        if seen.satellites is not None:
            self.satellites_sum += span_s * seen.satellites
            if self.satellites_min is None or seen.satellites < self.satellites_min:
                self.satellites_min = seen.satellites
        if seen.latency_s is not None:
            latency_ms = round(1000 * seen.latency_s)
            self.timed_s += span_s
            self.latency_sum_ms += span_s * latency_ms
            if self.latency_max_ms is None or latency_ms > self.latency_max_ms:
                self.latency_max_ms = latency_ms


@dataclass(slots=True)
class Batch:
    """What has been gathered since the last batch. Keys begin with a period's start."""

    stations: defaultdict[tuple[int, str], StationTally] = field(
        default_factory=lambda: defaultdict(StationTally)
    )
    baselines: list[tuple[int, str, str, Counts]] = field(default_factory=list)
    runs: dict[int, Run] = field(default_factory=dict)
    """By their starts. Each replaces what is stored of it."""
    events: list[StoredEvent] = field(default_factory=list)

    def count(self, code: str, seen: Observed, was: Standing, from_s: int, to_s: int) -> None:
        """Count the seconds from one look to the next, in the period where they end."""
        if seen.standing is not Standing.IDLE:
            start_s = period_of(to_s)
            tally = self.stations[start_s, code]
            tally.count(seen, from_s - start_s, to_s - start_s)
            tally.drops += was is Standing.ONLINE and seen.standing is Standing.OFFLINE

    def count_baseline(self, codes: list[str], counts: Counts, to_s: int) -> None:
        if counts.seen:
            self.baselines.append((period_of(to_s), min(codes), max(codes), counts))


def period_of(end_s: int) -> int:
    """The start of the period that holds the second before `end_s`."""
    return (end_s - 1) // PERIOD_S * PERIOD_S


def _cut(cause: str) -> str:
    data = cause.encode(errors="replace")
    return data[:_LONGEST_CAUSE].decode(errors="ignore") + "…" * (len(data) > _LONGEST_CAUSE)
