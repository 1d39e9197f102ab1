"""A position from one epoch's codes, good to some metres, for a station that lacks a rough one."""

import numpy as np

from models.coordinates import is_on_earth
from models.observations import Epoch, Vector
from models.orbits.combined import Orbits
from models.orbits.propagation import CLOCK
from models.sight import look
from models.signals import LIGHT_M_S, PER_SYSTEM
from models.sites import sites_at
from vrs_server.survey.result import as_vector

_SETTLED_M, _MISFIT_M = 0.1, 100.0
_MOST_STEPS = 12


def code_position_m(epoch: Epoch, orbits: Orbits) -> Vector | None:
    """ECEF, with no atmosphere modelled. None unless most satellites agree on a place on Earth."""
    cells = epoch.cells[np.abs(epoch.cells["code_m"]) < LIGHT_M_S]
    sats, firsts = np.unique(cells["sat"].astype(np.int64), return_index=True)
    code_m = cells["code_m"][firsts]
    states = orbits.states(sats, epoch.time_s, code_m / LIGHT_M_S)
    states[:, :3] -= states[:, 3:6] * states[:, CLOCK, None]
    code_m = code_m + LIGHT_M_S * states[:, CLOCK]
    kept, position_m = np.flatnonzero(np.isfinite(code_m)), np.zeros(3)
    fewest, steps = len(kept) / 2, 0
    while steps < _MOST_STEPS:
        systems = sats[kept] // PER_SYSTEM
        clocks = systems[:, None] == np.unique(systems)
        if len(kept) < max(fewest, 4 + clocks.shape[1]):
            return None
        apart_m = states[kept, :3] - position_m
        lengths_m = np.linalg.norm(apart_m, axis=1)
        ranges_m = look(sites_at(as_vector(position_m)), states[kept], lengths_m / LIGHT_M_S)[0][0]
        design = np.column_stack([-apart_m / lengths_m[:, None], clocks])
        solved_m = np.linalg.lstsq(design, code_m[kept] - ranges_m)[0]
        position_m, steps = position_m + solved_m[:3], steps + 1
        if np.linalg.norm(solved_m[:3]) < _SETTLED_M:
            misfits_m = np.abs(code_m[kept] - ranges_m - design @ solved_m)
            if misfits_m.max() < _MISFIT_M:
                return as_vector(position_m) if is_on_earth(as_vector(position_m)) else None
            kept, steps = np.delete(kept, misfits_m.argmax()), 0
    return None
