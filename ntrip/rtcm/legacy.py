"""The layout of the legacy observation messages 1002, 1004, 1010 and 1012, and their decoding.

Each satellite has one block of fields, in which everything is a difference from the L1 code.
"""

from typing import NamedTuple

import numpy as np

from models.compiled import Bytes, Floats, Integers, Records, compiled
from models.observations import zero_cells
from models.signals import (
    BANDS,
    LIGHT_M_S,
    NO_CHANNEL,
    PER_SYSTEM,
    SIGNAL_IDS,
    SIGNAL_SLOTS,
    System,
    carrier_hz,
)
from ntrip.rtcm.bits import CRC_BYTES, PAYLOAD_BIT, read_signed, read_unsigned
from ntrip.rtcm.framing import MalformedError
from ntrip.rtcm.locktime import LEGACY_LOCK_S

MAX_SATELLITES = 31
HIGHEST_NUMBER = 32  # those above are reserved or SBAS
COUNT_BITS = 5
SMOOTHING_BITS = 4
CODE_STEP_M = 0.02
INVALID_CODE = 0x80000
"""Marks an L1 code that serves only as the base of the other values."""
PHASE_STEP_M = 0.0005
CN0_STEP_DBHZ = 0.25
ROLLOVER_CYCLES = 1500
LIGHT_MS_M = LIGHT_M_S / 1000

NUMBER, SIGNAL_1, CHANNEL, CODE_1, PHASE_1, LOCK_1, AMBIGUITY, CN0_1 = range(8)
SIGNAL_2, CODE_2, PHASE_2, LOCK_2, CN0_2 = range(8, 13)


class LegacyLayout(NamedTuple):
    system: int
    body_bit: int
    """Where in the frame the first satellite's block begins."""
    ambiguity_m: float
    """The modulus of the L1 code."""
    widths: Integers
    """Bits in each of the fields above."""
    offsets: Integers
    """Where each field begins in a block and, last, the block's length."""
    signals: Integers
    """Signal id by band and code indicator; 0 for a reserved indicator."""


def _ids(system: System, codes: str) -> tuple[int, ...]:
    return tuple(SIGNAL_IDS[system].get(code, 0) for code in codes.split())


def _layout(system: System, *, dual: bool) -> LegacyLayout:
    if system is System.GPS:
        header_bits, ambiguity_ms, widths = 64, 1, [6, 1, 0, 24, 20, 7, 8, 8]
        # Cross-correlated P(Y) has no MSM id of its own; its carrier is that of 2W.
        codes = ("1C 1P - -", "2X 2P 2W 2W")
    else:
        header_bits, ambiguity_ms, widths = 61, 2, [6, 1, 5, 25, 20, 7, 7, 8]
        codes = ("1C 1P - -", "2C 2P - -")
    widths += [2, 14, 20, 7, 8] if dual else [0] * 5
    return LegacyLayout(
        int(system),
        PAYLOAD_BIT + header_bits,
        ambiguity_ms * LIGHT_MS_M,
        np.array(widths, np.int64),
        np.cumsum([0, *widths], dtype=np.int64),
        np.array([_ids(system, band) for band in codes], np.int64),
    )


LEGACY_LAYOUTS = {
    1002: _layout(System.GPS, dual=False),
    1004: _layout(System.GPS, dual=True),
    1010: _layout(System.GLONASS, dual=False),
    1012: _layout(System.GLONASS, dual=True),
}
LEGACY_SIGNALS: dict[System, tuple[tuple[int, ...], tuple[int, ...]]] = {
    System.GPS: (_ids(System.GPS, "1C 1W 1P"), _ids(System.GPS, "2W 2P 2X 2L 2S 2C")),
    System.GLONASS: (_ids(System.GLONASS, "1C 1P"), _ids(System.GLONASS, "2P 2C")),
}
"""The L1 and the L2 signals that 1004 and 1012 can name, in order of preference."""

_P_SIGNALS = {
    System.GPS: _ids(System.GPS, "1P 1W 2P 2W"),
    System.GLONASS: _ids(System.GLONASS, "1P 2P"),
}
"""The signals on the P code's carrier, which is in quadrature with that of the civil codes."""


def align_legacy_phases(cells: Records) -> None:
    """Leave only phases that agree on each band, for a station whose DF364 says unaligned.

    A 1004 or 1012 may give the civil code of one satellite and the P code of the next. The phases
    of whichever fewer satellites have become NaN, in place; a tie keeps the reference signal of
    RINEX 3.04, table A23. They are not shifted instead, because the sign of the quarter cycle
    depends on the receiver's make and firmware (NovAtel's Waypoint manual, "Edit GPS L2C Phase
    Correction"). A band on which a satellite has several signals came by MSM, and is left alone.
    """
    systems = cells["sat"] // PER_SYSTEM
    bands = BANDS[systems, cells["signal"]]
    has_phase = ~np.isnan(cells["phase_m"])
    for system, p_signals in _P_SIGNALS.items():
        is_p = np.isin(cells["signal"], p_signals)
        for band in (1, 2):
            on_band = (systems == system) & (bands == band)
            p_code, civil = on_band & has_phase & is_p, on_band & has_phase & ~is_p
            if not (p_code.any() and civil.any()):
                continue
            if len(np.unique(cells["sat"][on_band])) < on_band.sum():
                continue
            reference, other = (
                (p_code, civil) if (system, band) == (System.GPS, 2) else (civil, p_code)
            )
            cells["phase_m"][other if other.sum() <= reference.sum() else reference] = np.nan


