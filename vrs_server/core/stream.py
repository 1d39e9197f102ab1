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
_BEHIND_S = 1.0  # of a read that has waited longer, only the newest epoch is used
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
        self._unread_s, self._excused_s = self._waited_s(now_s - stall_s) + stall_s, now_s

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
        if epochs := [event for event in events if isinstance(event, Epoch)]:
            self.epoch_at_s, self._unread_s = now_s, 0.0
            is_fast = gps_s is None and epochs[-1].time_s - epochs[0].time_s > unread_s + JITTER_S
            self.arrived_s = math.inf if is_fast else now_s - unread_s
            if unread_s > _BEHIND_S and len(epochs) > 1 and not is_fast:
                self.skipped += len(epochs) - 1
                self.arrived_s = now_s - min(unread_s, epochs[-1].time_s - epochs[-2].time_s)
                events = [e for e in events if not isinstance(e, Epoch) or e is epochs[-1]]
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
