"""Single differences between two stations, on two bands, and the slips that show in them."""

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.engine.screening import median
from vrs_server.network.residuals import (
    CODE,
    DISPERSIONS,
    IS_GLONASS,
    PHASE,
    SLOTS,
    START,
    SYSTEMS,
    UP,
)

PHASE_1, PHASE_2, CODE_1, CODE_2, ARC = range(5)
"""Columns of a table of differences. `ARC` is when the youngest of its four phases began.

A GLONASS row may have the first band alone, since several of those satellites transmit no other.
"""
SAME_ARC_S = 1e-3
_ONE_BAND_S = 0.1  # added to `ARC`, so that an arc ends when the second band comes or goes

# The smallest slip that a station cannot see alone, one cycle on each band, is 10.7 cm here.
_JUMP_M, _JUMP_LOW_M = 0.045, 0.012
_JUMP_STEP_S = 30.0


@compiled
def split(first_m: float, second_m: float, system: int, slot: int) -> tuple[float, float]:
    """Split two bands' phases into the non-dispersive part and the L1 ionospheric delay (m)."""
    one, two = DISPERSIONS[system, 0], DISPERSIONS[system, slot]
    dispersive_m = (first_m - second_m) / (two - one)
    return first_m + one * dispersive_m, dispersive_m


@compiled
def difference(a: Floats, b: Floats, slots: Integers, broken_s: Floats, time_s: float) -> Floats:
    """The single differences `b` minus `a` of two `Residuals.signals`, shape (SATELLITES, 5).

    `slots` holds each system's second band. It is changed in place to a band that over twice as
    many satellites have, which restarts the system's arcs in `broken_s`.
    """
    table = np.full((SATELLITES, 5), np.nan)
    for system in range(SYSTEMS):
        first, counts = system * PER_SYSTEM, np.zeros(SLOTS)
        for sat in range(first, first + PER_SYSTEM):
            for slot in range(1, SLOTS):
                counts[slot] += np.isfinite(a[sat, slot, PHASE] + b[sat, slot, PHASE])
        for slot in range(1, SLOTS):
            if counts[slot] > 2.0 * counts[slots[system]]:
                slots[system] = slot
                for sat in range(first, first + PER_SYSTEM):
                    broken_s[sat] = time_s
        slot = slots[system]
        for sat in range(first, first + PER_SYSTEM):
            first_m = b[sat, 0, PHASE] - a[sat, 0, PHASE]
            second_m = b[sat, slot, PHASE] - a[sat, slot, PHASE]
            if np.isnan(first_m) or (np.isnan(second_m) and not IS_GLONASS[sat]):
                continue
            table[sat, PHASE_1], table[sat, CODE_1] = first_m, b[sat, 0, CODE] - a[sat, 0, CODE]
            start_s = max(a[sat, 0, START], b[sat, 0, START], broken_s[sat])
            if np.isnan(second_m):
                table[sat, ARC] = start_s + _ONE_BAND_S
            else:
                table[sat, PHASE_2] = second_m
                table[sat, CODE_2] = b[sat, slot, CODE] - a[sat, slot, CODE]
                table[sat, ARC] = max(start_s, a[sat, slot, START], b[sat, slot, START])
    return table


@compiled
def changes(now: Floats, before: Floats, slots: Integers) -> Floats:
    """The change (m) of the non-dispersive and the dispersive part between two tables.

    Shape (2, SATELLITES); NaN unless the satellite is on the same arc in both. With one band, the
    whole change is taken to be non-dispersive.
    """
    moved_m = np.full((2, SATELLITES), np.nan)
    for sat in range(SATELLITES):
        if abs(now[sat, ARC] - before[sat, ARC]) < SAME_ARC_S:
            system = sat // PER_SYSTEM
            first_m = now[sat, PHASE_1] - before[sat, PHASE_1]
            second_m = now[sat, PHASE_2] - before[sat, PHASE_2]
            moved_m[0, sat], moved_m[1, sat] = split(first_m, second_m, system, slots[system])
            if np.isnan(second_m):
                moved_m[0, sat] = first_m
    return moved_m


@compiled
def find_jumps(
    now: Floats, before: Floats, slots: Integers, sights: Floats, step_s: float
) -> tuple[Flags, Flags]:
    """The satellites that slipped between two tables, and those that were tested and did not.

    A slip is a non-dispersive change far from the median, which is the receivers' clocks.
    """
    moved_m, others_m = changes(now, before, slots)[0], np.empty(SATELLITES)
    for sat in range(SATELLITES):
        others_m[sat] = np.nan if IS_GLONASS[sat] else moved_m[sat]
    # GLONASS has the worst orbits, and gives the clocks only where there is nothing else.
    clock_m = median(others_m)
    clock_m = median(moved_m) if np.isnan(clock_m) else clock_m
    jumped, steady = np.zeros(SATELLITES, np.bool_), np.zeros(SATELLITES, np.bool_)
    widening = np.sqrt(max(step_s / _JUMP_STEP_S, 1.0))
    for sat in range(SATELLITES):
        if np.isfinite(moved_m[sat]):
            limit_m = (_JUMP_M + _JUMP_LOW_M / sights[sat, UP]) * widening
            jumped[sat] = abs(moved_m[sat] - clock_m) > limit_m
            steady[sat] = not jumped[sat]
    return jumped, steady
