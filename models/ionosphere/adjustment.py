"""Least squares for a VTEC surface and the code biases:

    slant TEC = slant factor × VTEC(pierce point, time) + receiver bias + satellite bias

Each pair of codes has its own biases, and its satellites' biases sum to zero. Samples are not
independent: those of an arc share the error of its level, and the surface's error lasts.

- A bias is the first code's delay less the second's, and constant over the day. A day with other
  satellites has another datum.
- Where the surface dips below zero at a sample it is held there, so that the biases follow.
- The chi-square test asks, at 95 %, whether the surface is good to 1 TECU vertically. A larger
  misfit scales all standard errors up; they are never scaled down. Correlation between stations is
  not modelled, so for a dense network both are approximate.
- The terms of `mod-ion` are tested for significance at 95 %, with the larger of the formal error
  and a jackknife over groups of satellites. Under the splines they mean nothing by themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.compiled import Floats, Integers
from models.ionosphere.levelling import Arc, Pair
from models.ionosphere.surfaces import Shape, Surface
from models.signals import satellite_name

SURFACE_SIGMA_TECU = 1.0
"""The vertical misfit that the chi-square test allows."""
_MISFIT_LASTS_S = 1800.0
_FOLDS, _STUDENT_95 = 8, 2.365  # two-sided, for 7 degrees of freedom
_NORMAL_95 = 1.645
_FREE_NS, _DATUM_NS = 1000.0, 0.01
_FLOOR_SIGMA_TECU, _FLOOR_PASSES = 0.3, 8


@dataclass(frozen=True, slots=True)
class Bias:
    """The delay of the pair's first code less that of its second."""

    owner: str
    is_satellite: bool
    pair: Pair
    value_ns: float
    sigma_ns: float


@dataclass(frozen=True, slots=True)
class Term:
    name: str
    value_tecu: float
    sigma_tecu: float

    @property
    def significant(self) -> bool:
        return abs(self.value_tecu) > _STUDENT_95 * self.sigma_tecu


@dataclass(frozen=True, slots=True)
class FitTest:
    chi_square: float
    degrees_of_freedom: float

    @property
    def limit(self) -> float:
        """The 95th percentile of chi-square, approximated after Wilson and Hilferty (1931)."""
        spread = 2.0 / (9.0 * self.degrees_of_freedom)
        return self.degrees_of_freedom * (1.0 - spread + _NORMAL_95 * math.sqrt(spread)) ** 3

    @property
    def passed(self) -> bool:
        return self.chi_square <= self.limit


@dataclass(frozen=True, eq=False)
class Fit:
    surface: Surface
    coefficients: Floats
    covariance: Floats
    terms: list[Term]
    biases: list[Bias]
    test: FitTest
    residual_rms_tecu: float

    def vertical_tecu(
        self, times_s: Floats, lats_deg: Floats, lons_deg: Floats
    ) -> tuple[Floats, Floats]:
        """VTEC and its standard error, which includes what the surface is too smooth to show."""
        columns, factors = self.surface.basis(times_s, lats_deg, lons_deg)
        variances = ((factors @ self.covariance[np.ix_(columns, columns)]) * factors).sum(axis=1)
        unresolved = SURFACE_SIGMA_TECU**2 * self.test.chi_square / self.test.degrees_of_freedom
        return factors @ self.coefficients[columns], np.sqrt(variances + unresolved)


