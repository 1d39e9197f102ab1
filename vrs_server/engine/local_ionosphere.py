"""The ionosphere as one station measures it, from the changes of its geometry-free phases.

    L1 delay = slant factor × surface(east, north, time) + irregularities + a constant of the arc

The surface is a cubic in the pierce point's offset from the station, fitted to the changes of the
last half hour or so. It gives the gradients against which a model is weighed. What it leaves over
drifts past the line of sight, so its rate is a gradient too (Taylor's hypothesis), and one that no
model holds.

What is left over is taken to drift at 200 m/s, or at 100 m/s when it is as high as in a plasma
bubble. Until it has measured, a station assumes 30 cm of ionosphere over 100 km, which an
equatorial evening exceeds, and a young estimate is enlarged. The estimate has no direction, so it
is too large along the fronts of a disturbance and too small across them.
"""

import math
from collections import deque

import numpy as np

from models.compiled import Floats, Integers, Records, compiled
from models.signals import BAND_HZ, IONOSPHERE_M_HZ2_PER_TECU, SATELLITES, System
from vrs_server.engine.linear import eliminate

L1_M_PER_TECU = IONOSPHERE_M_HZ2_PER_TECU / BAND_HZ[System.GPS][1] ** 2
HIGH_SINE = math.sin(math.radians(15))
STEP_S = 30.0

_LOWEST_SINE = math.sin(math.radians(10))
_EARTH_KM, _SHELL_KM, _UNIT_KM, _UNIT_S = 6371.0, 6771.0, 1000.0, 3600.0
_MEMORY_S, _LONGEST_STEP_S = 1800.0, 130.0
# The terms are 1, x, y; t times each of those; and the squares and cubes of x and y.
_USUAL_TERMS_M = np.array([30.0, 1.0, 1.0, 1.0] + [0.3] * 5 + [0.1] * 4)
_USUAL_RESIDUAL_M = 0.01  # of a minute's change at the zenith
# Those sizes are for this vertical delay. A thinner ionosphere has gentler slopes and bends.
_USUAL_LEVEL_M, _LOWEST_LEVEL_M = 5.0, 0.5
_TERMS = len(_USUAL_TERMS_M)
# Rates are smoothed over minutes, or multipath would pass for ionosphere.
_SMOOTHING_S, _RISE_S, _FALL_S = 400.0, 120.0, 600.0
# Travelling disturbances pass at some 200 m/s. Far higher rates are plasma bubbles, at half that.
_RATES_M_S, _DRIFTS_KM_S = np.array([0.05, 0.25]) * L1_M_PER_TECU / 60, (0.2, 0.1)
_ROTI_S, _FEWEST_RATES = 300.0, 4  # five minutes, as Pi et al. (1997) define it
_BANDS_APART = 1.3

_FIELDS = "time_s signals delay_m slant x y rate_m_s span_s square sampled_s"
_TRACK = np.dtype([(name, np.float64) for name in _FIELDS.split()])
"""`rate_m_s` is what the surface misses, smoothed over `span_s`, and `square` its mean square."""


class LocalIonosphere:
    """One station's surface, and the roughness of each satellite's delay around it."""

    def __init__(self) -> None:
        self.measured_s = 0.0
        """The span of data that it rests on, which a gap wears away."""
        self._normal, self._right = np.zeros((_TERMS, _TERMS)), np.zeros(_TERMS)
        self._surface_m = np.append(_USUAL_LEVEL_M, np.zeros(_TERMS - 1))
        self._tracks = np.zeros(SATELLITES, _TRACK)
        self._rates_tecu_min: deque[tuple[float, Floats]] = deque()
        self._square = self._roughest = 0.0
        self._time_s = self._sampled_s = -math.inf

    @property
    def is_measured(self) -> bool:
        """Whether some satellite above 15° has lately kept two phases for a whole step."""
        return self._time_s - self._sampled_s < _FALL_S

    def is_due(self, time_s: float) -> bool:
        return time_s - self._time_s > STEP_S - 0.1

    def follow(
        self, time_s: float, cells: Records, slots: Integers, per_tecu_m: Floats, directions: Floats
    ) -> None:
        """Take in an epoch that is due. The arguments are those of a `MasterEpoch`."""
        step_s, self._time_s = min(time_s - self._time_s, 1e6), time_s
        normal, right, tracks = self._normal, self._right, self._tracks
        _advance(normal, right, step_s)
        changes = _changes(tracks, time_s, cells, slots, per_tecu_m, directions, step_s)
        while self._rates_tecu_min and self._rates_tecu_min[0][0] < time_s - _ROTI_S + 0.1:
            self._rates_tecu_min.popleft()
        if max(changes[-1].tolist(), default=0.0) <= HIGH_SINE:
            self.measured_s *= math.exp(-step_s / _MEMORY_S)
            return
        self.measured_s, self._sampled_s = min(self.measured_s + step_s, 2.0 * _MEMORY_S), time_s
        rates_tecu_min, self._square, self._roughest = _fit(
            normal, right, self._surface_m, tracks, *changes, self._square, time_s, step_s
        )
        self._rates_tecu_min.append((time_s, rates_tecu_min))

    @property
    def roti_tecu_min(self) -> dict[int, float]:
        """The rate of TEC index of each satellite above 15° that has enough samples."""
        rates = np.array([each for _, each in self._rates_tecu_min]).reshape(-1, SATELLITES)
        sats = np.flatnonzero(np.isfinite(rates).sum(axis=0) >= _FEWEST_RATES)
        return dict(zip(sats.tolist(), np.nanstd(rates[:, sats], axis=0).tolist(), strict=True))

    @property
    def irregular_m_km(self) -> Floats:
        """By satellite, the RMS gradient of the vertical L1 delay that the surface lacks.

        Half of its square is the mean of all, since a rover's line of sight is not the station's.
        One that keeps losing its lock, as under scintillation, counts as the roughest.
        """
        return _irregular_m_km(self._tracks, self._time_s, self._square, self._roughest)

    def delays_m(self, offsets_km: Floats, directions: Floats) -> Floats:
        """The surface's L1 delays, by site and satellite, for sites so far east and north."""
        return _delays_m(self._surface_m, offsets_km, directions)


