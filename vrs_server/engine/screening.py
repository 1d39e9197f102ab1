"""Which of an epoch's satellites can be used, where they were, and the receiver's clock.

Every code is checked against the station's position and the orbit. That is what catches a wrong
date, a wrong station or a corrupt ephemeris before it reaches a rover.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.observations import Epoch
from models.orbits.combined import Orbits
from models.orbits.propagation import CLOCK, STATE_SIZE
from models.sight import look
from models.signals import IONOSPHERE_M_HZ2_PER_TECU, LIGHT_M_S, PER_SYSTEM, SATELLITES, carrier_hz
from vrs_server.engine.position_check import PositionCheck
from vrs_server.engine.rival_ephemerides import settle_rivals

NO_CODE = "no pseudorange"
BELOW_MASK = "below the elevation mask"
MISFIT = "range does not fit the orbit"

_LARGEST_CLOCK_S = 0.5
_ORBIT_STEP_M = 10.0  # 5 cm in a range difference over 100 km
_JERK_M_S3 = 3e-5  # bounds the error of taking the mean velocity
_CLEAR_SKY_SINE = 0.2
_FEWEST_FOR_A_POSITION = 5
_SYSTEM_MISFIT_M = 1000.0  # receivers bias one system against another by up to a microsecond
_SATELLITE_MISFIT_M = 150.0  # above the atmosphere's worst, low over the equator


@dataclass(frozen=True, slots=True)
class Sky:
    """The usable satellites, in ascending order."""

    sats: Integers
    code_m: Floats
    """Each satellite's first valid pseudorange."""
    states: Floats
    """ECEF position (m), velocity (m/s) and clock (s) at transmission. Shape (sats, 7)."""
    before_s: Floats
    """The signal's travel time: how long before the true time of reception each state holds."""


def screen_satellites(
    epoch: Epoch, site: Records, orbits: Orbits, mask_rad: float, position_check: PositionCheck
) -> tuple[Sky, dict[str, int]]:
    """The usable satellites, and how many were dropped for each reason, which may be none."""
    cells, time_s = epoch.cells, epoch.time_s
    sats, code_m, travel_s, tracked = _first_codes(cells)
    states = orbits.states(sats, time_s, travel_s)
    kept, residuals, known, fitting = _screen(site, sats, code_m, states, math.sin(mask_rad))
    sky = Sky(*kept)
    dropped = {NO_CODE: tracked - len(sats)}
    if known < len(sats):
        dropped |= Counter(str(orbits.lack(sat, time_s)) for sat in sats[known:].tolist())
    if len(residuals) >= _FEWEST_FOR_A_POSITION:
        position_check.add(time_s, residuals)
    dropped[MISFIT], dropped[BELOW_MASK] = known - fitting, fitting - len(sky.sats)
    if (dropped[MISFIT] or orbits.broadcast.disputed) and settle_rivals(
        orbits,
        time_s,
        sats[:known],
        code_m[:known],
        dropped[MISFIT] > 0,
        lambda trial: _time_signals(site, code_m[:known], trial)[1],
    ):
        return screen_satellites(epoch, site, orbits, mask_rad, position_check)
    return sky, dropped


@compiled
def _first_codes(cells: Records) -> tuple[Integers, Floats, Floats, int]:
    """The satellites with a pseudorange, the first of each in metres and in seconds, and how many
    satellites there are."""
    sats, code_m, code_s = (
        np.empty(len(cells), np.int64),
        np.empty(len(cells)),
        np.empty(len(cells)),
    )
    count = tracked = 0
    for c in range(len(cells)):
        cell = cells[c]
        tracked += c == 0 or cell.sat != cells[c - 1].sat
        is_first = count == 0 or sats[count - 1] != cell.sat
        if is_first and abs(cell.code_m) < _LARGEST_CLOCK_S * LIGHT_M_S:
            sats[count], code_m[count] = cell.sat, cell.code_m
            code_s[count] = cell.code_m / LIGHT_M_S
            count += 1
    return sats[:count], code_m[:count], code_s[:count], tracked


