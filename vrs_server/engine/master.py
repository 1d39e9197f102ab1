"""A master's epoch with all the work done that its rovers share, and its move to other sites.

    code_V  = code_M  + Δrange + Δtroposphere + Δionosphere(f) − antenna_M(f)
    phase_V = phase_M + Δrange + Δtroposphere − Δionosphere(f) − antenna_M(f)

Δ is the model at the virtual station V minus the model at the master M.
"""

from dataclasses import dataclass, replace

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.ephemeris import Ephemeris
from models.observations import StationInfo
from models.sight import look
from models.signals import LIGHT_M_S
from vrs_server.engine.atmosphere import Atmosphere
from vrs_server.engine.screening import Sky

SAME_EPOCH_S = 0.025
"""Receivers' tags for one epoch differ by up to this."""


@dataclass(frozen=True, slots=True)
class Paths:
    """The modelled signal paths, by site and satellite."""

    ranges_m: Floats
    geometric_m: Floats
    """Range and troposphere: all that is the same on every frequency."""
    tecu: Floats
    rates_m_s: Floats
    directions: Floats


def trace(sites: Records, sky: Sky, atmosphere: Atmosphere) -> Paths:
    """Model the path from each satellite to each site."""
    ranges_m, rates_m_s, directions = look(sites, sky.states, sky.before_s)
    delays_m, tecu = atmosphere.along(sites, directions)
    return Paths(ranges_m, ranges_m + delays_m, tecu, rates_m_s, directions)


@dataclass(frozen=True, slots=True, eq=False)
class MasterEpoch:
    """A station's epoch after screening, with its own signal paths modelled."""

    time_s: float
    """A whole millisecond."""
    info: StationInfo
    """The master as rovers must see it: with a null antenna if its own has been removed."""
    site: Records
    sky: Sky
    atmosphere: Atmosphere
    paths: Paths
    """The signal paths to the master itself."""
    cells: Records
    """Antenna removed, phase near the code, and the age of the arc as lock time."""
    slots: Integers
    """Each cell's place in `sky`."""
    delays_m_per_tecu: Floats
    glonass_ephemerides: tuple[Ephemeris, ...]


def select(master: MasterEpoch, rows: Integers) -> MasterEpoch:
    """The epoch with a copy of some of its cells."""
    return MasterEpoch(
        master.time_s,
        master.info,
        master.site,
        master.sky,
        master.atmosphere,
        master.paths,
        master.cells.take(rows),  # indexing would copy field by field
        master.slots.take(rows),
        master.delays_m_per_tecu.take(rows),
        master.glonass_ephemerides,
    )


def of_satellites(master: MasterEpoch, sats: Flags) -> MasterEpoch:
    """The epoch with the cells of these satellites only. It may be the very same."""
    rows = _rows_of(master.cells, sats)
    return master if len(rows) == len(master.cells) else select(master, rows)


@compiled
def _rows_of(cells: Records, sats: Flags) -> Integers:
    rows, count = np.empty(len(cells), np.int64), 0
    for c in range(len(cells)):
        rows[count] = c
        count += sats[cells[c].sat]
    return rows[:count]


def retimed(master: MasterEpoch, clock_m: float) -> MasterEpoch:
    """The epoch as the receiver would have measured it with its clock so much further ahead."""
    sky = replace(master.sky, before_s=master.sky.before_s - clock_m / LIGHT_M_S)
    paths, cells = trace(master.site, sky, master.atmosphere), master.cells.copy()
    for name in ("code_m", "phase_m"):
        cells[name] += clock_m + (paths.ranges_m - master.paths.ranges_m)[0, master.slots]
    return replace(master, sky=sky, paths=paths, cells=cells)


def move(master: MasterEpoch, sites: Records) -> Floats:
    """Code (m), phase (m) and rate (m/s) at other sites, with shape (3, sites, cells)."""
    there, here = trace(sites, master.sky, master.atmosphere), master.paths
    return _shift(
        master.cells,
        master.slots,
        master.delays_m_per_tecu,
        (there.geometric_m, there.tecu, there.rates_m_s),
        (here.geometric_m, here.tecu, here.rates_m_s),
    )


def without_idle_satellites(master: MasterEpoch) -> MasterEpoch:
    """The epoch with only the satellites that have cells, so that no other path is modelled."""
    sky, paths = master.sky, master.paths
    if len(used := set(master.slots.tolist())) == len(sky.sats):
        return master
    rows = np.array(sorted(used), np.int64)
    return replace(
        master,
        sky=Sky(*[getattr(sky, name).take(rows, 0) for name in Sky.__slots__]),
        paths=Paths(*[getattr(paths, name).take(rows, 1) for name in Paths.__slots__]),
        slots=rows.searchsorted(master.slots),
    )


@compiled
def _shift(
    cells: Records,
    slots: Integers,
    delays_m_per_tecu: Floats,
    there: tuple[Floats, Floats, Floats],
    here: tuple[Floats, Floats, Floats],
) -> Floats:
    """`there` and `here` hold the geometric paths (m), the TEC and the rates (m/s)."""
    (geometric_m, tecu, rates_m_s), (own_m, own_tecu, own_m_s) = there, here
    values = np.empty((3, len(geometric_m), len(cells)))
    for i in range(len(geometric_m)):
        for c in range(len(cells)):
            cell, k = cells[c], np.uint64(slots[c])  # spares the test for a negative index
            apart_m = geometric_m[i, k] - own_m[0, k]
            dispersive_m = (tecu[i, k] - own_tecu[0, k]) * delays_m_per_tecu[c]
            values[0, i, c] = cell.code_m + apart_m + dispersive_m
            values[1, i, c] = cell.phase_m + apart_m - dispersive_m
            values[2, i, c] = cell.rate_m_s + (rates_m_s[i, k] - own_m_s[0, k])
    return values
