"""RTK from one epoch of a rover and its base, as a simple receiver does it.

Codes and phases are differenced between the receivers, and against each signal's highest satellite.
The unknowns are the position and the whole cycles. As in a real receiver, the ionosphere is allowed
for by the distance of the base, so a virtual station next door is trusted, and whatever error it
has spoils the fix. GLONASS is left out.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from models.compiled import Floats, Integers, Records
from models.coordinates import offset
from models.observations import Epoch, Vector
from models.orbits.combined import Orbits
from models.orbits.propagation import CLOCK
from models.sight import look
from models.signals import LIGHT_M_S, PER_SYSTEM, System, frequencies_hz
from models.sites import sites_at
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.slant import slant_delays_m
from vrs_server.survey.integer_search import IntegerSearch

_MASK_SINE = math.sin(math.radians(15))
_CODE_M, _PHASE_M = 0.3, 0.003  # of a difference between the receivers, at the zenith
_IONOSPHERE_PPM, _LEAST_IONOSPHERE_M = 1.0, 0.002
_L1_HZ = 1575.42e6
_FEWEST_DIFFERENCES = 4  # of satellites, within their systems
_FIXED_M = 0.05  # the largest standard error of a position that is called fixed
_TROPOSPHERE = EmpiricalTroposphere()


class Status(enum.IntEnum):
    """The values are those of a GGA's quality."""

    SINGLE = 1
    FIXED = 4
    FLOAT = 5


class Solution(NamedTuple):
    status: Status
    position_m: Vector
    satellites: int


def solve(
    own: Epoch, near_m: Vector, base: Epoch, base_m: Vector, orbits: Orbits
) -> Solution | None:
    """The position of a rover within some metres of `near_m`; None with too few satellites."""
    cells, others = _common(own.cells, base.cells)
    base_ranges_m, directions = _model(others, base.time_s, base_m, orbits)
    high = (directions[:, 2] > _MASK_SINE) & np.isfinite(base_ranges_m)
    cells, others, base_ranges_m = cells[high], others[high], base_ranges_m[high]
    sats = np.unique(cells["sat"])
    if len(sats) - len(np.unique(sats // PER_SYSTEM)) < _FEWEST_DIFFERENCES:
        return None
    ionosphere_m = _LEAST_IONOSPHERE_M + 1e-6 * _IONOSPHERE_PPM * math.dist(near_m, base_m)
    position_m = near_m
    for _ in range(2):  # the second pass has the troposphere at the right height
        start_m = position_m
        ranges_m, directions = _model(cells, own.time_s, start_m, orbits)
        codes_m, phases_m = (
            cells[name] - others[name] - (ranges_m - base_ranges_m)
            for name in ("code_m", "phase_m")
        )
        values, covariance = _float(cells, codes_m, phases_m, directions, ionosphere_m)
        position_m = offset(start_m, *values[:3].tolist())
    fix = IntegerSearch(values, covariance, 3).fix()
    if fix and math.sqrt(fix.covariance.trace()) < _FIXED_M:
        return Solution(Status.FIXED, offset(start_m, *fix.values.tolist()), len(sats))
    return Solution(Status.FLOAT, position_m, len(sats))


def warm_up() -> None:
    """Compile or load the integer search, which would otherwise hold up the first epochs."""
    IntegerSearch(np.zeros(9), 1e-3 * np.eye(9), 3).fix()


def _signals(cells: Records) -> Integers:
    """A number for each cell's system and signal."""
    numbers: Integers = cells["sat"].astype(np.int64) // PER_SYSTEM * 256 + cells["signal"]
    return numbers


def _common(own: Records, base: Records) -> tuple[Records, Records]:
    """The cells of each that have a code and a phase in both."""
    own, base = (
        each[
            np.isfinite(each["code_m"] + each["phase_m"])
            & (each["sat"] // PER_SYSTEM != System.GLONASS)
        ]
        for each in (own, base)
    )
    keys = (each["sat"].astype(np.int64) * 256 + each["signal"] for each in (own, base))
    _, in_own, in_base = np.intersect1d(next(keys), next(keys), return_indices=True)
    return own[in_own], base[in_base]


def _model(
    cells: Records, time_s: float, position_m: Vector, orbits: Orbits
) -> tuple[Floats, Floats]:
    """By cell, the range with the satellite's clock and the troposphere, and the direction."""
    sites, sats = sites_at(position_m), cells["sat"].astype(np.int64)
    # The code tells when the signal left, whatever the receiver's clock is.
    states = orbits.states(sats, time_s, cells["code_m"] / LIGHT_M_S)
    states[:, :3] -= states[:, 3:6] * states[:, CLOCK, None]
    travel_s = np.linalg.norm(states[:, :3] - position_m, axis=1) / LIGHT_M_S
    ranges_m, _, directions = look(sites, states, travel_s)
    ranges_m += slant_delays_m(_TROPOSPHERE.air(sites, time_s), directions)
    return ranges_m[0] - LIGHT_M_S * states[:, CLOCK], directions[0]


def _float(
    cells: Records, codes_m: Floats, phases_m: Floats, directions: Floats, ionosphere_m: float
) -> tuple[Floats, Floats]:
    """East, north and up, and then the ambiguities in cycles, with their covariance.

    `codes_m` and `phases_m` are the rover's minus the base's, less the model.
    """
    signals, up, carriers_hz = _signals(cells), directions[:, 2], frequencies_hz(cells)
    pivots = np.where(signals[:, None] == signals, up, -1.0).argmax(axis=1)
    rows = np.flatnonzero(pivots != np.arange(len(cells)))
    between = np.eye(len(cells))[rows] - np.eye(len(cells))[pivots[rows]]
    lengths_m = LIGHT_M_S / carriers_hz[rows]
    codes_m, phases_m = between @ codes_m, between @ phases_m
    phases_m -= np.rint(phases_m / lengths_m) * lengths_m  # keeps the unknowns small

    is_own = cells["sat"][:, None] == np.unique(cells["sat"])
    delays_m = between @ (is_own * (ionosphere_m * (_L1_HZ / carriers_hz) ** 2 / up)[:, None])
    noise = np.kron(np.diag([_CODE_M, _PHASE_M]) ** 2, (between / up) @ between.T)
    noise += np.kron([[1.0, -1.0], [-1.0, 1.0]], delays_m @ delays_m.T)
    geometry, cycles = -between @ directions, np.diag(lengths_m)
    design = np.block([[geometry, np.zeros_like(cycles)], [geometry, cycles]])
    weighted = np.linalg.solve(noise, design).T
    covariance = np.linalg.inv(weighted @ design)
    return covariance @ weighted @ np.concatenate([codes_m, phases_m]), covariance