class Adjustment:
    def __init__(self, arcs: Sequence[Arc], surface: Surface) -> None:
        self.shape: Shape = surface.shape
        self._arcs, self._surface = arcs, surface
        owners = sorted({owner for arc in arcs for owner in _owners(arc)})
        self._columns = {owner: surface.size + i for i, owner in enumerate(owners)}
        self._size = surface.size + len(owners)
        self._normal, self._right = self._equations(arcs)
        self._normal += self._prior()
        self._folds, self.left_out_rms_tecu = self._cross_validate()
        """The error in the change of slant TEC along the arcs of satellites not fitted."""

    def solve(self) -> Fit:
        solution = self._not_negative()
        covariance = np.asarray(np.linalg.inv(self._normal), np.float64)
        residuals = [self._residuals_tecu(arc, solution) for arc in self._arcs]
        whitened = [_whiten(arc, each) for arc, each in zip(self._arcs, residuals, strict=True)]
        # Coefficients that the prior holds use up only part of a degree of freedom.
        fitted = self._size - float(np.vdot(covariance, self._prior()))
        freedom = max(sum(map(len, residuals)) - fitted, 1.0)
        test = FitTest(float(np.sum(np.concatenate(whitened) ** 2)), freedom)
        # Neighbouring stations repeat one another, so a good fit earns no smaller errors.
        covariance *= max(test.chi_square / freedom, 1.0)
        sigmas = np.sqrt(np.diag(covariance))
        jackknife = math.sqrt(_FOLDS - 1) * self._folds.std(axis=0)
        terms = [
            Term(name, float(solution[i]), float(max(sigmas[i], jackknife[i])))
            for i, name in enumerate(self._surface.terms)
        ]
        biases = [
            Bias(name, is_satellite, pair, float(solution[i]), float(sigmas[i]))
            for (pair, is_satellite, name), i in self._columns.items()
        ]
        return Fit(self._surface, solution, covariance, terms, biases, test, _rms(residuals))

    def _prior(self) -> Floats:
        prior, size = np.eye(self._size) / _FREE_NS**2, self._surface.size
        prior[:size, :size] = self._surface.precision()
        for pair in {arc.pair for arc in self._arcs}:
            sats = [i for owner, i in self._columns.items() if owner[:2] == (pair, True)]
            prior[np.ix_(sats, sats)] += 1.0 / _DATUM_NS**2
        return prior

    def _design(self, arc: Arc) -> tuple[Integers, Floats]:
        columns, factors = self._surface.basis(arc.times_s, arc.lats_deg, arc.lons_deg)
        biases = np.full((len(factors), 2), arc.tecu_per_ns)
        columns = np.append(columns, [self._columns[owner] for owner in _owners(arc)])
        return columns, np.hstack([factors * arc.slant_factors[:, None], biases])

    def _residuals_tecu(self, arc: Arc, solution: Floats) -> Floats:
        columns, design = self._design(arc)
        return arc.slant_tecu - design @ solution[columns]

    def _equations(self, arcs: Sequence[Arc]) -> tuple[Floats, Floats]:
        normal, right = np.zeros((self._size, self._size)), np.zeros(self._size)
        for arc in arcs:
            columns, design = self._design(arc)
            rows = _whiten(arc, np.column_stack([design, arc.slant_tecu]))
            products = rows.T @ rows
            normal[np.ix_(columns, columns)] += products[:-1, :-1]
            right[columns] += products[:-1, -1]
        return normal, right

    def _cross_validate(self) -> tuple[Floats, float]:
        """Refit with groups of satellites left out, to measure the error on data not fitted.

        Whole satellites are left out, since another station's view of one is nearly the same data.
        """
        sats, solutions, errors = sorted({arc.sat for arc in self._arcs}), [], []
        for fold in range(_FOLDS):
            left_out = [arc for arc in self._arcs if arc.sat in sats[fold::_FOLDS]]
            normal, right = self._equations(left_out)
            solutions.append(_solve(self._normal - normal, self._right - right))
            residuals = (self._residuals_tecu(arc, solutions[-1]) for arc in left_out)
            errors += [each - each.mean() for each in residuals]  # their biases are unknown
        return np.array(solutions), _rms(errors)

    def _not_negative(self) -> Floats:
        """Pulls negative VTEC up to zero within the fit, so that the biases follow it."""
        normal = self._normal.copy()
        for _ in range(_FLOOR_PASSES):
            solution = _solve(normal, self._right)
            held = False
            for arc in self._arcs:
                columns, factors = self._surface.basis(arc.times_s, arc.lats_deg, arc.lons_deg)
                low = factors[factors @ solution[columns] < -_FLOOR_SIGMA_TECU]
                if len(low):
                    normal[np.ix_(columns, columns)] += low.T @ low / _FLOOR_SIGMA_TECU**2
                    held = True
            if not held:
                break
        return solution


def _owners(arc: Arc) -> list[tuple[Pair, bool, str]]:
    return [(arc.pair, False, arc.station), (arc.pair, True, satellite_name(arc.sat))]


def _whiten(arc: Arc, rows: Floats) -> Floats:
    """Combinations of an arc's rows whose errors are independent and of unit variance."""
    sigmas_tecu = SURFACE_SIGMA_TECU * arc.slant_factors
    correlation = np.exp(-np.abs(arc.times_s[:, None] - arc.times_s) / _MISFIT_LASTS_S)
    covariance = np.outer(sigmas_tecu, sigmas_tecu) * correlation + arc.level_sigma_tecu**2
    return _solve(np.asarray(np.linalg.cholesky(covariance), np.float64), rows)


def _solve(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.solve(matrix, right), np.float64)


def _rms(parts: list[Floats]) -> float:
    return math.sqrt(np.mean(np.concatenate(parts) ** 2))
