"""A station's epoch minus that of a virtual station at its rough position, signal by signal.

What remains is the error of that position, what the network's corrections miss, the two clocks,
and an ambiguity in each phase.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers, Records
from models.coordinates import offset
from models.sight import look
from models.signals import (
    BANDS,
    IONOSPHERE_M_HZ2_PER_TECU,
    LIGHT_M_S,
    PER_SYSTEM,
    SIGNAL_SLOTS,
    System,
    frequencies_hz,
)
from models.sites import sites_at
from models.tides import tide_m
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.slant import slant_delays_m
from vrs_server.core.rovers import VirtualEpoch
from vrs_server.engine.local_ionosphere import L1_M_PER_TECU
from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.station import FEWEST_SATELLITES
from vrs_server.network.corrected_epoch import Mode
from vrs_server.network.kriging import POWER
from vrs_server.network.solution import GEOMETRIC
from vrs_server.survey.allowances import Antennas

_LOWEST_SINE = math.sin(math.radians(7.0))
_GEOSTATIONARY_M_S = 500.0
_BEIDOU_2 = 18  # its satellites' biases differ from those of the later ones
_STANDARD = EmpiricalTroposphere()

SIGNAL = np.dtype(
    [
        ("sat", np.int64),
        ("slot", np.int64),  # the satellite's place in `Differences.sats`
        ("group", np.int64),  # signals of one group share their receivers' biases
        ("wavelength_m", np.float64),
        ("dispersion", np.float64),  # the ionosphere's delay over that on L1
        ("phase_m", np.float64),
        ("code_m", np.float64),
        ("own_lock_s", np.float64),
        ("lock_s", np.float64),  # the shorter of the two stations'
    ]
)


@dataclass(frozen=True, slots=True, eq=False)
class Differences:
    """One epoch's single differences, with what the network expects of their errors."""

    time_s: float
    signals: Records
    """One `SIGNAL` for each satellite and band, by satellite and then by falling frequency."""
    sats: Integers
    directions: Floats
    """East, north and up, by satellite, as are the next four."""
    partials: Floats
    """The change of a range with the position, the thinner air above a higher one included."""
    geostationary: Flags
    resolved: Flags
    """Whether its corrections rest on fixed ambiguities alone."""
    dispersive_m: Floats
    """The expected error of the ionosphere on L1."""
    geometric_m: float
    """The expected error of the rest, at the zenith."""
    references: tuple[tuple[str, float], ...]
    """The code and the distance in km of the master, and then of the neighbours that help."""
    above_m: float
    """The height over the master."""
    weight: float
    """The share of the network's corrections in the virtual station."""
    interpolated: bool
    """Whether it lies among the stations, so that its corrections are a gain."""
    antennas: Antennas
    wet_m: float
    """The climate's wet delay at the zenith."""
    weather_m: float
    """How much zenith delays differ over the distance to the master, if the network measures it."""


