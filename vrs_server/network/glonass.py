"""A baseline's GLONASS ambiguities, fixed after the other systems' and with their atmosphere.

Nothing flows the other way, so GLONASS can neither slow nor spoil them. Its float filter holds
ambiguities in wavelengths of channel 0. With a satellite's carrier over that of channel 0, and the
baseline's `PhaseBias`, the cycles whose double differences are whole are, on each band:

    cycles = carrier × ambiguity + (carrier − 1) × (clock's error − bias) / wavelength

The float filter cannot tell its clock from a length common to all ambiguities, hence that term.
"""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import SATELLITES, System
from vrs_server.network import kalman
from vrs_server.network.ambiguities import bootstrap, choose_pivots, inflated, log_likelihoods
from vrs_server.network.differences import ARC, PHASE_2, SAME_ARC_S
from vrs_server.network.float_filter import (
    AMBIGUITY,
    EACH,
    IONOSPHERE_S,
    PHASE_CLOCK,
    SHARED,
    FloatFilter,
)
from vrs_server.network.glonass_bias import TRIALS_M, PhaseBias
from vrs_server.network.residuals import CARRIER, GLONASS_ROWS, WAVELENGTHS_M
from vrs_server.network.solution import Solution, tabulate

_COMMON, _BIASES = slice(PHASE_CLOCK), slice(-2, None)
_WAVELENGTHS_M = WAVELENGTHS_M[System.GLONASS].copy()
_FIRST_M = WAVELENGTHS_M[System.GLONASS, 0] * np.array([1.0, -1.0])
_CALMER = 2.0
_PRIOR_TWICE = 2.0  # both filters hold the same prior, so the other's result counts only half


