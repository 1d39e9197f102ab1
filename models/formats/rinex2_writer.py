"""Writes RINEX 2.11 observation files: GPS, GLONASS and Galileo, with one phase for each band.

Signals of one band may be a quarter cycle apart, and version 2 cannot tell which it holds. So at
each epoch all satellites of a system give the same signal, and a change is flagged as a slip. On
GPS L2 that is the P(Y) code's, if most satellites have it. The header has no GLONASS channels;
readers take them from a navigation file.
"""

import tempfile
from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from models.compiled import Floats
from models.errors import InputError
from models.formats.rinex_records import epoch_records_2, event_records, header_records_2
from models.formats.rinex_slips import PendingSlips
from models.formats.rinex_types import CODE, DOPPLER, PHASE, STRENGTH
from models.formats.rinex_writer import in_rinex_units
from models.observations import Epoch, StationInfo
from models.signals import PER_SYSTEM, SATELLITES, SIGNAL_IDS, System

# The signals that a type may come from, best first. D and S go with L.
_SIGNALS = {
    System.GPS: {
        "C1": "1C", "P1": "1W 1P", "L1": "1C 1W 1P",
        "C2": "2L 2X 2S 2C", "P2": "2W 2P", "L2": "2W 2P 2L 2X 2S 2C",
        "C5": "5Q 5X 5I", "L5": "5Q 5X 5I",
    },
    System.GLONASS: {
        "C1": "1C", "P1": "1P", "L1": "1C 1P", "C2": "2C", "P2": "2P", "L2": "2P 2C",
    },
    System.GALILEO: {
        kind + band: " ".join(band + channel for channel in ("CXB" if band in "16" else "QXI"))
        for band in "15678" for kind in "CL"
    },
}  # fmt: skip
_TYPES = [kind + band for band in "125678" for kind in ("CPLDS" if band in "12" else "CLDS")]
_ROW = np.dtype([("sat", "i2"), ("values", "f8", len(_TYPES)), ("flags", "u1", len(_TYPES))])
_FIELDS_PER_LINE = 5


class Rinex2Writer:
    """Takes descriptions and epochs in order of time, and writes one file when it is closed."""

    def __init__(self, out: BinaryIO, marker: str, comments: Sequence[str] = ()) -> None:
        self._out, self._marker, self._comments = out, marker, comments
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (it lives until `close`)
        self._info = StationInfo()
        self._epochs: list[tuple[float, int, StationInfo]] = []
        self._occurring = np.zeros(len(_TYPES), np.bool_)
        self._systems: set[System] = set()
        self._chosen: dict[tuple[System, str], int] = {}
        self._last_signals = np.full((SATELLITES, len(_TYPES)), -1)
        self._slips = PendingSlips()

    def describe(self, info: StationInfo) -> None:
        self._info = info

    def write(self, epoch: Epoch) -> None:
        cells, values = epoch.cells, in_rinex_units(epoch.cells, self._info)
        values[~((values > -999_999_999.999) & (values < 9_999_999_999.999))] = np.nan
        sats, rows_of = np.unique(cells["sat"], return_inverse=True)
        rows = np.zeros(len(sats), _ROW)
        rows["sat"], rows["values"] = sats, np.nan
        self._slips.note(cells, self._info)
        for system, types in _SIGNALS.items():
            own = np.flatnonzero(cells["sat"] // PER_SYSTEM == system)
            signals = cells["signal"][own]
            for name in types if len(own) else ():
                quantity, column = PHASE if name[0] == "L" else CODE, _TYPES.index(name)
                present = np.isfinite(values[own, quantity])
                signal = self._choose(system, name, Counter(signals[present].tolist()))
                taken = own[present & (signals == signal)]
                rows["values"][rows_of[taken], column] = values[taken, quantity]
                if quantity == PHASE:
                    rows["values"][rows_of[taken], column + 1] = values[taken, DOPPLER]
                    rows["values"][rows_of[taken], column + 2] = values[taken, STRENGTH]
                    before = self._last_signals[cells["sat"][taken], column]
                    slipped = self._slips.take(cells[taken]) | (before != signal)
                    rows["flags"][rows_of[taken], column] = slipped + 2 * cells["half_cycle"][taken]
                    self._last_signals[cells["sat"][taken], column] = signal
        rows = rows[np.isfinite(rows["values"]).any(axis=1)]
        if len(rows):
            self._occurring |= np.isfinite(rows["values"]).any(axis=0)
            self._systems.update(map(System, set((rows["sat"] // PER_SYSTEM).tolist())))
            self._epochs.append((epoch.time_s, len(rows), self._info))
            self._spool.write(rows.tobytes())

    def close(self) -> None:
        """Write the file, and leave `out` open."""
        with self._spool:
            if not self._epochs:
                raise InputError(f"{self._marker}: there are no observations that RINEX 2.11 holds")
            times_s, before = [time_s for time_s, _, _ in self._epochs], self._epochs[0][2]
            steps_s = Counter(np.diff(times_s).round(2).tolist()).most_common(1)
            header = header_records_2(
                self._marker,
                self._comments,
                before,
                self._systems,
                [_TYPES[column] for column in np.flatnonzero(self._occurring)],
                (times_s[0], times_s[-1]),
                steps_s[0][0] if steps_s else None,
            )
            self._out.write("".join(header).encode())
            self._spool.seek(0)
            for time_s, count, info in self._epochs:
                rows = np.frombuffer(self._spool.read(count * _ROW.itemsize), _ROW)
                lines = [] if info is before else event_records(before, info, version=2)
                lines += epoch_records_2(time_s, rows["sat"].tolist())
                lines += _lines(*(rows[part][:, self._occurring] for part in ("values", "flags")))
                self._out.write("".join(lines).encode())
                before = info

    def _choose(self, system: System, name: str, counts: Counter[int]) -> int:
        """The signal that a type is taken from at this epoch, or -1 if no satellite has one.

        The previous choice stays while it has half as many satellites as the commonest signal.
        Otherwise the best-ranked signal with at least 80 % as many is chosen.
        """
        ids = SIGNAL_IDS[system]
        ranked = [ids[code] for code in _SIGNALS[system][name].split() if code in ids]
        most = max(counts[signal] for signal in ranked)
        if not most:
            return -1
        last = self._chosen.get((system, name), -1)
        share = 0.5 if counts[last] >= 0.5 * most else 0.8
        chosen = next(each for each in (last, *ranked) if counts[each] >= share * most)
        self._chosen[system, name] = chosen
        return chosen


def _lines(values: Floats, flags: Floats) -> list[str]:
    lines = []
    for row, row_flags in zip(values.tolist(), flags.tolist(), strict=True):
        fields = [
            f"{value:14.3f}{flag or ' '} " if value == value else " " * 16
            for value, flag in zip(row, row_flags, strict=True)
        ]
        for at in range(0, len(fields), _FIELDS_PER_LINE):
            lines.append("".join(fields[at : at + _FIELDS_PER_LINE]).rstrip() + "\n")
    return lines
