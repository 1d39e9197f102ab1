"""A surveyor's own base: placed against the network, adopted, watched, and placed anew.

It reads no clock, socket or file, and is no station of the core. Its owner keeps one there for as
long as `serving` gives coordinates, and feeds that with `take_frames`.

- The position that the base tells is only reported. Nothing depends on it.
- Coordinates are in force only while the watch has an unbroken chain of epochs back to the survey
  that gave them. Stored ones are no exception.
- A survey runs unless the base is in the network, whose baselines then check it.

A fixed result is adopted at once, and a float one after 2 minutes under 10 cm. A base that is
float, has an unknown antenna, is kept to `users` or was disputed by the baselines stays out of the
network, and is surveyed again every half hour. With an unknown antenna its phase centre is placed,
and rovers are told a null antenna. A new antenna, calibration or frame starts a new survey.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from models.antenna import antenna_key, find_calibration
from models.coordinates import to_degrees
from models.observations import Epoch, StationInfo, Vector
from vrs_server.core.datum import Datum
from vrs_server.core.processor import Processor
from vrs_server.core.stream import Stream
from vrs_server.engine.station import WRONG_PLACE_OR_TIME, Station
from vrs_server.engine.stations import Event, PhaseRestart, Takeover, distance_m
from vrs_server.survey import adoption
from vrs_server.survey.occupation import Occupation
from vrs_server.survey.own_base_frames import HeldFrames
from vrs_server.survey.own_base_record import BaseRecord
from vrs_server.survey.own_base_status import BaseEvent, BaseState, BaseStatus, EventKind
from vrs_server.survey.result import Placement, Status
from vrs_server.survey.watch import Anchors, Watch

log = logging.getLogger(__name__)

SILENT_S = 60.0
_GONE_S = 300.0
_HELD_STATIONS = 2
_ROUGH_M = 25.0  # the error of a position from the codes
_FLOAT_WAIT_S = 120.0  # a fix often follows the first float that would do
_CHECK_S, _LONGEST_SURVEY_S = 1800.0, 6 * 3600.0


class OwnBase:
    """`reference_s` is as in `Stream`. `antenna` replaces whichever the base names."""

    def __init__(
        self,
        core: Processor,
        mountpoint: str,
        record: BaseRecord,
        reference_s: float,
        antenna: str | None = None,
    ) -> None:
        self.mountpoint, self.record = mountpoint, record
        self.station = Station(mountpoint.upper(), 0)
        """Holds what the base tells, and its `users`. It prepares no epoch."""
        self.stream = Stream(self.station, reference_s, core.stations.products.orbits.broadcast)
        self.frames = HeldFrames()
        self.avoids: frozenset[str] = frozenset()
        """The codes of all own bases, against which no survey may be made."""
        self._core, self._products, self._antenna = core, core.stations.products, antenna
        self._occupation: Occupation | None = None
        self._latest: Placement | None = None
        self._surveyed: object = None
        """The antenna and the frame that the survey in progress is for."""
        self._watch: Watch | None = None
        self._held: list[Station] = []
        self._is_trusted = self._is_disputed = False
        self._newest_s = self._started_s = self._setup_s = 0.0
        self._usable_s = math.inf

    @property
    def stands_alone(self) -> bool:
        """Whether its data must stay out of other stations' corrections."""
        adopted = self.record.adopted
        if adopted is None or self._is_disputed or self.station.users:
            return True
        is_sound = adopted.status is Status.FIXED and adopted.calibrated
        return not is_sound or adoption.has_unknown_centre(adopted)

    def serving(self, now_s: float) -> Placement | None:
        """The coordinates with which it may be a master now."""
        return self._in_force() if now_s - self.stream.epoch_at_s < SILENT_S else None

    def demand_m(self, now_s: float) -> Vector | None:
        """Where it needs held stations, while it sends."""
        return self._position_m() if now_s - self.stream.epoch_at_s < _GONE_S else None

    def receive(self, frames: list[bytes], now_s: float, gps_s: float | None) -> None:
        """Take in the frames of one read. `gps_s` is as in `Processor.receive_frames`."""
        for frame in frames:  # one by one, since a read may end one epoch and begin the next
            timely, events = self.stream.take([frame], now_s, gps_s)
            if any(isinstance(event, Takeover) for event in events):
                self.frames.take_over()
            self.frames.add(timely)
            for event in events:
                self._take(event, now_s)

    def hear(self, station: Station, now_s: float) -> None:
        """A station of the core has sent something."""
        if self._watch and station in self._held and station.latest:
            self._watch.hear(station.code, station.latest)
            self._heed(self._watch, now_s)

    def take_frames(self) -> list[bytes]:
        """Its newest epoch, as soon as that is known to be from its coordinates."""
        placement, watch = self._in_force(), self._watch
        # By its time too, since an error may have kept the epoch from the watch.
        if placement and watch and watch.is_steady and watch.newest_s == self._newest_s:
            return self.frames.take(placement, self.station.info)
        return []

    def review(self, now_s: float) -> None:
        """Carry the survey on. Call it about once a second."""
        if (position_m := self.demand_m(now_s)) is None:
            if now_s - self.stream.epoch_at_s >= _GONE_S:
                self.close(now_s)
            return
        stations = self._core.stations
        held = (s for s in stations if s.is_online(now_s) and not (s.is_own_base or s.exclusion))
        near = (each for each in held if distance_m(each, position_m) <= stations.reach_m)
        self._held = sorted(near, key=lambda each: distance_m(each, position_m))[:_HELD_STATIONS]
        for station in self._held:  # a new watch has missed the epochs that came before its first
            self.hear(station, now_s)
        if (occupation := self._occupation) is None:
            return
        if (rover := occupation.rover) and rover.master and rover.master.is_own_base:
            self.avoids |= {rover.master.code}  # a reload has added it since the survey began
            self.close(now_s)
        elif occupation.update(now_s):
            self._latest = occupation.placement()
        if self._latest and self._watch and self._watch.is_steady:
            self._consider(self._latest, now_s)

    def dispute(self, cause: str, is_certain: bool) -> None:
        """The network contradicts its coordinates. It leaves the network, and is surveyed again."""
        self._is_disputed = True
        if is_certain:
            self._is_trusted, self._watch = False, None
            self.record.keep_anchors(None)
        self._note("doubted", cause)

    def close(self, now_s: float) -> None:
        """End the survey in progress."""
        if self._occupation:
            self._occupation.close(now_s)
        self._occupation, self._latest, self._usable_s = None, None, math.inf

    def note_anchors(self) -> None:
        """Bring the record's anchors up to date."""
        if self._is_trusted and self._watch and (anchors := self._watch.anchors()).phases:
            self.record.keep_anchors(anchors)

    def status(self, now_s: float, code: str | None) -> BaseStatus:
        record, (state, detail) = self.record, self._state(now_s)
        # Until its coordinates are confirmed, what it tells now may be of another place.
        until_s = record.seen_s if record.adopted and not self._is_trusted else math.inf
        latest = record.with_rough(self._latest)
        return BaseStatus(
            mountpoint=self.mountpoint,
            code=code,
            state=state,
            detail=detail,
            users=self.station.users,
            position_m=self._position_m(),
            observed_s=latest.span_s[1] - latest.span_s[0] if latest else 0.0,
            latest=latest,
            adopted=record.with_rough(record.adopted, until_s),
            adopted_s=record.adopted_s,
            is_in_network=state is BaseState.PLACED and not self.stands_alone,
            rough=record.told_until(until_s),
            is_wandering=record.is_wandering,
            events=tuple(record.events),
            earlier=tuple(record.earlier),
        )

    def _state(self, now_s: float) -> tuple[BaseState, str]:
        watch, occupation = self._watch, self._occupation
        if now_s - self.stream.epoch_at_s >= SILENT_S:
            return BaseState.OFFLINE, self.station.problem or "it sends no observations"
        if placement := self._in_force():
            if watch and not watch.is_steady:
                return BaseState.CHECKING, "its phases broke off; checking that it has not moved"
            return BaseState.PLACED, _in_words(placement)
        # A watch that is still at the base's last place is about to follow it.
        unwatched = watch.problem if watch and watch.problem != WRONG_PLACE_OR_TIME else None
        if problem := (occupation and occupation.problem) or unwatched:
            return BaseState.WAITING, problem
        latest, progress = self._latest, "the survey has just begun"
        if latest and latest.usable:
            progress = f"{_in_words(latest)} so far"
        elif latest and latest.more_s is not None:
            progress = f"about {math.ceil(latest.more_s / 60)} more minutes"
        elif latest:
            progress = "too uncertain so far"
        if self.record.adopted:
            return BaseState.CHECKING, f"it may stand elsewhere now, so it is surveyed: {progress}"
        return BaseState.PLACING, progress

    def _position_m(self) -> Vector | None:
        if self._occupation and self._occupation.position_m and not self._is_trusted:
            return self._occupation.position_m
        return self.record.last_m

    def _in_force(self) -> Placement | None:
        adopted = self.record.adopted
        if not (adopted and self._is_trusted and self.record.antenna == self._antenna_in_use()):
            return None
        return None if self._core.datum.differs(Datum(adopted.frame)) else adopted

    def _antenna_in_use(self) -> str:
        """Coordinates hold for one antenna, and for one way of taking it out of the phases."""
        name = self.station.info.antenna or ""
        calibration = find_calibration(self._products.antennas, name)
        return f"{antenna_key(name)}, {calibration.name if calibration else 'no calibration'}"

    def _take(self, event: Event, now_s: float) -> None:
        if isinstance(event, Epoch):
            self._newest_s, self.station.problem = event.time_s, None
            self.frames.end_epoch(event.time_s)
            self._arrange_survey(now_s)
        elif isinstance(event, StationInfo):
            event = replace(event, antenna=self._antenna or event.antenna)
            self.station.describe(event)
        elif isinstance(event, Takeover):
            self.station.forget()
        elif not isinstance(event, PhaseRestart):
            self._products.orbits.broadcast.add(event)
        if self._occupation:
            self._occupation.receive([event], now_s)
        if isinstance(event, Epoch):
            if told_m := self.station.told.position_m:
                self.record.note_told(event.time_s, told_m)
            if watch := self._arrange_watch():
                watch.observe(event, now_s)
                self._heed(watch, now_s)

    def _arrange_survey(self, now_s: float) -> None:
        surveyed = self._antenna_in_use(), self._core.datum.frame
        is_wanted = self.stands_alone or not self._in_force()
        if not is_wanted or (surveyed != self._surveyed and self._latest):
            self.close(now_s)
        self._surveyed = surveyed
        if is_wanted and self._occupation is None:
            self._occupation = Occupation(self._core, self.mountpoint, avoids=self.avoids)
            self._occupation.receive([self.station.told], now_s)
            self._started_s = self._newest_s

    def _arrange_watch(self) -> Watch | None:
        """The watch, at a site near the antenna and with the best position that is known."""
        watch, best = self._watch, self.record.adopted if self._is_trusted else self._latest
        if watch is None:
            former = self.record.former()
            if site_m := _site_of(former) if former else self._position_m():
                watch = Watch(self._products, site_m, former)
                self._setup_s = self._newest_s
        elif not self._is_trusted and (best or watch.problem == WRONG_PLACE_OR_TIME):
            site_m = self._position_m()
            if site_m and math.dist(site_m, watch.site_m) > _ROUGH_M:
                watch = Watch(self._products, site_m, watch.former)
        if watch:
            watch.position_m = best.arp_m if best else watch.site_m
            watch.sigma_m = math.sqrt(np.trace(best.covariance_m2)) if best else _ROUGH_M
        self._watch = watch
        return watch

    def _heed(self, watch: Watch, now_s: float) -> None:
        record = self.record
        if watch.has_moved:
            if record.adopted or self._newest_s - self._started_s > SILENT_S:
                self._note("moved", _move_in_words(watch.moved_m))
            record.leave()
            record.forget_told_before(self._newest_s)
            self._is_trusted, self._is_disputed, self._watch = False, False, None
            self.close(now_s)
        elif watch.is_lost:
            if self._is_trusted:
                self._note("doubted", "its phases broke off, and it may have been moved meanwhile")
            self.note_anchors()
            self._is_trusted, self._watch = False, None
            if self._started_s <= watch.vouched_s:
                self.close(now_s)
        elif watch.has_returned and record.adopted and not self._is_trusted:
            self._is_trusted = True
            self._note("confirmed", "its phases show that it stands where it stood")
        if self._is_trusted:
            record.seen_s = max(record.seen_s, watch.vouched_s)

    def _consider(self, latest: Placement, now_s: float) -> None:
        """Adopt the survey's result, if that is due."""
        old = self._in_force()
        self._usable_s = min(self._usable_s, self._newest_s) if latest.usable else math.inf
        if old and adoption.contradicts(latest, old):
            self.dispute("a further survey puts it elsewhere", is_certain=True)
            return
        is_fixed = latest.status is Status.FIXED
        is_ripe = is_fixed or self._newest_s - self._usable_s >= _FLOAT_WAIT_S
        if is_ripe and (old is None or adoption.improves(latest, old)):
            self._adopt(adoption.on_known_place(latest, self.record.last_fixed), old)
        elif latest.span_s[1] - latest.span_s[0] > (_CHECK_S if is_fixed else _LONGEST_SURVEY_S):
            self.close(now_s)  # a long survey would average a slow move away

    def _adopt(self, new: Placement, old: Placement | None) -> None:
        record = self.record
        shift_m = adoption.shift_m(record.last_m, new.arp_m) if record.last_m else None
        kind: EventKind = "refined" if old else "placed"
        if new.arp_m == record.last_m:
            kind = "confirmed"
        elif not old:
            record.leave()
            record.forget_told_before(self._setup_s)
        record.adopted, record.adopted_s, record.last_m = new, self._newest_s, new.arp_m
        record.antenna, record.seen_s = self._antenna_in_use(), self._newest_s
        self._is_trusted = True
        if new.status is Status.FIXED:
            record.last_fixed = new
        if self._watch:  # its former place is of no concern any more
            self._watch.former, self._watch.has_returned = None, False
        record.keep_anchors(None)
        lat_deg, lon_deg, height_m = to_degrees(new.arp_m)
        text = f"at {lat_deg:.9f}, {lon_deg:.9f}, {height_m:.3f} m; {_in_words(new)}"
        self._note(kind, text, shift_m)

    def _note(self, kind: EventKind, text: str, shift_m: Vector | None = None) -> None:
        level = logging.WARNING if kind in ("moved", "doubted") else logging.INFO
        log.log(level, "%s is %s: %s", self.mountpoint, kind, text)
        self.record.note_event(BaseEvent(self._newest_s, kind, text, shift_m))


def _site_of(anchors: Anchors) -> Vector:
    """That of the earlier watch, so that both have the same model of the troposphere."""
    return max(anchors.phases.values(), key=lambda each: each.time_s).site_m


def _in_words(placement: Placement) -> str:
    across_cm, height_cm = 100 * placement.horizontal_95_m, 100 * placement.vertical_95_m
    antenna = "" if placement.calibrated else ", with no antenna calibration"
    return (
        f"{placement.status.value}, within {across_cm:.1f} cm across "
        f"and {height_cm:.1f} cm in height (95 %){antenna}"
    )


def _move_in_words(moved_m: Vector | None) -> str:
    if moved_m is None:
        return "it lost lock, and its phases no longer fit its place"
    return "by at least {:+.2f} m east, {:+.2f} m north and {:+.2f} m up".format(*moved_m)
