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
_SAME_STALL_S = 0.1
_READ_WITHIN_S = 0.6  # what has waited through a stall is read this soon after it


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
        self._unread_s, self._excused_s = 0.0, -math.inf
        self._station, self._reviewed_s = station, -math.inf

    def excuse(self, stall_s: float, now_s: float) -> None:
        """Its data may have waited so long, up to now, because the service could not read."""
        goes_on = now_s - stall_s - self._excused_s < _SAME_STALL_S
        self._unread_s, self._excused_s = stall_s + goes_on * self._unread_s, now_s

    def _waited_s(self, now_s: float) -> float:
        return self._unread_s if now_s - self._excused_s < _READ_WITHIN_S else 0.0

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
        tags, unread_s = self.feed.glonass_tags, self._waited_s(now_s)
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
        if unread_s and abs(judge.latency_s or 0.0) < OLDEST_EPOCH_S + unread_s:
            self.skipped += judge.refused[Untimely.STALE] - stale_before
            judge.refused[Untimely.STALE] = stale_before
        if self._off_the_clock() > off_before:
            problem = OFF_THE_CLOCK if abs(judge.latency_s or 0.0) > OLDEST_EPOCH_S else _UNUSUAL
            if station.problem != problem:
                log.warning("%s: %s", station.code, problem)
            station.refuse(problem)
        if times_s := [event.time_s for event in events if isinstance(event, Epoch)]:
            self.epoch_at_s, self._unread_s = now_s, 0.0
            if (first_s := self._first_to_use(times_s, unread_s, now_s, gps_s)) > times_s[0]:
                self.skipped += len(times_s) - 1
                events = [e for e in events if not isinstance(e, Epoch) or e.time_s == first_s]
        if not 0 <= now_s - self._reviewed_s < _REVIEW_S:
            self._review(now_s)
        return timely, events

    def _first_to_use(
        self, times_s: list[float], unread_s: float, now_s: float, gps_s: float | None
    ) -> float:
        """Of a read's epochs the newest if they have piled up, else the first. Sets `arrived_s`."""
        if gps_s is None and times_s[-1] - times_s[0] > unread_s + JITTER_S:
            self.arrived_s = math.inf
            return times_s[0]
        step_s = abs(times_s[-1] - times_s[-2]) if len(times_s) > 1 else math.inf
        has_piled_up = unread_s > step_s
        waited_s = step_s if has_piled_up else unread_s
        if gps_s is not None:
            waited_s = min(waited_s, max(gps_s - times_s[-1] - self.timeliness.usual_s, 0.0))
        self.arrived_s = now_s - waited_s
        return times_s[-1] if has_piled_up else times_s[0]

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
