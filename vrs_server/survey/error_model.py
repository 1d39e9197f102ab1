"""How large the errors in a station's differences are taken to be, and how long they last.

The network's expected errors are the start. The station's own phases can only raise them.

A satellite that loses lock above 25° is doubted for 30 minutes. A station with one frequency is
solved from these priors alone, and stays insufficient far from a held station.
"""

import math
from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Floats
from models.signals import SATELLITES
from vrs_server.network.residuals import IS_GLONASS, slant
from vrs_server.survey.differences import Differences

# Two receivers together at the zenith: white noise, and multipath with its correlation time.
PHASE_NOISE_M, PHASE_MULTIPATH_M, PHASE_MULTIPATH_S = 0.002, 0.0025, 300.0
CODE_NOISE_M, CODE_MULTIPATH_M, CODE_MULTIPATH_S = 0.35, 0.2, 1800.0
GLONASS_CODE_BIAS_M = 3.0  # each channel has its own
WEATHER_S, ORBIT_S, TURBULENCE_S = 3 * 3600.0, 3 * 3600.0, 900.0
SLOW_IONOSPHERE_S, FAST_IONOSPHERE_S = 2 * 3600.0, 600.0

_WEATHER_KM = 50.0
# The zenith delay over that distance, with one station and among several; and per metre of height.
_ZENITH_ALONE_M, _ZENITH_AMONG_M, _ZENITH_PER_M = 0.02, 0.008, 4e-5
_TILT_M, _TURBULENCE_M = 0.0008, 0.003
_TEMPERATE_WET_M = 0.1  # those hold up to this wet delay, and their variances grow with it
_ROUGH_SHARE = 0.5  # of the weather between the stations, which may be too patchy to interpolate
_ORBIT_M, _GLONASS_ORBIT_M, _GEOSTATIONARY_ORBIT_M = 1.5, 2.5, 8.0
_SATELLITE_RANGE_KM, _ORBIT_SHARE_AMONG = 20_000.0, 0.3
_UNRESOLVED_M = 0.015
_OBSTRUCTED_M, _OBSTRUCTED_S, _HIGH_SINE = 0.03, 1800.0, math.sin(math.radians(25.0))
_LEAST_IONOSPHERE_M_KM = 0.0002
# A phase centre's height on the lower bands over that on the first, and its variation.
_CALIBRATED_M, _UNCALIBRATED_M = 0.002, 0.015
_TREND_S, _LEVEL_S = 300.0, 600.0
_TREND_SHARE = 0.37  # of the fast part's variance, which shows in a trend over `_TREND_S`


class Priors(NamedTuple):
    """One epoch's standard deviations in metres. The arrays are slant values by satellite."""

    zenith_m: float
    tilt_m: float
    antenna_m: float
    vertical_ionosphere_m: float
    orbit_m: Floats
    geometric_m: Floats
    slow_ionosphere_m: Floats
    fast_ionosphere_m: Floats
    jumps_m: Floats
    """The ionosphere's change since the last epoch, where that is beyond the fast part."""


def noise_factors(up: Floats) -> Floats:
    """Noise and multipath over those at the zenith, for sines of elevation."""
    return np.sqrt(0.5 + 0.5 / up**2)


def wet_factors(up: Floats) -> Floats:
    """The troposphere's mapping (Black and Eisner 1984), good enough for what a model leaves."""
    return 1.001 / np.sqrt(0.002001 + up**2)


