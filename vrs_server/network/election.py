"""Which satellites a master's field corrects, and which neighbours it rests on.

A satellite is corrected if half of the members know it well enough: a system that most of them lack
would be as good as uncorrected in their direction. One that is outvoted stays for one step of the
filters if any member knows it. A new neighbour waits while its vote would cost correctable
satellites, for integers yet to fix.
"""

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.network.baseline import STEP_S
from vrs_server.network.baseline_corrections import VARIANCES
from vrs_server.network.residuals import SLANT, SYSTEMS, UP
from vrs_server.network.solution import DISPERSIVE

_JOIN_M, _LEAVE_M = 0.10, 0.20  # the standard error of a float's delay, over its slant factor
_MOST_OUTVOTED = 0.15
_FOR, _AGAINST = 1.001, -1.0  # a tie is won


@compiled
def awaited(sats: Integers, sights: Floats, tracked: Flags) -> Flags:
    """Those of `sats` above 15° that at least half of the neighbours have, from their flags."""
    half = np.zeros(SATELLITES, np.bool_)
    for sat in sats:
        count = 0
        for i in range(len(tracked)):
            count += tracked[i, sat]
        half[sat] = 2 * count >= max(len(tracked), 1) and sights[sat, UP] > HIGH_SINE
    return half


@compiled
def correctable(sats: Integers, sights: Floats, wanted: Flags, corrected: Flags) -> Flags:
    """The satellites that are `awaited`, and the others above 15° that are corrected."""
    flags = wanted.copy()
    for sat in sats:
        flags[sat] |= corrected[sat] and sights[sat, UP] > HIGH_SINE
    return flags


@compiled
def vote(
    sats: Integers,
    sights: Floats,
    tables: Floats,
    fixed: Flags,
    is_member: Flags,
    wanted: Flags,
    corrected: Flags,
    elected_s: Floats,
    time_s: float,
) -> tuple[Flags, int, bool]:
    """The satellites to correct, of the master's `sats`, given those `corrected` so far; how many
    they are; and whether any of them is new.

    `tables` and `fixed` stack the neighbours' `BaselineCorrections`; `wanted` is from `awaited`.
    The neighbours that may join are set in `is_member`, and `elected_s` is kept as the time when
    each satellite last had half the votes.
    """
    own, totals = np.zeros((len(fixed), len(sats))), np.zeros(len(sats))
    is_known = np.zeros(len(sats), np.bool_)
    for i in range(len(fixed)):
        resolves = np.zeros(SYSTEMS, np.bool_)
        for sat in range(SATELLITES):
            resolves[sat // PER_SYSTEM] |= fixed[i, sat]
        for k in range(len(sats)):
            sat = sats[k]
            limit_m = (_LEAVE_M if corrected[sat] else _JOIN_M) * sights[sat, SLANT]
            knows = resolves[sat // PER_SYSTEM] and tables[i, VARIANCES, k, DISPERSIVE] < limit_m**2
            own[i, k] = _FOR if knows else _AGAINST
            if is_member[i]:
                totals[k] += own[i, k]
                is_known[k] |= knows
    for i in range(len(fixed)):
        if is_member[i]:
            continue
        before = lost = 0
        for k in range(len(sats)):
            if wanted[sats[k]] and totals[k] > 0:
                before += 1
                lost += totals[k] + own[i, k] <= 0
        if lost <= _MOST_OUTVOTED * before:
            is_member[i] = True
            for k in range(len(sats)):
                totals[k] += own[i, k]
    elected, count, has_new = np.zeros(SATELLITES, np.bool_), 0, False
    for k in range(len(sats)):
        sat = sats[k]
        if totals[k] > 0:
            elected_s[sat] = time_s
        stays = is_known[k] and corrected[sat] and time_s - elected_s[sat] < STEP_S
        elected[sat] = totals[k] > 0 or stays
        count += elected[sat]
        has_new |= elected[sat] and not corrected[sat]
    return elected, count, has_new
