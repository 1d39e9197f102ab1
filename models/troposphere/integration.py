"""Zenith delays from a weather model's pressure levels, by INPE's formulas.

Levels are loaded one at a time, so memory does not grow with their number.

With the pressure p and the vapour pressure e in hPa, and T in kelvin:

    ZHD = 0.0022768 p / (1 − 0.00266 cos 2φ − 0.00028 H_km)
    ZWD = 1e-6 ∫ (22.10 e/T + 3.739e5 e/T²) dh

Levels below the ground and above 100 hPa are left out. Between levels the integrand is taken as
exponential, since a trapezoid is too large on coarse levels. Missing 2 m values are replaced by the
lowest level's, mixed downwards. The surface pressure and the terrain each follow from the other and
the levels' heights; without both, the delays are those of sea level.
"""

import enum
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from models.compiled import Floats
from models.errors import InputError
from models.troposphere.grid import LAPSE_K_M, Field


class Quantity(enum.Enum):
    HEIGHT = "height"
    PRESSURE = "pressure"
    TEMPERATURE = "temperature"
    SPECIFIC_HUMIDITY = "specific humidity"
    RELATIVE_HUMIDITY = "relative humidity"
    DEW_POINT = "dew point"


Key: TypeAlias = tuple[Quantity, float]
"""A quantity and its level in hPa, or `SURFACE`."""
SURFACE = 0.0
TERRAIN: Key = Quantity.HEIGHT, SURFACE
TOP_HPA = 100.0
"""The air above adds less than 0.1 mm of wet delay."""

_HUMIDITIES = Quantity.SPECIFIC_HUMIDITY, Quantity.RELATIVE_HUMIDITY, Quantity.DEW_POINT
_WIDEST_LAYER_HPA = 210.0
_METRES_PER_KELVIN = 29.27  # R / g of dry air


def integrate(
    keys: Collection[Key], load: Callable[[Key], Field], lats_deg: Floats
) -> tuple[Field, Field, Field]:
    """Hydrostatic delay, wet delay and the height above sea level at which they hold, in metres."""
    weather = _Weather(keys, load)
    levels_hpa = weather.levels_hpa()
    ground_hpa = weather.surface_hpa()
    # Without a terrain it is sea level, unless the surface pressure tells better below.
    terrain_m = load(TERRAIN) if TERRAIN in keys else np.zeros_like(weather.kelvin(levels_hpa[0]))

    # Downwards, keeping for each node the lowest level so far that is above its ground.
    lowest: Field = np.full((4, 1, 1), np.nan, np.float32)
    wet_m: Field = np.zeros((1, 1), np.float32)
    for level_hpa in levels_hpa:
        height_m, kelvin = weather.height_m(level_hpa), weather.kelvin(level_hpa)
        vapour_hpa = weather.vapour_hpa(level_hpa, level_hpa, kelvin)
        level = np.stack([height_m, kelvin, vapour_hpa, np.full_like(kelvin, level_hpa)])
        aloft = height_m > terrain_m if ground_hpa is None else ground_hpa > level_hpa
        aloft = aloft & np.isfinite(level).all(axis=0)
        # A node may begin at any level in the dry upper air, but no lower.
        begun = np.isfinite(lowest[0]) | (level_hpa > 300.0)
        wet_m = wet_m + np.where(aloft & begun, _layer_m(lowest, level), 0.0)
        lowest = np.where(aloft, level, lowest)

    height_m, kelvin, vapour_hpa, low_hpa = lowest
    virtual_k = kelvin / (1.0 - 0.378 * vapour_hpa / low_hpa)
    exponent = _METRES_PER_KELVIN * LAPSE_K_M
    if ground_hpa is None:
        warming = 1.0 + LAPSE_K_M * (height_m - terrain_m) / virtual_k
        ground_hpa = low_hpa * warming ** (1.0 / exponent)
    elif TERRAIN not in keys:  # as in CPTEC's Eta
        terrain_m = height_m - virtual_k / LAPSE_K_M * ((ground_hpa / low_hpa) ** exponent - 1.0)
    if weather.has(SURFACE):
        kelvin = weather.kelvin(SURFACE)
        vapour_hpa = weather.vapour_hpa(SURFACE, ground_hpa, kelvin)
    else:  # a well-mixed layer
        kelvin = kelvin + LAPSE_K_M * (height_m - terrain_m)
        vapour_hpa = vapour_hpa * ground_hpa / low_hpa
    wet_m = wet_m + _layer_m(lowest, np.stack([terrain_m, kelvin, vapour_hpa, ground_hpa]))
    gravity = 1.0 - 0.00266 * np.cos(2.0 * np.radians(lats_deg))[:, None] - 0.28e-6 * terrain_m
    hydrostatic_m = 0.0022768 * ground_hpa / gravity
    return hydrostatic_m.astype(np.float32), wet_m.astype(np.float32), terrain_m


