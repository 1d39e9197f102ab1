"""Slant TEC along phase arcs: the geometry-free phase, levelled to the geometry-free code.

The level still holds the receiver's and the satellite's code biases, which the fit separates.

It takes GPS and Galileo above 10°, on a shell at 400 km, in arcs that last 20 minutes, and samples
them every 5 minutes.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from models.compiled import Floats, Record, Records
from models.ionosphere.shell import pierce
from models.signals import (
    IONOSPHERE_M_HZ2_PER_TECU,
    LIGHT_M_S,
    SIGNAL_IDS,
    System,
    frequencies_hz,
    system_of,
)

EARTH_RADIUS_M, SHELL_HEIGHT_M = 6_371e3, 400e3
MASK_DEG = 10.0
SHORTEST_ARC_S = 1200.0
_CODE_STEP_S, _SAMPLE_STEP_S = 30.0, 300.0
_MULTIPATH_S = 600.0  # codes closer in time than this do not average out
_LEAST_LEVEL_SIGMA_TECU = 0.5  # some multipath never does
_JITTER_S = 0.01
_LOWEST_SINE = math.sin(math.radians(MASK_DEG))

# Best first. GLONASS has a receiver bias for each channel, and BeiDou-2 codes vary with elevation.
_CODES = {
    System.GPS: ("1W 1P 1C", "2W 2P 2L 2X 2S 2C"),
    System.GALILEO: ("1C 1X 1B", "5Q 5X 5I 7Q 7X 7I"),
}
_SAME_CODE = {"1P": "1W", "2P": "2W"}  # two ways of tracking P(Y)


@dataclass(frozen=True, slots=True, order=True)
class Pair:
    """The two codes of a system whose difference has a bias."""

    system: System
    first: str
    second: str

    def __str__(self) -> str:
        return f"{self.system.letter} C{self.first}-C{self.second}"


@dataclass(frozen=True, slots=True, eq=False)
class Arc:
    station: str
    place_deg: tuple[float, float]
    """The station's latitude and longitude."""
    sat: int
    pair: Pair
    tecu_per_ns: float
    """What a bias of the first code against the second adds to `slant_tecu`."""
    level_sigma_tecu: float
    times_s: Floats
    lats_deg: Floats
    """The latitudes of the pierce points; `lons_deg` has their longitudes."""
    lons_deg: Floats
    slant_factors: Floats
    slant_tecu: Floats


@dataclass(slots=True)
class _Track:
    signals: tuple[int, ...]
    """The signal ids of the two codes and then of the two phases."""
    pair: Pair
    m_per_tecu: float
    place_deg: tuple[float, float]
    times_s: list[float] = field(default_factory=list)
    gaps_tecu: list[float] = field(default_factory=list)
    """The geometry-free code minus the geometry-free phase, at each sample."""
    sines: list[float] = field(default_factory=list)
    samples: list[tuple[float, ...]] = field(default_factory=list)


