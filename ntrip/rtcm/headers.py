"""What every observation message opens with: station id, time tag and multiple-message bit.

Times are whole milliseconds here, so that the tags of different systems compare exactly.
"""

import functools
from typing import NamedTuple

from models import gpstime
from models.signals import System
from ntrip.rtcm.bits import CRC_BYTES, HEADER_BYTES
from ntrip.rtcm.framing import OVERHEAD_BYTES, MalformedError, frame_header

DAY_MS = 1000 * gpstime.DAY_S
WEEK_MS = 1000 * gpstime.WEEK_S
BEIDOU_LAG_MS = 1000 * gpstime.BEIDOU_LAG_S
_MOSCOW_OFFSET_MS = 1000 * gpstime.MOSCOW_OFFSET_S

MSM_BASES = {
    System.GPS: 1070,
    System.GLONASS: 1080,
    System.GALILEO: 1090,
    System.QZSS: 1110,
    System.BEIDOU: 1120,
}
"""A message number is its system's base plus the MSM level."""
_LEGACY_GLONASS = range(1009, 1013)

TAG_SYSTEMS: dict[int, System] = {
    **dict.fromkeys(range(1001, 1005), System.GPS),
    **dict.fromkeys(_LEGACY_GLONASS, System.GLONASS),
    **{base + level: System.GPS for base in (1100, 1130) for level in range(1, 8)},  # SBAS, NavIC
    **{base + level: system for system, base in MSM_BASES.items() for level in range(1, 8)},
}
"""The system in whose time a message is tagged, also for those whose content we pass over."""

TAG_BYTE = HEADER_BYTES + 3
_HEADER_BYTES = 7
_GLONASS, _BEIDOU = System.GLONASS, System.BEIDOU  # an enum's members are slow to look up
_TAG_BITS = 30
TIME_OF_DAY_BITS = 27


class Header(NamedTuple):
    station_id: int
    system: System
    """The system in whose time the message is tagged, as in `TAG_SYSTEMS`."""
    tag_ms: int
    """UTC time of day for GLONASS; GPS time of week for all others."""
    more: bool
    """The multiple-message bit: further messages of this epoch follow."""


def read_header(frame: bytes, number: int) -> Header:
    """The header of a frame whose message number is in `TAG_SYSTEMS`."""
    if len(frame) < OVERHEAD_BYTES + _HEADER_BYTES:
        raise MalformedError("the message ends inside its header")
    return _header(bytes(frame), number)


@functools.lru_cache(maxsize=64)  # each frame's header is asked for by several readers in turn
def _header(frame: bytes, number: int) -> Header:
    bits = int.from_bytes(frame[HEADER_BYTES : HEADER_BYTES + _HEADER_BYTES])
    station_id = bits >> 32 & 0xFFF
    bits >>= 4 if number in _LEGACY_GLONASS else 1
    system = TAG_SYSTEMS[number]
    if system is _GLONASS:
        # MSM puts a day of the week in front, which may be "unknown"; legacy has none.
        tag_ms = bits >> 1 & ((1 << TIME_OF_DAY_BITS) - 1)
        if tag_ms >= DAY_MS:
            raise MalformedError("the time tag is beyond the end of the day")
        return Header(station_id, system, (tag_ms - _MOSCOW_OFFSET_MS) % DAY_MS, bool(bits & 1))
    tag_ms = bits >> 1 & ((1 << _TAG_BITS) - 1)
    if system is _BEIDOU and tag_ms >= (1 << _TAG_BITS) - BEIDOU_LAG_MS:
        # Some receivers let BeiDou time go negative for the first 14 s of the GPS week.
        tag_ms -= 1 << _TAG_BITS
    if tag_ms >= WEEK_MS:
        raise MalformedError("the time tag is beyond the end of the week")
    if system is _BEIDOU:
        tag_ms = (tag_ms + BEIDOU_LAG_MS) % WEEK_MS
    return Header(station_id, system, tag_ms, bool(bits & 1))


def resolve_ms(header: Header, reference_s: float) -> int:
    """The GPS time nearest to `reference_s` that has the header's tag."""
    if header.system is not _GLONASS:
        return int(gpstime.nearest(header.tag_ms, WEEK_MS, 1000 * reference_s))
    utc_ms = int(gpstime.nearest(header.tag_ms, DAY_MS, 1000 * reference_s))
    seconds, milliseconds = divmod(utc_ms, 1000)
    return 1000 * int(gpstime.from_utc(seconds)) + milliseconds


def tags_ms(time_ms: int) -> tuple[int, int]:
    """`Header.tag_ms` at a GPS time: of all systems but GLONASS, and of GLONASS."""
    return time_ms % WEEK_MS, (time_ms - 1000 * gpstime.leap_seconds(time_ms / 1000)) % DAY_MS


def blank_frame(
    number: int, time_ms: int | None, more: bool, rest: int, rest_bits: int, body_bits: int
) -> bytes:
    """A frame that lacks only its station id, body and checksum, which are left zero.

    `rest` is the part of the message's header that follows the multiple-message bit. Without
    `time_ms` the time tag is left zero too.
    """
    tag = 0 if time_ms is None else _tag(number, time_ms)
    header = ((number << (12 + _tag_bits(number)) | tag) << 1 | more) << rest_bits | rest
    header_bits = 12 + 12 + _tag_bits(number) + 1 + rest_bits
    size = (header_bits + body_bits + 7) // 8
    payload = (header << (8 * size - header_bits)).to_bytes(size)
    return frame_header(size) + payload + bytes(CRC_BYTES)


@functools.lru_cache(maxsize=256)
def tag_word(number: int, time_ms: int) -> int:
    """The 32 bits from `TAG_BYTE` on that hold a message's time tag, with all else zero."""
    return _tag(number, time_ms) << (32 - _tag_bits(number))


def _tag_bits(number: int) -> int:
    return TIME_OF_DAY_BITS if number in _LEGACY_GLONASS else _TAG_BITS


def _tag(number: int, time_ms: int) -> int:
    system = TAG_SYSTEMS[number]
    if system is System.GLONASS:
        moscow_ms = time_ms - 1000 * gpstime.leap_seconds(time_ms / 1000) + _MOSCOW_OFFSET_MS
        day, tag = divmod(moscow_ms % WEEK_MS, DAY_MS)
        if number not in _LEGACY_GLONASS:
            tag |= day << TIME_OF_DAY_BITS
    else:
        tag = (time_ms - (BEIDOU_LAG_MS if system is System.BEIDOU else 0)) % WEEK_MS
    return tag
