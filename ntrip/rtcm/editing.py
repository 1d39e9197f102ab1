"""Changes to frames that are relayed as they came: the station id, lock times and time tags.

Fields are edited in place, so messages and signals that the decoder passes over are covered too.
Bits count from the start of the payload. The layouts are those of RTCM 10403.3, section 3.5.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple, TypeAlias

from ntrip.rtcm.bits import CRC_BYTES, HEADER_BYTES
from ntrip.rtcm.framing import (
    MAX_PAYLOAD_BYTES,
    OVERHEAD_BYTES,
    MalformedError,
    framed,
    message_type,
)
from ntrip.rtcm.headers import DAY_MS, TIME_OF_DAY_BITS
from ntrip.rtcm.layout import Field
from ntrip.rtcm.msm import INVALID_WHOLE_MS, MAX_CELLS

PhaseKey: TypeAlias = tuple[int, int, int]
"""Names a phase in a stream: message number, satellite number, and MSM signal id or legacy band.

The message number stands for the constellation. It also keeps apart the copies of a phase in a
stream with several formats, because a rover may read only one of them.
"""

_STATION_ID = Field("station id", 12)
_MSM_LEVELS = {base + level: level for base in range(1070, 1140, 10) for level in range(1, 8)}
_STATION_ID_BITS = {
    **dict.fromkeys([*range(1001, 1014), 1029, *range(1032, 1036), 1230, *_MSM_LEVELS], 12),
    # The network residuals put their time tag first.
    **dict.fromkeys([1030, 1303, 1304, 1305], 32),
    1031: 29,
}
"""Where DF003 begins, by message number."""

_LEGACY_PHASE_BITS, _LEGACY_LOCK_BITS = 20, 7
_TAG_BIT, _DAY_BITS, _UNKNOWN_DAY = 24, 3, 7


class _LegacyLayout(NamedTuple):
    header_bits: int
    block_bits: int
    """The length of one satellite's fields."""
    phase_bits: tuple[int, ...]
    """Where each band's phase begins in a block. Its lock time indicator follows it."""


_LEGACY_LAYOUTS = {
    1001: _LegacyLayout(64, 58, (31,)),
    1002: _LegacyLayout(64, 74, (31,)),
    1003: _LegacyLayout(64, 101, (31, 74)),
    1004: _LegacyLayout(64, 125, (31, 90)),
    1009: _LegacyLayout(61, 64, (37,)),
    1010: _LegacyLayout(61, 79, (37,)),
    1011: _LegacyLayout(61, 107, (37, 80)),
    1012: _LegacyLayout(61, 130, (37, 95)),
}


class _MsmLayout(NamedTuple):
    """Widths in bits: of all of a satellite's fields together, then of a cell's in order."""

    satellite: int
    code: int
    phase: int
    lock: int
    rest: int


_MSM_LAYOUTS = {
    2: _MsmLayout(10, 0, 22, 4, 1),
    3: _MsmLayout(10, 15, 22, 4, 1),
    4: _MsmLayout(18, 15, 22, 4, 7),
    5: _MsmLayout(36, 15, 22, 4, 22),
    6: _MsmLayout(18, 20, 24, 10, 11),
    7: _MsmLayout(36, 20, 24, 10, 26),
}
_SATELLITE_MASK_BIT, _SIGNAL_MASK_BIT, _CELL_MASK_BIT = 73, 137, 169


class _Phase(NamedTuple):
    key: PhaseKey
    valid: bool
    lock_bit: int
    lock_width: int


class _Payload:
    """The bits of a frame. A damaged frame, or a field beyond its end, is a MalformedError."""

    def __init__(self, frame: bytes) -> None:
        payload = bytes(frame[HEADER_BYTES:-CRC_BYTES])
        # A new checksum must not make a damaged frame look sound.
        if len(frame) > OVERHEAD_BYTES + MAX_PAYLOAD_BYTES or framed(payload) != frame:
            raise MalformedError("the frame's length or checksum is wrong")
        self._size = len(payload)
        self._bits = int.from_bytes(payload)

    def require(self, end_bit: int) -> None:
        if end_bit > 8 * self._size:
            raise MalformedError("the message ends before its last field")

    def read(self, bit: int, width: int) -> int:
        self.require(bit + width)
        return self._bits >> (8 * self._size - bit - width) & ((1 << width) - 1)

    def write(self, bit: int, width: int, value: int) -> None:
        self._bits ^= (self.read(bit, width) ^ value) << (8 * self._size - bit - width)

    def members(self, start_bit: int, end_bit: int) -> list[int]:
        """The places of the set bits of a mask, counted from 1."""
        width = end_bit - start_bit
        mask = self.read(start_bit, width)
        return [place for place in range(1, width + 1) if mask >> (width - place) & 1]

    def has_value(self, bit: int, width: int) -> bool:
        """Whether a signed field holds anything but its lowest value, which means invalid."""
        return self.read(bit, width) != 1 << (width - 1)

    def frame(self) -> bytes:
        return framed(self._bits.to_bytes(self._size))


def station_id_of(frame: bytes) -> int | None:
    """The reference station id (DF003) of a frame; None if it has none or is malformed."""
    try:
        _Payload(frame)
    except MalformedError:
        return None
    return read_station_id(frame)


