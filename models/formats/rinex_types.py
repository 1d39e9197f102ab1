"""Which field of a RINEX observation record belongs to which signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers
from models.formats.rinex_header import Header
from models.signals import SIGNAL_IDS, System

QUANTITIES = "CLDS"
CODE, PHASE, DOPPLER, STRENGTH = range(4)

# RINEX 2 names a band, and tells only its C and P codes apart. By band: the signal of the C code
# and of the P code. The letters are RINEX 2.12's. For BeiDou see `rinex_beidou`.
_VERSION_2: dict[System, dict[str, tuple[str, ...]]] = {
    System.GPS: {
        "1": ("1C", "1W"), "2": ("2X", "2W"), "5": ("5X",), "A": ("1C",), "B": ("1X",),
        "C": ("2X",),
    },
    System.GLONASS: {"1": ("1C", "1P"), "2": ("2C", "2P"), "A": ("1C",), "D": ("2C",)},
    System.GALILEO: {band: (f"{band}X",) for band in "15678"},
    System.QZSS: {
        "1": ("1C",), "2": ("2X",), "5": ("5X",), "6": ("6X",), "A": ("1C",), "B": ("1X",),
        "C": ("2X",),
    },
}  # fmt: skip


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    """The records of one system. Field -1 stands for a quantity that the file does not have."""

    signals: Integers
    """The MSM ids of the signals that the records hold, ascending."""
    fields: Integers
    """The field that holds each value. Shape (signals, 4), in the order of `QUANTITIES`."""
    scales: Floats
    """The divisor of each value, shaped as `fields`."""
    unused: Flags
    """Whether each field of a record belongs to no known signal."""
    rivals: list[tuple[int, int]]
    """The pairs of indices into `signals` that share one RINEX 2 phase, the preferred one first."""
    second_codes: Sequence[tuple[int, int]] = ()
    """Pairs of a code's field and another field that may hold that code instead."""


def layout(
    header: Header, system: System, beidou_signals: Mapping[str, str] | None = None
) -> Layout:
    """`beidou_signals` gives the signal of each band digit, for RINEX 2."""
    bands = _VERSION_2.get(system) or {
        digit: (code,) for digit, code in (beidou_signals or {}).items()
    }
    letter = system.letter if header.version >= 3 else ""
    types = header.types.get(letter, [])
    ids = SIGNAL_IDS[system]
    found: dict[int, list[int]] = {}
    second_codes = []
    for index, name in enumerate(types):
        quantity = QUANTITIES.find(name[0].replace("P", "C"))
        if letter:
            codes = [_code(system, name[1:], header.version, types)]
        else:
            codes = _version_2_codes(bands, name, types)
            if system is System.BEIDOU and name[0] == "P":  # it has one code, under either name
                codes = list(bands.get(name[1:], ()))
        for code in codes:
            if quantity >= 0 and code in ids:
                slots = found.setdefault(ids[code], [-1] * 4)
                if system is System.BEIDOU and not letter and slots[quantity] >= 0:
                    second_codes.append((slots[quantity], index))
                else:
                    slots[quantity] = index
    signals = sorted(found)
    fields = np.array([found[signal] for signal in signals], np.int64).reshape(-1, 4)
    default = header.scales.get((letter, ""), 1)
    scales = np.array([*(header.scales.get((letter, name), default) for name in types), 1], float)
    rivals = []
    for band in "" if letter else "12":
        pair = [ids[code] for code in _version_2_codes(bands, "L" + band, types)]
        if len(pair) == 2 and all(signal in found for signal in pair):
            c_code, p_code = map(signals.index, pair)
            rivals.append((c_code, p_code) if band == "1" else (p_code, c_code))
    unused = ~np.isin(np.arange(len(types)), [*fields.flat, *(at for _, at in second_codes)])
    return Layout(np.array(signals, np.int64), fields, scales[fields], unused, rivals, second_codes)


def _code(system: System, code: str, version: float, types: list[str]) -> str:
    """RINEX 3.02 put BeiDou's B1I in band 1, which 3.04 gave to B1C. Both have a 1X."""
    if system is System.BEIDOU:
        in_band_1 = version < 3.04 and not any(name[1:2] == "2" for name in types)
        if code in ("1I", "1Q") or (code == "1X" and in_band_1):
            return "2" + code[1]
    return code


def _version_2_codes(
    bands: Mapping[str, tuple[str, ...]], name: str, types: list[str]
) -> list[str]:
    codes = list(bands.get(name[1:], ()))
    if name[0] in "CP":
        return codes[:1] if name[0] == "C" else codes[1:]
    # Where 2.12 lists the civil phase under its letter, the band's digit means the P code's.
    lettered = [bands[band][0] for band in bands if band.isalpha() and "L" + band in types]
    return [code for code in codes if name[1:].isalpha() or code not in lettered]