@compiled
def _screen(
    site: Records, sats: Integers, code_m: Floats, states: Floats, lowest_sine: float
) -> tuple[tuple[Integers, Floats, Floats, Floats], Floats, int, int]:
    """The fields of `Sky`; the rows for `PositionCheck`, of those in clear sky; how many satellites
    have an orbit; and how many of those fit it.

    Those with an orbit are moved to the front of the arguments, in their order.
    """
    known = 0
    for k in range(len(sats)):
        if np.isfinite(states[k, CLOCK]):
            sats[known], sats[k], code_m[known] = sats[k], sats[known], code_m[k]
            for i in range(STATE_SIZE):
                states[known, i] = states[k, i]
            known += 1
    before_s, misfits_m, directions = _time_signals(site, code_m[:known], states[:known])
    fits, fitting = _fitting(sats[:known], misfits_m)
    own_sats, own_code_m = np.empty(known, np.int64), np.empty(known)
    residuals, above, high = np.empty((known, 5)), 0, 0
    for k in range(known if fitting else 0):
        if fits[k] and directions[k, 2] >= lowest_sine:
            own_sats[above], own_code_m[above], before_s[above] = sats[k], code_m[k], before_s[k]
            for i in range(STATE_SIZE):
                states[above, i] = states[k, i]
            above += 1
        if fits[k] and directions[k, 2] > _CLEAR_SKY_SINE:
            for i in range(3):
                residuals[high, i] = -directions[k, i]
            residuals[high, 3], residuals[high, 4] = misfits_m[k], sats[k] // PER_SYSTEM
            high += 1
    kept = own_sats[:above], own_code_m[:above], states[:above], before_s[:above]
    return kept, residuals[:high], known, fitting


@compiled
def _time_signals(site: Records, code_m: Floats, states: Floats) -> tuple[Floats, Floats, Floats]:
    """Each satellite's travel time (s), code residual (m) and unit vector (east, north, up).

    The code gives the moment of transmission whatever the receiver's clock; the range then gives
    that clock. The satellite's own clock offset is covered by moving `states` along its velocity.
    """
    before_s, clocks_m, here = np.empty(len(states)), np.empty(len(states)), site[0]
    for k in range(len(states)):
        for i in range(3):
            states[k, i] -= states[k, 3 + i] * states[k, CLOCK]
        dx, dy, dz = states[k, 0] - here.x_m, states[k, 1] - here.y_m, states[k, 2] - here.z_m
        before_s[k] = math.sqrt(dx * dx + dy * dy + dz * dz) / LIGHT_M_S
    ranges_m, _, directions = look(site, states, before_s)
    for k in range(len(states)):
        before_s[k] = code_m[k] / LIGHT_M_S + states[k, CLOCK]
        clocks_m[k] = before_s[k] * LIGHT_M_S - ranges_m[0, k]
    clock_m = median(clocks_m)
    for k in range(len(states)):
        before_s[k] -= clock_m / LIGHT_M_S
        clocks_m[k] -= clock_m
    return before_s, clocks_m, directions[0]


class Signals(NamedTuple):
    """An epoch's cells of the usable satellites, and what goes with each."""

    cells: Records
    """A copy."""
    slots: Integers
    """Its index into `Sky.sats`."""
    code_m: Floats
    """`Sky.code_m` of its satellite."""
    wavelengths_m: Floats
    delays_m_per_tecu: Floats


def signals_under(sky: Sky, cells: Records) -> Signals:
    found = _rows_under(sky.sats, sky.code_m, cells)
    return Signals(cells.take(found[0]), *found[1:])  # indexing would copy field by field


