"""The integer search, against exhaustive enumeration and against its promised failure rate."""

import itertools

import numpy as np
import pytest

from vrs_server.survey.integer_search import IntegerSearch


def problem(rng, size, noise):
    """A covariance whose ambiguities share three real parameters, as a short session's do."""
    partials = np.vstack([np.eye(3), rng.normal(size=(size, 3))])
    return (
        0.1 * partials @ partials.T
        + np.diag([0.0] * 3 + [noise**2] * size)
        + 1e-9 * np.eye(3 + size)
    )


def test_the_fix_and_the_mean_are_those_of_trying_every_integer():
    rng, fixes = np.random.default_rng(0), 0
    candidates = np.array(list(itertools.product(range(-4, 5), repeat=5)))
    for _ in range(12):
        covariance = problem(rng, 5, 0.02)
        values = rng.multivariate_normal(np.zeros(8), covariance)
        apart, weights = (
            values[3:] - np.rint(values[3:]) - candidates,
            np.linalg.inv(covariance[3:, 3:]),
        )
        distances = np.sum(apart @ weights * apart, axis=1)
        given = values[:3] - apart @ weights @ covariance[3:, :3]
        search = IntegerSearch(values, covariance, 3)
        if (found := search.fix()) and found.integers == 5:
            fixes += 1
            assert found.values == pytest.approx(given[distances.argmin()], abs=1e-6)
        mean = np.average(given, axis=0, weights=np.exp(-distances / 2))
        assert search.mean() == pytest.approx(mean, abs=0.02)
    assert 1 < fixes < 12


def test_a_model_that_rounding_would_get_wrong_is_not_fixed_wrongly():
    rng, outcomes, complete = np.random.default_rng(1), [], []
    for _ in range(2000):
        covariance = problem(rng, 9, rng.uniform(0.04, 0.1))
        whole = np.concatenate([np.zeros(3), rng.integers(-10_000, 10_000, 9)])
        values = whole + np.linalg.cholesky(covariance) @ rng.normal(size=12)
        if found := IntegerSearch(values, covariance, 3).fix():
            outcomes.append(found.values @ np.linalg.solve(found.covariance, found.values))
            complete += outcomes[-1:] * (found.integers == 9)
    assert len(outcomes) > 500
    assert np.sum(np.array(outcomes) > 25) <= 2
    assert np.mean(complete) == pytest.approx(3, rel=0.15)


def test_precise_floats_that_are_no_integers_are_not_fixed():
    values = np.array([0.0, 0.3, 0.25, -0.3, 0.2, 0.35, -0.25])
    assert IntegerSearch(values, 0.03**2 * np.eye(7), 1).fix() is None
    assert IntegerSearch(values / 10, 0.03**2 * np.eye(7), 1).fix().integers == 6
