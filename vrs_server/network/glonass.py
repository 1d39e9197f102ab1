"""A baseline's GLONASS ambiguities, fixed after the other systems' and with their atmosphere.

Nothing flows the other way, so GLONASS can neither slow nor spoil them. Its float filter holds
ambiguities in wavelengths of channel 0. With a satellite's carrier over that of channel 0, and the
baseline's `PhaseBias`, the cycles whose double differences are whole are, on each band:

    cycles = carrier × ambiguity + (carrier − 1) × (clock's error − bias) / wavelength

The float filter cannot tell its clock from a length common to all ambiguities, hence that term.

A baseline needs four fixed satellites of another system, and two of GLONASS on both bands. A
satellite without L2 is corrected on L1 alone. Without codes, the wide lane rests on the ionosphere
being small. GLONASS does not count toward a resolved baseline, the fixed share, I95, the
leave-one-out error or the switch to network mode, and a handover restarts its arcs.
"""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import SATELLITES, System
from vrs_server.engine.linear import eliminate
from vrs_server.network.ambiguities import bootstrap, choose_pivots, log_likelihoods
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
from vrs_server.network.solution import DISPERSIVE, GEOMETRIC, Solution, tabulate

_GLONASS = int(System.GLONASS)
_BIASES = slice(-2, None)
_WAVELENGTHS_M = WAVELENGTHS_M[System.GLONASS].copy()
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
        self,
        time_s: float,
        table: Floats,
        sights: tuple[Floats, Floats],
        slots: Integers,
        ionosphere_m: float,
    ) -> list[int]:
        """As `FloatFilter.step`."""
        self._step_s = time_s - self.floats.time_s
        kept = math.exp(-2.0 * self._step_s / IONOSPHERE_S)
        self._assumed_m2 = ionosphere_m**2 + kept * (self._assumed_m2 - ionosphere_m**2)
        if not self.bias.is_found and self._assumed_m2 > _CALMER * ionosphere_m**2:
            # Without codes, floats are as good as the ionosphere was thought to be small. A new
            # baseline thinks it large, and the filter would take an hour to forget that.
            self.floats = FloatFilter(self._length_km, glonass=True)
            self._assumed_m2 = ionosphere_m**2
        if not _note_bands(self._one_band, table, self.floats.arcs_s):
            # The clock starts anew from the codes, and a receiver may have been changed.
            self.bias = PhaseBias()
        return self.floats.step(time_s, table, sights, slots, ionosphere_m)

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
        are fixed. `held` and `share` are as for `bootstrap`.
        """
        floats, bias, sats, one_band = self.floats, self.bias, self.floats.sats, self._one_band
        ready, paired, rows = _ready(sats, floats.arcs_s, trusted, one_band)
        if not len(rows):
            return
        given = _given(floats.state, floats.covariance, *others)

        state, covariance, per_m = _in_cycles(*given, *bias.trial(), sats, sights)
        pivots = choose_pivots(state, covariance, sats, paired, held, sights)
        trials = rows, pivots.item(_GLONASS), self._inflation, per_m, TRIALS_M
        bias.search(log_likelihoods(state, covariance, *trials), self._step_s)

        if bias.is_found:
            state, covariance, _ = _in_cycles(*given, bias.mean_m, bias.covariance_m2, sats, sights)
            tests = held, self._inflation, share, one_band
            bootstrap(state, covariance, sats, ready, pivots, *tests, solution.integers)
            bias.refine(state[_BIASES].copy(), covariance[_BIASES, _BIASES].copy(), self._step_s)
            _convert(state, covariance, sats, sights, False)
            given = state, covariance
        tables = solution.ambiguities_m, solution.variances_m2
        tabulate(*tables, *given, sats, pivots, solution.slots)
        _vary_single_bands(solution.variances_m2, given[1], sats, pivots, one_band)
        solution.arcs_s[GLONASS_ROWS] = floats.arcs_s[GLONASS_ROWS]


@compiled
def _note_bands(one_band: Flags, table: Floats, arcs_s: Floats) -> bool:
    """Update which satellites have one band only. True if any of `arcs_s` goes on."""
    goes_on = False
    for sat in range(SATELLITES):
        if np.isfinite(table[sat, ARC]):
            one_band[sat] = np.isnan(table[sat, PHASE_2])
            goes_on |= abs(table[sat, ARC] - arcs_s[sat]) < SAME_ARC_S
    return goes_on


@compiled
def _ready(
    sats: Integers, arcs_s: Floats, trusted: Flags, one_band: Flags
) -> tuple[Flags, Flags, Integers]:
    """The satellites that may be fixed, those of them with two bands, and their rows in `sats`."""
    ready, paired = np.zeros(SATELLITES, np.bool_), np.zeros(SATELLITES, np.bool_)
    rows, count = np.empty(len(sats), np.int64), 0
    for k in range(len(sats)):
        sat = sats[k]
        ready[sat] = trusted[sat] and np.isfinite(arcs_s[sat])
        paired[sat], rows[count] = ready[sat] and not one_band[sat], k
        count += paired[sat]
    return ready, paired, rows[:count]


@compiled
def _given(
    state: Floats, covariance: Floats, their_state: Floats, their_covariance: Floats
) -> tuple[Floats, Floats]:
    """The state and covariance, given another filter's baseline error and atmosphere."""
    size, common = len(state), PHASE_CLOCK
    work = np.empty((common, common + size))  # its right side becomes the gains
    for i in range(common):
        for j in range(common):
            work[i, j] = covariance[i, j] + _PRIOR_TWICE * their_covariance[i, j]
        for j in range(size):
            work[i, common + j] = covariance[i, j]
    eliminate(work)
    new_state, new_covariance = state.copy(), covariance.copy()
    for i in range(common):
        for j in range(size):
            gain = work[i, common + j]
            new_state[j] += (their_state[i] - state[i]) * gain
            for k in range(size):
                new_covariance[j, k] -= covariance[i, k] * gain
    new_state[PHASE_CLOCK] = 0.0  # which leaves its error
    return new_state, new_covariance