class Leveller:
    """Gathers one station's arcs, from epochs whose lock time is the age of the arc."""

    def __init__(self, station: str) -> None:
        self._station = station
        self._tracks: dict[int, _Track] = {}
        self._arcs: list[Arc] = []
        self._last_s = -math.inf

    def add(self, time_s: float, site: Record, cells: Records, directions: Floats) -> None:
        """`directions` are unit vectors east, north and up, one for each cell."""
        if _tick(time_s, _CODE_STEP_S) <= _tick(self._last_s, _CODE_STEP_S):
            return
        sampled = _tick(time_s, _SAMPLE_STEP_S) > _tick(self._last_s, _SAMPLE_STEP_S)
        self._last_s = time_s
        high = directions[:, 2] > _LOWEST_SINE
        cells, directions = cells[high], directions[high]
        per_tecu_m = (IONOSPHERE_M_HZ2_PER_TECU / frequencies_hz(cells) ** 2).tolist()
        code_m, phase_m, lock_s = (cells[name].tolist() for name in ("code_m", "phase_m", "lock_s"))
        for sat, pair, rows in _pairs(cells):
            first, second, one, two = rows
            track, signals = self._tracks.get(sat), tuple(cells["signal"][rows].tolist())
            age_s = min(lock_s[one], lock_s[two]) + _JITTER_S
            if not (track and track.signals == signals and age_s >= time_s - track.times_s[-1]):
                self._close(sat)
                place_deg = math.degrees(site["lat_rad"]), math.degrees(site["lon_rad"])
                track = _Track(signals, pair, per_tecu_m[two] - per_tecu_m[one], place_deg)
                self._tracks[sat] = track
            phase_tecu = (phase_m[one] - phase_m[two]) / track.m_per_tecu
            track.times_s.append(time_s)
            track.gaps_tecu.append((code_m[second] - code_m[first]) / track.m_per_tecu - phase_tecu)
            track.sines.append(float(directions[one, 2]))
            if sampled:
                ratio = EARTH_RADIUS_M / (EARTH_RADIUS_M + SHELL_HEIGHT_M)
                track.samples.append((time_s, *pierce(site, directions[one], ratio), phase_tecu))

    def finish(self) -> list[Arc]:
        for sat in list(self._tracks):
            self._close(sat)
        return self._arcs

    def _close(self, sat: int) -> None:
        track = self._tracks.pop(sat, None)
        if track is None or len(track.samples) < 2:
            return
        if (span_s := track.times_s[-1] - track.times_s[0]) < SHORTEST_ARC_S:
            return
        gaps_tecu, weights = np.array(track.gaps_tecu), np.square(track.sines)
        level_tecu = np.average(gaps_tecu, weights=weights)
        scatter_tecu2 = np.average((gaps_tecu - level_tecu) ** 2, weights=weights)
        independent = min(span_s / _MULTIPATH_S, len(gaps_tecu))
        times_s, lats_deg, lons_deg, factors, phases_tecu = np.array(track.samples).T
        self._arcs.append(
            Arc(
                station=self._station,
                place_deg=track.place_deg,
                sat=sat,
                pair=track.pair,
                tecu_per_ns=-1e-9 * LIGHT_M_S / track.m_per_tecu,
                level_sigma_tecu=math.sqrt(
                    scatter_tecu2 / independent + _LEAST_LEVEL_SIGMA_TECU**2
                ),
                times_s=times_s,
                lats_deg=lats_deg,
                lons_deg=lons_deg,
                slant_factors=factors,
                slant_tecu=phases_tecu + level_tecu,
            )
        )


def _tick(time_s: float, step_s: float) -> float:
    return (max(time_s, 0.0) + _JITTER_S) // step_s


def _pairs(cells: Records) -> list[tuple[int, Pair, list[int]]]:
    """Each satellite's best pair of codes, with their rows and then those of two phases.

    Any phase of a code's band will do: RINEX 2 has only one for both C1 and P1.
    """
    keys = list(zip(cells["sat"].tolist(), cells["signal"].tolist(), strict=True))
    codes, phases = (
        {keys[row]: row for row in np.flatnonzero(np.isfinite(cells[name])).tolist()}
        for name in ("code_m", "phase_m")
    )
    found = []
    for sat in dict.fromkeys(sat for sat, _ in phases):
        system, chosen = system_of(sat), []
        for names in _CODES.get(system, ()):
            ranked = {name: (sat, SIGNAL_IDS[system][name]) for name in names.split()}
            chosen += [
                (_SAME_CODE.get(name, name), codes[key], phases[other])
                for name, key in ranked.items()
                for other_name, other in ranked.items()
                if key in codes and other in phases and other_name[0] == name[0]
            ][:1]
        if len(chosen) == 2:
            pair_names, code_rows, phase_rows = zip(*chosen, strict=True)
            found.append((sat, Pair(system, *pair_names), [*code_rows, *phase_rows]))
    return found