def _layer_m(upper: Field, lower: Field) -> Field:
    """The wet delay between two stacks of height, temperature, vapour pressure and pressure."""
    top, bottom = (e / t * (22.10 + 3.739e5 / t) for _, t, e, _ in (upper, lower))
    # Simpson's rule with an exponential's middle: a trapezoid is 4 % high on coarse levels.
    refractivity = (top + 4.0 * np.sqrt(top * bottom) + bottom) / 6.0
    delay_m = 1e-6 * refractivity * (upper[0] - lower[0])
    return np.where(lower[3] - upper[3] <= _WIDEST_LAYER_HPA, delay_m, np.nan)


def _within(values: Field, low: float, high: float, complaint: str) -> Field:
    """The values with those out of range made NaN, or an InputError if there are many such.

    A few impossible values are filling under the mountains, but many mean a wrong unit.
    """
    wrong = (values < low) | (values > high)
    if 2 * wrong.sum() > np.isfinite(values).sum():
        raise InputError(complaint)
    return np.where(wrong, np.nan, values)


def _saturation_hpa(kelvin: Field) -> Field:
    """The saturation vapour pressure over water (Bolton 1980)."""
    return np.asarray(6.112 * np.exp(17.67 * (kelvin - 273.15) / (kelvin - 29.65)))


class _Weather:
    """The fields of one time step, in hPa and kelvin."""

    def __init__(self, keys: Collection[Key], load: Callable[[Key], Field]) -> None:
        self._keys, self._load = keys, load
        self._saturated: float | None = None

    def has(self, level_hpa: float) -> bool:
        humid = any((quantity, level_hpa) in self._keys for quantity in _HUMIDITIES)
        return humid and (Quantity.TEMPERATURE, level_hpa) in self._keys

    def levels_hpa(self) -> list[float]:
        heights = (level for quantity, level in self._keys if quantity is Quantity.HEIGHT)
        levels = sorted(level for level in heights if level >= TOP_HPA and self.has(level))
        if not levels:
            raise InputError("holds no height, temperature and humidity on pressure levels")
        widest_hpa = max((low - high for high, low in pairwise(levels)), default=0.0)
        if levels[0] > 300.0 or levels[-1] < 925.0 or widest_hpa > _WIDEST_LAYER_HPA:
            raise InputError(
                "needs height, temperature and humidity from 925 to 300 hPa, at most 200 hPa "
                f"apart, but has them at {', '.join(f'{level:g}' for level in levels)} hPa"
            )
        return levels

    def surface_hpa(self) -> Field | None:
        if (Quantity.PRESSURE, SURFACE) not in self._keys:
            return None
        pressure = self._load((Quantity.PRESSURE, SURFACE))
        return pressure / 100.0 if (pressure > 2000.0).any() else pressure  # CPTEC also uses hPa

    def height_m(self, level_hpa: float) -> Field:
        standard_m = 44_331.0 * (1.0 - (level_hpa / 1013.25) ** 0.1903)
        slack_m = 1300.0 + 0.1 * standard_m
        complaint = f"the heights of the {level_hpa:g} hPa level are not in metres"
        values = self._load((Quantity.HEIGHT, level_hpa))
        return _within(values, standard_m - slack_m, standard_m + slack_m, complaint)

    def kelvin(self, level_hpa: float) -> Field:
        values = self._load((Quantity.TEMPERATURE, level_hpa))
        return _within(values, 150.0, 350.0, "its temperatures are not in kelvin")

    def vapour_hpa(self, level_hpa: float, pressure_hpa: Field | float, kelvin: Field) -> Field:
        quantity = next(q for q in _HUMIDITIES if (q, level_hpa) in self._keys)
        values = self._load((quantity, level_hpa))
        if quantity is Quantity.DEW_POINT:
            return _saturation_hpa(_within(values, 100.0, 350.0, "its dew point is not in kelvin"))
        # Packing and spectral models leave humidities a little below zero.
        if quantity is Quantity.SPECIFIC_HUMIDITY:
            ratio = _within(values, -0.01, 0.06, "its specific humidity is not in kg/kg").clip(0.0)
            return np.asarray(ratio * pressure_hpa / (0.622 + 0.378 * ratio))
        share = values / self._relative_unit(level_hpa)
        share = _within(share, -0.5, 2.0, "its relative humidity is not in per cent").clip(0.0)
        return np.asarray(share * _saturation_hpa(kelvin))

    def _relative_unit(self, level_hpa: float) -> float:
        """The value that means saturation: 100 for per cent, or 1 for CPTEC's fractions.

        Only the moist low levels can tell the two apart.
        """
        if level_hpa != SURFACE and self._saturated:
            return self._saturated
        moist = [
            key
            for key in self._keys
            if key[0] is Quantity.RELATIVE_HUMIDITY
            and (key[1] == SURFACE if level_hpa == SURFACE else key[1] >= 500.0)
        ]
        is_fraction = moist and not any((self._load(key) > 2.0).any() for key in moist)
        unit = 1.0 if is_fraction else 100.0
        if level_hpa != SURFACE:
            self._saturated = unit
        return unit
