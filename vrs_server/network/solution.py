"""What a baseline has resolved, and its differences with the ambiguities taken out."""

from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.network import kalman
from vrs_server.network.differences import ARC, PHASE_1, PHASE_2, SAME_ARC_S, split
from vrs_server.network.float_filter import AMBIGUITY, EACH, SHARED
from vrs_server.network.residuals import CARRIER, DISPERSIONS, SYSTEMS, UP, WAVELENGTHS_M, WET

GEOMETRIC, DISPERSIVE = 0, 1
_ALL = np.arange(SATELLITES)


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

    def holds(self, table: Floats) -> Flags:
        """Flags for the satellites that are still on the arc that this solution is for."""
        same: Flags = np.abs(table[:, ARC] - self.arcs_s) < SAME_ARC_S
        return same

    def leftovers_m(self, table: Floats, sights: Floats) -> Floats:
        """The single differences less their ambiguities, shape (SATELLITES, 2), in metres.

        The columns are the geometric part, without each system's clock, and the dispersive part.
        Of a satellite on one band, the geometric part is the wet delay and the rest is dispersive.
        """
        leftovers_m = np.full((SATELLITES, 2), np.nan)
        fill_leftovers(leftovers_m, _ALL, table, sights, *self.resolved)
        return leftovers_m

    @property
    def resolved(self) -> tuple[Floats, Integers, Floats, Floats, float]:
        """The last arguments of `fill_leftovers`."""
        return self.arcs_s, self.slots, self.ambiguities_m, self.variances_m2, self.wet_m


@compiled
def tabulate(
    state: Floats, covariance: Floats, sats: Integers, pivots: Integers, slots: Integers
) -> tuple[Floats, Floats]:
    """`Solution.ambiguities_m`, and their variances against the pivot, from a filter's state."""
    ambiguities_m, variances_m2 = np.full((SATELLITES, 2), np.nan), np.full((SATELLITES, 2), np.nan)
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
    return ambiguities_m, variances_m2


@compiled
def fill_leftovers(
    leftovers_m: Floats,
    sats: Integers,
    table: Floats,
    sights: Floats,
    arcs_s: Floats,
    slots: Integers,
    ambiguities_m: Floats,
    variances_m2: Floats,
    wet_m: float,
) -> None:
    """`Solution.leftovers_m`, into an array of NaN. `sats` must include all that `table` has."""
    clocks_m = np.zeros((SYSTEMS, 2))  # a weighted sum, and the sum of the weights
    for sat in sats:
        system, is_held = sat // PER_SYSTEM, abs(table[sat, ARC] - arcs_s[sat]) < SAME_ARC_S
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
