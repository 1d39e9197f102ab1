"""Integer least squares by the LAMBDA method (Teunissen 1995), with partial fixing.

The ambiguities are decorrelated and put surest first, so that any leading part of them is a problem
of its own. The longest such part is taken that passes three tests:

- the model is strong: bootstrapping alone would succeed 95 times in 100;
- the best integers fit, by their squared distance from the floats;
- the second best are further away by `_MARGIN`. A wrong vector wins by that much with a chance of
  at most Φ(−√margin), 3 in 100,000, wherever it lies, and a strong model has few that are near.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from models.compiled import Floats, compiled

_LEAST_SUCCESS, _MARGIN = 0.95, 16.0
_LEAST_SUCCESS_FOR_MEAN = 0.02  # a weaker part has too many candidates, and gains little
_WORST_MISFIT, _MISFIT_ALLOWANCE = 2.0, 8.0
_FEWEST, _SHORTER = 4, 0.9
_MOST_NODES = 100_000


class Fix(NamedTuple):
    """Real-valued parameters, given the integers that were accepted."""

    integers: int
    """How many integer combinations were fixed."""
    values: Floats
    covariance: Floats
    misfit: float
    """The integers' squared distance from the floats, for each of them; 1 is as expected."""


class IntegerSearch:
    """Estimates of which the first `real` are real-valued, and the rest whole cycles."""

    def __init__(self, values: Floats, covariance: Floats, real: int) -> None:
        self._values, self._covariance = values[:real], covariance[:real, :real]
        cycles = values[real:] - np.rint(values[real:])
        carried = np.column_stack([cycles, covariance[real:, :real]])
        self._lower, self._variances = _decorrelate(covariance[real:, real:].copy(), carried)
        self._floats = carried[:, 0].copy()
        self._gains = _whiten(self._lower, self._variances, carried[:, 1:].copy())
        self._successes = np.cumprod([math.erf((8.0 * each) ** -0.5) for each in self._variances])
        self.best_covariance: Floats = self._covariance - self._gains.T @ self._gains
        """That of the real-valued ones with every ambiguity fixed."""

    def fix(self) -> Fix | None:
        """The longest part that passes the tests, if any does."""
        for count, (best, _, first, second) in self._parts(_LEAST_SUCCESS):
            if second - first >= _MARGIN * max(first / count, 1.0):
                covariance = self._covariance - self._gains[:count].T @ self._gains[:count]
                return Fix(count, self._given(best), covariance, first / count)
        return None

    def mean(self) -> Floats:
        """The real-valued ones, averaged over the integers by their likelihood.

        This best integer equivariant estimate (Teunissen 2003) decides nothing, and in the mean
        square it is never worse than the float one.
        """
        for _, (_, mean, _, _) in self._parts(_LEAST_SUCCESS_FOR_MEAN):
            return self._given(mean)
        return self._values.copy()

    def _parts(self, success: float) -> Iterator[tuple[int, tuple[Floats, Floats, float, float]]]:
        """The `_search` of ever shorter leading parts that are so sure, and that integers fit."""
        count = int(np.count_nonzero(self._successes >= success))
        while count >= _FEWEST:
            limit = _WORST_MISFIT * count + _MISFIT_ALLOWANCE
            found = _search(self._lower, self._variances, self._floats[:count], limit)
            if found[2] < limit:
                yield count, found
            count = int(count * _SHORTER)

    def _given(self, residuals: Floats) -> Floats:
        count = len(residuals)
        whitened = residuals / np.sqrt(self._variances[:count])
        values: Floats = self._values - whitened @ self._gains[:count]
        return values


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
) -> tuple[Floats, Floats, float, float]:
    """Conditional residuals, the best integers' and the mean, and the two least squared distances.

    It looks no further than the tests need: the first is `limit` if none is nearer, or if the
    search is too long, and the second may be only a lower bound.
    """
    size = len(floats)
    best, residuals, steps = np.zeros(size), np.zeros(size), np.zeros(size)
    distances, total, weights = np.zeros(size), np.zeros(size), 1e-300
    first, nearest, second, k, is_new = limit, np.inf, np.inf, 0, True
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
        if distance >= first + _MARGIN * max(first / size, 1.0) + 1.0:
            if k == 0:
                return best, total / weights, first, second
            k -= 1
        elif k < size - 1:
            k, is_new = k + 1, True
            distances[k] = distance
        else:
            weight = math.exp(-0.5 * (distance - size))
            weights += weight
            total += weight * residuals
            second = min(second, max(distance, nearest))
            if distance < nearest:
                nearest, best = distance, residuals.copy()
            first = min(nearest, limit)
    return best, total, limit, second
