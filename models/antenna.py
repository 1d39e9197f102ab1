"""Receiver antennas: their names, and what their phase centres add to a range."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache

import numpy as np

from models.compiled import Floats, Integers, compiled
from models.errors import InputError

NULL_ANTENNA = "ADVNULLANTENNA"
"""Tells a rover that the observations refer to the ARP, with no antenna left in them."""
_SAME_BAND_HZ = 6e6  # spans GLONASS's channels, and no two bands of one system


@lru_cache(maxsize=1024)
def antenna_key(name: str) -> str:
    """The name as ANTEX has it: the type in 16 columns and the radome, or NONE, in 4."""
    name = re.sub(r"_{2,}(?=\w{4}$)", " ", name.strip().upper())
    if re.match(r"\S{16}\S{4}$|\S[^ ]* +(?<=^.{16})\S{4}", name):
        name = f"{name[:16]} {name[16:20]}"  # in its columns, perhaps with a serial number after
    words = name.split()
    radome = words.pop() if len(words) > 1 and len(words[-1]) == 4 else "NONE"
    return f"{' '.join(words):<16}{radome}"


@lru_cache(maxsize=1024)
def is_null_antenna(name: str) -> bool:
    return "NULLANT" in re.sub(r"[\s_]", "", name.upper())


@dataclass(frozen=True, slots=True, eq=False)
class Pattern:
    """An antenna's phase centre offset and variations on each calibrated band."""

    systems: Integers
    """The system of each calibrated band, or -1 for one that we do not process."""
    frequencies_hz: Floats
    offsets_m: Floats
    """The phase centre's offset from the ARP: east, north and up. Shape (bands, 3)."""
    variations_m: Floats
    """The phase centre variations. Shape (bands, azimuths, zenith angles).

    The azimuths run evenly from 0° to 360° inclusive.
    """
    first_zenith_rad: float
    zenith_step_rad: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """An antenna type's calibration, loaded on first use: a table has a thousand of them."""

    name: str
    load: Callable[[], Pattern]

    @cached_property
    def pattern(self) -> Pattern:
        return self.load()

    @cached_property
    def is_sound(self) -> bool:
        """Whether its entry can be read. If not, its reader has noted why."""
        try:
            return bool(self.pattern)
        except InputError:
            return False

    def equals(self, other: "Calibration") -> bool:
        """Whether the numbers are the same, as in most new issues of a table."""
        return all(map(np.array_equal, astuple(self.pattern), astuple(other.pattern)))

    def range_errors_m(
        self,
        systems: Integers,
        frequencies_hz: Floats,
        azimuths_rad: Floats,
        elevations_rad: Floats,
    ) -> Floats:
        """What the antenna, pointing north, adds to each range measured from the ARP.

        A band without a calibration takes the one nearest in frequency, of any system. Below the
        calibrated elevations the last variation holds. Any NaN gives NaN.
        """
        pattern = self.pattern
        errors_m = np.full(len(systems), np.nan)
        _range_errors(
            errors_m,
            np.ascontiguousarray(systems, np.int64),
            np.ascontiguousarray(frequencies_hz, float),
            np.ascontiguousarray(azimuths_rad, float),
            np.ascontiguousarray(elevations_rad, float),
            pattern.systems,
            pattern.frequencies_hz,
            pattern.offsets_m,
            pattern.variations_m,
            pattern.first_zenith_rad,
            pattern.zenith_step_rad,
        )
        return errors_m


def find_calibration(table: Mapping[str, Calibration], name: str) -> Calibration | None:
    """The calibration of an antenna with its radome, or None if it is absent or damaged.

    If that radome is not calibrated, the antenna without one is taken, as the IGS does.
    """
    key = antenna_key(name)
    calibration = table.get(key) or table.get(key[:-4] + "NONE")
    return calibration if calibration and calibration.is_sound else None


@compiled
def _range_errors(
    errors_m: Floats,
    systems: Integers,
    frequencies_hz: Floats,
    azimuths_rad: Floats,
    elevations_rad: Floats,
    band_systems: Integers,
    bands_hz: Floats,
    offsets_m: Floats,
    variations_m: Floats,
    first_zenith_rad: float,
    zenith_step_rad: float,
) -> None:
    _, rows, columns = variations_m.shape
    for cell in range(len(errors_m)):
        azimuth_rad, elevation_rad = azimuths_rad[cell], elevations_rad[cell]
        if not math.isfinite(frequencies_hz[cell] + azimuth_rad + elevation_rad):
            continue
        band, nearest_hz = 0, math.inf
        for other in range(len(bands_hz)):
            apart_hz = abs(bands_hz[other] - frequencies_hz[cell])
            if band_systems[other] == systems[cell] and apart_hz < _SAME_BAND_HZ:
                apart_hz = -1.0
            if apart_hz < nearest_hz:
                band, nearest_hz = other, apart_hz

        around = azimuth_rad / math.tau % 1.0 * (rows - 1)
        down = (math.pi / 2 - elevation_rad - first_zenith_rad) / zenith_step_rad
        down = min(max(down, 0.0), columns - 1.0)
        row, column = min(int(around), rows - 2), min(int(down), columns - 2)
        around, down = around - row, down - column
        variation_m = 0.0
        for step, weight in ((0, 1.0 - around), (1, around)):
            variation_m += weight * (1.0 - down) * variations_m[band, row + step, column]
            variation_m += weight * down * variations_m[band, row + step, column + 1]

        level_m = offsets_m[band, 0] * math.sin(azimuth_rad)
        level_m += offsets_m[band, 1] * math.cos(azimuth_rad)
        along_m = level_m * math.cos(elevation_rad) + offsets_m[band, 2] * math.sin(elevation_rad)
        errors_m[cell] = variation_m - along_m
