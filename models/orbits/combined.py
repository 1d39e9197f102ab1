"""The best orbit at hand for each satellite: the latest precise issue, else the broadcast one.

A change to or from an issue starts from the position that the old source gave and closes the gap
over ten minutes, so no range difference steps. The broadcast has the last word on health, and
on a satellite that it places far from the prediction, as after a manoeuvre.
"""

import math

import numpy as np

from models.compiled import Floats, Integers
from models.orbits.broadcast import BroadcastOrbits, Lack
from models.orbits.precise import PreciseOrbits
from models.orbits.propagation import CLOCK
from models.signals import SATELLITES

FADE_S = 600.0
_REVIEW_S = 10
_LOOK_AHEAD_S = 2.0 * _REVIEW_S
_LONGEST_STEP_S = 300.0
_MANOEUVRE_M = 30.0
_ALL = np.arange(SATELLITES)
_NOW = np.zeros(SATELLITES)


class Orbits:
    def __init__(self, broadcast: BroadcastOrbits | None = None) -> None:
        self.broadcast = broadcast or BroadcastOrbits()
        self.precise: list[PreciseOrbits] = []
        self._issues: list[PreciseOrbits] = []
        self._sources = np.full(SATELLITES, -1)  # a place in `_issues`, or -1 for the broadcast
        self._gaps_m = np.zeros((SATELLITES, 3))
        self._changed_s = np.full(SATELLITES, -np.inf)
        self._reviewed_s = self._faded_s = -math.inf

    def states(self, sats: Integers, time_s: float, before_s: Floats) -> Floats:
        """ECEF position (m), velocity (m/s) and clock (s) at `time_s - before_s`. Shape (sats, 7).

        A satellite's row is NaN if it has no orbit; `lack` tells why.
        """
        review_s = round(time_s) // _REVIEW_S * _REVIEW_S
        # A station that is a little late changes nothing.
        if not 0 <= self._reviewed_s - review_s <= _LONGEST_STEP_S:
            if self.precise or self._issues:
                self._review(float(review_s))
            self._reviewed_s = float(review_s)  # even with no issue, for the first to fade in
        if not self._issues and time_s > self._faded_s:
            return self.broadcast.states(sats, time_s, before_s)
        states = self._evaluate(sats, time_s, before_s)
        for row in np.flatnonzero(self._sources[sats] >= 0).tolist():
            if self.broadcast.choose(int(sats[row]), time_s) is Lack.UNHEALTHY:
                states[row] = np.nan
        return states

    def lack(self, sat: int, time_s: float) -> Lack:
        """Why `states` has nothing for a satellite."""
        choice = self.broadcast.choose(sat, time_s)
        return choice if isinstance(choice, Lack) else Lack.MISSING

    def span_s(self) -> tuple[float, float] | None:
        spans_s = filter(None, [self.broadcast.span_s(), *(each.span_s for each in self.precise)])
        ends_s = [end_s for span_s in spans_s for end_s in span_s]
        return (min(ends_s), max(ends_s)) if ends_s else None

    def census(self, time_s: float) -> dict[int, str]:
        """The source of every satellite that has an orbit."""
        known = np.isfinite(self.states(_ALL, time_s, _NOW)[:, CLOCK])
        names = [*(issue.name for issue in self._issues), "broadcast"]
        return {sat: names[self._sources[sat]] for sat in np.flatnonzero(known).tolist()}

    def _evaluate(self, sats: Integers, time_s: float, before_s: Floats) -> Floats:
        states, sources = self.broadcast.states(sats, time_s, before_s), self._sources[sats]
        for source in set(sources.tolist()) - {-1}:
            rows = np.flatnonzero(sources == source)
            precise = self._issues[source].states(sats[rows], time_s, before_s[rows])
            no_clock = np.isnan(precise[:, CLOCK]) & np.isfinite(precise[:, 0])
            precise[no_clock, CLOCK] = states[rows[no_clock], CLOCK]
            states[rows] = precise
        left = np.clip(1.0 - (time_s - self._changed_s[sats]) / FADE_S, 0.0, 1.0)
        states[:, :3] += self._gaps_m[sats] * left[:, None]
        return states

    def _review(self, time_s: float) -> None:
        continuous = 0 < time_s - self._reviewed_s <= _LONGEST_STEP_S
        # The old source may not reach to the present, but it did reach to the last review.
        moments_s = (time_s, self._reviewed_s) if continuous else ()
        olds = [self._evaluate(_ALL, at_s, _NOW) for at_s in moments_s]
        former = self._labels()
        self._issues = sorted(self.precise, key=lambda issue: issue.span_s, reverse=True)
        self._sources = self._choose(time_s)
        changed = np.array([a is not b for a, b in zip(former, self._labels(), strict=True)])
        self._gaps_m[changed], self._changed_s[changed] = 0.0, time_s
        if changed.any():
            self._faded_s = max(self._faded_s, time_s + FADE_S)
            for at_s, old in zip(moments_s, olds, strict=True):
                gaps_m = (old - self._evaluate(_ALL, at_s, _NOW))[:, :3]
                joined = changed & (np.linalg.norm(gaps_m, axis=1) < _MANOEUVRE_M)
                self._gaps_m[joined], changed = gaps_m[joined], changed & ~joined

    def _labels(self) -> list[PreciseOrbits | None]:
        return [self._issues[source] if source >= 0 else None for source in self._sources.tolist()]

    def _choose(self, time_s: float) -> Integers:
        broadcast, sources = self.broadcast.states(_ALL, time_s, _NOW), np.full(SATELLITES, -1)
        for source, issue in enumerate(self._issues):
            now, soon = (issue.states(_ALL, time_s + s, _NOW) for s in (0.0, _LOOK_AHEAD_S))
            timed = np.isfinite(now[:, CLOCK] + soon[:, CLOCK]) | np.isfinite(broadcast[:, CLOCK])
            astray = np.linalg.norm((now - broadcast)[:, :3], axis=1) > _MANOEUVRE_M
            sources[(sources < 0) & np.isfinite(now[:, 0] + soon[:, 0]) & timed & ~astray] = source
        return sources
