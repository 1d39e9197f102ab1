"""Which BeiDou signal each band digit of a RINEX 2 file stands for.

No version 2 defines that. RTKLIB writes RINEX 3's digits, with B1I as band 2, but others put B1I in
band 1 and B2I in band 2. So the carrier is measured: it is the change of the phase in cycles over
the change of the code in light-seconds. Until the satellites have moved enough for that, band 2 is
B1I, 7 is B2I and 6 is B3I.
"""

import numpy as np

from models.compiled import Floats, Integers
from models.signals import BAND_HZ, LIGHT_M_S, System

_SIGNALS = {1: "1X", 2: "2I", 5: "5X", 6: "6I", 7: "7I"}
_USUAL = {"2": "2I", "5": "5X", "6": "6I", "7": "7I"}
_LEAST_CHANGE_M = 300.0
_TOLERANCE = 0.004  # B1I and B1C are 0.9 % apart


class BeidouBands:
    def __init__(self) -> None:
        self.signals = dict(_USUAL)
        """The RINEX 3 code of each digit's signal."""
        self._measured: dict[str, str | None] = {}

    def measure(self, types: list[str], sats: Integers, values: Floats) -> bool:
        """Take in BeiDou's records of some epochs, in order. True if `signals` has changed."""
        for name in types:
            digit = name[1:]
            if name[0] == "L" and digit not in self._measured:
                columns = [types.index(kind + digit) for kind in "CP" if kind + digit in types]
                code_m = np.fmax.reduce(values[:, columns], axis=1, initial=np.nan)
                if carrier_hz := _carrier_hz(sats, code_m, values[:, types.index(name)]):
                    self._measured[digit] = _signal(carrier_hz)
        before, self.signals = self.signals, {}
        unmeasured = {digit: code for digit, code in _USUAL.items() if digit not in self._measured}
        for digit, code in (self._measured | unmeasured).items():
            if code and code not in self.signals.values():
                self.signals[digit] = code
        return self.signals != before


def _carrier_hz(sats: Integers, code_m: Floats, cycles: Floats) -> float | None:
    """The median over all satellites' steps; None if they have hardly moved."""
    found_hz = []
    known = np.isfinite(code_m + cycles)
    for sat in np.unique(sats[known]).tolist():
        rows = np.flatnonzero(known & (sats == sat))
        # Steps as short as will do, so that a slip spoils few of them.
        travelled = np.floor(np.abs(code_m[rows] - code_m[rows[0]]) / _LEAST_CHANGE_M)
        rows = rows[np.unique(travelled, return_index=True)[1]]
        found_hz += (LIGHT_M_S * np.diff(cycles[rows]) / np.diff(code_m[rows])).tolist()
    return float(np.median(found_hz)) if len(found_hz) >= 3 else None


def _signal(carrier_hz: float) -> str | None:
    for band, known_hz in BAND_HZ[System.BEIDOU].items():
        if abs(carrier_hz / known_hz - 1) < _TOLERANCE:
            return _SIGNALS[band]
    return None