class LegacyDecoder:
    """Decodes one stream's legacy messages.

    A station keeps phase minus code inside its field by steps of 1500 cycles. Undoing them takes
    a memory of each signal's last value.
    """

    def __init__(self) -> None:
        self._station_id: int | None = None
        self._last = np.zeros((0, SIGNAL_SLOTS, 2))
        """By satellite and signal: phase minus code (m) with its steps undone, and lock time."""

    def decode(self, frame: bytes, layout: LegacyLayout, station_id: int) -> tuple[Records, int]:
        """The cells in the message's order, and the number of cells of unknown signals."""
        cells = zero_cells(2 * MAX_SATELLITES)
        leads_m = np.zeros(len(cells))
        known, unknown = _unpack(np.frombuffer(frame, np.uint8), *layout, cells, leads_m)
        if known < 0:
            raise MalformedError("the satellite count promises more than the message holds")
        if station_id != self._station_id:
            self._station_id = station_id
            self._last = np.full((2 * PER_SYSTEM, SIGNAL_SLOTS, 2), np.nan)
        cells = cells[:known]
        _undo_rollovers(cells, leads_m, self._last)
        return cells, unknown


@compiled
def _undo_rollovers(cells: Records, leads_m: Floats, last: Floats) -> None:
    """Make phases that are `leads_m` above the L1 code continuous; NaN without a wavelength."""
    for c in range(len(cells)):
        cell, step_m = cells[c], ROLLOVER_CYCLES * LIGHT_M_S / carrier_hz(cells[c])
        if np.isnan(leads_m[c] + step_m):
            cell.phase_m = np.nan
            continue
        own, rollover_m = last[cell.sat, cell.signal], 0.0
        if cell.lock_s >= own[1]:  # else the arc is new
            rollover_m = step_m * np.rint((own[0] - leads_m[c]) / step_m)
        own[0], own[1] = leads_m[c] + rollover_m, cell.lock_s
        cell.phase_m += rollover_m


@compiled
def _unpack(
    frame: Bytes,
    system: int,
    body_bit: int,
    ambiguity_m: float,
    widths: Integers,
    offsets: Integers,
    signals: Integers,
    cells: Records,
    leads_m: Floats,
) -> tuple[int, int]:
    """Fill `cells`, and `leads_m` with phase minus L1 code.

    Returns the counts of known and unknown cells, or −1 if the message is malformed.
    """
    limit = 8 * (len(frame) - CRC_BYTES)
    if limit < body_bit:
        return -1, 0
    count_bit = body_bit - SMOOTHING_BITS - COUNT_BITS
    count = read_unsigned(frame, count_bit, body_bit - count_bit) >> SMOOTHING_BITS
    if limit < body_bit + count * offsets[-1]:
        return -1, 0

    def unsigned(block: int, field: int) -> int:
        return read_unsigned(frame, block + offsets[field], widths[field])

    def signed(block: int, field: int) -> float:
        return read_signed(frame, block + offsets[field], widths[field])

    known = unknown = 0
    for place in range(count):
        block = body_bit + place * offsets[-1]
        number = unsigned(block, NUMBER)
        if not 1 <= number <= HIGHEST_NUMBER:
            continue
        channel = unsigned(block, CHANNEL) - 7
        ambiguity = unsigned(block, AMBIGUITY)
        code = unsigned(block, CODE_1)
        base_m = ambiguity * ambiguity_m + code * CODE_STEP_M
        if ambiguity == 0:
            base_m = np.nan
        for band in range(2):
            lead_m = signed(block, PHASE_2 if band else PHASE_1) * PHASE_STEP_M
            # Beside an invalid L1 phase, the L1 code may be no more than the base of the L2 values.
            code_m = np.nan if code == INVALID_CODE or np.isnan(lead_m) else base_m
            if band:
                code_m = base_m + signed(block, CODE_2) * CODE_STEP_M
                if np.isnan(code_m) and np.isnan(base_m + lead_m):
                    continue
            signal = signals[band, unsigned(block, SIGNAL_2 if band else SIGNAL_1)]
            if signal == 0:
                unknown += 1
                continue
            cn0 = unsigned(block, CN0_2 if band else CN0_1)

            cell = cells[known]
            cell["sat"] = PER_SYSTEM * system + number - 1
            cell["signal"] = signal
            cell["channel"] = channel if widths[CHANNEL] > 0 and channel < 7 else NO_CHANNEL
            cell["code_m"] = code_m
            cell["phase_m"] = base_m + lead_m
            cell["rate_m_s"] = np.nan
            cell["cn0_dbhz"] = cn0 * CN0_STEP_DBHZ if cn0 else np.nan
            cell["lock_s"] = LEGACY_LOCK_S[unsigned(block, LOCK_2 if band else LOCK_1)]
            leads_m[known] = lead_m
            known += 1
    return known, unknown
