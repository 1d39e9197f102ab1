"""The Kalman filter of one setup of an antenna, on its differences from a virtual station.

    phase = clock + geometric − dispersion × ionosphere + multipath + ambiguity
    code  = clock + geometric + dispersion × ionosphere + multipath

    geometric  = position + zenith delay and its tilt + antenna + the satellite's orbit and weather
    ionosphere = vertical delay and its tilt + the satellite's own, slow and fast

Every error but white noise is a Gauss-Markov state, so that more epochs in the same time add
little. Each group of signals has its own clocks, new at every epoch. Integers are never fed back.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers
from vrs_server.engine.offsets import fading
from vrs_server.network.residuals import IS_GLONASS, slant
from vrs_server.survey import error_model as errors
from vrs_server.survey.differences import Differences
from vrs_server.survey.variance_scales import VarianceScales

_ZENITH, _ANTENNA, _VERTICAL, _SHARED = 3, 6, 7, 10  # a delay's two tilts follow it
_UNKNOWN_M2, _CLOCK_M2, _LEFT_OUT_M2 = 30.0**2, 30.0**2, 1e6
_KEEP_ABSENT_S, _YOUNG_S = 300.0, 600.0
_MOST_ENDED, _SHORTEST_ENDED_S = 40, 300.0
_SLIP_SIGMAS, _OUTLIER_SIGMAS = 5.0, 4.0
_MOVE_SIGMAS, _LEAST_MOVE_M = 6.0, 0.03
_CREEP_KEPT, _LEAST_CREEP_M = 0.8, 0.005  # from one epoch to the next
_LEAST_KEPT_SHARE = 0.6
_PER_SATELLITE = {
    "orbit": errors.ORBIT_S,
    "geometric": errors.TURBULENCE_S,
    "slow": errors.SLOW_IONOSPHERE_S,
    "fast": errors.FAST_IONOSPHERE_S,
}
_PER_SIGNAL = {"phase": errors.PHASE_MULTIPATH_S, "code": errors.CODE_MULTIPATH_S}
"""The kinds of state, each with its correlation time."""
_SHARED_S = [math.inf] * 3 + [errors.WEATHER_S] * 3 + [math.inf] + [errors.SLOW_IONOSPHERE_S] * 3
_LOWER_BAND = 1.3  # as a dispersion


@dataclass(eq=False, slots=True)
class Arc:
    """One signal's unbroken phase at both stations, whose ambiguity is a state."""

    sat: int
    group: int
    wavelength_m: float
    start_s: float
    seen_s: float
    is_integer: bool
    highest: float = 0.0
    """The sine of its highest elevation."""
    has_slipped: bool = False


