"""Chooses between a satellite's ephemerides by a station's ranges.

Merged files and streams can hold a corrupt ephemeris that is marked healthy, often under the same
reference time as a sound one.
"""

import logging
from collections.abc import Callable

import numpy as np

from models import gpstime
from models.compiled import Floats, Integers
from models.orbits.broadcast import Lack, states_of
from models.orbits.combined import Orbits
from models.signals import LIGHT_M_S, PER_SYSTEM, satellite_name

log = logging.getLogger(__name__)

_FITS_M = 100.0
_CLEARLY_BETTER_M = 30.0  # more than the atmosphere and multipath could mislead by
_FEWEST_FITTING = 4


def settle_rivals(
    orbits: Orbits,
    time_s: float,
    sats: Integers,
    code_m: Floats,
    has_misfit: bool,
    misfits_of: Callable[[Floats], Floats],
) -> bool:
    """Put in force any other ephemeris that fits clearly better. True if one was found.

    `misfits_of` gives the code residuals for states of all of `sats`, which it may change.
    """
    broadcast, before_s = orbits.broadcast, code_m / LIGHT_M_S
    disputed = broadcast.disputed.intersection(sats.tolist())
    if not (has_misfit or any(broadcast.rivals(sat, time_s, same_toe=True) for sat in disputed)):
        return False
    states = orbits.states(sats, time_s, before_s)
    fits = _offs_m(sats, misfits_of(states.copy())) < _FITS_M
    if np.count_nonzero(fits) < max(_FEWEST_FITTING, len(sats) // 2 + 1):
        return False  # the station is in doubt, not the ephemerides
    has_changed = False
    for row, sat in enumerate(sats.tolist()):
        if fits[row] and sat not in disputed:
            continue
        chosen, rivals = broadcast.choose(sat, time_s), broadcast.rivals(sat, time_s, fits[row])
        if isinstance(chosen, Lack) or not rivals:
            continue
        offs_m = []
        for state in states_of([chosen, *rivals], time_s, float(before_s[row])):
            trial = states.copy()
            trial[row] = state
            offs_m.append(_offs_m(sats, misfits_of(trial))[row])
        best = int(np.argmin(offs_m))
        if offs_m[best] < min(_FITS_M, offs_m[0] - _CLEARLY_BETTER_M):
            broadcast.prefer(rivals[best - 1], time_s)
            name, toe = satellite_name(sat), gpstime.to_text(chosen.toe_s)
            log.info("%s: an ephemeris of %s does not fit the ranges; another is used", name, toe)
            has_changed = True
    return has_changed


def _offs_m(sats: Integers, misfits_m: Floats) -> Floats:
    """The size of each residual against its system's, where three or more tell that."""
    offs_m, systems = np.abs(misfits_m), sats // PER_SYSTEM
    for system in set(systems.tolist()):
        if len(own_m := misfits_m[systems == system]) >= 3:
            offs_m[systems == system] = np.abs(own_m - np.median(own_m))
    return offs_m