@compiled
def _rows_under(
    sats: Integers, sky_code_m: Floats, cells: Records
) -> tuple[Integers, Integers, Floats, Floats, Floats]:
    rows, slots = np.empty(len(cells), np.int64), np.empty(len(cells), np.int64)
    code_m, wavelengths_m, per_tecu_m = (
        np.empty(len(cells)),
        np.empty(len(cells)),
        np.empty(len(cells)),
    )
    n = k = 0
    for c in range(len(cells)):
        while k < len(sats) - 1 and sats[k] < cells[c].sat:
            k += 1
        if k < len(sats) and sats[k] == cells[c].sat:
            rows[n], slots[n], code_m[n], own_hz = c, k, sky_code_m[k], carrier_hz(cells[c])
            wavelengths_m[n], per_tecu_m[n] = (
                LIGHT_M_S / own_hz,
                IONOSPHERE_M_HZ2_PER_TECU / own_hz**2,
            )
            n += 1
    return rows[:n], slots[:n], code_m[:n], wavelengths_m[:n], per_tecu_m[:n]


def orbit_steps(before: Sky, sky: Sky, step_s: float) -> Integers:
    """The satellites of `sky` whose orbits have jumped by over 10 m since `before`.

    Such a jump would show in a virtual station's phase. `step_s` is the time between the epochs.
    """
    return _steps(
        before.sats, before.code_m, before.states, sky.sats, sky.code_m, sky.states, step_s
    )


@compiled
def _steps(
    old_sats: Integers,
    old_code_m: Floats,
    olds: Floats,
    sats: Integers,
    code_m: Floats,
    states: Floats,
    step_s: float,
) -> Integers:
    stepped, count, j = np.empty(len(sats), np.int64), 0, 0
    for k in range(len(sats)):
        while j < len(old_sats) - 1 and old_sats[j] < sats[k]:
            j += 1
        if old_sats[j] == sats[k]:
            flown_s = step_s - (code_m[k] - old_code_m[j]) / LIGHT_M_S
            apart_m2 = 0.0
            for i in range(3):
                mean_m_s = 0.5 * (states[k, 3 + i] + olds[j, 3 + i])
                apart_m2 += (states[k, i] - olds[j, i] - mean_m_s * flown_s) ** 2
            stepped[count] = sats[k]
            count += math.sqrt(apart_m2) > _ORBIT_STEP_M + _JERK_M_S3 * step_s**3
    return stepped[:count]


@compiled
def median(values: Floats) -> float:
    """The upper median of the values that are not NaN, or NaN. numpy's is slow to compile."""
    ordered, count = np.empty(len(values)), 0
    for value in values:
        if not np.isnan(value):
            at = count
            while at and ordered[at - 1] > value:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at], count = value, count + 1
    return float(ordered[count // 2]) if count else np.nan


@compiled
def _fitting(sats: Integers, misfits_m: Floats) -> tuple[Flags, int]:
    """Which satellites agree on the receiver's clock, and how many: none unless most do."""
    fits, own_m = np.zeros(len(sats), np.bool_), np.empty(len(sats))
    fitting = 0
    for system in range(SATELLITES // PER_SYSTEM):
        count = tracked = agreeing = 0
        for k in range(len(sats)):
            tracked += sats[k] // PER_SYSTEM == system
            if sats[k] // PER_SYSTEM == system and abs(misfits_m[k]) < _SYSTEM_MISFIT_M:
                fits[k], own_m[count] = True, misfits_m[k]
                count += 1
        clock_m = median(own_m[:count])
        for k in range(len(sats)):
            if fits[k] and sats[k] // PER_SYSTEM == system:
                fits[k] = count < 3 or abs(misfits_m[k] - clock_m) < _SATELLITE_MISFIT_M
                agreeing += fits[k]
        # With wrong time tags a system's ranges scatter, and one or two fit by chance.
        is_sound = tracked < 3 or 2 * agreeing > tracked
        fitting += agreeing * is_sound
        for k in range(len(sats)):
            fits[k] &= is_sound or sats[k] // PER_SYSTEM != system
    return fits, fitting if 2 * fitting > len(sats) else 0