class GlonassFilter:
    """One baseline's GLONASS float filter and inter-frequency bias."""

    def __init__(self, length_km: float) -> None:
        self.floats, self.bias = FloatFilter(length_km, glonass=True), PhaseBias()
        self._length_km, self._inflation, self._step_s = length_km, np.ones(2), 0.0
        self._one_band = np.zeros(SATELLITES, np.bool_)
        self._assumed_m2 = 0.0
        """The variance of a satellite's own ionosphere that the float filter rests on."""

    def step(
        self, time_s: float, table: Floats, sights: Floats, slots: Integers, ionosphere_m: float
    ) -> Integers:
        """As `FloatFilter.step`."""
        self._step_s = time_s - self.floats.time_s
        kept = math.exp(-2.0 * self._step_s / IONOSPHERE_S)
        self._assumed_m2 = ionosphere_m**2 + kept * (self._assumed_m2 - ionosphere_m**2)
        if not self.bias.is_found and self._assumed_m2 > _CALMER * ionosphere_m**2:
            # Without codes, floats are as good as the ionosphere was thought to be small. A new
            # baseline thinks it large, and the filter would take an hour to forget that.
            self.floats = FloatFilter(self._length_km, glonass=True)
            self._assumed_m2 = ionosphere_m**2
        floats, present = self.floats, np.isfinite(table[:, ARC])
        self._one_band[present] = np.isnan(table[present, PHASE_2])
        if not np.count_nonzero(np.abs(table[:, ARC] - floats.arcs_s) < SAME_ARC_S):
            # The clock starts anew from the codes, and a receiver may have been changed.
            self.bias = PhaseBias()
        return floats.step(time_s, table, sights, slots, ionosphere_m)

    def add_to(
        self,
        solution: Solution,
        others: tuple[Floats, Floats],
        trusted: Flags,
        held: Floats,
        sights: Floats,
        share: float,
    ) -> None:
        """Put GLONASS into the other systems' new `solution`, as floats until the bias is found.

        `others` are their state and covariance, given their integers. Only `trusted` satellites
        are fixed. `held` is as for `bootstrap`, and `share` as for `inflated`.
        """
        sats, ready = self.floats.sats, trusted & np.isfinite(self.floats.arcs_s)
        if not np.count_nonzero(paired := ready > self._one_band):
            return
        floats = self._given(*others)
        to_cycles, from_cycles = _transforms(sats, sights)

        state, covariance = _in_cycles(floats, self.bias.trial(), to_cycles)
        pivots = choose_pivots(state, covariance, sats, paired, held, sights)
        rows, pivot = paired[sats].nonzero()[0], pivots[System.GLONASS]
        per_m = to_cycles[:, _BIASES].sum(axis=1)
        logs = log_likelihoods(
            state, covariance.copy(), rows, pivot, self._inflation, per_m, TRIALS_M
        )
        self.bias.search(logs, self._step_s)

        integers = np.full((SATELLITES, 2), np.nan)
        if self.bias.is_found:
            bias = self.bias.mean_m, self.bias.covariance_m2
            state, covariance = _in_cycles(floats, bias, to_cycles)
            integers, misfits = bootstrap(
                state, covariance, sats, ready, pivots, held, self._inflation, self._one_band
            )
            self._inflation = inflated(self._inflation, misfits, share)
            self.bias.refine(state[_BIASES], covariance[_BIASES, _BIASES], self._step_s)
            floats = from_cycles @ state, from_cycles @ covariance @ from_cycles.T
        ambiguities_m, variances_m2 = tabulate(*floats, sats, pivots, solution.slots)
        for row in self._one_band[sats].nonzero()[0].tolist():
            # Its delay is known as well as its ambiguity, however `Solution` splits it.
            columns = SHARED + EACH * np.array([row, pivot]) + AMBIGUITY
            variances_m2[sats[row]] = 0.0, abs(kalman.predict(*floats, columns, _FIRST_M)[1])
        solution.arcs_s[GLONASS_ROWS] = self.floats.arcs_s[GLONASS_ROWS]
        solution.integers[GLONASS_ROWS] = integers[GLONASS_ROWS]
        solution.ambiguities_m[GLONASS_ROWS] = ambiguities_m[GLONASS_ROWS]
        solution.variances_m2[GLONASS_ROWS] = variances_m2[GLONASS_ROWS]

    def _given(self, their_state: Floats, their_covariance: Floats) -> tuple[Floats, Floats]:
        """The state and covariance, given another filter's baseline error and atmosphere."""
        state, covariance = self.floats.state, self.floats.covariance
        apart = covariance[_COMMON, _COMMON] + _PRIOR_TWICE * their_covariance[_COMMON, _COMMON]
        gains = np.linalg.solve(apart, covariance[_COMMON])
        state = state + (their_state[_COMMON] - state[_COMMON]) @ gains
        state[PHASE_CLOCK] = 0.0  # which leaves its error
        return state, covariance - covariance[:, _COMMON] @ gains


@compiled
def _transforms(sats: Integers, sights: Floats) -> tuple[Floats, Floats]:
    """The matrix that turns a state with both biases appended into cycles, and its inverse."""
    size = SHARED + EACH * len(sats) + 2
    forward, back = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        forward[row, row] = back[row, row] = 1.0
    for k in range(len(sats)):
        carrier = 1.0 if np.isnan(sights[sats[k], CARRIER]) else sights[sats[k], CARRIER]
        for band in range(2):
            row, bias = SHARED + EACH * k + AMBIGUITY + band, size - 2 + band
            per_m = (carrier - 1.0) / _WAVELENGTHS_M[band]
            forward[row, row], back[row, row] = carrier, 1.0 / carrier
            forward[row, PHASE_CLOCK], back[row, PHASE_CLOCK] = per_m, -per_m / carrier
            forward[row, bias], back[row, bias] = -per_m, per_m / carrier
    return forward, back


def _in_cycles(
    floats: tuple[Floats, Floats], bias: tuple[Floats, Floats], to_cycles: Floats
) -> tuple[Floats, Floats]:
    """The joint state and covariance of the floats and the bias, with ambiguities in cycles."""
    covariance = np.zeros(to_cycles.shape)
    covariance[:-2, :-2], covariance[_BIASES, _BIASES] = floats[1], bias[1]
    return to_cycles @ np.append(floats[0], bias[0]), to_cycles @ covariance @ to_cycles.T
