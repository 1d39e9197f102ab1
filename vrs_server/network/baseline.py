"""Two stations: their differences at every epoch, and their ambiguities every few seconds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.screening import median
from vrs_server.engine.station import Station
from vrs_server.network import kalman
from vrs_server.network.ambiguities import FIRST, bootstrap, choose_pivots
from vrs_server.network.differences import ARC, SAME_ARC_S, changes, difference_and_test
from vrs_server.network.float_filter import EACH, OWN_IONOSPHERE, SHARED, WET_APART, FloatFilter
from vrs_server.network.glonass import GlonassFilter
from vrs_server.network.residuals import IS_GLONASS, SLANT, SYSTEMS, UP, Residuals
from vrs_server.network.solution import UNSOLVED, Solution, Standing, tabulate

STEP_S = 10.0
FEWEST_FIXED = 4

_COORDINATES_M = (0.007, 0.007, 0.012)  # how well the stations' coordinates are taken to agree
# What weather, loading and orbits can pass off as a baseline error; it doubles at 200 km.
_MISFIT_M, _MISFIT_KM = (0.05, 0.05, 0.10), 200.0
_MISFIT_SIGMAS = 4.0
_FIRST_IONOSPHERE_PPM, _CALMEST_IONOSPHERE_PPM = 5.0, 0.15
_CHANGE_LAG_S, _MEMORY_S = 180.0, 900.0
_DOUBT_S = 120.0
_NONE = np.zeros(SATELLITES, np.bool_)
_NO_TABLE = np.full((SATELLITES, 5), np.nan)


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """One epoch of both stations, with its table of single differences."""

    time_s: float
    ends: tuple[Residuals, Residuals]
    table: Floats

    def under(self, solution: Solution) -> Standing:
        first = self.ends[0]
        return solution.applied_to(first.master.sky.sats, self.table, first.sights)


class Baseline:
    """Two stations and their ambiguities. Every difference is the second minus the first."""

    def __init__(
        self, first: Station, second: Station, length_km: float, surveying: bool = False
    ) -> None:
        """A baseline that is `surveying` fixes its integers without trusting the coordinates.

        It leaves GLONASS out, which adds nothing to the estimate of the baseline.
        """
        length_km = max(length_km, 0.001)  # on one antenna, zero variances could not be inverted
        self.stations, self.length_km = (first, second), length_km
        self.sample: Sample | None = None
        self.solution: Solution | None = None
        self.jumped: Flags | None = None
        """Any satellites with an unflagged slip at the latest epoch, at one end or the other."""
        self.steady: Flags = _NONE
        """The satellites that were tested at the latest epoch, and did not slip."""
        self.standing = Standing(_NONE, _NONE, 0, UNSOLVED.ambiguities_m)
        """Of the latest epoch."""
        self.misfit_m: float | None = None
        """How far the measured baseline is from the coordinates, if that is beyond doubt."""
        self.counts = np.zeros((SYSTEMS, 2), np.int64)
        """By system, the observations above 15° at the filter's steps: fixed, and in all.

        Only the `tracked` count, so the row of GLONASS stays zero.
        """
        self.ionosphere_m = 0.0
        """The filter's latest sigma for one satellite's own L1 delay difference, at the zenith."""
        self._filter, self._surveying = FloatFilter(length_km, static=surveying), surveying
        self._glonass = GlonassFilter(length_km)
        self._slots = np.ones(SYSTEMS, np.int64)
        self._broken_s, self._doubted_s = np.full((2, SATELLITES), -np.inf)
        self._inflation = np.ones(2)
        self._own_delay_m2 = self._first_delay_m2 = (_FIRST_IONOSPHERE_PPM * length_km / 1000) ** 2
        self._assumed_share, self._change_m2 = 1.0, 0.0
        self._reference: Sample | None = None
        # Baselines take turns, so that no one second carries all the filters.
        self._turn = first.number + 3 * second.number

    @property
    def is_resolved(self) -> bool:
        """Whether it fits the coordinates, and has enough fixed satellites to give corrections."""
        return self.misfit_m is None and self.standing.vouching >= FEWEST_FIXED

    @property
    def fixed(self) -> Flags:
        return self.standing.fixed

    @property
    def tracked(self) -> Flags:
        return self.standing.tracked

    @property
    def offset_m(self) -> Floats:
        """The second station's float position minus its coordinates: east, north and up."""
        return self._filter.state[:3].copy()

    @property
    def offset_sigmas_m(self) -> Floats:
        return np.sqrt(np.diag(self._filter.covariance)[:3])

    def other(self, station: Station) -> Station:
        return self.stations[self.stations[0] is station]

    def observe(self, first: Residuals, second: Residuals, step_s: float = STEP_S) -> bool:
        """Take in an epoch of both stations. True if the ambiguities were worked out anew, as they
        are every `step_s`."""
        time_s, sats, before = first.master.time_s, first.master.sky.sats, self.sample
        table, jumped, self.steady, has_jump = difference_and_test(
            sats,
            first.signals,
            second.signals,
            self._slots,
            self._broken_s,
            time_s,
            before.table if before else _NO_TABLE,
            first.sights,
            time_s - before.time_s if before else 0.0,
        )
        self.jumped = jumped if has_jump else None
        if has_jump:
            tested = (jumped | self.steady) & ~IS_GLONASS
            if 3 * jumped[tested].sum() > tested.sum():  # an antenna has moved
                self._filter.forget_baseline()
                self._glonass.floats.forget_baseline()
        self.sample = Sample(time_s, (first, second), table)
        turn_s = self._turn % step_s + 0.5
        last_s = max(self._filter.time_s, 0.0) + turn_s
        if is_due := (time_s + turn_s) // step_s > last_s // step_s:
            self._resolve(self.sample)
        self.standing = self.sample.under(self.solution or UNSOLVED)
        if is_due:
            _count(self.counts, sats, first.sights, self.tracked, self.fixed)
        return is_due

    def doubt(self, sats: Flags) -> None:
        """Withdraw integers that a check has contradicted, and do not fix them for `_DOUBT_S`."""
        if self.sample and self.solution:
            self._doubted_s[sats] = self.sample.time_s
            arcs_s = np.where(sats, np.nan, self.solution.arcs_s)
            self.solution = replace(self.solution, arcs_s=arcs_s)
            self.standing = self.sample.under(self.solution)

    def _resolve(self, sample: Sample) -> None:
        """Step the float filter, and fix integers on a copy of its state to give `solution`."""
        time_s, table, floats, slots = sample.time_s, sample.table, self._filter, self._slots
        sights = sample.ends[0].sights, sample.ends[1].sights
        share = 3 * min((time_s - floats.time_s) / _MEMORY_S, 0.1)
        self._update_ionosphere_change(sample)
        self.ionosphere_m = self._ionosphere_m(self._own_delay_m2)
        for sat in floats.step(time_s, table, sights, slots, self.ionosphere_m):
            self._broken_s[sat] = time_s

        old, fits = self.solution or UNSOLVED, self._surveying or self._fits_coordinates()
        trusted, held, has_glonass = _candidates(
            table, self._doubted_s, time_s, fits, old.arcs_s, old.integers
        )
        state, covariance = floats.state.copy(), floats.covariance.copy()
        tables, count, own_m2 = _fix(
            state,
            covariance,
            floats.sats,
            floats.arcs_s,
            trusted,
            held,
            sights[0],
            slots,
            self._inflation,
            share,
            not self._surveying,
        )
        solution = Solution(floats.arcs_s.copy(), slots.copy(), *tables, state.item(WET_APART))
        if count >= FEWEST_FIXED:
            self._own_delay_m2 += share * (own_m2 / count - self._own_delay_m2)
            self._assumed_share *= 1.0 - share
        if has_glonass and not self._surveying:
            for sat in self._glonass.step(time_s, table, sights, slots, self._measured_m()):
                self._broken_s[sat] = time_s
            if count >= FEWEST_FIXED:
                self._glonass.add_to(solution, (state, covariance), trusted, held, sights[0], share)
        self.solution = solution

    def _ionosphere_m(self, own_delay_m2: float) -> float:
        """The sigma of a satellite's own delay, given the mean square of those that are fixed."""
        calmest_m2 = (_CALMEST_IONOSPHERE_PPM * self.length_km / 1000) ** 2
        return math.sqrt(max(2.0 * own_delay_m2, 4.0 * self._change_m2, calmest_m2))

    def _measured_m(self) -> float:
        """`ionosphere_m` without its first assumption, as soon as five minutes are measured."""
        if (share := self._assumed_share) > math.exp(-1.0):
            return self.ionosphere_m
        return self._ionosphere_m((self._own_delay_m2 - share * self._first_delay_m2) / (1 - share))

    def _update_ionosphere_change(self, sample: Sample) -> None:
        """Update the mean square change of the ionosphere over three minutes, at the zenith.

        It comes from time differences of phase, so it is known before any ambiguity is.
        """
        reference = self._reference = self._reference or sample
        if (lag_s := sample.time_s - reference.time_s) < _CHANGE_LAG_S:
            return
        self._reference = sample
        first = sample.ends[0]
        sats = first.master.sky.sats
        moved_m = changes(sats, sample.table, reference.table, self._slots)[1]
        moved_m[IS_GLONASS[sats]] = np.nan
        moved_m = (moved_m - median(moved_m)) / first.sights[sats, SLANT]
        if len(moved_m := moved_m[np.isfinite(moved_m)]):
            change_m2 = float(np.mean(moved_m**2)) * _CHANGE_LAG_S / lag_s
            self._change_m2 = max(change_m2, 0.8 * self._change_m2 + 0.2 * change_m2)

    def _fits_coordinates(self) -> bool:
        """Whether the float filter bears out the stations' coordinates. Updates `misfit_m`."""
        errors_m, covariance = self._filter.state[:3].tolist(), self._filter.covariance
        is_out, is_in = False, True
        for axis, error_m in enumerate(errors_m):
            sigma_m = math.sqrt(abs(covariance.item(axis, axis)))
            limit_m = _MISFIT_M[axis] * (1.0 + self.length_km / _MISFIT_KM)
            is_out |= abs(error_m) > max(limit_m, _MISFIT_SIGMAS * sigma_m)
            is_in &= abs(error_m) + sigma_m < limit_m
        if is_out:
            self.misfit_m = math.hypot(*errors_m)
        elif is_in:
            self.misfit_m = None
        return self.misfit_m is None


