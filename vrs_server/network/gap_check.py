"""Which phases came unbroken through a gap of a few minutes in which no station was heard.

The usual slip tests widen with the step, and over such a gap they pass unflagged slips. This one
does not widen. On two bands, any slip moves the geometric part of a double difference by 10 cm or
more, as one cycle on each does, or its dispersive part by over 55 cm, as 3 and 4 cycles do. A
satellite is trusted only if both moved by under half of that, so noise costs arcs, not integers.
Below 23° the limit narrows to stay clear of a slip plus the noise, and below 13° nothing passes.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compiled import Flags, Floats
from models.orbits.propagation import CLOCK
from models.signals import BANDS, LIGHT_M_S, PER_SYSTEM, SATELLITES, SIGNAL_SLOTS
from vrs_server.engine.local_ionosphere import L1_M_PER_TECU
from vrs_server.engine.master import SAME_EPOCH_S, MasterEpoch
from vrs_server.engine.station import Station

_LIMITS_M = np.array([0.045, 0.25])  # geometric, and dispersive on L1
# Beyond this median of the misses, noise could hide a slip, or the antenna has moved.
_NOISIEST_M = _LIMITS_M / 3.5
# The geometric part's own change over 150 s, at the zenith, on real baselines of up to 250 km.
_NOISE_M, _SIGMAS, _SMALLEST_SLIP_M = 0.007, 3.5, 0.106
_BANDS_APART = 1.3  # in ionospheric delay; nearer bands would combine into noise
_FEWEST_SATELLITES = 4
_BAND_DIGITS = 10


@dataclass(frozen=True, slots=True, eq=False)
class Drift:
    """How one station's phases moved over the gap. By satellite, and RINEX band."""

    moved_m: Floats
    """Less range, troposphere and satellite clock. NaN unless all the satellite's arcs go on."""
    dispersions: Floats
    """Ionospheric delay over that on L1."""
    clear_m: Floats
    """The largest geometric change that is surely no slip, at each satellite's elevation."""

    @classmethod
    def between(cls, before: MasterEpoch, after: MasterEpoch) -> Self:
        cells, old_m = after.cells, _unmodelled_m(before)
        sats, signals = cells["sat"], cells["signal"]
        bands = BANDS[sats // PER_SYSTEM, signals]
        goes_on = np.zeros(old_m.shape, np.bool_)
        goes_on[sats, signals] = cells["lock_s"] > after.time_s - before.time_s - SAME_EPOCH_S
        is_whole = (goes_on == np.isfinite(old_m)).all(axis=1)
        clear_m, up = np.zeros(SATELLITES), after.paths.directions[0, :, 2]
        clear_m[after.sky.sats] = _SMALLEST_SLIP_M - _SIGMAS * _NOISE_M / np.maximum(up, 0.1)
        is_whole &= clear_m > 0

        changes_m = (_unmodelled_m(after) - old_m)[sats, signals]
        most_m, least_m, dispersions = np.full((3, SATELLITES, _BAND_DIGITS), np.nan)
        np.fmax.at(most_m, (sats, bands), changes_m)
        np.fmin.at(least_m, (sats, bands), changes_m)
        is_whole &= ~(most_m - least_m > _LIMITS_M[0]).any(axis=1)  # two signals of one band
        dispersions[sats, bands] = after.delays_m_per_tecu / L1_M_PER_TECU
        return cls(np.where(is_whole[:, None], most_m, np.nan), dispersions, clear_m)


def unbroken(
    drifts: Mapping[Station, Drift],
    pairs: Iterable[tuple[Station, Station]],
    settled: Collection[Station] = (),
) -> dict[Station, Flags]:
    """By station and satellite: passed on some baseline, and failed on none whose other end stays.

    Stations that are `settled` have been checked earlier, and only serve as the other end.
    """
    kept = {station: np.full(SATELLITES, station in settled) for station in drifts}
    verdicts = {pair: _compare(drifts[pair[0]], drifts[pair[1]]) for pair in pairs}
    for pair, (passed, _) in verdicts.items():
        for station in pair:
            kept[station] |= passed
    for (one, other), (_, failed) in verdicts.items():
        disputed = failed & kept[one] & kept[other]
        for station in {one, other}.difference(settled):
            kept[station] &= ~disputed
    return {station: sats for station, sats in kept.items() if station not in settled}


def _compare(one: Drift, other: Drift) -> tuple[Flags, Flags]:
    """The satellites that pass, and those that fail, on every pair of bands that both have."""
    apart_m, dispersions = other.moved_m - one.moved_m, one.dispersions
    known = np.where(np.isfinite(apart_m), dispersions, np.nan)
    sats, high, low = np.nonzero(known[:, None, :] > _BANDS_APART * known[:, :, None])
    tested, failed = np.zeros((2, SATELLITES), np.bool_)
    tested[sats] = True
    if tested.sum() < _FEWEST_SATELLITES:
        return failed, tested
    delay_m = (apart_m[sats, high] - apart_m[sats, low]) / (known[sats, low] - known[sats, high])
    parts_m = np.stack([apart_m[sats, high] + known[sats, high] * delay_m, delay_m], axis=1)
    # The median is the receivers' clocks. It is one of the values, never halfway to a slip.
    missed_m = np.abs(parts_m - np.sort(parts_m, axis=0)[len(parts_m) // 2])
    failed[sats[(missed_m > _LIMITS_M).any(axis=1)]] = True
    is_calm = (np.sort(missed_m, axis=0)[len(missed_m) // 2] < _NOISIEST_M).all()
    passed = tested & ~failed & is_calm
    passed[sats[missed_m[:, 0] > np.minimum(one.clear_m, other.clear_m)[sats]]] = False
    return passed, failed


def _unmodelled_m(master: MasterEpoch) -> Floats:
    """Phase less range, troposphere and satellite clock, by satellite and signal."""
    modelled_m = master.paths.geometric_m[0] - LIGHT_M_S * master.sky.states[:, CLOCK]
    table_m, cells = np.full((SATELLITES, SIGNAL_SLOTS), np.nan), master.cells
    table_m[cells["sat"], cells["signal"]] = cells["phase_m"] - modelled_m[master.slots]
    return table_m
