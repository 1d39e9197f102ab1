"""Two stations: their differences at every epoch, and their ambiguities every few seconds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.compiled import Flags, Floats, compiled
from models.signals import SATELLITES
from vrs_server.engine.screening import median
from vrs_server.engine.station import Station
from vrs_server.network import kalman
from vrs_server.network.ambiguities import FIRST, bootstrap, choose_pivots, inflated
from vrs_server.network.differences import ARC, SAME_ARC_S, changes, difference, find_jumps
from vrs_server.network.float_filter import EACH, OWN_IONOSPHERE, SHARED, WET_APART, FloatFilter
from vrs_server.network.glonass import GlonassFilter
from vrs_server.network.residuals import GLONASS_ROWS, IS_GLONASS, SLANT, SYSTEMS, UP, Residuals
from vrs_server.network.solution import Solution, tabulate

STEP_S = 10.0
FEWEST_FIXED = 4
HIGH_SINE = math.sin(math.radians(15))

_COORDINATES_M = (0.007, 0.007, 0.012)  # how well the stations' coordinates are taken to agree
# What weather, loading and orbits can pass off as a baseline error; it doubles at 200 km.
_MISFIT_M, _MISFIT_KM = np.array([0.05, 0.05, 0.10]), 200.0
_MISFIT_SIGMAS = 4.0
_FIRST_IONOSPHERE_PPM, _CALMEST_IONOSPHERE_PPM = 5.0, 0.15
_CHANGE_LAG_S, _MEMORY_S = 180.0, 900.0
_DOUBT_S = 120.0
_NONE = np.zeros(SATELLITES, np.bool_)
_NO_ARCS_S, _NO_INTEGERS = np.full(SATELLITES, np.nan), np.full((SATELLITES, 2), np.nan)


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """One epoch of both stations, with its table of single differences."""

    time_s: float
    ends: tuple[Residuals, Residuals]
    table: Floats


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
        self.jumped: Flags = np.zeros(SATELLITES, np.bool_)
        """The satellites with an unflagged slip at the latest epoch, at one end or the other."""
        self.steady: Flags = self.jumped
        """The satellites that were tested at the latest epoch, and did not slip."""
        self.fixed: Flags = np.zeros(SATELLITES, np.bool_)
        """The satellites whose integers are fixed on each band that they have, as flags."""
        self.tracked: Flags = _NONE
        """The satellites that both stations have on two bands, but for GLONASS.

        These are the ones that a network waits for. GLONASS is fixed after them, or never.
        """
        self._vouching = 0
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
        return self.misfit_m is None and self._vouching >= FEWEST_FIXED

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
        time_s, before = first.master.time_s, self.sample
        table = difference(first.signals, second.signals, self._slots, self._broken_s, time_s)
        if before:
            self.jumped, self.steady = find_jumps(
                table, before.table, self._slots, first.sights, time_s - before.time_s
            )
            if np.count_nonzero(self.jumped):
                self._broken_s[self.jumped] = time_s
                table = difference(
                    first.signals, second.signals, self._slots, self._broken_s, time_s
                )
                tested = (self.jumped | self.steady) & ~IS_GLONASS
                if 3 * self.jumped[tested].sum() > tested.sum():  # an antenna has moved
                    self._filter.forget_baseline()
                    self._glonass.floats.forget_baseline()
        self.sample = Sample(time_s, (first, second), table)
        turn_s = self._turn % step_s + 0.5
        last_s = max(self._filter.time_s, 0.0) + turn_s
        if is_due := (time_s + turn_s) // step_s > last_s // step_s:
            self._resolve(self.sample)
        self._note_fixed(table)
        if is_due:
            high = self.tracked & (first.sights[:, UP] > HIGH_SINE)
            self.counts += np.array([high & self.fixed, high]).reshape(2, SYSTEMS, -1).sum(2).T
        return is_due

    def doubt(self, sats: Flags) -> None:
        """Withdraw integers that a check has contradicted, and do not fix them for `_DOUBT_S`."""
        if self.sample and self.solution:
            self._doubted_s[sats] = self.sample.time_s
            arcs_s = np.where(sats, np.nan, self.solution.arcs_s)
            self.solution = replace(self.solution, arcs_s=arcs_s)
            self._note_fixed(self.sample.table)

    def _note_fixed(self, table: Floats) -> None:
        held = self.solution
        arcs_s, integers = (held.arcs_s, held.integers) if held else (_NO_ARCS_S, _NO_INTEGERS)
        self.tracked, self.fixed, self._vouching = _status(table, arcs_s, integers)

    def _resolve(self, sample: Sample) -> None:
        """Step the float filter, and fix integers on a copy of its state to give `solution`."""
        time_s, table, floats = sample.time_s, sample.table, self._filter
        sights = np.array([end.sights for end in sample.ends])
        share = min((time_s - floats.time_s) / _MEMORY_S, 0.1)
        self._update_ionosphere_change(sample)
        self.ionosphere_m = self._ionosphere_m(self._own_delay_m2)
        slipped = floats.step(time_s, table, sights, self._slots, self.ionosphere_m)
        self._broken_s[slipped] = time_s

        state, covariance, sats = floats.state.copy(), floats.covariance.copy(), floats.sats
        trusted = np.isfinite(table[:, ARC]) & (time_s - self._doubted_s > _DOUBT_S)
        trusted &= self._surveying or self._constrain_to_coordinates(state, covariance)
        ready = trusted & np.isfinite(floats.arcs_s)
        held = _NO_INTEGERS
        if self.solution:
            held = np.where(self.solution.holds(table)[:, None], self.solution.integers, np.nan)
        pivots = choose_pivots(state, covariance, sats, ready, held, sights[0])
        integers, misfits = bootstrap(
            state, covariance, sats, ready, pivots, held, self._inflation, _NONE
        )
        self._inflation = inflated(self._inflation, misfits, 3 * share)
        solution = Solution(
            floats.arcs_s.copy(),
            self._slots.copy(),
            integers,
            *tabulate(state, covariance, sats, pivots, self._slots),
            float(state[WET_APART]),
        )
        if len(rows := np.isfinite(integers[sats, FIRST]).nonzero()[0]) >= FEWEST_FIXED:
            own_m = state[SHARED + EACH * rows + OWN_IONOSPHERE] / sights[0, sats[rows], SLANT]
            self._own_delay_m2 += (
                3 * share * (float(own_m @ own_m) / len(rows) - self._own_delay_m2)
            )
            self._assumed_share *= 1.0 - 3 * share
        if not self._surveying and np.count_nonzero(np.isfinite(table[GLONASS_ROWS, ARC])):
            slipped = self._glonass.step(time_s, table, sights, self._slots, self._measured_m())
            self._broken_s[slipped] = time_s
            if len(rows) >= FEWEST_FIXED:
                others = state, covariance
                self._glonass.add_to(solution, others, trusted, held, sights[0], 3 * share)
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
        moved_m = changes(sample.table, reference.table, self._slots)[1]
        moved_m[IS_GLONASS] = np.nan
        moved_m = (moved_m - median(moved_m)) / sample.ends[0].sights[:, SLANT]
        if len(moved_m := moved_m[np.isfinite(moved_m)]):
            change_m2 = float(np.mean(moved_m**2)) * _CHANGE_LAG_S / lag_s
            self._change_m2 = max(change_m2, 0.8 * self._change_m2 + 0.2 * change_m2)

    def _constrain_to_coordinates(self, state: Floats, covariance: Floats) -> bool:
        """Condition the state on the stations' coordinates, unless the data contradicts them."""
        errors_m, sigmas_m = np.abs(state[:3]), np.sqrt(covariance.diagonal()[:3])
        limits_m = _MISFIT_M * (1.0 + self.length_km / _MISFIT_KM)
        if np.count_nonzero(errors_m > np.maximum(limits_m, _MISFIT_SIGMAS * sigmas_m)):
            self.misfit_m = float(np.linalg.norm(errors_m))
        elif self.misfit_m and (errors_m + sigmas_m < limits_m).all():
            self.misfit_m = None
        for axis, sigma_m in enumerate(_COORDINATES_M):
            variance = float(covariance[axis, axis]) + sigma_m**2
            kalman.update(state, covariance, np.array([axis]), np.ones(1), -state[axis], variance)
        return self.misfit_m is None


@compiled
def _status(table: Floats, arcs_s: Floats, integers: Floats) -> tuple[Flags, Flags, int]:
    """`Baseline.tracked` and `fixed`, and how many satellites are both.

    GLONASS is fixed with the help of the others, so it cannot vouch for a baseline.
    """
    tracked, fixed, count = np.zeros(SATELLITES, np.bool_), np.zeros(SATELLITES, np.bool_), 0
    for sat in range(SATELLITES):
        if np.isfinite(table[sat, ARC]):
            is_held = abs(table[sat, ARC] - arcs_s[sat]) < SAME_ARC_S
            fixed[sat] = is_held and np.isfinite(integers[sat, FIRST])
            tracked[sat] = not IS_GLONASS[sat]
            count += tracked[sat] and fixed[sat]
    return tracked, fixed, count