@compiled
def _candidates(
    table: Floats, doubted_s: Floats, time_s: float, fits: bool, arcs_s: Floats, integers: Floats
) -> tuple[Flags, Floats, bool]:
    """The satellites that may be fixed, the last solution's `integers` for the arcs that go on, and
    whether the table has any GLONASS."""
    trusted, held = np.zeros(SATELLITES, np.bool_), np.full((SATELLITES, 2), np.nan)
    has_glonass = False
    for sat in range(SATELLITES):
        if np.isfinite(table[sat, ARC]):
            has_glonass |= IS_GLONASS[sat]
            trusted[sat] = fits and time_s - doubted_s[sat] > _DOUBT_S
            if abs(table[sat, ARC] - arcs_s[sat]) < SAME_ARC_S:
                held[sat, 0], held[sat, 1] = integers[sat, 0], integers[sat, 1]
    return trusted, held, has_glonass


@compiled
def _fix(
    state: Floats,
    covariance: Floats,
    sats: Integers,
    arcs_s: Floats,
    trusted: Flags,
    held: Floats,
    sights: Floats,
    slots: Integers,
    inflation: Floats,
    share: float,
    has_coordinates: bool,
) -> tuple[tuple[Floats, Floats, Floats], int, float]:
    """Condition a float state in place, on the stations' coordinates and on what can be fixed.

    Returns a `Solution`'s three tables, how many satellites are fixed, and the sum of the squares
    of their own delays at the zenith (m²).
    """
    column, one = np.zeros(1, np.int64), np.full(1, 1.0)
    for axis in range(3 if has_coordinates else 0):
        column[0], variance = axis, covariance[axis, axis] + _COORDINATES_M[axis] ** 2
        kalman.update(state, covariance, column, one, -state[axis], variance)
    ready, one_band = np.zeros(SATELLITES, np.bool_), np.zeros(SATELLITES, np.bool_)
    for sat in sats:
        ready[sat] = trusted[sat] and np.isfinite(arcs_s[sat])
    integers, ambiguities_m = np.full((SATELLITES, 2), np.nan), np.full((SATELLITES, 2), np.nan)
    variances_m2 = np.full((SATELLITES, 2), np.nan)
    pivots = choose_pivots(state, covariance, sats, ready, held, sights)
    bootstrap(state, covariance, sats, ready, pivots, held, inflation, share, one_band, integers)
    tabulate(ambiguities_m, variances_m2, state, covariance, sats, pivots, slots)
    count, own_m2 = 0, 0.0
    for k in range(len(sats)):
        if np.isfinite(integers[sats[k], FIRST]):
            count += 1
            own_m2 += (state[SHARED + EACH * k + OWN_IONOSPHERE] / sights[sats[k], SLANT]) ** 2
    return (integers, ambiguities_m, variances_m2), count, own_m2


@compiled
def _count(counts: Integers, sats: Integers, sights: Floats, tracked: Flags, fixed: Flags) -> None:
    for sat in sats:
        if tracked[sat] and sights[sat, UP] > HIGH_SINE:
            counts[sat // PER_SYSTEM, 0] += fixed[sat]
            counts[sat // PER_SYSTEM, 1] += 1