@compiled
def _irregular_m_km(tracks: Records, time_s: float, square: float, roughest: float) -> Floats:
    gradients_m_km = np.empty(len(tracks))
    for sat in range(len(tracks)):
        track, own = tracks[sat], square
        if track.time_s > time_s - _FALL_S:
            own = track.square if np.isfinite(track.square) else square
            own = max(own, roughest) if track.time_s - track.sampled_s > _LONGEST_STEP_S else own
        rate_m_s = math.sqrt(0.5 * (own + square))
        bubbles = min(max((rate_m_s - _RATES_M_S[0]) / (_RATES_M_S[1] - _RATES_M_S[0]), 0.0), 1.0)
        drift_km_s = _DRIFTS_KM_S[0] + bubbles * (_DRIFTS_KM_S[1] - _DRIFTS_KM_S[0])
        gradients_m_km[sat] = rate_m_s / drift_km_s
    return gradients_m_km


@compiled
def _fit(
    normal: Floats,
    right: Floats,
    surface_m: Floats,
    tracks: Records,
    sats: Integers,
    rows: Floats,
    changes_m: Floats,
    ups: Floats,
    square: float,
    time_s: float,
    step_s: float,
) -> tuple[Floats, float, float]:
    """Fit the surface to the result of `_changes`, and follow what it misses; all in place.

    `square` is the last mean of the tracks' squares. Returns the rates of TEC (TECU/min) by
    satellite, and the mean and the largest of the new squares, all of those above 15°.
    """
    for k in range(len(sats)):
        track = tracks[sats[k]]
        # A satellite in a bubble must not bend the surface for the others.
        roughness = track.square / max(square, 1e-14)
        weight = 60.0 / step_s / (track.slant**2 * (roughness if roughness > 1.0 else 1.0))
        for i in range(_TERMS):
            right[i] += weight * rows[k, i] * changes_m[k]
            for j in range(_TERMS):
                normal[i, j] += weight * rows[k, i] * rows[k, j]
    work = np.empty((_TERMS, _TERMS + 1))
    thinness = _USUAL_LEVEL_M / max(surface_m[0], _LOWEST_LEVEL_M)
    for i in range(_TERMS):
        for j in range(_TERMS):
            work[i, j] = normal[i, j]
        work[i, i] += (thinness * _USUAL_RESIDUAL_M / _USUAL_TERMS_M[i]) ** 2
        work[i, _TERMS] = right[i]
    eliminate(work)
    for i in range(_TERMS):
        surface_m[i] = work[i, _TERMS]

    rates_tecu_min, total, roughest, high = np.full(SATELLITES, np.nan), 0.0, 0.0, 0
    for k in range(len(sats)):
        track, missed_m = tracks[sats[k]], changes_m[k]
        for i in range(_TERMS):
            missed_m -= rows[k, i] * surface_m[i]
        track.span_s = min(max(track.span_s + step_s, _SMOOTHING_S / 2), _SMOOTHING_S)
        missed_m_s = missed_m / (track.slant * step_s)
        track.rate_m_s -= math.expm1(-step_s / track.span_s) * (missed_m_s - track.rate_m_s)
        old, new = square if np.isnan(track.square) else track.square, track.rate_m_s**2
        track.square = old - math.expm1(-step_s / (_RISE_S if new > old else _FALL_S)) * (new - old)
        track.sampled_s = time_s
        if ups[k] > HIGH_SINE:
            rates_tecu_min[sats[k]] = changes_m[k] * 60.0 / (step_s * L1_M_PER_TECU)
            total, roughest, high = total + track.square, max(roughest, track.square), high + 1
    return rates_tecu_min, total / high, roughest