@compiled
def _in_cycles(
    floats: Floats,
    floats_covariance: Floats,
    bias_m: Floats,
    bias_m2: Floats,
    sats: Integers,
    sights: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The joint state and covariance of the floats and the bias, with ambiguities in cycles, and
    how that state moves with a metre of bias on both bands."""
    size = len(floats)
    state, covariance = np.zeros(size + 2), np.zeros((size + 2, size + 2))
    for i in range(size):
        state[i] = floats[i]
        for j in range(size):
            covariance[i, j] = floats_covariance[i, j]
    per_m = np.zeros(size + 2)
    for i in range(2):
        state[size + i], per_m[size + i] = bias_m[i], 1.0
        for j in range(2):
            covariance[size + i, size + j] = bias_m2[i, j]
    _convert(state, covariance, sats, sights, True)
    _convert(per_m, np.zeros((0, 0)), sats, sights, True)
    return state, covariance, per_m


@compiled
def _convert(
    state: Floats, covariance: Floats, sats: Integers, sights: Floats, to_cycles: bool
) -> None:
    """Turn the ambiguities of a state with both biases appended into cycles or back, in place."""
    for k in range(len(sats)):
        carrier = 1.0 if np.isnan(sights[sats[k], CARRIER]) else sights[sats[k], CARRIER]
        for band in range(2):
            row, bias = SHARED + EACH * k + AMBIGUITY + band, len(state) - 2 + band
            scale, per_m = carrier, (carrier - 1.0) / _WAVELENGTHS_M[band]
            if not to_cycles:
                scale, per_m = 1.0 / carrier, -per_m / carrier
            state[row] = scale * state[row] + per_m * (state[PHASE_CLOCK] - state[bias])
            for j in range(len(covariance)):
                apart = covariance[PHASE_CLOCK, j] - covariance[bias, j]
                covariance[row, j] = scale * covariance[row, j] + per_m * apart
            for j in range(len(covariance)):
                apart = covariance[j, PHASE_CLOCK] - covariance[j, bias]
                covariance[j, row] = scale * covariance[j, row] + per_m * apart


@compiled
def _vary_single_bands(
    variances_m2: Floats, covariance: Floats, sats: Integers, pivots: Integers, one_band: Flags
) -> None:
    """With one band, the delay is known as well as the ambiguity, however `Solution` splits it."""
    other = SHARED + EACH * pivots[_GLONASS] + AMBIGUITY
    for k in range(len(sats)):
        if one_band[sats[k]]:
            own = SHARED + EACH * k + AMBIGUITY
            cycles2 = covariance[own, own] - 2.0 * covariance[own, other] + covariance[other, other]
            variances_m2[sats[k], GEOMETRIC] = 0.0
            variances_m2[sats[k], DISPERSIVE] = abs(cycles2) * _WAVELENGTHS_M[0] ** 2
