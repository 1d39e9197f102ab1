"""Observations to RTCM, for many stations that see the same signals at the same moment."""

import enum
import functools
import struct

import numpy as np

from models.compiled import Bytes, Floats, Integers, Records
from models.observations import CELL, Epoch, empty_cells
from models.signals import BANDS, NO_CHANNEL, PER_SYSTEM, SATELLITES
from ntrip.rtcm.ephemerides import CHANNELS
from ntrip.rtcm.headers import TAG_BYTE, tag_word
from ntrip.rtcm.legacy_packing import LegacyPacker
from ntrip.rtcm.msm_packing import MsmPacker

MAX_STATION_ID = 4095
_KNOWN = frozenset(map(tuple, np.argwhere(BANDS).tolist()))  # by system and signal
_WORD = struct.Struct(">I")
_TIME_TOLERANCE_MS = 1e-3  # a few steps of a float that holds GPS seconds


class ObservationFormat(enum.StrEnum):
    MSM4 = "msm4"
    MSM5 = "msm5"
    MSM7 = "msm7"
    LEGACY = "legacy"
    """1004 and 1012: GPS and GLONASS, with one signal each on L1 and L2."""


_MSM_LEVELS = {ObservationFormat.MSM4: 4, ObservationFormat.MSM5: 5, ObservationFormat.MSM7: 7}


class EpochEncoder:
    """The messages of one epoch, laid out once and filled in for any number of stations.

    Satellite, signal, channel, half-cycle flag and C/N0 come from `cells`, which are ordered as
    in an `Epoch`. The legacy format leaves out the cells that it cannot name. `sats` and
    `systems` are the sets of those in `cells`.
    """

    def __init__(self, format: ObservationFormat, time_s: float, cells: Records) -> None:
        time_ms = round(1000 * time_s)
        if abs(1000 * time_s - time_ms) > _TIME_TOLERANCE_MS:
            raise ValueError(f"RTCM cannot tag {time_s:.6f} s, which is not a whole millisecond")
        self._cells = cells = np.frombuffer(bytearray(np.asarray(cells, CELL).tobytes()), CELL)
        signals = cells["sat"].tobytes(), cells["signal"].tobytes(), cells["channel"].tobytes()
        self._packer, self.sats, self.systems = _layout(format, *signals)
        self._template = template = self._packer.template.copy()
        for number, start in self._packer.frames:
            [word] = _WORD.unpack_from(template, start + TAG_BYTE)
            _WORD.pack_into(template, start + TAG_BYTE, word | tag_word(number, time_ms))

    def encode(
        self,
        station_ids: Integers,
        code_m: Floats,
        phase_m: Floats,
        rate_m_s: Floats,
        lock_s: Floats,
    ) -> Bytes:
        """One row of finished frames for each station, from values by station and cell.

        A value that is NaN or that its field cannot hold is sent as invalid. A phase within 950 m
        of its code always fits. Lock times are rounded down.
        """
        station_ids = np.array(station_ids, np.int64)
        ids = station_ids.tolist() if station_ids.ndim == 1 else [-1]
        if ids and not 0 <= min(ids) <= max(ids) <= MAX_STATION_ID:
            raise ValueError(f"station ids must be a row of numbers from 0 to {MAX_STATION_ID}")
        shape = (len(station_ids), len(self._cells))
        code_m, phase_m, rate_m_s, lock_s = [
            _kernel_array(each, shape) for each in (code_m, phase_m, rate_m_s, lock_s)
        ]
        template = self._template
        rows = np.frombuffer(template * shape[0], np.uint8).reshape(shape[0], len(template))
        self._packer.pack(rows, station_ids, code_m, phase_m, rate_m_s, lock_s, self._cells)
        return rows


def encode_epoch(format: ObservationFormat, epoch: Epoch, station_id: int) -> bytes:
    """The frames of one station's own observations. A lock time that is NaN is sent as 0."""
    values = (epoch.cells[name][None] for name in ("code_m", "phase_m", "rate_m_s", "lock_s"))
    encoder = EpochEncoder(format, epoch.time_s, epoch.cells)
    return encoder.encode(np.array([station_id]), *values).tobytes()


@functools.lru_cache(maxsize=2048)
def _layout(
    format: ObservationFormat, sats: bytes, signals: bytes, channels: bytes
) -> tuple[LegacyPacker | MsmPacker, frozenset[int], frozenset[int]]:
    """The packer for cells with these columns, which stay the same for minutes, and their sets of
    satellites and systems."""
    cells = empty_cells(len(signals))
    for name, column in ("sat", sats), ("signal", signals), ("channel", channels):
        cells[name] = np.frombuffer(column, CELL[name])
    _check_cells(cells)
    is_legacy, present = format == ObservationFormat.LEGACY, frozenset(cells["sat"].tolist())
    packer = LegacyPacker(None, cells) if is_legacy else MsmPacker(_MSM_LEVELS[format], None, cells)
    return packer, present, frozenset(sat // PER_SYSTEM for sat in present)


def _check_cells(cells: Records) -> None:
    """The kernels trust the masks, so whatever would make a mask lie is refused here."""
    last = (-1, 0)
    for sat, signal, channel in cells[["sat", "signal", "channel"]].tolist():
        if not (0 <= sat < SATELLITES and (sat // PER_SYSTEM, signal) in _KNOWN):
            raise ValueError(f"signal {signal} of satellite {sat} is not known")
        if channel != NO_CHANNEL and channel not in CHANNELS:
            raise ValueError(f"{channel} is not a frequency channel")
        if (sat, signal) <= last:
            raise ValueError("cells must be sorted by satellite and signal, with each only once")
        last = (sat, signal)


def _kernel_array(values: Floats, shape: tuple[int, int]) -> Floats:
    """`values` as the one array type that the kernels are compiled for."""
    values = np.ascontiguousarray(values, np.float64)
    if values.shape != shape:
        raise ValueError(f"expected values of shape {shape}, not {values.shape}")
    return values if values.flags.writeable else values.copy()
