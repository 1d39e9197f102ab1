"""One day's vector between two stations.

A network baseline finds the integers. It never feeds them back, so it forgets each when its
satellite sets. A second filter takes the same differences and keeps every integer that has lasted.
"""

from dataclasses import dataclass

import numpy as np

from models.compiled import Floats
from models.coordinates import local_axes, to_geodetic
from models.observations import Vector
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.engine.station import Station
from vrs_server.network import kalman
from vrs_server.network.ambiguities import FIRST, WIDE
from vrs_server.network.baseline import Baseline
from vrs_server.network.float_filter import AMBIGUITY, EACH, SHARED, FloatFilter
from vrs_server.network.residuals import Residuals
from vrs_server.network.solution import Solution

SHORTEST_S = 3600.0
_LONGEST_STEP_S = 120.0
_NEW_SETUP_S = 300.0  # time enough to set an antenna up anew
_LEAST_FIXED = 0.5
_LASTED_S = 600.0
_EXACT_CYCLES2, _KNOWN_CYCLES2 = 1e-6, 1e-4
_DIFFERENCE = np.array([1.0, -1.0])
_APART_SIGMAS, _APART_M = 4.0, 0.02
# East, north and up: what the filter leaves out and a day does not average away, such as ocean
# loading and the weather's asymmetry. Assumed, not measured.
_DAILY_M, _DAILY_PPM = np.array([0.001, 0.001, 0.003]), np.array([0.02, 0.02, 0.04])


@dataclass(frozen=True, slots=True, eq=False)
class DailyVector:
    """The vector between two stations, estimated from one GPS day."""

    codes: tuple[str, str]
    span_s: tuple[float, float]
    vector_m: Floats
    """ECEF, from the first station to the second."""
    covariance_m2: Floats
    fixed_share: float
    problem: str | None
    """Why it is fit only to improve the starting coordinates."""


class VectorFilter:
    """Estimates one `DailyVector`. `ends_m` are the stations' starting ECEF coordinates."""

    def __init__(
        self, stations: tuple[Station, Station], codes: tuple[str, str], ends_m: list[Vector]
    ) -> None:
        self._codes, self._ends_m = codes, ends_m
        self._start_m = np.array(ends_m[1]) - ends_m[0]
        length_km = max(float(np.linalg.norm(self._start_m)) / 1000, 0.001)
        self._baseline = Baseline(*stations, length_km, surveying=True)
        self._filter = FloatFilter(length_km, static=True)
        self._fixed_since_s = np.full(SATELLITES, np.inf)
        self._times_s: list[float] = []
        self._disagreed = False

    def observe(self, first: Residuals, second: Residuals) -> None:
        baseline = self._baseline
        if baseline.sample and first.master.time_s - baseline.sample.time_s > _NEW_SETUP_S:
            # Floats that remembered the old place would blend it with a new one, unnoticed.
            self._disagreed |= self._disagrees()
            self._baseline = Baseline(*baseline.stations, baseline.length_km, surveying=True)
            self._baseline.counts, baseline = baseline.counts, self._baseline
        if not (baseline.observe(first, second) and baseline.sample and baseline.solution):
            return
        time_s, sights = baseline.sample.time_s, (first.sights, second.sights)
        self._times_s.append(time_s)
        self._filter.step(
            time_s, baseline.sample.table, sights, baseline.solution.slots, baseline.ionosphere_m
        )
        fixed = baseline.fixed & np.isfinite(self._filter.arcs_s)
        self._fixed_since_s = np.where(fixed, np.minimum(self._fixed_since_s, time_s), np.inf)
        self._keep_integers(baseline.solution, time_s)

    def _keep_integers(self, solution: Solution, time_s: float) -> None:
        """Constrain the static filter to the integers that have been fixed for `_LASTED_S`."""
        state, covariance, sats = self._filter.state, self._filter.covariance, self._filter.sats
        cycles = solution.integers[sats][:, [FIRST, FIRST]]
        cycles[:, 1] -= solution.integers[sats, WIDE]
        pivots: dict[int, int] = {}
        for row in np.flatnonzero(time_s - self._fixed_since_s[sats] >= _LASTED_S).tolist():
            pivot = pivots.setdefault(sats[row] // PER_SYSTEM, row)
            for band in range(2 if row != pivot else 0):
                columns = SHARED + EACH * np.array([row, pivot]) + AMBIGUITY + band
                mean, variance = kalman.predict(state, covariance, columns, _DIFFERENCE)
                off = cycles[row, band] - cycles[pivot, band] - mean
                if variance > _KNOWN_CYCLES2 and off**2 < _APART_SIGMAS**2 * variance + 0.25**2:
                    variance += _EXACT_CYCLES2
                    kalman.update(state, covariance, columns, _DIFFERENCE, off, variance)

    def result(self) -> DailyVector | None:
        if not self._times_s:
            return None
        axes = local_axes(*to_geodetic(self._ends_m[1])[:2])
        daily_m2 = _DAILY_M**2 + (_DAILY_PPM * self._baseline.length_km / 1000) ** 2
        fixed, seen = self._baseline.counts.sum(axis=0).tolist()
        share = fixed / max(seen, 1)
        return DailyVector(
            self._codes,
            (self._times_s[0], self._times_s[-1]),
            self._start_m + self._filter.state[:3] @ axes,
            axes.T @ (self._filter.covariance[:3, :3] + np.diag(daily_m2)) @ axes,
            share,
            self._problem(share),
        )

    def _problem(self, fixed_share: float) -> str | None:
        steps_s = np.minimum(np.diff(self._times_s), _LONGEST_STEP_S)
        # The last epoch counts too, or an hourly file would fall short.
        observed_s = float(steps_s.sum() + steps_s[-1:].sum())
        if round(observed_s) < SHORTEST_S:
            return (
                f"too little data: {observed_s // 60:.0f} minutes in common on a GPS day, "
                f"and {SHORTEST_S / 60:.0f} are needed"
            )
        if fixed_share < _LEAST_FIXED:
            return (
                f"only {fixed_share:.0%} of the ambiguities were fixed; "
                "it takes two frequencies, and more hours the longer the baseline"
            )
        if self._disagreed or self._disagrees():
            return "the fixed and the float solution disagree; an antenna may have moved"
        return None

    def _disagrees(self) -> bool:
        apart_m = np.abs(self._baseline.offset_m - self._filter.state[:3])
        return bool((apart_m > _APART_M + _APART_SIGMAS * self._baseline.offset_sigmas_m).any())
