"""The solid Earth tide: its degree-2 term (IERS Conventions 2010, eq. 7.5).

The terms left out reach 2 cm at a station, but under 1 mm between two that are 250 km apart.
The Sun and the Moon are from the Astronomical Almanac's low-precision series.
"""

import functools
import math

import numpy as np

from models import gpstime
from models.compiled import Floats, Record, compiled

_EARTH_RADIUS_M = 6_378_136.6
_LOVE, _SHIDA = 0.6078, 0.0847
_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371  # in Earth masses
_ASTRONOMICAL_UNIT_M = 1.495978707e11
_J2000_MJD = 51_544.5

# Amplitude (°), phase (°) and rate (° a century) of each term.
_MOON_LONGITUDE = (
    (6.29, 135.0, 477_198.87), (-1.27, 259.3, -413_335.36), (0.66, 235.7, 890_534.22),
    (0.21, 269.9, 954_397.74), (-0.19, 357.5, 35_999.05), (-0.11, 186.5, 966_404.03),
)  # fmt: skip
_MOON_LATITUDE = (
    (5.13, 93.3, 483_202.02), (0.28, 228.2, 960_400.89), (-0.28, 318.3, 6_003.15),
    (-0.17, 217.6, -407_332.21),
)  # fmt: skip
_MOON_PARALLAX = (
    (0.0518, 225.0, 477_198.87), (0.0095, 349.3, -413_335.36), (0.0078, 325.7, 890_534.22),
    (0.0028, 359.9, 954_397.74),
)  # fmt: skip


def tide_m(site: Record, time_s: float) -> Floats:
    """A site's displacement east, north and up."""
    return displacement_m(site, sun_and_moon(round(time_s)))


def _series_deg(terms: tuple[tuple[float, float, float], ...], centuries: float) -> float:
    return sum(size * math.sin(math.radians(at + rate * centuries)) for size, at, rate in terms)


@functools.lru_cache(maxsize=16)
def sun_and_moon(time_s: int) -> Floats:
    """Rows for the Sun and the Moon: the ECEF unit vector, and the size of its tide in metres."""
    days = gpstime.to_mjd(time_s - gpstime.leap_seconds(time_s)) - _J2000_MJD
    centuries, anomaly_rad = days / 36_525, math.radians(357.528 + 0.9856003 * days)
    sun_deg = 280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly_rad)
    sun_m = _ASTRONOMICAL_UNIT_M * (1.00014 - 0.01671 * math.cos(anomaly_rad))
    moon_deg = 218.32 + 481_267.881 * centuries + _series_deg(_MOON_LONGITUDE, centuries)
    parallax_rad = math.radians(0.9508 + _series_deg(_MOON_PARALLAX, centuries))
    moon = moon_deg, _series_deg(_MOON_LATITUDE, centuries), _EARTH_RADIUS_M / parallax_rad

    tilt, turn = math.radians(23.439 - 4e-7 * days), math.radians(280.4606 + 360.9856474 * days)
    rows = []
    for lon_deg, lat_deg, range_m, mass in ((sun_deg, 0.0, sun_m, _SUN_MASS), (*moon, _MOON_MASS)):
        lon, lat = math.radians(lon_deg), math.radians(lat_deg)
        x, y, z = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
        y, z = y * math.cos(tilt) - z * math.sin(tilt), y * math.sin(tilt) + z * math.cos(tilt)
        x, y = x * math.cos(turn) + y * math.sin(turn), y * math.cos(turn) - x * math.sin(turn)
        rows.append((x, y, z, mass * _EARTH_RADIUS_M**4 / range_m**3))
    return np.array(rows)


@compiled
def displacement_m(site: Record, bodies: Floats) -> Floats:
    """`tide_m` for kernels, from `sun_and_moon`."""
    moved_m = np.zeros(3)
    for x, y, z, size_m in bodies:
        outward = x * site.cos_lon + y * site.sin_lon
        up = z * site.sin_lat + outward * site.cos_lat
        moved_m[0] += size_m * 3.0 * _SHIDA * up * (y * site.cos_lon - x * site.sin_lon)
        moved_m[1] += size_m * 3.0 * _SHIDA * up * (z * site.cos_lat - outward * site.sin_lat)
        moved_m[2] += size_m * _LOVE * (1.5 * up * up - 0.5)
    return moved_m