class ErrorModel:
    """Gives each epoch's `Priors`, and follows the ionosphere in the geometry-free phases."""

    def __init__(self) -> None:
        self._time_s = -math.inf
        self._seen_s, self._lost_s = np.full((2, SATELLITES), -np.inf)
        self._delays_m = np.full(SATELLITES, np.nan)
        self._groups = np.zeros((SATELLITES, 2), np.int64)
        self._trends_m = np.zeros(SATELLITES)
        self._levels_m2 = np.zeros(SATELLITES)

    def priors(self, epoch: Differences) -> Priors:
        up, distance_km = epoch.directions[:, 2], epoch.references[0][1]
        among = epoch.weight * epoch.interpolated
        weather_m = _ZENITH_ALONE_M + among * (_ZENITH_AMONG_M - _ZENITH_ALONE_M)
        humid = math.sqrt(max(epoch.wet_m / _TEMPERATE_WET_M, 1.0))
        weather_m *= humid * math.sqrt(distance_km / _WEATHER_KM)
        weather_m = max(weather_m, epoch.geometric_m, _ROUGH_SHARE * epoch.weather_m)
        antenna_m = _CALIBRATED_M if epoch.antennas.cancel else _UNCALIBRATED_M
        # Weather differs more with distance, up to the size of its systems.
        apart = humid * min(distance_km / _WEATHER_KM, 2.0) ** (1 / 3)
        turbulence_m = max(_TURBULENCE_M * apart, _ROUGH_SHARE**2 * epoch.weather_m)

        orbits_m = np.where(IS_GLONASS[epoch.sats], _GLONASS_ORBIT_M, _ORBIT_M)
        orbits_m[epoch.geostationary] = _GEOSTATIONARY_ORBIT_M
        orbits_m *= distance_km / _SATELLITE_RANGE_KM * (1.0 - among * (1.0 - _ORBIT_SHARE_AMONG))
        geometric_m2 = (orbits_m / 4) ** 2 + (turbulence_m * wet_factors(up)) ** 2
        geometric_m2 += (_UNRESOLVED_M * ~epoch.resolved) ** 2 + (antenna_m / 4) ** 2

        geometric_m2 += (_OBSTRUCTED_M * self._is_obstructed(epoch)) ** 2

        slants = slant(up)
        told_m = np.maximum(epoch.dispersive_m, _LEAST_IONOSPHERE_M_KM * distance_km * slants)
        seen_m, jumps_m = self._follow(epoch, slants, told_m)
        slow_m = np.maximum(told_m, seen_m)
        return Priors(
            math.hypot(weather_m, _ZENITH_PER_M * epoch.above_m, antenna_m / 2),
            _TILT_M * apart,
            antenna_m,
            float(np.median(slow_m / slants)),
            orbits_m,
            np.sqrt(geometric_m2),
            slow_m,
            np.maximum(0.5 * told_m, seen_m),
            jumps_m,
        )

    def _is_obstructed(self, epoch: Differences) -> Flags:
        """By satellite, whether it has lately lost lock while high, as few others did.

        What blocks a signal also bends it, by centimetres and for many minutes.
        """
        signals, time_s = epoch.signals, epoch.time_s
        gaps_s = time_s - self._seen_s[signals["sat"]]
        lost = np.unique(
            signals["slot"][(signals["lock_s"] < gaps_s - 0.1) & (gaps_s < _OBSTRUCTED_S)]
        )
        if len(lost) <= len(epoch.sats) / 3:
            self._lost_s[epoch.sats[lost[epoch.directions[lost, 2] > _HIGH_SINE]]] = time_s
        self._seen_s[epoch.sats] = time_s
        obstructed: Flags = time_s - self._lost_s[epoch.sats] < _OBSTRUCTED_S
        return obstructed

    def _follow(self, epoch: Differences, slants: Floats, told_m: Floats) -> tuple[Floats, Floats]:
        """By satellite: the ionosphere's size as its recent changes show it, and any jump."""
        step_s, self._time_s = min(epoch.time_s - self._time_s, _LEVEL_S), epoch.time_s
        sats, signals = epoch.sats, epoch.signals
        starts = signals["slot"].searchsorted(np.arange(len(sats) + 1))
        first, last = signals[starts[:-1]], signals[starts[1:] - 1]
        spreads = last["dispersion"] - first["dispersion"]
        spreads[spreads < 0.3] = np.nan
        delays_m = (first["phase_m"] - last["phase_m"]) / spreads
        groups = np.column_stack([first["group"], last["group"]])
        changes_m = delays_m - self._delays_m[sats]
        known = np.isfinite(changes_m) & (groups == self._groups[sats]).all(axis=1)
        known &= np.minimum(first["lock_s"], last["lock_s"]) > step_s - 0.1
        self._delays_m[:] = np.nan
        self._delays_m[sats], self._groups[sats] = delays_m, groups
        self._trends_m *= math.exp(-step_s / _TREND_S)
        self._levels_m2 *= math.exp(-step_s / _LEVEL_S)
        if not known.any():
            return np.sqrt(self._levels_m2[sats]) * slants, np.zeros(len(sats))

        changes_m = np.where(known, changes_m - np.median(changes_m[known]), 0.0)
        self._trends_m[sats] += changes_m
        noise_m2 = (
            2.0 * (PHASE_NOISE_M**2 + PHASE_MULTIPATH_M**2) / np.nan_to_num(spreads, nan=1.0) ** 2
        )
        noise_m2 *= noise_factors(epoch.directions[:, 2]) ** 2
        now_m2 = np.maximum(self._trends_m[sats] ** 2 - noise_m2, 0.0) / _TREND_SHARE / slants**2
        levels_m2 = self._levels_m2[sats] + (1.0 - math.exp(-step_s / _LEVEL_S)) * now_m2
        self._levels_m2[sats] = levels_m2
        # Half is the average: a trend passes through zero, and says little on its own.
        levels_m2 = np.maximum(levels_m2, 0.5 * now_m2)
        seen_m = np.sqrt(0.5 * (levels_m2 + levels_m2[known].mean())) * slants
        usual_m2 = 2.0 * np.maximum(0.5 * told_m, seen_m) ** 2 * step_s / FAST_IONOSPHERE_S
        return seen_m, np.where(changes_m**2 > 4.0 * (usual_m2 + noise_m2), changes_m, 0.0)
