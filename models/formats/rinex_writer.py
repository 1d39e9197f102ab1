"""Writes RINEX 3.04 observation files.

The header names the observation types, and those are known only at the end. So the epochs wait
in a temporary file, and all text is made in `close`.
"""

import tempfile
from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from models.compiled import Bytes, Flags, Floats, Integers, Records, compiled
from models.errors import InputError
from models.formats.rinex_cells import FIELD_WIDTH
from models.formats.rinex_records import (
    epoch_record,
    event_records,
    header_records,
    station_records,
)
from models.formats.rinex_slips import PendingSlips, added_biases_m
from models.formats.rinex_types import PHASE, QUANTITIES
from models.observations import CELL, Epoch, StationInfo
from models.signals import (
    LIGHT_M_S,
    NO_CHANNEL,
    PER_SYSTEM,
    SATELLITES,
    SIGNAL_CODES,
    SIGNAL_SLOTS,
    System,
    frequencies_hz,
    satellite_name,
)

_BATCH_EPOCHS = 128
_NAMES = np.array([list(satellite_name(sat).encode()) for sat in range(SATELLITES)], np.uint8)


class RinexWriter:
    """Takes descriptions and epochs in order of time, and writes one file when it is closed."""

    def __init__(self, out: BinaryIO, marker: str, comments: Sequence[str] = ()) -> None:
        self._out, self._marker, self._comments = out, marker, comments
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (it lives until `close`)
        self._times_s: list[float] = []
        self._cells: list[bytes] = []
        # Each description of the station, and how many batches were spooled under it.
        self._infos, self._batches = [StationInfo()], [0]
        self._occurring = np.zeros((len(System), SIGNAL_SLOTS, len(QUANTITIES)), np.bool_)
        self._channels = np.full(SATELLITES, NO_CHANNEL)
        self._steps_s: Counter[float] = Counter()
        self._span_s: tuple[float, float] | None = None
        self._slips = PendingSlips()

    def describe(self, info: StationInfo) -> None:
        """Describe the epochs that follow. After the first, a change becomes an event.

        If that changes the GLONASS bias added to a signal, its next phase is flagged as a slip.
        """
        if _stated(info) != _stated(self._infos[-1]):
            self._flush()
            if self._batches[-1]:
                self._infos.append(info)
                self._batches.append(0)
        self._infos[-1] = info

    def write(self, epoch: Epoch) -> None:
        if not len(epoch.cells):
            return
        if self._span_s:
            self._steps_s[round(epoch.time_s - self._span_s[1], 2)] += 1
        self._span_s = (self._span_s[0] if self._span_s else epoch.time_s), epoch.time_s
        self._times_s.append(epoch.time_s)
        # Bytes and `take` copy records several times faster than `array` and an index do.
        cells = np.frombuffer(bytearray(np.asarray(epoch.cells, CELL).tobytes()), CELL)
        self._slips.note(cells, self._infos[-1])
        written = np.flatnonzero(np.isfinite(cells["phase_m"] * frequencies_hz(cells)))
        cells["lock_s"][written[self._slips.take(cells.take(written))]] = 0.0
        self._cells.append(cells.tobytes())
        if len(self._cells) == _BATCH_EPOCHS:
            self._flush()

    def close(self) -> None:
        """Write the file, and leave `out` open. RINEX cannot be without observations."""
        if self._spool.closed:
            return
        with self._spool:
            self._flush()
            types, fields = self._types()
            if not types or not self._span_s:
                raise InputError(f"{self._marker}: there are no observations to write as RINEX")
            known = np.flatnonzero(self._channels != NO_CHANNEL).tolist()
            channels = {sat: int(self._channels[sat]) for sat in known}
            interval_s = self._steps_s.most_common(1)[0][0] if self._steps_s else None
            before = self._infos[0]
            records = header_records(
                self._marker, self._comments, before, types, channels, self._span_s, interval_s
            )
            self._out.write("".join(records).encode())
            self._spool.seek(0)
            for info, batches in zip(self._infos, self._batches, strict=True):
                self._out.write("".join(event_records(before, info)).encode())
                for _ in range(batches):
                    self._write_batch(info, fields)
                before = info

    def _flush(self) -> None:
        if not self._cells:
            return
        content = b"".join(self._cells)
        cells = np.frombuffer(content, CELL)
        _note_types(self._occurring, cells, in_rinex_units(cells, StationInfo()))
        tuned = (cells["sat"] // PER_SYSTEM == System.GLONASS) & (cells["channel"] != NO_CHANNEL)
        self._channels[cells["sat"][tuned]] = cells["channel"][tuned]
        counts = [len(part) // CELL.itemsize for part in self._cells]
        self._spool.write(np.array([len(counts), *counts], np.int64).tobytes())
        self._spool.write(np.array(self._times_s, np.float64).tobytes())
        self._spool.write(content)
        self._batches[-1] += 1
        self._times_s, self._cells = [], []

    def _types(self) -> tuple[dict[System, list[str]], Integers]:
        """The types of each system, and the field by system, signal and quantity."""
        types: dict[System, list[str]] = {}
        fields = np.zeros(self._occurring.shape, np.int64)
        for index, signal, quantity in np.argwhere(self._occurring).tolist():
            names = types.setdefault(System(index), [])
            fields[index, signal, quantity] = len(names)
            names.append(QUANTITIES[quantity] + SIGNAL_CODES[System(index)][signal])
        return types, fields

    def _write_batch(self, info: StationInfo, fields: Integers) -> None:
        size = int(np.frombuffer(self._spool.read(8), np.int64)[0])
        counts = np.frombuffer(self._spool.read(8 * size), np.int64)
        times_s = np.frombuffer(self._spool.read(8 * size), np.float64)
        cells = np.frombuffer(self._spool.read(CELL.itemsize * int(counts.sum())), CELL)

        starts_line = np.diff(cells["sat"], prepend=-1) != 0
        first_cells = np.cumsum(counts) - counts
        starts_line[first_cells] = True
        lines = np.cumsum(starts_line) - 1
        text = np.full((lines[-1] + 1, 4 + FIELD_WIDTH * (fields.max() + 1)), ord(" "), np.uint8)
        text[:, :3] = _NAMES[cells["sat"][starts_line]]
        lengths = np.full(len(text), 3)
        flags = (cells["lock_s"] == 0) + 2 * cells["half_cycle"].astype(np.int64)
        cell_fields = fields[cells["sat"] // PER_SYSTEM, cells["signal"]]
        _print(text, lengths, lines, cell_fields, in_rinex_units(cells, info), flags)
        body = _joined(text, lengths).tobytes()

        first_lines = np.append(lines[first_cells], len(text))
        offsets = np.append(0, np.cumsum(lengths + 1))[first_lines].tolist()
        satellites = np.diff(first_lines).tolist()
        for index, time_s in enumerate(times_s.tolist()):
            self._out.write(epoch_record(time_s, satellites[index]).encode())
            self._out.write(body[offsets[index] : offsets[index + 1]])


def _stated(info: StationInfo) -> tuple[list[str], bool | None]:
    return station_records(info), info.glonass_aligned


def in_rinex_units(cells: Records, info: StationInfo) -> Floats:
    """Code (m), phase with its bias (cycles), Doppler (Hz) and C/N0 (dB-Hz). Shape (cells, 4)."""
    phases_m = cells["phase_m"] + added_biases_m(info)[cells["sat"] // PER_SYSTEM, cells["signal"]]
    per_m = frequencies_hz(cells) / LIGHT_M_S
    columns = (cells["code_m"], phases_m * per_m, -cells["rate_m_s"] * per_m, cells["cn0_dbhz"])
    return np.stack(columns, axis=1)


@compiled
def _note_types(occurring: Flags, cells: Records, values: Floats) -> None:
    for c in range(len(cells)):
        for quantity in range(values.shape[1]):
            if np.isfinite(values[c, quantity]):
                occurring[cells[c].sat // PER_SYSTEM, cells[c].signal, quantity] = True


@compiled
def _joined(text: Bytes, lengths: Integers) -> Bytes:
    """The lines without their padding, each with its line feed."""
    body, end = np.full(lengths.sum() + len(text), 10, np.uint8), 0
    for line in range(len(text)):
        for column in range(lengths[line]):
            body[end + column] = text[line, column]
        end += lengths[line] + 1
    return body


@compiled
def _print(
    text: Bytes,
    lengths: Integers,
    lines: Integers,
    fields: Integers,
    values: Floats,
    flags: Integers,
) -> None:
    """Put each value that fits into its field as F14.3, and note how long the lines get."""
    for cell in range(len(lines)):
        line = lines[cell]
        for quantity in range(4):
            value = values[cell, quantity]
            if not -999_999_999.999 < value < 9_999_999_999.999:
                continue
            end = 3 + FIELD_WIDTH * fields[cell, quantity] + 14
            digits = int(abs(value) * 1000.0 + 0.5)
            negative = value < 0 and digits > 0
            column = end - 1
            while digits or column >= end - 5:
                if column == end - 4:
                    text[line, column] = 46
                else:
                    text[line, column] = 48 + digits % 10
                    digits //= 10
                column -= 1
            if negative:
                text[line, column] = 45
            if quantity == PHASE and flags[cell]:
                text[line, end] = 48 + flags[cell]
                end += 1
            lengths[line] = max(lengths[line], end)
