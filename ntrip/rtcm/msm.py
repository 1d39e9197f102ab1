"""The layout of Multiple Signal Messages 4 to 7, and their decoding.

After the header come a satellite mask, a signal mask and a mask of the cells that these two span.
Then each satellite field for all satellites in turn, and each cell field for all cells in turn.
"""

import numpy as np

from models.compiled import Bytes, Floats, Integers, Records, compiled
from models.observations import zero_cells
from models.signals import BANDS, LIGHT_M_S, NO_CHANNEL, PER_SYSTEM, System
from ntrip.rtcm.bits import CRC_BYTES, PAYLOAD_BIT, read_signed, read_unsigned
from ntrip.rtcm.framing import MalformedError
from ntrip.rtcm.headers import MSM_BASES
from ntrip.rtcm.locktime import EXTENDED_LOCK_S, MSM_LOCK_S

MAX_CELLS = 64
SIGNAL_MASK_BITS = 32
SATELLITE_MASK_BIT = PAYLOAD_BIT + 73
SIGNAL_MASK_BIT = SATELLITE_MASK_BIT + PER_SYSTEM
CELL_MASK_BIT = SIGNAL_MASK_BIT + SIGNAL_MASK_BITS

WHOLE_MS, INFO, ROUGH_RANGE, ROUGH_RATE, CODE, PHASE, LOCK, HALF_CYCLE, CN0, RATE = range(10)
WIDTHS: dict[int, Integers] = {
    4: np.array([8, 0, 10, 0, 15, 22, 4, 1, 6, 0], np.int64),
    5: np.array([8, 4, 10, 14, 15, 22, 4, 1, 6, 15], np.int64),
    6: np.array([8, 0, 10, 0, 20, 24, 10, 1, 10, 0], np.int64),
    7: np.array([8, 4, 10, 14, 20, 24, 10, 1, 10, 15], np.int64),
}
"""Bits in each of the fields above, by MSM level. Those before CODE belong to a satellite."""
LOCK_TABLES_S = {4: MSM_LOCK_S, 5: MSM_LOCK_S, 6: EXTENDED_LOCK_S, 7: EXTENDED_LOCK_S}

ROUGH_RANGE_M = LIGHT_M_S / 1000 / 1024
INVALID_WHOLE_MS = 255
FINE_RATE_M_S = 1e-4
GLONASS = int(System.GLONASS)

MSM_MESSAGES = {
    base + level: (system, level) for system, base in MSM_BASES.items() for level in WIDTHS
}
"""The system and level of each message that we decode."""


@compiled
def resolutions(widths: Integers) -> tuple[float, float, float]:
    """The steps of code and phase in metres and of C/N0 in dB-Hz; all levels span the same."""
    return (
        2 * ROUGH_RANGE_M / (1 << widths[CODE]),
        8 * ROUGH_RANGE_M / (1 << widths[PHASE]),
        64 / (1 << widths[CN0]),
    )


@compiled
def locate_fields(bits: Integers, widths: Integers, body_bit: int, sats: int, cells: int) -> int:
    """Put into `bits` where each field's first value is, and return where the body ends."""
    for field in range(len(widths)):
        bits[field] = body_bit
        body_bit += widths[field] * (sats if field < CODE else cells)
    return body_bit


def decode_msm(frame: bytes, system: System, level: int) -> tuple[Records, int]:
    """The cells of known signals, in order, and the number of cells of unknown ones."""
    cells = zero_cells(MAX_CELLS)
    buffer = np.frombuffer(frame, np.uint8)
    known, unknown = _unpack(buffer, int(system), WIDTHS[level], LOCK_TABLES_S[level], cells)
    if known < 0:
        raise MalformedError("the masks promise more than the message holds")
    return cells[:known], unknown


@compiled
def _read_mask(frame: Bytes, start: int, end: int, places: Integers) -> int:
    """Put into `places` the offsets of the set bits, and return how many there are."""
    count = 0
    for bit in range(start, end):
        if frame[bit >> 3] & (0x80 >> (bit & 7)):
            places[count] = bit - start
            count += 1
    return count


@compiled
def _unpack(
    frame: Bytes, system: int, widths: Integers, lock_table_s: Floats, cells: Records
) -> tuple[int, int]:
    """Fill `cells`; return the counts of known and unknown cells, or −1 if malformed."""
    limit = 8 * (len(frame) - CRC_BYTES)
    if limit < CELL_MASK_BIT:
        return -1, 0
    work = np.empty((4, MAX_CELLS), np.int64)
    sats, signals, places, bits = work[0], work[1], work[2], work[3]
    sat_count = _read_mask(frame, SATELLITE_MASK_BIT, SIGNAL_MASK_BIT, sats)
    signal_count = _read_mask(frame, SIGNAL_MASK_BIT, CELL_MASK_BIT, signals)
    body_bit = CELL_MASK_BIT + sat_count * signal_count
    if sat_count * signal_count > MAX_CELLS or limit < body_bit:
        return -1, 0
    cell_count = _read_mask(frame, CELL_MASK_BIT, body_bit, places)
    if limit < locate_fields(bits, widths, body_bit, sat_count, cell_count):
        return -1, 0

    def unsigned(field: int, index: int) -> int:
        return read_unsigned(frame, bits[field] + index * widths[field], widths[field])

    def signed(field: int, index: int) -> float:
        return read_signed(frame, bits[field] + index * widths[field], widths[field])

    code_step_m, phase_step_m, cn0_step_dbhz = resolutions(widths)
    known = 0
    for index in range(cell_count):
        row = places[index] // signal_count
        signal = signals[places[index] % signal_count] + 1
        if BANDS[system, signal] == 0:
            continue
        whole_ms = unsigned(WHOLE_MS, row)
        rough_m = (1024 * whole_ms + unsigned(ROUGH_RANGE, row)) * ROUGH_RANGE_M
        # No satellite is within a light-millisecond: 0 comes from encoders that have no range.
        if whole_ms == INVALID_WHOLE_MS or whole_ms == 0:
            rough_m = np.nan
        channel = unsigned(INFO, row) - 7
        has_channel = system == GLONASS and widths[INFO] > 0 and channel < 7
        lock = unsigned(LOCK, index)
        cn0 = unsigned(CN0, index)

        cell = cells[known]
        cell["sat"] = PER_SYSTEM * system + sats[row]
        cell["signal"] = signal
        cell["channel"] = channel if has_channel else NO_CHANNEL
        cell["half_cycle"] = unsigned(HALF_CYCLE, index) == 1
        cell["code_m"] = rough_m + signed(CODE, index) * code_step_m
        cell["phase_m"] = rough_m + signed(PHASE, index) * phase_step_m
        cell["rate_m_s"] = signed(ROUGH_RATE, row) + signed(RATE, index) * FINE_RATE_M_S
        cell["cn0_dbhz"] = cn0 * cn0_step_dbhz if cn0 else np.nan
        cell["lock_s"] = lock_table_s[lock] if lock < len(lock_table_s) else 0.0
        known += 1
    return known, cell_count - known