def difference(own: MasterEpoch, made: VirtualEpoch, antennas: Antennas) -> Differences | None:
    """None if the two share too few satellites. Both must be for the same position."""
    master, corrected = made.view.master, made.view.epoch
    ours, theirs = _common(own, made.epoch.cells)
    sats, slots = np.unique(ours["sat"].astype(np.int64), return_inverse=True)
    if len(sats) < FEWEST_SATELLITES:
        return None
    here, there = own.sky.sats.searchsorted(sats), master.sky.sats.searchsorted(sats)
    directions, states = own.paths.directions[0, here], master.sky.states[there]

    # Both ranges come from the master's orbit, as a new ephemeris may lie between the two epochs.
    before_s = master.sky.before_s[there]
    later_s = round(own.time_s - master.time_s, 3) + own.sky.before_s[here] - before_s
    later_s -= (own.sky.code_m[here] - corrected.master.sky.code_m[there]) / LIGHT_M_S
    modelled_m = look(own.site, states, before_s + later_s)[0][0]
    modelled_m -= look(own.site, states, before_s)[0][0]
    # A virtual station has the tide of its master.
    modelled_m -= directions @ tide_m(own.site[0], own.time_s)
    modelled_m += master.paths.directions[0, there] @ tide_m(master.site[0], own.time_s)

    signals, carriers_hz = np.zeros(len(ours), SIGNAL), frequencies_hz(ours)
    systems, numbers = np.divmod(sats[slots], PER_SYSTEM)
    families = 2 * systems + ((systems == int(System.BEIDOU)) & (numbers < _BEIDOU_2))
    signals["sat"], signals["slot"] = ours["sat"], slots
    signals["group"] = (families * SIGNAL_SLOTS + ours["signal"]) * SIGNAL_SLOTS + theirs["signal"]
    signals["wavelength_m"] = LIGHT_M_S / carriers_hz
    signals["dispersion"] = IONOSPHERE_M_HZ2_PER_TECU / carriers_hz**2 / L1_M_PER_TECU
    for name in ("phase_m", "code_m"):
        signals[name] = ours[name] - theirs[name] - modelled_m[slots]
    signals["own_lock_s"] = ours["lock_s"]
    signals["lock_s"] = np.minimum(ours["lock_s"], theirs["lock_s"])

    quality, weight = corrected.quality(made.virtual), corrected.weight * made.view.corrected
    neighbours = corrected.neighbours if weight else {}
    place_m = made.virtual.place_m
    references = tuple(
        (station.code, math.dist(station.info.position_m or place_m, place_m) / 1000)
        for station in (corrected.station, *neighbours)
    )
    resolved, rows = np.ones(len(sats), np.bool_), corrected.master.sky.sats.searchsorted(sats)
    for neighbour in neighbours.values():
        resolved &= neighbour.fixed[sats] | np.isnan(neighbour.leftovers_m[rows, 0])
    air = _STANDARD.air(sites_at(place_m, offset(place_m, 0.0, 0.0, 1.0)), own.time_s)
    return Differences(
        own.time_s,
        signals[np.lexsort((signals["wavelength_m"], slots))],
        sats,
        directions,
        _partials(air, directions),
        np.linalg.norm(states[:, 3:6], axis=1) < _GEOSTATIONARY_M_S,
        resolved,
        corrected.slant_errors_m([made.virtual], sats)[1][0, 1],
        quality.geometric_m,
        references,
        float(own.site[0]["height_m"] - master.site[0]["height_m"]),
        weight,
        quality.mode is Mode.NETWORK,
        antennas,
        float(air[0]["wet_m"]),
        math.sqrt(corrected.field.scales[GEOMETRIC] * references[0][1] ** POWER) * bool(weight),
    )


def _common(own: MasterEpoch, virtual: Records) -> tuple[Records, Records]:
    """Both stations' cells of the satellites and bands that they share, row for row."""
    high = own.paths.directions[0, own.slots, 2] > _LOWEST_SINE
    ours, theirs = _one_per_band(own.cells[high]), _one_per_band(virtual)
    shared = sorted(ours.keys() & theirs.keys())
    return own.cells[high][[ours[key] for key in shared]], virtual[[theirs[key] for key in shared]]


def _one_per_band(cells: Records) -> dict[tuple[int, int], int]:
    """By satellite and band, the row of the usable signal that most of the system has.

    Counts within a third of each other are a tie, so that the choice seldom changes.
    """
    whole = np.isfinite(cells["phase_m"] + cells["code_m"]) & ~cells["half_cycle"]
    rows = np.flatnonzero(whole).tolist()
    sats, signals = cells["sat"].tolist(), cells["signal"].tolist()
    counts = Counter((sats[row] // PER_SYSTEM, signals[row]) for row in rows)
    chosen: dict[tuple[int, int], int] = {}
    for row in rows:
        system = sats[row] // PER_SYSTEM
        key = sats[row], int(BANDS[system, signals[row]])
        if (
            counts[system, signals[row]]
            > 1.5 * counts[system, signals[chosen.setdefault(key, row)]]
        ):
            chosen[key] = row
    return chosen


def _partials(air: Records, directions: Floats) -> Floats:
    """`air` is that at the station, and a metre above it."""
    low_m, high_m = slant_delays_m(air, np.stack([directions, directions]))
    partials = -directions
    partials[:, 2] += high_m - low_m
    return partials
