"""The GLONASS inter-frequency phase bias of a baseline, estimated from its ambiguities.

A receiver delays its phases against its codes by a length that depends on its make. That is another
number of cycles on each channel, so double differences are off their integers in proportion to the
difference of their channels: by 0.19 cycle a channel on L1 for 100 m (Sleewaegen et al. 2012,
"Demystifying GLONASS inter-frequency carrier phase biases", Inside GNSS).

Message 1230 and RINEX headers should tell that length, but may be absent or untrue, and are not
read here. The bias is searched for among all values, and refined once one stands out.

The search covers ±264 m, and no integer is fixed until the odds against one region are under 1 in
1,000. It starts again when all of the baseline's GLONASS arcs do.
"""

import math

import numpy as np

from models.compiled import Floats, compiled

TRIALS_M = np.arange(-264.0, 265.0, 3.0)
"""The biases that are tried. Those on L1 repeat after 533 m."""
_BAND_M = 3.0  # how far each band's bias may be from their common value
_TRIAL_M2 = 1.5**2 + _BAND_M**2 * np.eye(2)
_DRIFT_M2_S = (0.5**2 + 0.2**2 * np.eye(2)) / 3600
# Half of all pairs are taken to be of one make or near it. Common makes tell from −72 to 19 m.
_PRIOR_LOGS = np.log(
    sum(np.exp(-0.5 * (TRIALS_M / each_m) ** 2) / each_m for each_m in (15.0, 80.0))
)
_NONE_FITS = 0.05 * np.exp(_PRIOR_LOGS).sum()  # the prior weight of no trial being right
_WIDEST_M, _NEAR_SIGMAS = 30.0, 3.0
_ODDS_TO_FIND, _ODDS_TO_KEEP = 1e-3, 10.0
# The floats' errors last this long, so only then does a step tell as much again.
_INDEPENDENT_S, _MEMORY_S = 1800.0, 7200.0
_LONGEST_STEP_S = 60.0


class PhaseBias:
    """One baseline's bias on each of the two bands, in metres."""

    def __init__(self) -> None:
        self.is_found = False
        self.mean_m, self.covariance_m2 = np.zeros(2), _TRIAL_M2
        self._past_logs = np.zeros(len(TRIALS_M))

    @staticmethod
    def trial() -> tuple[Floats, Floats]:
        """The mean and the covariance of the trial at zero."""
        return np.zeros(2), _TRIAL_M2

    def search(self, logs: Floats, step_s: float) -> None:
        """Take in the log likelihoods of `TRIALS_M`, and find the bias or give it up."""
        weights, none = _weigh(logs, self._past_logs, step_s)

        def odds_against(bias_m: float, variance_m2: float) -> float:
            return _odds_against(weights, none, bias_m, variance_m2)

        if self.is_found:
            self.covariance_m2 = self.covariance_m2 + _DRIFT_M2_S * step_s
            sums = sum(self.mean_m.tolist()), sum(self.covariance_m2.ravel().tolist())
            odds = odds_against(sums[0] / 2, sums[1] / 4)
            self.is_found = odds < _ODDS_TO_KEEP
            return
        mean_m, variance_m2 = _moments(weights)
        variance_m2 *= 2.0  # since the same ambiguities will be fixed with it
        if odds_against(mean_m, _WIDEST_M**2) < _ODDS_TO_FIND:
            while odds_against(mean_m, variance_m2) >= _ODDS_TO_FIND:
                variance_m2 = 1.2 * variance_m2 + 1.0  # until it covers the lesser peaks too
            if variance_m2 < _WIDEST_M**2:
                self.is_found = True
                self.mean_m, self.covariance_m2 = np.full(2, mean_m), variance_m2 + _TRIAL_M2

    def refine(self, mean_m: Floats, covariance_m2: Floats, step_s: float) -> None:
        """Move towards the estimate that one step's integers give, by what that step is worth."""
        share = min(step_s, _LONGEST_STEP_S) / _INDEPENDENT_S
        self.mean_m, self.covariance_m2 = _refined(
            self.mean_m, self.covariance_m2, mean_m, covariance_m2, share
        )


@compiled
def _weigh(logs: Floats, past_logs: Floats, step_s: float) -> tuple[Floats, float]:
    """Each trial's weight, and that of none being right. Adds `logs` to `past_logs`."""
    weights, top, kept = np.empty(len(logs)), 0.0, math.exp(-step_s / _MEMORY_S)
    for t in range(len(logs)):
        weights[t] = logs[t] + past_logs[t] + _PRIOR_LOGS[t]
        past_logs[t] = kept * past_logs[t] + logs[t] * min(step_s, _LONGEST_STEP_S) / _INDEPENDENT_S
        top = max(top, weights[t])
    for t in range(len(logs)):
        weights[t] = math.exp(weights[t] - top) + 1e-30
    return weights, _NONE_FITS * math.exp(-top)


@compiled
def _odds_against(weights: Floats, none: float, bias_m: float, variance_m2: float) -> float:
    near, far = 0.0, none
    for t in range(len(weights)):
        if (TRIALS_M[t] - bias_m) ** 2 < _NEAR_SIGMAS**2 * (variance_m2 + _BAND_M**2):
            near += weights[t]
        else:
            far += weights[t]
    return far / max(near, 1e-30)


@compiled
def _moments(weights: Floats) -> tuple[float, float]:
    """The mean (m) and the variance (m²) of the trials."""
    total = sum_m = sum_m2 = 0.0
    for t in range(len(weights)):
        total, sum_m = total + weights[t], sum_m + weights[t] * TRIALS_M[t]
    for t in range(len(weights)):
        sum_m2 += weights[t] * (TRIALS_M[t] - sum_m / total) ** 2
    return sum_m / total, sum_m2 / total


@compiled
def _inverse(matrix: Floats) -> Floats:
    """Of a 2 × 2 matrix."""
    inverse, scale = np.empty((2, 2)), matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    inverse[0, 0], inverse[0, 1] = matrix[1, 1] / scale, -matrix[0, 1] / scale
    inverse[1, 0], inverse[1, 1] = -matrix[1, 0] / scale, matrix[0, 0] / scale
    return inverse


@compiled
def _refined(
    old_m: Floats, old_m2: Floats, new_m: Floats, new_m2: Floats, share: float
) -> tuple[Floats, Floats]:
    """The mean and covariance, with that share of the old information replaced by the new."""
    information, new = _inverse(old_m2), _inverse(new_m2)
    for i in range(2):
        for j in range(2):
            information[i, j] += share * (new[i, j] - information[i, j])
    mean_m, covariance_m2 = old_m.copy(), _inverse(information)
    for i in range(2):
        for j in range(2):
            for k in range(2):
                mean_m[i] += share * covariance_m2[i, j] * new[j, k] * (new_m[k] - old_m[k])
    return mean_m, covariance_m2
