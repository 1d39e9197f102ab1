"""Kriging of the geometric and the dispersive leftovers, with a power-law variogram.

The data are differences against the master, so they share its noise, and so does the rover's copy
of the master's observations. In the dual form, the solving is done once for each satellite, and a
rover costs one short sum: Σ coefficient × distance to the node ^ power, plus a constant.
"""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from vrs_server.engine.linear import eliminate
from vrs_server.network.residuals import SLANT, UP, WET

# Kolmogorov's exponent. Both parts use it: unequal weights would let in the noise of their split.
POWER = 5 / 3
_NO_VALUE = 1e18  # a variance that leaves a neighbour no weight
_NOISE_M = (0.003, 0.002)  # of one station at the zenith, in each combination of two phases


@compiled
def _semivariance(nodes_km: Floats, node: int, east: float, north: float) -> float:
    distance2 = (east - nodes_km[node, 0]) ** 2 + (north - nodes_km[node, 1]) ** 2
    return float(0.5 * distance2 ** (0.5 * POWER))


@compiled
def _covariances(nodes_km: Floats, east: float, north: float) -> Floats:
    """The covariance of a place's difference from the master with each neighbour's; unit scale."""
    result, own = np.empty(len(nodes_km) - 1), _semivariance(nodes_km, 0, east, north)
    for j in range(1, len(nodes_km)):
        far = _semivariance(nodes_km, j, 0.0, 0.0)
        result[j - 1] = own + far - _semivariance(nodes_km, j, east, north)
    return result


@compiled
def _system(nodes_km: Floats) -> Floats:
    """The covariance matrix of the neighbours' differences from the master, for a unit scale."""
    count = len(nodes_km) - 1
    matrix = np.empty((count, count))
    for i in range(count):
        row = _covariances(nodes_km, nodes_km[i + 1, 0], nodes_km[i + 1, 1])
        for j in range(count):
            matrix[i, j] = row[j]
    return matrix


@compiled
def fit(
    nodes_km: Floats,
    sats: Integers,
    sights: Floats,
    data_m: Floats,
    scales: Floats,
    master_noise: float,
) -> Floats:
    """Solve for the dual kriging coefficients, of shape (sets, len(sats), 2, nodes + 1).

    The last coefficient is the constant, and that of a neighbour without a value is zero. `data_m`
    has shape (neighbours, sets + 1, len(sats), 2), the last axis being the geometric and the
    dispersive part. After the sets come their variances (m²), NaN where there is no value. `scales`
    are the two parts' variograms at 1 km and the zenith. `master_noise` multiplies the master's
    variance.
    """
    sets, count = data_m.shape[1] - 1, len(nodes_km) - 1
    coefficients, work = np.empty((sets, len(sats), 2, count + 2)), np.empty((count, count + sets))
    system = _system(nodes_km)
    for k in range(len(sats)):
        for part in range(2):
            signal = scales[part] * sights[sats[k], SLANT if part else WET] ** 2
            noise = 0.5 * _NOISE_M[part] ** 2 * (1.0 + 1.0 / sights[sats[k], UP] ** 2) / signal
            for i in range(count):
                known = np.isfinite(data_m[i, sets, k, part])
                for j in range(count):
                    work[i, j] = system[i, j] + noise * master_noise
                work[i, i] += noise + data_m[i, sets, k, part] / signal if known else _NO_VALUE
                for s in range(sets):
                    work[i, count + s] = data_m[i, s, k, part] if known else 0.0
            eliminate(work)
            for s in range(sets):
                total = constant = 0.0
                for j in range(count):
                    dual = work[j, count + s] if np.isfinite(data_m[j, sets, k, part]) else 0.0
                    coefficients[s, k, part, j + 1] = -dual
                    total += dual
                    constant += dual * (0.5 * system[j, j] + noise * master_noise)
                coefficients[s, k, part, 0] = total
                coefficients[s, k, part, count + 1] = constant
    return coefficients


@compiled
def evaluate(
    nodes_km: Floats, coefficients: Floats, rows: Integers, places: Floats, into_m: Floats
) -> None:
    """Add the interpolated corrections to `into_m`, of shape (places, len(rows), 2).

    `coefficients` are one set from `fit`, of which `rows` are wanted; −1 stands for a satellite
    without any. `places` come from `Layout.locate`.
    """
    # Satellite and part as one innermost axis, which the compiler can vectorise.
    by_node = np.zeros((len(nodes_km) + 1, 2 * len(rows)))
    for k in range(2 * len(rows)):
        for j in range(len(by_node) if rows[k // 2] >= 0 else 0):
            by_node[j, k] = coefficients[rows[k // 2], k % 2, j]
    totals_m = into_m.reshape(len(places), 2 * len(rows))
    for i in range(len(places)):
        reach = places[i, 4]
        if reach == 0.0:
            continue
        for j in range(len(nodes_km)):
            term = reach * _semivariance(nodes_km, j, places[i, 2], places[i, 3])
            for k in range(totals_m.shape[1]):
                totals_m[i, k] += by_node[j, k] * term
        for k in range(totals_m.shape[1]):
            totals_m[i, k] += by_node[-1, k] * reach


def errors_m(nodes_km: Floats, places: Floats, scales: Floats) -> Floats:
    """The standard error of each part at the zenith, with every station's integers fixed.

    `places` is one place from `Layout`, or a row of them.
    """
    everyone = np.ones((1, len(nodes_km) - 1), np.bool_)
    found_m = errors_given_m(nodes_km, places.reshape(-1, 5), scales, everyone)
    return found_m.reshape(*places.shape[:-1], 2)


@compiled
def errors_given_m(nodes_km: Floats, places: Floats, scales: Floats, choices: Flags) -> Floats:
    """`errors_m` for each choice of the neighbours with a value. Shape (choices, places, 2)."""
    result, count = np.empty((len(choices), len(places), 2)), len(nodes_km) - 1
    system, inverses = _system(nodes_km), np.zeros((len(choices), 2, count, 2 * count))
    noises = _NOISE_M[0] ** 2 / scales[0], _NOISE_M[1] ** 2 / scales[1]
    for c in range(len(choices)):
        for part in range(2):
            work = inverses[c, part]
            for i in range(count):
                for j in range(count):
                    work[i, j] = system[i, j] + noises[part]
                work[i, i] += noises[part] if choices[c, i] else _NO_VALUE
                work[i, count + i] = 1.0
            eliminate(work)
    for p in range(len(places)):
        east, north, hull_east, hull_north, reach = places[p]
        at_hull = _covariances(nodes_km, hull_east, hull_north)
        at_site = _covariances(nodes_km, east, north)
        alone = 2.0 * _semivariance(nodes_km, 0, east, north)
        for c in range(len(choices)):
            for part, noise in enumerate(noises):
                variance = alone + noise
                for i in range(count):
                    weight = 0.0
                    for j in range(count):
                        weight += inverses[c, part, i, count + j] * reach * (at_hull[j] + noise)
                    # The weights solve the system, so their quadratic form needs just one side.
                    variance -= weight * (2.0 * (at_site[i] + noise) - reach * (at_hull[i] + noise))
                result[c, p, part] = math.sqrt(max(variance, 0.0) * scales[part])
    return result
