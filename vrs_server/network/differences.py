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
def difference(
    sats: Integers, a: Floats, b: Floats, slots: Integers, broken_s: Floats, time_s: float
) -> Floats:
    """The single differences `b` minus `a` of two `Residuals.signals`, shape (SATELLITES, 5).

    `sats` must include all that both have. `slots` holds each system's second band. It is changed
    in place to a band that over twice as many satellites have, which restarts the system's arcs in
    `broken_s`.
    """
    table, counts = np.full((SATELLITES, 5), np.nan), np.zeros((SYSTEMS, SLOTS))
    for sat in sats:
        for slot in range(1, SLOTS):
            counts[sat // PER_SYSTEM, slot] += np.isfinite(
                a[sat, slot, PHASE] + b[sat, slot, PHASE]
            )
    for system in range(SYSTEMS):
        for slot in range(1, SLOTS):
            if counts[system, slot] > 2.0 * counts[system, slots[system]]:
                slots[system] = slot
                for sat in range(system * PER_SYSTEM, (system + 1) * PER_SYSTEM):
                    broken_s[sat] = time_s
    for sat in sats:
        slot = slots[sat // PER_SYSTEM]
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
def changes(sats: Integers, now: Floats, before: Floats, slots: Integers) -> Floats:
    """The change (m) of the non-dispersive and the dispersive part between two tables.

    Shape (2, len(sats)); NaN unless the satellite is on the same arc in both. With one band, the
    whole change is taken to be non-dispersive.
    """
    moved_m = np.full((2, len(sats)), np.nan)
    for k in range(len(sats)):
        sat = sats[k]
        if abs(now[sat, ARC] - before[sat, ARC]) < SAME_ARC_S:
            system = sat // PER_SYSTEM
            first_m = now[sat, PHASE_1] - before[sat, PHASE_1]
            second_m = now[sat, PHASE_2] - before[sat, PHASE_2]
            moved_m[0, k], moved_m[1, k] = split(first_m, second_m, system, slots[system])
            if np.isnan(second_m):
                moved_m[0, k] = first_m
    return moved_m


@compiled
def difference_and_test(
    sats: Integers,
    a: Floats,
    b: Floats,
    slots: Integers,
    broken_s: Floats,
    time_s: float,
    before: Floats,
    sights: Floats,
    step_s: float,
) -> tuple[Floats, Flags, Flags, bool]:
    """`difference`, with new arcs for the satellites that slipped since the table `before`.

    Also returns those, the ones that were tested and did not slip, and whether any did. A slip is
    a non-dispersive change far from the median, which is the receivers' clocks.
    """
    table = difference(sats, a, b, slots, broken_s, time_s)
    moved_m, others_m = changes(sats, table, before, slots)[0], np.empty(len(sats))
    for k in range(len(sats)):
        others_m[k] = np.nan if IS_GLONASS[sats[k]] else moved_m[k]
    # GLONASS has the worst orbits, and gives the clocks only where there is nothing else.
    clock_m = median(others_m)
    clock_m = median(moved_m) if np.isnan(clock_m) else clock_m
    jumped, steady = np.zeros(SATELLITES, np.bool_), np.zeros(SATELLITES, np.bool_)
    widening, has_jump = np.sqrt(max(step_s / _JUMP_STEP_S, 1.0)), False
    for k in range(len(sats)):
        sat = sats[k]
        if np.isfinite(moved_m[k]):
            limit_m = (_JUMP_M + _JUMP_LOW_M / sights[sat, UP]) * widening
            steady[sat] = not abs(moved_m[k] - clock_m) > limit_m
            if not steady[sat]:
                has_jump, jumped[sat], broken_s[sat] = True, True, time_s
                table[sat, ARC] = time_s + _ONE_BAND_S * np.isnan(table[sat, PHASE_2])
    return table, jumped, steady, has_jump