def read_station_id(frame: bytes) -> int | None:
    """`station_id_of` a frame whose checksum is known to be right, as a `Framer`'s is."""
    bit = _STATION_ID_BITS.get(message_type(frame))
    if bit is None or (end := bit + _STATION_ID.width) > 8 * (len(frame) - OVERHEAD_BYTES):
        return None
    head = int.from_bytes(frame[HEADER_BYTES : HEADER_BYTES + (end + 7) // 8])
    return head >> (-end % 8) & ((1 << _STATION_ID.width) - 1)


def with_station_id(frame: bytes, station_id: int) -> bytes:
    """The frame with another reference station id and a new checksum.

    A frame without an id comes back unchanged. An id outside 0 to 4095 raises InputError.
    """
    raw = _STATION_ID.raw(station_id)
    if station_id_of(frame) in (None, raw):
        return frame
    payload = _Payload(frame)
    payload.write(_STATION_ID_BITS[message_type(frame)], _STATION_ID.width, raw)
    return payload.frame()


def with_glonass_tag_moved(frame: bytes, step_ms: int) -> bytes:
    """A GLONASS observation message with a later time tag. A malformed one comes back unchanged."""
    is_msm = message_type(frame) in _MSM_LEVELS
    bit = _TAG_BIT + _DAY_BITS * is_msm
    try:
        payload = _Payload(frame)
        days, tag_ms = divmod(payload.read(bit, TIME_OF_DAY_BITS) + step_ms, DAY_MS)
    except MalformedError:
        return frame
    payload.write(bit, TIME_OF_DAY_BITS, tag_ms)
    if is_msm and (day := payload.read(_TAG_BIT, _DAY_BITS)) != _UNKNOWN_DAY:
        payload.write(_TAG_BIT, _DAY_BITS, (day + days) % 7)
    return payload.frame()


def with_zero_locks(
    frame: bytes, hidden: Mapping[PhaseKey, int]
) -> tuple[bytes, dict[PhaseKey, int]]:
    """Zero each lock time indicator that has no entry in `hidden`, or is below its entry.

    Returns the new frame, and for each valid phase in it the indicator that a zero has replaced,
    else 0. A frame that has no lock time indicators, or is malformed, comes back unchanged.
    """
    number = message_type(frame)
    if number not in _LEGACY_LAYOUTS and _MSM_LEVELS.get(number) not in _MSM_LAYOUTS:
        return frame, {}
    find_phases = _legacy_phases if number in _LEGACY_LAYOUTS else _msm_phases
    try:
        payload = _Payload(frame)
        phases = list(find_phases(payload, number))
    except MalformedError:
        return frame, {}
    replaced = {}
    for phase in phases:
        indicator = payload.read(phase.lock_bit, phase.lock_width)
        is_kept = phase.key in hidden and indicator >= hidden[phase.key]
        if not is_kept:
            payload.write(phase.lock_bit, phase.lock_width, 0)
        if phase.valid:
            replaced[phase.key] = 0 if is_kept else indicator
    return payload.frame(), replaced


def _legacy_phases(payload: _Payload, number: int) -> Iterator[_Phase]:
    header_bits, block_bits, phase_bits = _LEGACY_LAYOUTS[number]
    count = payload.read(header_bits - 9, 5)  # four bits about smoothing end the header
    end_bit = header_bits + count * block_bits
    payload.require(end_bit)
    for block in range(header_bits, end_bit, block_bits):
        for band, offset in enumerate(phase_bits, 1):
            yield _Phase(
                (number, payload.read(block, 6), band),
                payload.has_value(block + offset, _LEGACY_PHASE_BITS),
                block + offset + _LEGACY_PHASE_BITS,
                _LEGACY_LOCK_BITS,
            )


def _msm_phases(payload: _Payload, number: int) -> Iterator[_Phase]:
    level = _MSM_LEVELS[number]
    widths = _MSM_LAYOUTS[level]
    sats = payload.members(_SATELLITE_MASK_BIT, _SIGNAL_MASK_BIT)
    signals = payload.members(_SIGNAL_MASK_BIT, _CELL_MASK_BIT)
    grid = list(product(range(len(sats)), signals))
    if len(grid) > MAX_CELLS:
        raise MalformedError("the masks span more cells than a message may have")
    body_bit = _CELL_MASK_BIT + len(grid)
    cells = [grid[place - 1] for place in payload.members(_CELL_MASK_BIT, body_bit)]
    phase_bit = body_bit + len(sats) * widths.satellite + len(cells) * widths.code
    lock_bit = phase_bit + len(cells) * widths.phase
    payload.require(lock_bit + len(cells) * (widths.lock + widths.rest))
    for index, (row, signal) in enumerate(cells):
        # From MSM4 on, the body opens with each satellite's range in whole milliseconds.
        has_range = level < 4 or payload.read(body_bit + 8 * row, 8) != INVALID_WHOLE_MS
        yield _Phase(
            (number, sats[row], signal),
            has_range and payload.has_value(phase_bit + index * widths.phase, widths.phase),
            lock_bit + index * widths.lock,
            widths.lock,
        )
