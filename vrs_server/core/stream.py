"""One station's RTCM stream: the frames that are timely, and the events in them."""

import logging
import math

from models.observations import Epoch
from models.orbits.broadcast import BroadcastOrbits
from vrs_server.core.feed import Feed
from vrs_server.core.latency import OLDEST_EPOCH_S, Timeliness, Untimely
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Event

log = logging.getLogger(__name__)

OFF_THE_CLOCK = f"epochs are over {OLDEST_EPOCH_S:g} s from this machine's clock"
_UNUSUAL = "epochs are unusually late or early by this machine's clock"
_REVIEW_S, _MEMORY_S = 2.0, 60.0


class Stream:
    """`reference_s` is a GPS time near the data, which dates it unless a clock does."""

    def __init__(self, station: Station, reference_s: float, orbits: BroadcastOrbits) -> None:
        self.feed, self.timeliness = Feed(reference_s, orbits), Timeliness()
        self.epoch_at_s = -math.inf
        """When the last timely epoch came, on the steady clock."""
        self.warning: str | None = None
        """What the stream loses by a fault in the base's settings."""
        self._station, self._reviewed_s = station, -math.inf

    def take(
        self, frames: list[bytes], now_s: float, gps_s: float | None
    ) -> tuple[list[bytes], list[Event]]:
        """The timely frames of one read since any takeover in it, and the events of them all.

        `gps_s` is the GPS time of arrival; None for a played log, which has no latency.
        """
        decoder, judge, station = self.feed.decoder, self.timeliness, self._station
        timely: list[bytes] = []
        events: list[Event] = []
        off_before = self._off_the_clock()
        tags = self.feed.glonass_tags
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
        if self._off_the_clock() > off_before:
            problem = OFF_THE_CLOCK if abs(judge.latency_s or 0.0) > OLDEST_EPOCH_S else _UNUSUAL
            if station.problem != problem:
                log.warning("%s: %s", station.code, problem)
            station.refuse(problem)
        if any(isinstance(event, Epoch) for event in events):
            self.epoch_at_s = now_s
        if not 0 <= now_s - self._reviewed_s < _REVIEW_S:
            self._review(now_s)
        return timely, events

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
