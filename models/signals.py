"""Constellations, satellites and signals.

A satellite is the integer `64 * system + number - 1`, with the number that RINEX and MSM give it
(J01 is QZSS PRN 193). A signal is its MSM signal id, 1 to 32, which has meaning within a system.
"""

import enum

import numpy as np

from models.compiled import Floats, Record, Records, compiled

LIGHT_M_S = 299_792_458.0
PER_SYSTEM = 64
SIGNAL_SLOTS = 33
NO_CHANNEL = 127
"""The frequency channel of a GLONASS satellite when unknown, and of every other satellite."""
IONOSPHERE_M_HZ2_PER_TECU = 40.3e16
"""Group delay in metres is this, times slant TEC, over the squared frequency."""


class System(enum.IntEnum):
    """The constellations that we process, in the order of their MSM message numbers."""

    GPS = 0
    GLONASS = 1
    GALILEO = 2
    QZSS = 3
    BEIDOU = 4

    @property
    def letter(self) -> str:
        return LETTERS[self]


LETTERS = "GREJC"
SYSTEM_NAMES = dict(zip(System, ("GPS", "GLONASS", "Galileo", "QZSS", "BeiDou"), strict=True))
SATELLITES = PER_SYSTEM * len(System)
_SYSTEMS = tuple(System)  # much quicker to index than the enum is to call

# RINEX 3 observation codes by MSM signal id (RTCM 10403.3 and its amendments).
SIGNAL_CODES: dict[System, dict[int, str]] = {
    System.GPS: {
        2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", 15: "2S", 16: "2L", 17: "2X",
        22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    System.GLONASS: {2: "1C", 3: "1P", 8: "2C", 9: "2P"},
    System.GALILEO: {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X",
        12: "6Z", 14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I",
        23: "5Q", 24: "5X",
    },
    System.QZSS: {
        2: "1C", 9: "6S", 10: "6L", 11: "6X", 15: "2S", 16: "2L", 17: "2X", 22: "5I", 23: "5Q",
        24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    System.BEIDOU: {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
        22: "5D", 23: "5P", 24: "5X", 25: "7D", 26: "7P", 27: "7Z", 30: "1D", 31: "1P", 32: "1X",
    },
}  # fmt: skip
SIGNAL_IDS = {
    system: {code: signal for signal, code in codes.items()}
    for system, codes in SIGNAL_CODES.items()
}

# Carriers by RINEX band digit; for GLONASS, those of channel 0.
BAND_HZ: dict[System, dict[int, float]] = {
    System.GPS: {1: 1575.42e6, 2: 1227.60e6, 5: 1176.45e6},
    System.GLONASS: {1: 1602.0e6, 2: 1246.0e6},
    System.GALILEO: {1: 1575.42e6, 5: 1176.45e6, 6: 1278.75e6, 7: 1207.14e6, 8: 1191.795e6},
    System.QZSS: {1: 1575.42e6, 2: 1227.60e6, 5: 1176.45e6, 6: 1278.75e6},
    System.BEIDOU: {1: 1575.42e6, 2: 1561.098e6, 5: 1176.45e6, 6: 1268.52e6, 7: 1207.14e6},
}
_GLONASS_STEP = 0.5625e6 / 1602.0e6  # per channel, as a share of the carrier; alike on both bands

BANDS = np.zeros((len(System), SIGNAL_SLOTS), np.int64)
"""RINEX band digit by system and signal; 0 for a signal that is not known."""
_CARRIERS_HZ = np.full(BANDS.shape, np.nan)
for _system, _codes in SIGNAL_CODES.items():
    for _signal, _code in _codes.items():
        BANDS[_system, _signal] = int(_code[0])
        _CARRIERS_HZ[_system, _signal] = BAND_HZ[_system][int(_code[0])]
_GLONASS = int(System.GLONASS)
_BY_CHANNEL_HZ = np.repeat(_CARRIERS_HZ[None], 256, axis=0)
"""By channel, which may be negative, and then by system and signal."""
_BY_CHANNEL_HZ[:, _GLONASS] *= 1.0 + np.arange(256).astype(np.int8)[:, None] * _GLONASS_STEP
_BY_CHANNEL_HZ[NO_CHANNEL, _GLONASS] = np.nan


def satellite(system: System, number: int) -> int:
    return PER_SYSTEM * system + number - 1


def system_of(sat: int) -> System:
    return _SYSTEMS[sat // PER_SYSTEM]


def number_of(sat: int) -> int:
    return sat % PER_SYSTEM + 1


def satellite_name(sat: int) -> str:
    """The RINEX name, such as `G07`."""
    return f"{system_of(sat).letter}{number_of(sat):02d}"


def satellite_named(name: str) -> int | None:
    """The satellite of a RINEX name, or None if it belongs to no system that we process."""
    number = name[1:].strip()
    if not (number.isdecimal() and name[0] in LETTERS and 1 <= int(number) <= PER_SYSTEM):
        return None
    return satellite(System(LETTERS.index(name[0])), int(number))


def frequencies_hz(cells: Records) -> Floats:
    """The carrier of each cell; NaN for GLONASS without a channel."""
    carriers_hz: Floats = _BY_CHANNEL_HZ[
        cells["channel"], cells["sat"] // PER_SYSTEM, cells["signal"]
    ]
    return carriers_hz


@compiled
def carrier_hz(cell: Record) -> float:
    """`frequencies_hz` of one cell, for kernels."""
    nominal_hz = float(_CARRIERS_HZ[cell.sat // PER_SYSTEM, cell.signal])
    if cell.sat // PER_SYSTEM != _GLONASS:
        return nominal_hz
    return (
        np.nan if cell.channel == NO_CHANNEL else nominal_hz * (1.0 + cell.channel * _GLONASS_STEP)
    )