class StaticFilter:
    """The state begins with the position's error: east, north and up, in metres."""

    def __init__(self) -> None:
        self.state, self.covariance = np.zeros(3), np.eye(3) * _UNKNOWN_M2
        self.time_s = -math.inf
        self._index: dict[Hashable, int] = {axis: axis for axis in range(3)}
        self._sigmas_m = np.zeros(3)
        """The largest standard deviation that each state has lately been given."""
        self._born_s: dict[int, float] = {}
        self._current: dict[tuple[int, int], Arc] = {}
        self._ended: list[Arc] = []
        self._model = errors.ErrorModel()
        self._last: Differences | None = None
        self._unsettled = 0.0
        self._scales = VarianceScales()
        self._creep_normals, self._creep_right = np.zeros((3, 3)), np.zeros(3)

    def arcs(self) -> dict[Arc, int]:
        """The arcs that have an ambiguity, each with its place in the state, which is in metres."""
        return {arc: self._index[arc] for arc in (*self._current.values(), *self._ended)}

    def step(self, epoch: Differences) -> bool:
        """Take in an epoch. False, and the position unchanged, if the antenna may have moved."""
        if self._has_lost_lock(epoch):
            return False
        arcs = self._follow_arcs(epoch)
        columns = self._predict(epoch, arcs)
        self.time_s, self._last = epoch.time_s, epoch
        return self._measure(epoch, arcs, columns)

    def _has_lost_lock(self, epoch: Differences) -> bool:
        """Whether too few of the station's own phases go on to show a move."""
        if self._last is None:
            return False
        signals = epoch.signals[np.isin(epoch.signals["sat"], self._last.sats)]
        kept = signals["sat"][signals["own_lock_s"] > epoch.time_s - self.time_s - 0.1]
        return len(set(kept.tolist())) <= _LEAST_KEPT_SHARE * len(set(signals["sat"].tolist()))

    def _follow_arcs(self, epoch: Differences) -> list[Arc]:
        """Each signal's arc. Of those that end, the longest are kept for the integer search."""
        time_s, arcs, ended = epoch.time_s, [], []
        fields = epoch.signals[["sat", "slot", "group", "wavelength_m", "lock_s"]]
        for sat, slot, group, wavelength_m, lock_s in fields.tolist():
            arc = self._current.get((sat, group))
            if arc is None or arc.has_slipped or lock_s < time_s - arc.seen_s - 0.1:
                ended += [arc] if arc else []
                is_integer = not (IS_GLONASS[sat] or epoch.geostationary[slot])
                arc = Arc(sat, group, wavelength_m, time_s, time_s, is_integer)
            arc.seen_s, arc.highest = time_s, max(arc.highest, epoch.directions[slot, 2])
            self._current[sat, group] = arc
            arcs.append(arc)
        for key, arc in list(self._current.items()):
            if time_s - arc.seen_s > _KEEP_ABSENT_S:
                ended.append(self._current.pop(key))
        self._ended += [
            a for a in ended if a.is_integer and a.seen_s - a.start_s >= _SHORTEST_ENDED_S
        ]
        self._ended = sorted(self._ended, key=lambda a: a.start_s - a.seen_s)[:_MOST_ENDED]
        return arcs

    def _predict(self, epoch: Differences, arcs: list[Arc]) -> dict[str, Integers]:
        """The time update. Returns each signal's place in the state, by kind of state."""
        step_s, priors = min(epoch.time_s - self.time_s, 1e6), self._model.priors(epoch)
        sats = sorted({sat for sat, _ in self._current})
        self._born_s = {sat: self._born_s.get(sat, epoch.time_s) for sat in sats}
        lasts_s: dict[Hashable, float] = dict(enumerate(_SHARED_S))
        lasts_s |= dict.fromkeys([*self._current.values(), *self._ended], math.inf)
        lasts_s |= {(kind, sat): each for kind, each in _PER_SATELLITE.items() for sat in sats}
        lasts_s |= {
            (kind, *key): each for kind, each in _PER_SIGNAL.items() for key in self._current
        }
        is_new, index = self._rearrange(list(lasts_s)), self._index
        columns = {kind: np.array([index[kind, a.sat] for a in arcs]) for kind in _PER_SATELLITE}
        columns |= {k: np.array([index[k, a.sat, a.group] for a in arcs]) for k in _PER_SIGNAL}
        columns["ambiguity"] = ambiguities = np.array([index[arc] for arc in arcs])

        kept = np.exp(-step_s / np.array(list(lasts_s.values())))
        kept[kept < 1.0] *= 1.0 - self._renewed_share(epoch, step_s)
        kept[is_new] = 0.0
        sigmas_m = self._sigmas_now_m(epoch, priors, columns)
        rises_m2 = np.maximum(sigmas_m**2 - self._sigmas_m**2, 0.0) * kept**2
        added_m2 = sigmas_m**2 * (1.0 - kept**2)
        self._sigmas_m = np.sqrt((self._sigmas_m * kept) ** 2 + added_m2 + rises_m2)
        weather = _weather(columns)
        added_m2[weather] += rises_m2[weather]
        added_m2[columns["fast"]] += priors.jumps_m[epoch.signals["slot"]] ** 2
        added_m2[ambiguities] = _UNKNOWN_M2 * is_new[ambiguities]
        self.state *= kept
        self.covariance *= kept[:, None]
        self.covariance *= kept
        self.covariance[np.diag_indices(len(kept))] += added_m2
        self._loosen(epoch, columns, rises_m2, is_new)
        self._start_ambiguities(epoch, ambiguities, is_new[ambiguities])
        return columns

    def _sigmas_now_m(
        self, epoch: Differences, priors: errors.Priors, columns: dict[str, Integers]
    ) -> Floats:
        """Each state's steady standard deviation. An absent satellite's stay as they were."""
        sigmas_m, sats, slots = self._sigmas_m.copy(), epoch.signals["sat"], epoch.signals["slot"]
        sigmas_m[_ZENITH:_ANTENNA] = priors.zenith_m, priors.tilt_m, priors.tilt_m
        sigmas_m[_ANTENNA] = priors.antenna_m
        sigmas_m[_VERTICAL:_SHARED] = priors.vertical_ionosphere_m
        own = np.sqrt(self._scales.satellites[sats])
        sigmas_m[columns["orbit"]] = priors.orbit_m[slots] * own
        sigmas_m[columns["geometric"]] = priors.geometric_m[slots] * own
        sigmas_m[_weather(columns)] *= math.sqrt(self._scales.weather)
        sigmas_m[columns["slow"]] = priors.slow_ionosphere_m[slots]
        sigmas_m[columns["fast"]] = priors.fast_ionosphere_m[slots]
        phases, codes = np.outer(
            np.sqrt(self._scales.noise), errors.noise_factors(epoch.directions[slots, 2])
        )
        sigmas_m[columns["phase"]] = errors.PHASE_MULTIPATH_M * phases
        sigmas_m[columns["code"]] = errors.CODE_MULTIPATH_M * codes
        sigmas_m[columns["code"][IS_GLONASS[sats]]] = errors.GLONASS_CODE_BIAS_M
        return sigmas_m

    def _rearrange(self, keys: list[Hashable]) -> Flags:
        """Make these the states, keeping what is known of them. Returns which are new."""
        old = np.array([self._index.get(key, -1) for key in keys])
        if not np.array_equal(old, np.arange(len(self.state))):
            self.state, self._sigmas_m = self.state[old], self._sigmas_m[old] * (old >= 0)
            self.covariance = self.covariance.take(old, axis=0).take(old, axis=1)
            self._index = {key: place for place, key in enumerate(keys)}
        is_new: Flags = old < 0
        return is_new

    def _renewed_share(self, epoch: Differences, step_s: float) -> float:
        """How much of the errors is replaced, as corrections from other stations fade in."""
        if (last := self._last) is None:
            return 0.0
        before, now = ([code for code, _ in each.references] for each in (last, epoch))
        if before[0] != now[0]:
            self._unsettled = 1.0
        elif last.weight and epoch.weight and set(before) != set(now):
            self._unsettled = max(self._unsettled, 0.5)
        faded = self._unsettled * (1.0 - fading(step_s, step_s))
        self._unsettled -= faded
        return min(faded + abs(epoch.weight - last.weight), 1.0)

    def _loosen(
        self, epoch: Differences, columns: dict[str, Integers], rises_m2: Floats, is_new: Flags
    ) -> None:
        """Widen the prior of a young satellite whose ionosphere turns out larger than was told.

        The delay was as large from the start, so the ambiguities that took it up go along.
        """
        signals, slow = epoch.signals, columns["slow"]
        risen = np.unique(slow[rises_m2[slow] > 0])
        shifts = np.zeros((len(self.state), len(risen)))
        shifts[risen, np.arange(len(risen))] = 1.0
        young = [epoch.time_s - self._born_s[sat] < _YOUNG_S for sat in signals["sat"].tolist()]
        rows = np.flatnonzero(np.isin(slow, risen) & young & ~is_new[columns["ambiguity"]])
        shifts[columns["ambiguity"][rows], risen.searchsorted(slow[rows])] = signals["dispersion"][
            rows
        ]
        self.covariance += (shifts * rises_m2[risen]) @ shifts.T

    def _start_ambiguities(self, epoch: Differences, columns: Integers, is_new: Flags) -> None:
        """Put each new ambiguity near its value: phase minus code, as for the rest of its group."""
        signals = epoch.signals
        leads_m = signals["phase_m"] - signals["code_m"]
        for group in set(signals["group"][is_new].tolist()):
            members = signals["group"] == group
            drifts_m = (leads_m - self.state[columns])[members & ~is_new]
            drift_m = np.median(drifts_m) if len(drifts_m) else 0.0
            self.state[columns[members & is_new]] = leads_m[members & is_new] - drift_m

    def _measure(self, epoch: Differences, arcs: list[Arc], columns: dict[str, Integers]) -> bool:
        """The measurement update, with all the phases and then all the codes as rows."""
        signals, count = epoch.signals, len(arcs)
        design = self._design(epoch, columns)
        innovations_m = (
            np.concatenate([signals["phase_m"], signals["code_m"]]) - design @ self.state
        )
        clocks = np.concatenate([signals["group"], -signals["group"]])
        for clock in set(clocks.tolist()):
            innovations_m[clocks == clock] -= np.median(innovations_m[clocks == clock])
        factors = errors.noise_factors(epoch.directions[signals["slot"], 2]) ** 2
        noise_m2 = np.outer(
            self._scales.noise * (errors.PHASE_NOISE_M**2, errors.CODE_NOISE_M**2), factors
        )
        spread = design @ self.covariance
        expected_m2 = spread @ design.T + np.diag(noise_m2.ravel())
        expected_m2 += _CLOCK_M2 * (clocks[:, None] == clocks)
        weights = np.linalg.inv(expected_m2).astype(np.float64, copy=False)

        if (screened := _screen(arcs, design[:count, :3], weights, innovations_m)) is None:
            return False
        left_out, tests = screened
        if self._creeps(*_step_equations(design[:count, :3], weights[:count], innovations_m)):
            return False
        self._update(spread, expected_m2, innovations_m, np.flatnonzero(~left_out))
        shares = weights.diagonal().reshape(2, -1) * noise_m2
        self._scales.follow_noise(tests.reshape(2, -1), shares)
        self._follow_weather(signals["sat"], columns)
        return True

    def _creeps(self, normals: Floats, right: Floats) -> bool:
        """Whether the last few epochs' steps, each too small to tell, add up to a move."""
        self._creep_normals = _CREEP_KEPT**2 * self._creep_normals + normals
        self._creep_right = _CREEP_KEPT * self._creep_right + right
        step_m = np.linalg.solve(self._creep_normals, self._creep_right)
        is_sure = step_m @ self._creep_right > _MOVE_SIGMAS**2
        return bool(is_sure and np.linalg.norm(step_m) > _LEAST_CREEP_M)

    def _design(self, epoch: Differences, columns: dict[str, Integers]) -> Floats:
        signals = epoch.signals
        rows, dispersions = np.arange(len(signals)), signals["dispersion"]
        east, north, up = epoch.directions[signals["slot"]].T
        wet, slants = errors.wet_factors(up), slant(up)
        design = np.zeros((2, len(signals), len(self.state)))
        design[:, :, :3] = epoch.partials[signals["slot"]]
        design[:, :, _ZENITH:_ANTENNA] = np.column_stack([wet, wet * wet * east, wet * wet * north])
        design[:, :, _ANTENNA] = -up * (dispersions > _LOWER_BAND)
        design[:, rows, columns["orbit"]] = design[:, rows, columns["geometric"]] = 1.0
        tilted = np.column_stack([slants, 0.5 * slants * east, 0.5 * slants * north])
        for part, sign, kind in zip(design, (-1.0, 1.0), ("phase", "code"), strict=True):
            part[:, _VERTICAL:_SHARED] = sign * dispersions[:, None] * tilted
            part[rows, columns["slow"]] = part[rows, columns["fast"]] = sign * dispersions
            part[rows, columns[kind]] = 1.0
        design[0, rows, columns["ambiguity"]] = 1.0
        return design.reshape(2 * len(signals), -1)

    def _update(
        self, spread: Floats, expected_m2: Floats, innovations_m: Floats, rows: Integers
    ) -> None:
        # The square root keeps the covariance symmetric, over the nine decades that it spans.
        root = np.linalg.cholesky(expected_m2[np.ix_(rows, rows)])
        whitened = np.linalg.solve(root, np.column_stack([innovations_m[rows], spread[rows]]))
        gains = np.ascontiguousarray(whitened[:, 1:])
        self.state += whitened[:, 0] @ gains
        self.covariance -= gains.T @ gains

    def _follow_weather(self, sats: Integers, columns: dict[str, Integers]) -> None:
        sats, firsts = np.unique(sats, return_index=True)
        places = np.array([columns["orbit"][firsts], columns["geometric"][firsts]])
        priors_m2 = self._sigmas_m[places] ** 2
        found = self.state[places] ** 2 / priors_m2
        expected = np.maximum(1.0 - self.covariance[places, places] / priors_m2, 0.0)
        self._scales.follow_weather(sats, found.sum(axis=0), expected.sum(axis=0))


