"""Whether an antenna stands where it stood, from its phases at two epochs.

    change of ionosphere-free phase = clock − direction · displacement + slips

The ionosphere cancels, however lively. While most satellites keep their lock, the displacement is
fitted, and the others are left out. After a loss of lock on all, the slips are whole cycles: once
the wide lane's are taken off, an antenna that has not moved leaves every satellite of a system with
the same fraction of a narrow-lane cycle (10.7 cm on L1 and L2), and one that has leaves any.
"""

import enum
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.compiled import Floats, Integers
from models.coordinates import local_axes, to_geodetic
from models.observations import Vector
from models.signals import PER_SYSTEM
from vrs_server.network.differences import CODE_1, CODE_2, PHASE_1, PHASE_2
from vrs_server.network.residuals import IS_GLONASS, WAVELENGTHS_M
from vrs_server.survey.result import as_vector

FEWEST_SATELLITES = 5

# The error of one satellite's change, at the zenith: noise, multipath once it has changed, and the
# weather. Without a second station there are the satellite's clock and orbit too.
_NOISE_M, _MULTIPATH_M, _MULTIPATH_S, _WEATHER_M_S = 0.004, 0.005, 60.0, 1.5e-5
_CLOCK_M2_S, _ORBIT_M_S = 0.003**2, 0.0005

_OUTLIER_SIGMAS, _MOVED_SIGMAS, _UNMOVED_SIGMAS = 4.0, 5.0, 3.0
_LEAST_KEPT, _FEWEST_KEPT = 0.6, 7
# Across and in height: the least move that counts, and the most that may go unseen.
_LEAST_MOVE_M, _MOST_UNSEEN_M = np.array([0.03, 0.05]), np.array([0.12, 0.17])

_CALM_AND_LIVELY_M_S = 0.0003, 0.003  # the drift of an ionospheric delay between two stations
_OPEN_AND_USUAL = 0.5, 1.0  # factors on the errors above, by the site's multipath
_CODE_M, _WIDE_FLOOR_M = 0.4, 0.06
_STRAY_SHARE = 0.1
_CLOCKS_CYCLES = np.arange(32) / 32
_SAME_ODDS, _MOVED_ODDS = math.log(1e4), math.log(1e-2)


class Verdict(enum.Enum):
    SAME = enum.auto()
    MOVED = enum.auto()
    UNKNOWN = enum.auto()


class Comparison(NamedTuple):
    """The verdict on two epochs."""

    verdict: Verdict
    moved_m: Vector | None = None
    """East, north and up, if the lock was kept."""


@dataclass(frozen=True, slots=True, eq=False)
class Phases:
    """One epoch of an antenna on two bands, less the geometry at `site_m`. A row is a satellite."""

    time_s: float
    site_m: Vector
    is_differenced: bool
    """Whether another station's have been taken off, rather than the satellites' clocks."""
    sats: Integers
    slots: Integers
    """The second band, as in `Residuals.signals`."""
    table_m: Floats
    """Both phases and both codes, in the columns of `network.differences`."""
    directions: Floats
    """East, north and up."""


class _Changes(NamedTuple):
    """From one epoch to another, by satellite."""

    lag_s: float
    sats: Integers
    table_m: Floats
    wavelengths_m: Floats
    directions: Floats
    free_m: Floats
    """Of the ionosphere-free phase, whose error is `sigmas_m`."""
    sigmas_m: Floats


def compare(before: Phases, after: Phases, position_m: Vector, sigma_m: float) -> Comparison:
    """Compare two epochs of one kind. At the first the antenna was at `position_m`, ± `sigma_m`."""
    changes = _changes(before, after, position_m, sigma_m)
    if len(changes.sats) < FEWEST_SATELLITES:
        return Comparison(Verdict.UNKNOWN)
    fitted, left_out = _fit(changes)
    if fitted and (fitted.verdict is Verdict.SAME or not left_out):
        return fitted
    # Slips of a cycle or two can pass for a displacement, once enough satellites are left out.
    odds = _log_odds_unmoved(changes)
    if odds > _SAME_ODDS:
        return Comparison(Verdict.SAME)
    return fitted or Comparison(Verdict.MOVED if odds < _MOVED_ODDS else Verdict.UNKNOWN)


def _changes(before: Phases, after: Phases, position_m: Vector, sigma_m: float) -> _Changes:
    _, old, new = np.intersect1d(before.sats, after.sats, assume_unique=True, return_indices=True)
    is_alike = before.slots[old] == after.slots[new]
    old, new = old[is_alike], new[is_alike]
    sats, slots, directions = after.sats[new], after.slots[new], after.directions[new]
    axes, table_m = local_axes(*to_geodetic(position_m)[:2]), after.table_m[new]
    # The satellites move, so an error in the site drifts into the phases.
    table_m = table_m + (directions @ axes @ np.subtract(position_m, after.site_m))[:, None]
    table_m -= before.table_m[old]
    table_m -= (before.directions[old] @ axes @ np.subtract(position_m, before.site_m))[:, None]

    systems, lag_s = sats // PER_SYSTEM, abs(after.time_s - before.time_s)
    wavelengths_m = np.stack([WAVELENGTHS_M[systems, 0], WAVELENGTHS_M[systems, slots]])
    ratios = (wavelengths_m[1] / wavelengths_m[0]) ** 2
    free_m = (ratios * table_m[:, PHASE_1] - table_m[:, PHASE_2]) / (ratios - 1.0)

    zenith_m2 = _NOISE_M**2 + _MULTIPATH_M**2 * min(lag_s / _MULTIPATH_S, 1.0)
    up = np.minimum(directions[:, 2], before.directions[old, 2])
    variances_m2 = (zenith_m2 + (_WEATHER_M_S * lag_s) ** 2) / up**2
    variances_m2 += sigma_m**2 * np.square(directions - before.directions[old]).sum(axis=1)
    if not after.is_differenced:
        variances_m2 += _CLOCK_M2_S * lag_s + (_ORBIT_M_S * lag_s) ** 2
    return _Changes(lag_s, sats, table_m, wavelengths_m, directions, free_m, np.sqrt(variances_m2))


