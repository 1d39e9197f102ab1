"""A station's observations less its geometry, in tables by satellite and band.

The model taken off here is the same at every station and needs no product but the orbits, so that
two stations can be differenced whatever forecasts each of them is on.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models.compiled import Floats, Integers, Records, compiled
from models.signals import (
    BAND_HZ,
    BANDS,
    LIGHT_M_S,
    PER_SYSTEM,
    SATELLITES,
    SIGNAL_SLOTS,
    System,
)
from models.tides import displacement_m, sun_and_moon
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.slant import mapping
from vrs_server.engine.local_ionosphere import L1_M_PER_TECU
from vrs_server.engine.master import MasterEpoch

# A baseline pairs the first band with the best of the others. GLONASS has the carriers of channel 0
# in these tables, and a satellite's own are `CARRIER` times those on both bands.
_BANDS = {
    System.GPS: (1, 2, 5),
    System.GLONASS: (1, 2),
    System.GALILEO: (1, 5, 7, 8),
    System.QZSS: (1, 2, 5),
    System.BEIDOU: (2, 6, 7, 5),
}
SYSTEMS, SLOTS = len(System), 4
_L1_HZ = BAND_HZ[System.GPS][1]

_CARRIERS_HZ = np.full((SYSTEMS, SLOTS), _L1_HZ)
_SLOT_OF = np.full(BANDS.shape, -1)
for _system, _digits in _BANDS.items():
    for _slot, _digit in enumerate(_digits):
        _CARRIERS_HZ[_system, _slot] = BAND_HZ[_system][_digit]
        _SLOT_OF[_system, BANDS[_system] == _digit] = _slot
WAVELENGTHS_M = LIGHT_M_S / _CARRIERS_HZ
DISPERSIONS = (_L1_HZ / _CARRIERS_HZ) ** 2
"""Ionospheric delay by system and slot, over that on L1."""
IS_GLONASS = np.arange(SATELLITES) // PER_SYSTEM == int(System.GLONASS)
"""Flags by satellite."""
GLONASS_ROWS = slice(System.GLONASS * PER_SYSTEM, (System.GLONASS + 1) * PER_SYSTEM)

PHASE, CODE, START = range(3)
EAST, NORTH, UP, WET, SLANT, MODELLED, STILL, CARRIER = range(8)
_SHELL_RATIO = 6371.0 / (6371.0 + 400.0)
_GEOSTATIONARY_M_S = 500.0
_SAME_AIR_S = (
    60.0  # the standard troposphere changes with the seasons, by under a micrometre in this
)
_TROPOSPHERE = EmpiricalTroposphere()


@dataclass(frozen=True, slots=True, eq=False)
class Residuals:
    """One station's epoch, less the range, a standard troposphere and the solid Earth tide."""

    master: MasterEpoch
    signals: Floats
    """Phase (m), code (m) and the GPS time when the arc began; NaN where missing.

    Shape (SATELLITES, SLOTS, 3), where a slot is one of the system's bands.
    """
    sights: Floats
    """Each satellite's line of sight, shape (SATELLITES, 8); NaN if it is not in use.

    The columns are the unit vector east, north and up, the wet and the ionospheric mapping factor,
    the troposphere and tide taken off (m), 1 if the satellite is geostationary, and its carriers
    over those of `WAVELENGTHS_M`, which is 1 except for GLONASS.
    """
    models_m: Floats
    """What the station's own atmosphere models add to that, as `model_table_m` gives it."""


class Reducer:
    """Turns one station's epochs into `Residuals`.

    It keeps to one signal on a band for all of a system's satellites, since two tracking codes of
    one receiver may be a fraction of a cycle apart.
    """

    def __init__(self) -> None:
        self._signals = np.zeros((SYSTEMS, SLOTS), np.int64)
        self._chosen_s = np.zeros((SYSTEMS, SLOTS))
        self._air: tuple[Records, float, Records] | None = None
        """A site, a time, and the standard troposphere there and then."""

    def reduce(self, master: MasterEpoch) -> Residuals:
        time_s, paths, sky, site = master.time_s, master.paths, master.sky, master.site
        air_s = time_s // _SAME_AIR_S * _SAME_AIR_S
        if not (self._air and self._air[0] is site and self._air[1] == air_s):
            self._air = site, air_s, _TROPOSPHERE.air(site, air_s)
        tables = _reduce(
            self._signals,
            self._chosen_s,
            time_s,
            site,
            self._air[2],
            sun_and_moon(round(time_s)),
            master.cells,
            master.slots,
            master.delays_m_per_tecu,
            sky.sats,
            sky.states,
            paths.directions,
            paths.ranges_m,
            paths.geometric_m,
            paths.tecu,
        )
        return Residuals(master, *tables)