def _weather(columns: dict[str, Integers]) -> Integers:
    """The places of the geometric errors' states."""
    return np.concatenate([np.arange(_ZENITH, _ANTENNA), columns["orbit"], columns["geometric"]])


def _screen(
    arcs: list[Arc], partials: Floats, weights: Floats, innovations_m: Floats
) -> tuple[Flags, Floats] | None:
    """The rows to leave out, and the others' normalised innovations. None if the antenna moved.

    Slipped arcs are marked, and the rows are taken out of the innovations' `weights`, in place.
    """
    count, slips = len(arcs), 0
    left_out, limits = (
        np.zeros(2 * count, np.bool_),
        np.repeat([_SLIP_SIGMAS, _OUTLIER_SIGMAS], count),
    )
    while slips <= (1.0 - _LEAST_KEPT_SHARE) * len({arc.sat for arc in arcs}):
        tests = weights @ innovations_m / np.sqrt(np.abs(weights.diagonal()) + 1e-30)
        tests[left_out] = 0.0
        worst = int(np.argmax(np.abs(tests) / limits))
        is_clean = abs(tests[worst]) <= limits[worst]
        # One satellite's slip can look like a move, so the test waits until that one is out.
        if (slips or is_clean) and _shows_move(partials, weights[:count], innovations_m):
            break
        if is_clean:
            return left_out, tests
        rows = [worst]
        if worst < count:
            rows, slips = [i for i, arc in enumerate(arcs) if arc.sat == arcs[worst].sat], slips + 1
            for row in rows:
                arcs[row].has_slipped = True
        for row in rows:
            weights -= np.outer(weights[row], weights[row]) / (weights[row, row] + 1 / _LEFT_OUT_M2)
        left_out[rows] = True
    return None


def _step_equations(
    partials: Floats, weights: Floats, innovations_m: Floats
) -> tuple[Floats, Floats]:
    """The normal equations of a step in the position. `weights` has the phases' rows."""
    normals = partials.T @ weights[:, : len(partials)] @ partials + np.eye(3) / _UNKNOWN_M2
    return normals, partials.T @ (weights @ innovations_m)


def _shows_move(partials: Floats, weights: Floats, innovations_m: Floats) -> bool:
    normals, right = _step_equations(partials, weights, innovations_m)
    step_m = np.linalg.solve(normals, right)
    return bool(step_m @ right > _MOVE_SIGMAS**2 and np.linalg.norm(step_m) > _LEAST_MOVE_M)