def _fit(changes: _Changes) -> tuple[Comparison | None, int]:
    """The displacement, if most satellites agree on one, and how many were left out."""
    count, sigmas_m = len(changes.sats), changes.sigmas_m
    design = np.column_stack([-changes.directions, np.ones(count)]) / sigmas_m[:, None]
    values = (changes.free_m - np.median(changes.free_m)) / sigmas_m
    while True:
        covariance = np.linalg.inv(design.T @ design + 1e-6 * np.eye(4))
        estimate = covariance @ (design.T @ values)
        residuals = values - design @ estimate
        # A satellite alone in its part of the sky draws the fit to itself, and hides its slip.
        freedoms = 1.0 - np.einsum("ij,jk,ik->i", design, covariance, design)
        tests = np.abs(residuals) / np.sqrt(np.maximum(freedoms, 1e-6))
        if tests[worst := int(tests.argmax())] <= _OUTLIER_SIGMAS:
            break
        if len(values) - 1 < max(_FEWEST_KEPT, _LEAST_KEPT * count):
            return None, count
        design, values = np.delete(design, worst, axis=0), np.delete(values, worst)

    scale = math.sqrt(max(float(residuals @ residuals) / (len(values) - 4), 1.0))
    errors_m = scale * np.sqrt([np.linalg.eigvalsh(covariance[:2, :2])[1], covariance[2, 2]])
    sizes_m, verdict = np.array([math.hypot(*estimate[:2]), abs(estimate[2])]), Verdict.UNKNOWN
    if (sizes_m > np.maximum(_LEAST_MOVE_M, _MOVED_SIGMAS * errors_m)).any():
        verdict = Verdict.MOVED
    elif (sizes_m + _UNMOVED_SIGMAS * errors_m < _MOST_UNSEEN_M).all():
        verdict = Verdict.SAME
    return Comparison(verdict, as_vector(estimate[:3])), count - len(values)


def _log_odds_unmoved(changes: _Changes) -> float:
    """How much likelier the narrow-lane fractions are if the antenna has not moved, as a logarithm.

    For one that has, the odds pass a value x at most once in x times. GLONASS has no say, since
    its satellites do not share a wavelength.
    """
    systems = np.where(IS_GLONASS[changes.sats], -1, changes.sats // PER_SYSTEM)
    groups = [np.flatnonzero(systems == each) for each in set(systems.tolist()) - {-1}]
    by_sky = [
        sum(_system_log_odds(changes, rows, *sky) for rows in groups if len(rows) > 1)
        for sky in itertools.product(_CALM_AND_LIVELY_M_S, _OPEN_AND_USUAL)
    ]
    return float(np.logaddexp.reduce(np.array(by_sky, float))) - math.log(len(by_sky))


def _system_log_odds(changes: _Changes, rows: Integers, drift_m_s: float, noise: float) -> float:
    first_m, second_m = changes.wavelengths_m[:, rows[0]].tolist()
    wide_m, narrow_m = 1 / (1 / first_m - 1 / second_m), 1 / (1 / first_m + 1 / second_m)
    table_m, up = changes.table_m[rows], changes.directions[rows, 2]

    # The wide lane's slip shows in its phase, but for the ionosphere, and against the codes.
    by_phase = table_m[:, PHASE_1] / first_m - table_m[:, PHASE_2] / second_m
    codes_m = narrow_m * (table_m[:, CODE_1] / first_m + table_m[:, CODE_2] / second_m)
    by_code = by_phase - codes_m / wide_m
    by_phase -= np.median(by_phase - by_code)
    phase_weight = wide_m**2 / (_WIDE_FLOOR_M**2 + (drift_m_s * changes.lag_s) ** 2)
    code_weights = up * (wide_m / _CODE_M) ** 2
    weights = phase_weight + code_weights
    wides = (phase_weight * by_phase + code_weights * by_code) / weights
    wides -= np.angle(np.sum(weights * np.exp(1j * math.tau * wides))) / math.tau
    candidates = np.rint(wides)[:, None] + np.array([-1.0, 0.0, 1.0])
    chances = np.exp(-0.5 * weights[:, None] * (candidates - wides[:, None]) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)

    # By satellite, wide-lane slip and the fraction that all share: von Mises over uniform density.
    narrows = changes.free_m[rows, None] / narrow_m - candidates * wide_m / second_m
    sharpness = (narrow_m / math.tau / noise / changes.sigmas_m[rows, None, None]) ** 2
    cosines = np.cos(math.tau * (narrows[..., None] - _CLOCKS_CYCLES))
    ratios = (chances[..., None] * np.exp(sharpness * cosines) / np.i0(sharpness)).sum(axis=1)
    return math.log((_STRAY_SHARE + (1.0 - _STRAY_SHARE) * ratios).prod(axis=0).mean())