@compiled
def _reduce(
    signals: Integers,
    chosen_s: Floats,
    time_s: float,
    site: Records,
    air: Records,
    bodies: Floats,
    cells: Records,
    slots: Integers,
    delays_m_per_tecu: Floats,
    sats: Integers,
    states: Floats,
    directions: Floats,
    ranges_m: Floats,
    geometric_m: Floats,
    tecu: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The three tables of `Residuals`."""
    sights = _sights(sats, states, directions, air, displacement_m(site[0], bodies))
    _note_carriers(sights, cells, delays_m_per_tecu)
    _choose(signals, chosen_s, cells, time_s)
    table = _tabulate(signals, chosen_s, cells, slots, ranges_m, sights, time_s)
    delays_m = np.empty((1, len(sats)))
    for k in range(len(sats)):
        delays_m[0, k] = geometric_m[0, k] - ranges_m[0, k]
    return table, sights, model_table_m(sats, sights, delays_m, tecu)


@compiled
def model_table_m(sats: Integers, sights: Floats, delays_m: Floats, tecu: Floats) -> Floats:
    """One site's modelled troposphere, less what `sights` has taken off, and L1 ionospheric delay.

    `delays_m` and `tecu` have shape (1, len(sats)). The result has shape (SATELLITES, 2).
    """
    table_m = np.full((SATELLITES, 2), np.nan)
    for k in range(len(sats)):
        table_m[sats[k], 0] = delays_m[0, k] - sights[sats[k], MODELLED]
        table_m[sats[k], 1] = tecu[0, k] * L1_M_PER_TECU
    return table_m


@compiled
def slant(up: Any) -> Any:
    """The ionosphere's mapping for a sine of elevation, or an array of them."""
    return 1.0 / np.sqrt(1.0 - _SHELL_RATIO**2 * (1.0 - up * up))


@compiled
def _sights(
    sats: Integers, states: Floats, directions: Floats, air: Records, tide: Floats
) -> Floats:
    sights = np.full((SATELLITES, 8), np.nan)
    for k in range(len(sats)):
        row = sights[sats[k]]
        east, north, up = directions[0, k, 0], directions[0, k, 1], directions[0, k, 2]
        dry, wet = mapping(air[0], up)
        row[EAST], row[NORTH], row[UP], row[WET] = east, north, up, wet
        row[SLANT] = slant(up)
        row[MODELLED] = air[0].dry_m * dry + air[0].wet_m * wet
        row[MODELLED] -= east * tide[0] + north * tide[1] + up * tide[2]
        speed2 = states[k, 3] ** 2 + states[k, 4] ** 2 + states[k, 5] ** 2
        row[STILL] = speed2 < _GEOSTATIONARY_M_S**2
        row[CARRIER] = 1.0
    return sights


@compiled
def _note_carriers(sights: Floats, cells: Records, delays_m_per_tecu: Floats) -> None:
    """Fill in the GLONASS satellites' `CARRIER`, in place."""
    for c in range(len(cells)):
        cell = cells[c]
        if IS_GLONASS[cell.sat]:
            system = cell.sat // PER_SYSTEM
            nominal_m = L1_M_PER_TECU * DISPERSIONS[system, _SLOT_OF[system, cell.signal]]
            sights[cell.sat, CARRIER] = np.sqrt(nominal_m / delays_m_per_tecu[c])


@compiled
def _choose(signals: Integers, chosen_s: Floats, cells: Records, time_s: float) -> None:
    """Change a band's signal, in place, to one that over 1.5 times as many satellites have."""
    counts = np.zeros((SYSTEMS, SIGNAL_SLOTS), np.int64)
    for cell in cells:
        counts[cell.sat // PER_SYSTEM, cell.signal] += np.isfinite(cell.phase_m + cell.code_m)
    for system in range(SYSTEMS):
        for signal in range(SIGNAL_SLOTS):
            slot = _SLOT_OF[system, signal]
            if slot >= 0 and counts[system, signal] > 1.5 * counts[system, signals[system, slot]]:
                signals[system, slot], chosen_s[system, slot] = signal, time_s


@compiled
def _tabulate(
    signals: Integers,
    chosen_s: Floats,
    cells: Records,
    slots: Integers,
    ranges_m: Floats,
    sights: Floats,
    time_s: float,
) -> Floats:
    table = np.full((SATELLITES, SLOTS, 3), np.nan)
    for c in range(len(cells)):
        cell = cells[c]
        system = cell.sat // PER_SYSTEM
        slot = _SLOT_OF[system, cell.signal]
        whole = np.isfinite(cell.phase_m + cell.code_m) and not cell.half_cycle
        if slot >= 0 and signals[system, slot] == cell.signal and whole:
            modelled_m = ranges_m[0, slots[c]] + sights[cell.sat, MODELLED]
            table[cell.sat, slot, PHASE] = cell.phase_m - modelled_m
            table[cell.sat, slot, CODE] = cell.code_m - modelled_m
            table[cell.sat, slot, START] = max(time_s - cell.lock_s, chosen_s[system, slot])
    return table
