"""GPT and GMF: pressure, temperature and mapping coefficients from place and season alone."""

import math
from importlib.resources import files

import numpy as np

from models.compiled import Floats, Record, compiled

_DEGREE = 9
_SEASON_ORIGIN_MJD = 44_266  # 28 January 1980
_GEOID, _PRESSURE, _TEMPERATURE, _DRY_A, _WET_A = 0, 1, 3, 5, 7  # each mean, then its amplitude


def _table(name: str) -> Floats:
    lines = files("models.troposphere").joinpath(name).read_text("utf-8").splitlines()
    return np.loadtxt(lines, delimiter=",")[:, 2:]


# Indexed by harmonic, cosine or sine, and quantity.
_COEFFICIENTS = np.hstack([_table("gpt.csv"), _table("gmf.csv")]).reshape(55, -1, 2)
_COEFFICIENTS = np.ascontiguousarray(_COEFFICIENTS.swapaxes(1, 2))
_QUANTITIES = _COEFFICIENTS.shape[2]
_RECIPROCALS = 1.0 / np.arange(1, _DEGREE + 2)


@compiled
def harmonic_sums(site: Record) -> Floats:
    """The series of GPT and GMF at a site, over unnormalised Legendre functions."""
    sums = np.zeros(_QUANTITIES)
    sectoral, cos_m, sin_m = 1.0, 1.0, 0.0
    for m in range(_DEGREE + 1):
        lower, legendre = 0.0, sectoral
        for n in range(m, _DEGREE + 1):
            row = n * (n + 1) // 2 + m
            even, odd = legendre * cos_m, legendre * sin_m
            for k in range(_QUANTITIES):
                sums[k] += _COEFFICIENTS[row, 0, k] * even + _COEFFICIENTS[row, 1, k] * odd
            higher = (2 * n + 1) * site.sin_lat * legendre - (n + m) * lower
            lower, legendre = legendre, higher * _RECIPROCALS[n - m]
        sectoral *= (2 * m + 1) * site.cos_lat
        cos_m, sin_m = (
            cos_m * site.cos_lon - sin_m * site.sin_lon,
            sin_m * site.cos_lon + cos_m * site.sin_lon,
        )
    return sums


@compiled
def season(mjd: float) -> float:
    """The annual term of GPT and GMF: 1 in the northern midwinter, −1 half a year later."""
    return math.cos(2.0 * math.pi * (mjd - _SEASON_ORIGIN_MJD) / 365.25)


@compiled
def gpt(site: Record, sums: Floats, winter: float) -> tuple[float, float, float]:
    """Pressure (hPa), temperature (°C) and height above the geoid (m)."""
    altitude_m = site.height_m - sums[_GEOID]
    sea_level_hpa = sums[_PRESSURE] + sums[_PRESSURE + 1] * winter
    sea_level_c = sums[_TEMPERATURE] + sums[_TEMPERATURE + 1] * winter
    pressure_hpa = sea_level_hpa * (1.0 - 2.26e-5 * altitude_m) ** 5.225
    return pressure_hpa, sea_level_c - 0.0065 * altitude_m, altitude_m


@compiled
def gmf(site: Record, sums: Floats, winter: float) -> tuple[float, ...]:
    """The coefficients a, b and c of the hydrostatic, then of the wet mapping function."""
    if site.lat_rad < 0.0:
        polar = (1.0 - winter) * 0.007 / 2.0 + 0.002
    else:
        polar = (1.0 + winter) * 0.005 / 2.0 + 0.001
    dry_a = 1e-5 * (sums[_DRY_A] + sums[_DRY_A + 1] * winter)
    wet_a = 1e-5 * (sums[_WET_A] + sums[_WET_A + 1] * winter)
    return dry_a, 0.0029, 0.062 + polar * (1.0 - site.cos_lat), wet_a, 0.00146, 0.04391