@compiled
def _pierce(direction: Floats) -> tuple[float, float, float]:
    """The pierce point's offset east and north, in `_UNIT_KM`, and the slant factor."""
    ratio, up = _EARTH_KM / _SHELL_KM, direction[2]
    cos_zenith = math.sqrt(1.0 - ratio**2 * (1.0 - up * up))
    reach = (cos_zenith - ratio * up) * _SHELL_KM / _UNIT_KM
    return reach * direction[0], reach * direction[1], 1.0 / cos_zenith


@compiled
def _add_terms(row: Floats, factor: float, x: float, y: float, t: float) -> None:
    terms = 1.0, x, y, t, x * t, y * t, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3
    for i in range(_TERMS):
        row[i] += factor * terms[i]


@compiled
def _advance(normal: Floats, right: Floats, step_s: float) -> None:
    """Age the normal equations in place, and move their origin of time to the present."""
    kept, back = math.exp(-step_s / _MEMORY_S), step_s / _UNIT_S
    for i in range(3):
        right[3 + i] -= back * right[i]
        for j in range(_TERMS):
            normal[3 + i, j] -= back * normal[i, j]
    for i in range(_TERMS):
        right[i] *= kept
        for j in range(3):
            normal[i, 3 + j] -= back * normal[i, j]
        for j in range(_TERMS):
            normal[i, j] *= kept


@compiled
def _changes(
    tracks: Records,
    time_s: float,
    cells: Records,
    slots: Integers,
    per_tecu_m: Floats,
    directions: Floats,
    step_s: float,
) -> tuple[Integers, Floats, Floats, Floats]:
    """Keep each satellite's L1 delay in `tracks`, and give those unbroken since the last step.

    Returns the satellites, their rows of the fit, their changes (m) and their sines of elevation.
    """
    most, count, first = len(directions), 0, -1
    sats, rows = np.empty(most, np.int64), np.zeros((most, _TERMS))
    changes_m, ups = np.empty(most), np.empty(most)
    for c in range(len(cells)):
        cell, track, direction = cells[c], tracks[cells[c].sat], directions[slots[c]]
        if np.isnan(cell.phase_m) or direction[2] < _LOWEST_SINE or track.time_s == time_s:
            continue
        if first < 0 or cells[first].sat != cell.sat:
            first = c
        ratio = per_tecu_m[c] / per_tecu_m[first]
        if max(ratio, 1.0 / ratio) < _BANDS_APART:
            continue
        tecu = (cells[first].phase_m - cell.phase_m) / (per_tecu_m[c] - per_tecu_m[first])
        signals, (x, y, slant) = 100.0 * cells[first].signal + cell.signal, _pierce(direction)
        since_s = time_s - track.time_s
        is_next = signals == track.signals and abs(since_s - step_s) < 0.1
        if is_next and step_s <= min(cell.lock_s, cells[first].lock_s, _LONGEST_STEP_S) + 0.1:
            sats[count], ups[count] = cell.sat, direction[2]
            changes_m[count] = tecu * L1_M_PER_TECU - track.delay_m
            _add_terms(rows[count], slant, x, y, 0.0)
            _add_terms(rows[count], -track.slant, track.x, track.y, -step_s / _UNIT_S)
            count += 1
        elif since_s > _FALL_S:
            track.rate_m_s, track.span_s, track.square, track.sampled_s = 0.0, 0.0, np.nan, time_s
        track.time_s, track.signals, track.delay_m = time_s, signals, tecu * L1_M_PER_TECU
        track.x, track.y, track.slant = x, y, slant
    return sats[:count], rows[:count], changes_m[:count], ups[:count]


@compiled
def _delays_m(surface_m: Floats, offsets_km: Floats, directions: Floats) -> Floats:
    delays_m = np.zeros(directions.shape[:2])
    for i in range(len(offsets_km)):
        east, north = offsets_km[i, 0] / _UNIT_KM, offsets_km[i, 1] / _UNIT_KM
        for k in range(directions.shape[1]):
            row, (x, y, slant) = np.zeros(_TERMS), _pierce(directions[i, k])
            _add_terms(row, slant, x + east, y + north, 0.0)
            for j in range(_TERMS):
                delays_m[i, k] += row[j] * surface_m[j]
    return delays_m
