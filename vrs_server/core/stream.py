"""One station's RTCM stream: the frames that are timely, and the events in them."""

import logging
import math

from models.observations import Epoch
from models.orbits.broadcast import BroadcastOrbits
from vrs_server.core.feed import Feed
from vrs_server.core.latency import JITTER_S, OLDEST_EPOCH_S, Timeliness, Untimely
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Event

log = logging.getLogger(__name__)

OFF_THE_CLOCK = f"epochs are over {OLDEST_EPOCH_S:g} s from this machine's clock"
_UNUSUAL = "epochs are unusually late or early by this machine's clock"
_REVIEW_S, _MEMORY_S = 2.0, 60.0
_BEHIND_S = 1.0  # a stall so long can make a timely epoch look stale
_NEXT_READ_S = 0.6


class Stream:
    """`reference_s` is a GPS time near the data, which dates it unless a clock does."""

    def __init__(self, station: Station, reference_s: float, orbits: BroadcastOrbits) -> None:
        self.feed, self.timeliness = Feed(reference_s, orbits), Timeliness()
        self.epoch_at_s = -math.inf
        """When the last timely epoch came, on the steady clock."""
        self.warning: str | None = None
        """What the stream loses by a fault in the base's settings."""
        self.arrived_s = math.inf
        """The earliest that its last epoch can have come; infinite for a log played fast."""
        self.skipped = 0
        """The epochs passed over because they had waited unread."""
        self._stalled_s = 0.0
        """The service's stalls since its last epoch."""
        self._last_s, self._held_up_s = math.nan, 0.0
        """The time of its last epoch, and how long the service's stalls had held that up."""
        self._station, self._reviewed_s = station, -math.inf

    def excuse(self, stall_s: float) -> None:
        """Its data may have waited so long, because the service could not read."""
        self._stalled_s += stall_s

    def take(
        self, frames: list[bytes], now_s: float, gps_s: float | None
    ) -> tuple[list[bytes], list[Event]]:
        """The timely frames of one read since any takeover in it, and the events of them all.

        `gps_s` is the GPS time of arrival; None for a played log, which has no latency.
        """
        decoder, judge, station = self.feed.decoder, self.timeliness, self._station
        timely: list[bytes] = []
        events: list[Event] = []
        off_before, stale_before = self._off_the_clock(), judge.refused[Untimely.STALE]
        # What was received before a stall and what piled up in it come in two reads.
        is_catching_up = self._stalled_s or now_s - self.epoch_at_s < _NEXT_READ_S
        tags, unread_s = (
            self.feed.glonass_tags,
            self._stalled_s + bool(is_catching_up) * self._held_up_s,
        )
        for frame in (
            each for f in frames for each in tags.filter(f, gps_s or decoder.reference_s)
        ):
            decoder.reference_s = gps_s or decoder.reference_s
            if judge.admits(frame, decoder.reference_s, gps_s):
                takeovers = self.feed.takeovers
                events += self.feed.decode([frame])
                if self.feed.takeovers > takeovers:
                    timely.clear()  # or a relay would pass them off as the new station's
                timely.append(frame)
        if gps_s is not None:
            events = [
                e for e in events if not isinstance(e, Epoch) or judge.still_admits(e.time_s, gps_s)
            ]
        stale = judge.refused[Untimely.STALE] - stale_before
        if stale and _BEHIND_S < unread_s > (judge.latency_s or 0.0) - judge.usual_s - JITTER_S:
            self.skipped, judge.refused[Untimely.STALE] = self.skipped + stale, stale_before
        if self._off_the_clock() > off_before:
            problem = OFF_THE_CLOCK if abs(judge.latency_s or 0.0) > OLDEST_EPOCH_S else _UNUSUAL
            if station.problem != problem:
                log.warning("%s: %s", station.code, problem)
            station.refuse(problem)
            self._stalled_s = 0.0
        if times_s := [event.time_s for event in events if isinstance(event, Epoch)]:
            if (first_s := self._first_to_use(times_s, unread_s, now_s, gps_s)) > times_s[0]:
                self.skipped += len(times_s) - 1
                events = [e for e in events if not isinstance(e, Epoch) or e.time_s == first_s]
            self.epoch_at_s, self._last_s, self._stalled_s = now_s, times_s[-1], 0.0
        if not 0 <= now_s - self._reviewed_s < _REVIEW_S:
            self._review(now_s)
        return timely, events

    def _first_to_use(
        self, times_s: list[float], unread_s: float, now_s: float, gps_s: float | None
    ) -> float:
        """Of a read's epochs the newest if they have piled up, else the first. Sets `arrived_s`."""
        if gps_s is None:  # a played log is timed against its own last epoch
            late_s = self._held_up_s + (now_s - self.epoch_at_s) - (times_s[-1] - self._last_s)
        else:
            late_s = gps_s - times_s[-1] - self.timeliness.usual_s
        self._held_up_s = min(late_s, unread_s) if late_s > 0 else 0.0
        self.arrived_s = now_s - self._held_up_s
        if times_s[-1] - times_s[0] > JITTER_S and not late_s >= -JITTER_S:  # also a first read
            self.arrived_s = math.inf
        elif len(times_s) > 1 and unread_s > abs(times_s[-1] - times_s[-2]):
            return times_s[-1]
        return times_s[0]

    def _review(self, now_s: float) -> None:
        """Tell the operator what the stream loses by its choice of messages or by its time tags."""
        before_s, self._reviewed_s = self._reviewed_s, now_s
        if before_s == -math.inf:
            return  # the first read may hold only part of an epoch
        if now_s // _MEMORY_S != before_s // _MEMORY_S:  # a base can be set up anew
            self.feed.forget_old_messages()
        unused, station = self.feed.unused_observations(), self._station
        is_silent = now_s - self.epoch_at_s > _MEMORY_S
        if unused and is_silent and station.problem in (None, self.warning):
            station.problem = unused
        warning = "; ".join(filter(None, [unused, self.feed.glonass_fault()])) or None
        if warning and warning != self.warning:
            log.warning("%s: %s", station.code, warning)
        self.warning = warning

    def _off_the_clock(self) -> int:
        return self.timeliness.refused[Untimely.STALE] + self.timeliness.refused[Untimely.FUTURE]
