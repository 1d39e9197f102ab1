"""The GLONASS inter-frequency phase bias of a baseline, estimated from its ambiguities.

A receiver delays its phases against its codes by a length that depends on its make. That is another
number of cycles on each channel, so double differences are off their integers in proportion to the
difference of their channels: by 0.19 cycle a channel on L1 for 100 m (Sleewaegen et al. 2012,
"Demystifying GLONASS inter-frequency carrier phase biases", Inside GNSS).

Message 1230 and RINEX headers should tell that length, but may be absent or untrue, and are not
read here. The bias is searched for among all values, and refined once one stands out.
"""

import math

import numpy as np

from models.compiled import Floats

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
        total = logs + self._past_logs + _PRIOR_LOGS
        self._past_logs *= math.exp(-step_s / _MEMORY_S)
        self._past_logs += logs * min(step_s, _LONGEST_STEP_S) / _INDEPENDENT_S
        top = max(float(total.max()), 0.0)
        weights, none = np.exp(total - top) + 1e-30, _NONE_FITS * math.exp(-top)

        def odds_against(bias_m: float, variance_m2: float) -> float:
            near = (TRIALS_M - bias_m) ** 2 < _NEAR_SIGMAS**2 * (variance_m2 + _BAND_M**2)
            return float((weights @ ~near + none) / max(weights @ near, 1e-30))

        if self.is_found:
            self.covariance_m2 = self.covariance_m2 + _DRIFT_M2_S * step_s
            odds = odds_against(self.mean_m.sum() / 2, self.covariance_m2.sum() / 4)
            self.is_found = odds < _ODDS_TO_KEEP
            return
        mean_m = float(weights @ TRIALS_M / weights.sum())
        # Twice the variance, since the same ambiguities will be fixed with it.
        variance_m2 = 2.0 * float(weights @ (TRIALS_M - mean_m) ** 2 / weights.sum())
        if odds_against(mean_m, _WIDEST_M**2) < _ODDS_TO_FIND:
            while odds_against(mean_m, variance_m2) >= _ODDS_TO_FIND:
                variance_m2 = 1.2 * variance_m2 + 1.0  # until it covers the lesser peaks too
            if variance_m2 < _WIDEST_M**2:
                self.is_found = True
                self.mean_m, self.covariance_m2 = np.full(2, mean_m), variance_m2 + _TRIAL_M2

    def refine(self, mean_m: Floats, covariance_m2: Floats, step_s: float) -> None:
        """Move towards the estimate that one step's integers give, by what that step is worth."""
        share = min(step_s, _LONGEST_STEP_S) / _INDEPENDENT_S
        old, new = np.linalg.inv([self.covariance_m2, covariance_m2])
        self.covariance_m2 = np.linalg.inv(old + share * (new - old))
        self.mean_m = self.mean_m + share * self.covariance_m2 @ new @ (mean_m - self.mean_m)
