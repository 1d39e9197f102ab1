"""The watch on an antenna that is meant to stand still.

- Each epoch must be shown to be from the same place as an earlier one. The antenna's own phases
  show that at once, over a short time. Differences from held stations show it over minutes, and
  across a gap or a loss of lock.
- An epoch that cannot be vouched for is no alarm yet, but it must reach no rover.
- A held station that itself moves is outvoted by another.

An antenna has moved once that has shown for 5 s, and is doubted after 30 s in which nothing can be
told. The limits widen with few satellites, and at long intervals.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.antenna import NULL_ANTENNA
from models.compiled import Floats, Integers
from models.observations import Epoch, StationInfo, Vector
from models.orbits.propagation import CLOCK
from models.signals import LIGHT_M_S, PER_SYSTEM, SATELLITES
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.master import SAME_EPOCH_S, MasterEpoch
from vrs_server.engine.station import FEW_SATELLITES, Station
from vrs_server.network.differences import ARC, PHASE_2, difference
from vrs_server.network.residuals import CODE, PHASE, SLOTS, SYSTEMS, UP, Reducer, Residuals
from vrs_server.survey.displacement import Comparison, Phases, Verdict, compare

LONGEST_GAP_S = 1800.0
_ALONE_S = 30.5  # the satellites' broadcast clocks hold for no longer
_MASK_RAD = math.radians(10)
_LATEST_S = 12.0  # by which one station's epoch may trail another's
_CREEP_LAGS_S, _KEPT_STEP_S = (60.5, 300.5), 5.0
_SURE_S, _SURE_WITHOUT_LOCK_S, _PATIENCE_S = 5.0, 15.0, 30.0
_PLACED_M = 0.05  # the standard error of the worst position that is adopted
_ALONE = ""


@dataclass(slots=True, eq=False)
class _Moment:
    """One epoch of the antenna."""

    residuals: Residuals
    is_vouched: bool = False
    phases: dict[str, Phases] = field(default_factory=dict)


@dataclass(slots=True)
class _Suspicion:
    """An unbroken run of verdicts that the antenna has moved."""

    first_s: float
    last_s: float
    moved_m: Vector | None

    @property
    def has_lasted(self) -> bool:
        return self.last_s - self.first_s >= (_SURE_S if self.moved_m else _SURE_WITHOUT_LOCK_S)


class _Track:
    """The antenna against one held station, or alone."""

    def __init__(self) -> None:
        self.reducer, self.theirs = Reducer(), deque[Residuals]()
        self.slots = np.ones(SYSTEMS, np.int64)
        self.vouched: deque[Phases] = deque()
        """Some seconds apart, except for the last."""
        self.judged_s = -math.inf
        self.suspicion: _Suspicion | None = None

    def keep(self, phases: Phases) -> None:
        kept = self.vouched
        if kept and phases.time_s <= kept[-1].time_s:
            return
        if len(kept) > 1 and kept[-1].time_s - kept[-2].time_s < _KEPT_STEP_S:
            kept.pop()
        kept.append(phases)
        while phases.time_s - kept[0].time_s > _CREEP_LAGS_S[-1]:
            kept.popleft()

    def oldest_within(self, lag_s: float, time_s: float) -> Phases | None:
        return next((each for each in self.vouched if 0 < time_s - each.time_s <= lag_s), None)


class Anchors(NamedTuple):
    """The last epochs that a watch vouched for, by held station, and where the antenna stood."""

    position_m: Vector
    phases: Mapping[str, Phases]


class Watch:
    """Follows one setup of an antenna near `site_m`, until it has moved or is lost.

    `former` are the anchors of an earlier watch, whose place this one may find to be its own.
    """

    def __init__(self, products: Products, site_m: Vector, former: Anchors | None = None) -> None:
        self.site_m = self.position_m = site_m
        self.sigma_m = 0.0
        """How far `position_m` may be from the antenna. The owner keeps both up to date."""
        self.former = former
        self.has_returned = False
        """The antenna has been shown to stand where `former` saw it."""
        self.has_moved = False
        self.moved_m: Vector | None = None
        """East, north and up, if the move could be measured."""
        self.newest_s = self.vouched_s = -math.inf
        """The times of the last epoch, and of the last that was vouched for."""
        self.problem: str | None = None
        """Why the last epoch could not be judged at all."""
        self._products, self._tracks = products, {_ALONE: _Track()}
        # The antenna is left in, or a calibration that came later would look like a move.
        self._station = Station("", 0, StationInfo(site_m, NULL_ANTENNA))
        self._station.antenna_wait_s = 0.0
        self._moments: deque[_Moment] = deque()
        self._doubted_s = math.inf
        self._steps_m = np.zeros(SATELLITES)
        self._modelled: tuple[MasterEpoch, Floats] | None = None

    @property
    def is_steady(self) -> bool:
        """Whether the newest epoch is known to be from the same place as the first."""
        return not self.has_moved and abs(self.vouched_s - self.newest_s) < SAME_EPOCH_S

    @property
    def is_lost(self) -> bool:
        """Whether its epochs have gone too long without being vouched for."""
        if self.is_steady or self.vouched_s < 0:
            return False
        is_long_ago = self.newest_s - self.vouched_s > LONGEST_GAP_S
        return is_long_ago or self.newest_s - self._doubted_s > _PATIENCE_S

    def anchors(self) -> Anchors:
        last = {k: t.vouched[-1] for k, t in self._tracks.items() if t.vouched and k != _ALONE}
        return Anchors(self.position_m, last)

    def observe(self, epoch: Epoch, now_s: float) -> None:
        """Take in an epoch of the antenna."""
        self.newest_s, self._doubted_s = epoch.time_s, min(self._doubted_s, epoch.time_s)
        master = self._station.prepare(epoch, now_s, self._products, _MASK_RAD)
        self.problem = self._station.problem
        if master is None:
            return
        moment = _Moment(self._tracks[_ALONE].reducer.reduce(master))
        self._moments.append(moment)
        while master.time_s - self._moments[0].residuals.master.time_s > _LATEST_S:
            self._moments.popleft()
        self._judge(_ALONE, moment, self._satellite_clocks(master))
        for key, track in list(self._tracks.items()):
            for theirs in track.theirs:
                if abs(theirs.master.time_s - master.time_s) < SAME_EPOCH_S:
                    self._judge(key, moment, theirs.signals)
            if track.theirs and master.time_s - track.theirs[-1].master.time_s > LONGEST_GAP_S:
                del self._tracks[key]

    def hear(self, code: str, master: MasterEpoch) -> None:
        """Take in an epoch of a held station. One that has been heard already is passed over."""
        key = f"{code} {master.info.position_m} {master.info.antenna}"
        track = self._tracks.get(key) or self._tracks.setdefault(key, _Track())
        if track.theirs and master.time_s <= track.theirs[-1].master.time_s:
            return
        track.theirs.append(theirs := track.reducer.reduce(master))
        while master.time_s - track.theirs[0].master.time_s > _LATEST_S:
            track.theirs.popleft()
        for moment in self._moments:
            if abs(moment.residuals.master.time_s - master.time_s) < SAME_EPOCH_S:
                self._judge(key, moment, theirs.signals)

    def _judge(self, key: str, moment: _Moment, subtracted: Floats) -> None:
        track, time_s = self._tracks[key], moment.residuals.master.time_s
        phases = moment.phases[key] = self._phases(key, moment.residuals, subtracted)
        longest_s, found = LONGEST_GAP_S if key else _ALONE_S, Comparison(Verdict.UNKNOWN)
        if track.vouched and 0 < time_s - track.vouched[-1].time_s <= longest_s:
            found = self._compare(track.vouched[-1], phases)
        elif self.vouched_s < 0:  # the first epoch must be good enough to judge others by
            found = self._compare(phases, phases)
            if found.verdict is not Verdict.SAME:
                self.problem = f"{FEW_SATELLITES} on two frequencies"
        if found.verdict is Verdict.SAME:
            self._vouch(moment)
            found = self._creep(key, phases) or found
        elif moment.is_vouched:
            # A held station that lost lock, or a fit that cannot tell, says nothing against it.
            found = found if found.moved_m else Comparison(Verdict.UNKNOWN)
            track.keep(phases)
        self._weigh(track, time_s, found)
        if moment.is_vouched and self.former and not self.has_returned:
            before = self.former.phases.get(key)
            if before and 0 < time_s - before.time_s <= LONGEST_GAP_S:
                found = compare(before, phases, self.former.position_m, _PLACED_M)
                self.has_returned = found.verdict is Verdict.SAME

    def _compare(self, before: Phases, after: Phases) -> Comparison:
        return compare(before, after, self.position_m, self.sigma_m)

    def _vouch(self, moment: _Moment) -> None:
        time_s, moment.is_vouched = moment.residuals.master.time_s, True
        for key, phases in moment.phases.items():
            if track := self._tracks.get(key):
                track.keep(phases)
        if time_s > self.vouched_s:
            self.vouched_s = time_s
            self._doubted_s = math.inf if self.is_steady else self.newest_s

    def _creep(self, key: str, phases: Phases) -> Comparison | None:
        """A move that was too slow to show from one epoch to the next."""
        for lag_s in _CREEP_LAGS_S if key else (_ALONE_S,):
            if before := self._tracks[key].oldest_within(lag_s, phases.time_s):
                found = self._compare(before, phases)
                if found.verdict is Verdict.MOVED and found.moved_m:
                    return found
        return None

    def _weigh(self, track: _Track, time_s: float, found: Comparison) -> None:
        """Conclude that it has moved once all that can tell have said so for some seconds."""
        if found.verdict is Verdict.UNKNOWN:
            return
        track.judged_s = time_s
        if found.verdict is Verdict.SAME:
            track.suspicion = None
            return
        first_s = track.suspicion.first_s if track.suspicion else time_s
        track.suspicion = _Suspicion(first_s, time_s, found.moved_m)
        fresh = {k: t for k, t in self._tracks.items() if time_s - t.judged_s <= _ALONE_S}
        # Alone, it cannot see as far back as the others, so its word counts only without them.
        voters = [each for key, each in fresh.items() if key != _ALONE] or [track]
        if track in voters and track.suspicion.has_lasted and all(t.suspicion for t in voters):
            self.has_moved, self.moved_m = True, found.moved_m

    def _phases(self, key: str, own: Residuals, subtracted: Floats) -> Phases:
        time_s, slots = own.master.time_s, self._tracks[key].slots
        signals, never_s = (subtracted, own.signals), np.zeros(SATELLITES)
        table = difference(own.master.sky.sats, *signals, slots, never_s, time_s)
        sats = np.flatnonzero(np.isfinite(table[:, PHASE_2]))
        rows = slots[sats // PER_SYSTEM], table[sats, :ARC], own.sights[sats, : UP + 1]
        return Phases(time_s, self.site_m, key != _ALONE, sats, *rows)

    def _satellite_clocks(self, master: MasterEpoch) -> Floats:
        """What a perfect receiver would have for `Residuals.signals`.

        A new ephemeris moves the model by decimetres, so each such step is carried along.
        """
        sky, time_s = master.sky, master.time_s
        if self._modelled and (ago_s := time_s - self._modelled[0].time_s) <= _ALONE_S:
            old, old_m = self._modelled[0].sky, self._modelled[1]
            again_m = self._model_m(old.sats, time_s, ago_s + old.before_s)
            self._steps_m[old.sats] += np.nan_to_num(again_m - old_m)
        self._modelled = master, self._model_m(sky.sats, time_s, sky.before_s)
        signals = np.zeros((SATELLITES, SLOTS, 3))
        clocks_m = -LIGHT_M_S * sky.states[:, CLOCK] - self._steps_m[sky.sats]
        signals[sky.sats, :, PHASE] = signals[sky.sats, :, CODE] = clocks_m[:, None]
        return signals

    def _model_m(self, sats: Integers, time_s: float, before_s: Floats) -> Floats:
        states = self._products.orbits.states(sats, time_s, before_s)
        ranges_m: Floats = np.linalg.norm(states[:, :3] - self.site_m, axis=1)
        return ranges_m - LIGHT_M_S * states[:, CLOCK]
