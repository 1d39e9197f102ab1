"""Integer least squares by the LAMBDA method (Teunissen 1995), with partial fixing.

The ambiguities are decorrelated and put surest first, so that any leading part of them is a problem
of its own. The longest such part is taken that passes three tests:

- the model is strong: bootstrapping alone would succeed 95 times in 100;
- the best integers fit, by their squared distance from the floats;
- the second best are further away by `_MARGIN`. A wrong vector wins by that much with a chance of
  at most Φ(−√margin), 3 in 100,000, wherever it lies, and a strong model has few that are near.
"""

import math
from typing import NamedTuple

import numpy as np

from models.compiled import Floats, compiled

_LEAST_SUCCESS, _MARGIN = 0.95, 16.0
_WORST_MISFIT, _MISFIT_ALLOWANCE = 2.0, 8.0
_FEWEST, _SHORTER = 4, 0.9
_MOST_NODES = 100_000


class Fix(NamedTuple):
    """Real-valued parameters, given the integers that were accepted."""

    integers: int
    """How many integer combinations were fixed. With none, the parameters are as they were."""
    values: Floats
    covariance: Floats
    misfit: float
    """The integers' squared distance from the floats, for each of them; 1 is as expected."""
    best_covariance: Floats
    """What `covariance` would be with every ambiguity fixed."""


def fix(values: Floats, covariance: Floats, real: int) -> Fix:
    """Fix what can be fixed of `values[real:]`, in cycles, and adjust `values[:real]` to it."""
    carried = np.column_stack([values[real:] - np.rint(values[real:]), covariance[real:, :real]])
    lower, variances = _decorrelate(covariance[real:, real:].copy(), carried)
    floats, own = np.ascontiguousarray(carried[:, 0]), covariance[:real, :real]
    gains = _whiten(lower, variances, np.ascontiguousarray(carried[:, 1:]))
    best = own - gains.T @ gains
    successes = np.cumprod([math.erf(1.0 / math.sqrt(8.0 * each)) for each in variances])
    count = int(np.count_nonzero(successes >= _LEAST_SUCCESS))
    while count >= _FEWEST:
        limit = _WORST_MISFIT * count + _MISFIT_ALLOWANCE
        residuals, first, second = _search(lower, variances, floats[:count], limit)
        if first < limit and second - first >= _MARGIN * max(first / count, 1.0):
            used = gains[:count]
            adjusted = values[:real] - used.T @ (residuals / np.sqrt(variances[:count]))
            return Fix(count, adjusted, own - used.T @ used, first / count, best)
        count = int(count * _SHORTER)
    return Fix(0, values[:real], own, 1.0, best)


@compiled
def _decorrelate(covariance: Floats, carried: Floats) -> tuple[Floats, Floats]:
    """L and the diagonal of D, where L D Lᵀ is the covariance after an integer transformation.

    The rows of `carried` get the same transformation, in place, and `covariance` is used up.
    """
    size = len(covariance)
    lower, variances = np.eye(size), np.zeros(size)
    for k in range(size):  # taking the surest first saves most of the swaps below
        surest = k
        for i in range(k, size):
            surest = i if covariance[i, i] < covariance[surest, surest] else surest
        _swap(covariance, k, surest, size)
        _swap(covariance.T, k, surest, size)
        _swap(lower, k, surest, k)
        _swap(carried, k, surest, carried.shape[1])
        variances[k] = max(covariance[k, k], 1e-12)
        for i in range(k + 1, size):
            lower[i, k] = covariance[i, k] / variances[k]
            for j in range(k + 1, size):
                covariance[i, j] -= lower[i, k] * covariance[k, j]
    _reduce(lower, variances, carried)
    return lower, variances


@compiled
def _reduce(lower: Floats, variances: Floats, carried: Floats) -> None:
    """Lenstra, Lenstra and Lovász's reduction, in place."""
    k, size = 1, len(lower)
    while k < size:
        for j in range(k - 1, -1, -1):
            whole = np.rint(lower[k, j])
            if whole != 0.0:
                for i in range(j + 1):
                    lower[k, i] -= whole * lower[j, i]
                for i in range(carried.shape[1]):
                    carried[k, i] -= whole * carried[j, i]
        old = lower[k, k - 1]
        ahead = variances[k] + old * old * variances[k - 1]
        if not ahead < 0.999 * variances[k - 1]:
            k += 1
            continue
        new, share = old * variances[k - 1] / ahead, variances[k] / ahead
        variances[k - 1], variances[k], lower[k, k - 1] = ahead, share * variances[k - 1], new
        _swap(lower, k - 1, k, k - 1)
        _swap(carried, k - 1, k, carried.shape[1])
        for i in range(k + 1, size):
            one, other = lower[i, k - 1], lower[i, k]
            lower[i, k - 1], lower[i, k] = new * one + share * other, one - old * other
        k = max(k - 1, 1)


@compiled
def _swap(matrix: Floats, one: int, other: int, columns: int) -> None:
    for j in range(columns):
        matrix[one, j], matrix[other, j] = matrix[other, j], matrix[one, j]


@compiled
def _whiten(lower: Floats, variances: Floats, rows: Floats) -> Floats:
    """D^-½ L⁻¹ `rows`, in place."""
    for i in range(len(rows)):
        for k in range(i):
            for j in range(rows.shape[1]):
                rows[i, j] -= lower[i, k] * rows[k, j]
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            rows[i, j] /= math.sqrt(variances[i])
    return rows


@compiled
def _search(
    lower: Floats, variances: Floats, floats: Floats, limit: float
) -> tuple[Floats, float, float]:
    """The best integers' conditional residuals, and the squared distances of the best two.

    It looks no further than the tests need: the first is `limit` if none is nearer, or if the
    search is too long, and the second may be only a lower bound.
    """
    size = len(floats)
    best, residuals, steps = np.zeros(size), np.zeros(size), np.zeros(size)
    distances = np.zeros(size)
    first, second, k, is_new = limit, np.inf, 0, True
    for _ in range(_MOST_NODES):
        if is_new:
            centre = floats[k]
            for j in range(k):
                centre -= lower[k, j] * residuals[j]
            residuals[k] = centre - np.rint(centre)
            steps[k] = 1.0 if residuals[k] > 0 else -1.0
        else:  # the next nearest integer, on alternate sides
            residuals[k] -= steps[k]
            steps[k] = -steps[k] - np.sign(steps[k])
        distance, is_new = distances[k] + residuals[k] ** 2 / variances[k], False
        if distance >= min(second, first + _MARGIN * max(first / size, 1.0) + 1.0):
            if k == 0:
                return best, first, second
            k -= 1
        elif k < size - 1:
            k, is_new = k + 1, True
            distances[k] = distance
        elif distance < first:
            second = first if first < limit else second
            first, best = distance, residuals.copy()
        else:
            second = distance
    return best, limit, second
