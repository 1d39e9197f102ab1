"""What a baseline has resolved, and its differences with the ambiguities taken out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.network import kalman
from vrs_server.network.ambiguities import FIRST
from vrs_server.network.differences import ARC, PHASE_1, PHASE_2, SAME_ARC_S, split
from vrs_server.network.float_filter import AMBIGUITY, EACH, SHARED
from vrs_server.network.residuals import (
    CARRIER,
    DISPERSIONS,
    IS_GLONASS,
    SYSTEMS,
    UP,
    WAVELENGTHS_M,
    WET,
)

GEOMETRIC, DISPERSIVE = 0, 1


class Standing(NamedTuple):
    """A baseline's satellites at one epoch, under one solution."""

    tracked: Flags
    """Those that both stations have on two bands, but for GLONASS.

    These are the ones that a network waits for. GLONASS is fixed after them, or never.
    """
    fixed: Flags
    """Those whose integers are fixed on each band that they have."""
    vouching: int
    """How many are both. GLONASS is fixed with the others' help, so it vouches for nothing."""
    leftovers_m: Floats
    """The single differences less their ambiguities, shape (SATELLITES, 2); NaN if unknown.

    The columns are the geometric part, without each system's clock, and the dispersive part.
    Of a satellite on one band, the geometric part is the wet delay and the rest is dispersive.
    """


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """A baseline's ambiguities at one step of its filter.

    The arrays are by satellite number, and each row holds only for the arc that began at `arcs_s`.
    """

    arcs_s: Floats
    slots: Integers
    """The slot of each system's second band."""
    integers: Floats
    """Wide lane and first band, against an arbitrary satellite of the system; NaN if not fixed."""
    ambiguities_m: Floats
    """The ambiguities as a geometric and a dispersive part; float estimates where not fixed."""
    variances_m2: Floats
    wet_m: float
    """The difference in zenith delay that the model misses."""

    def applied_to(self, sats: Integers, table: Floats, sights: Floats) -> Standing:
        """What it makes of a table of differences. `sats` must include all that the table has."""
        own = self.arcs_s, self.slots, self.integers, self.ambiguities_m, self.variances_m2
        return Standing(*_apply(sats, table, sights, *own, self.wet_m))


_UNKNOWN = np.full((SATELLITES, 2), np.nan)
UNSOLVED = Solution(
    np.full(SATELLITES, np.nan), np.ones(SYSTEMS, np.int64), _UNKNOWN, _UNKNOWN, _UNKNOWN, 0.0
)


@compiled
def tabulate(
    ambiguities_m: Floats,
    variances_m2: Floats,
    state: Floats,
    covariance: Floats,
    sats: Integers,
    pivots: Integers,
    slots: Integers,
) -> None:
    """Fill in a `Solution`'s ambiguities and their variances against the pivot, from a filter."""
    columns, partials = np.zeros(4, np.int64), np.zeros(4)
    for k in range(len(sats)):
        system = sats[k] // PER_SYSTEM
        if pivots[system] < 0:
            continue
        slot = slots[system]
        own, other = SHARED + EACH * k + AMBIGUITY, SHARED + EACH * pivots[system] + AMBIGUITY
        columns[0], columns[1], columns[2], columns[3] = own, own + 1, other, other + 1
        first = split(WAVELENGTHS_M[system, 0], 0.0, system, slot)
        second = split(0.0, WAVELENGTHS_M[system, slot], system, slot)
        for part in range(2):
            partials[0], partials[1] = first[part], second[part]
            partials[2], partials[3] = -first[part], -second[part]
            ambiguities_m[sats[k], part] = first[part] * state[own] + second[part] * state[own + 1]
            variances_m2[sats[k], part] = abs(
                kalman.predict(state, covariance, columns, partials)[1]
            )


@compiled
def _apply(
    sats: Integers,
    table: Floats,
    sights: Floats,
    arcs_s: Floats,
    slots: Integers,
    integers: Floats,
    ambiguities_m: Floats,
    variances_m2: Floats,
    wet_m: float,
) -> tuple[Flags, Flags, int, Floats]:
    """The fields of a `Standing`."""
    tracked, fixed = np.zeros(SATELLITES, np.bool_), np.zeros(SATELLITES, np.bool_)
    vouching, leftovers_m = 0, np.full((SATELLITES, 2), np.nan)
    clocks_m = np.zeros((SYSTEMS, 2))  # a weighted sum, and the sum of the weights
    for sat in sats:
        system, is_held = sat // PER_SYSTEM, abs(table[sat, ARC] - arcs_s[sat]) < SAME_ARC_S
        tracked[sat] = np.isfinite(table[sat, ARC]) and not IS_GLONASS[sat]
        fixed[sat] = is_held and np.isfinite(integers[sat, FIRST])
        vouching += tracked[sat] and fixed[sat]
        if is_held and np.isfinite(ambiguities_m[sat, 0] + table[sat, PHASE_2]):
            parts_m = split(table[sat, PHASE_1], table[sat, PHASE_2], system, slots[system])
            geometric_m = parts_m[GEOMETRIC] - ambiguities_m[sat, GEOMETRIC]
            dispersive_m = parts_m[DISPERSIVE] - ambiguities_m[sat, DISPERSIVE]
            leftovers_m[sat, GEOMETRIC] = geometric_m
            leftovers_m[sat, DISPERSIVE] = dispersive_m * sights[sat, CARRIER] ** 2
            weight = 1.0 / ((0.008 / sights[sat, UP]) ** 2 + variances_m2[sat, GEOMETRIC])
            clocks_m[system, 0] += weight * (geometric_m - wet_m * sights[sat, WET])
            clocks_m[system, 1] += weight
    for sat in sats:
        system = sat // PER_SYSTEM
        clock_m = clocks_m[system, 0] / clocks_m[system, 1]
        leftovers_m[sat, GEOMETRIC] -= clock_m
        if np.isnan(table[sat, PHASE_2]) and abs(table[sat, ARC] - arcs_s[sat]) < SAME_ARC_S:
            dispersion, geometric_m = DISPERSIONS[system, 0], wet_m * sights[sat, WET]
            own_m = ambiguities_m[sat, GEOMETRIC] - dispersion * ambiguities_m[sat, DISPERSIVE]
            delay_m = geometric_m - (table[sat, PHASE_1] - own_m - clock_m)
            if np.isfinite(delay_m):
                leftovers_m[sat, GEOMETRIC] = geometric_m
                leftovers_m[sat, DISPERSIVE] = delay_m * sights[sat, CARRIER] ** 2 / dispersion
    return tracked, fixed, vouching, leftovers_m
