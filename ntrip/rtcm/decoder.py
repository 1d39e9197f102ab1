"""One stream's frames to epochs, ephemerides and station descriptions."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from models.compiled import Records
from models.ephemeris import Ephemeris, GlonassEphemeris
from models.observations import Epoch, StationInfo
from models.signals import NO_CHANNEL, System
from ntrip.rtcm.assembly import LEGACY_LEVEL, EpochAssembler, Part
from ntrip.rtcm.ephemerides import EPHEMERIS_MESSAGES, decode_ephemeris
from ntrip.rtcm.framing import OVERHEAD_BYTES, MalformedError, message_type
from ntrip.rtcm.headers import BEIDOU_LAG_MS, TAG_SYSTEMS, Header, read_header, resolve_ms
from ntrip.rtcm.legacy import LEGACY_LAYOUTS, LegacyDecoder
from ntrip.rtcm.msm import MSM_MESSAGES, decode_msm
from ntrip.rtcm.stations import STATION_MESSAGES, SYSTEM_PARAMETERS, decode_station

Event: TypeAlias = Epoch | Ephemeris | StationInfo

_PLAUSIBLE_STEP_S = 6 * 3600  # a wrong step of this size still leaves GLONASS on its right day
# Every station repeats its messages, and the same ephemerides, every few seconds.
_decode_station = functools.lru_cache(maxsize=4096)(decode_station)
_decode_ephemeris = functools.lru_cache(maxsize=1024)(decode_ephemeris)
_MINUTE_S = 60.0


@dataclass(slots=True)
class DecodeCounts:
    messages: Counter[int] = field(default_factory=Counter)
    """Every frame, by message number."""
    unknown_messages: Counter[int] = field(default_factory=Counter)
    """Those among them whose content is passed over."""
    unknown_signals: int = 0
    """Cells left out because their signal id is not known."""
    malformed: int = 0
    """Frames left out because, despite a valid checksum, they cannot be right."""


class StreamDecoder:
    """Decodes the frames of one stream, in order. No frame makes it raise.

    RTCM tags give only a time of week, or for GLONASS a time of day, so `reference_s` must be a
    GPS time within half a week of the data, or half a day for GLONASS. It then follows the data;
    a caller with a clock may overwrite it at any time. `glonass_channels` is consulted, by
    satellite, for the channels that the stream itself has not told.
    """

    def __init__(
        self, reference_s: float, glonass_channels: Mapping[int, int] | None = None
    ) -> None:
        self.reference_s = reference_s
        self.counts = DecodeCounts()
        self.station_id: int | None = None
        """The id in the latest observation or station message."""
        self._given_channels = {} if glonass_channels is None else glonass_channels
        self._own_channels: dict[int, int] = {}
        self._assembler = EpochAssembler()
        self._legacy = LegacyDecoder()
        self._described_id: int | None = None
        self._last_times_s: dict[bool, float] = {}
        self._beidou_keeps_own_time = False

    def decode(self, frame: bytes) -> list[Event]:
        """The ephemeris or station description in `frame`, and any epochs that it completes."""
        if len(frame) == OVERHEAD_BYTES:  # a keep-alive
            return []
        number = message_type(frame)
        self.counts.messages[number] += 1
        try:
            if number in TAG_SYSTEMS:
                return [*self._observations(frame, number)]
            if number in EPHEMERIS_MESSAGES:
                return [self._ephemeris(frame)]
            if number in STATION_MESSAGES:
                return self._station(frame)
        except MalformedError:
            self.counts.malformed += 1
            return []
        if number != SYSTEM_PARAMETERS:  # known, but of use only to `survey_log`
            self.counts.unknown_messages[number] += 1
        return []

    def flush(self) -> list[Epoch]:
        """The epoch that still waits for its last message, if any. Call it when the input ends."""
        return self._assembler.flush()

    def _ephemeris(self, frame: bytes) -> Ephemeris:
        ephemeris = _decode_ephemeris(bytes(frame), self.reference_s // _MINUTE_S * _MINUTE_S)
        if isinstance(ephemeris, GlonassEphemeris):
            self._own_channels[ephemeris.sat] = ephemeris.channel
        return ephemeris

    def _station(self, frame: bytes) -> list[Event]:
        station_id, info = _decode_station(bytes(frame))
        # The old station's last epoch must not come out after the new station's position.
        switched = station_id not in (self._described_id, self._assembler.station_id)
        epochs = self.flush() if switched else []
        self.station_id = self._described_id = station_id
        return [*epochs, info]

    def _observations(self, frame: bytes, number: int) -> list[Epoch]:
        header = read_header(frame, number)
        part = self._part(frame, number, header)
        time_ms = resolve_ms(header, self.reference_s)
        if header.system is System.BEIDOU:
            time_ms = self._beidou_time_ms(time_ms)
        elif header.system is System.GLONASS:
            time_ms = self._glonass_time_ms(header, time_ms)
        self._follow(header, time_ms / 1000)
        self.station_id = header.station_id
        return self._assembler.add(bytes(frame), time_ms, header.station_id, header.more, part)

    def _part(self, frame: bytes, number: int, header: Header) -> Part | None:
        if number in MSM_MESSAGES:
            system, level = MSM_MESSAGES[number]
            cells, unknown = decode_msm(frame, system, level)
        elif number in LEGACY_LAYOUTS:
            level = LEGACY_LEVEL
            cells, unknown = self._legacy.decode(frame, LEGACY_LAYOUTS[number], header.station_id)
        else:
            self.counts.unknown_messages[number] += 1
            return None
        self.counts.unknown_signals += unknown
        if header.system is System.GLONASS:
            self._fill_channels(cells)
        return Part(header.system, level, cells)

    def _fill_channels(self, cells: Records) -> None:
        channels = cells["channel"]
        for index, (sat, channel) in enumerate(
            zip(cells["sat"].tolist(), channels.tolist(), strict=True)
        ):
            if channel != NO_CHANNEL:
                self._own_channels[sat] = channel
            elif sat in self._own_channels:
                channels[index] = self._own_channels[sat]
            else:
                channels[index] = self._given_channels.get(sat, NO_CHANNEL)

    def _glonass_time_ms(self, header: Header, time_ms: int) -> int:
        """A GLONASS tag's time, on the day of the epoch being gathered if it fits that epoch.

        After a long gap, that epoch knows the day better than `reference_s` does.
        """
        open_ms = self._assembler.time_ms if self._assembler.parts else None
        if open_ms is None or open_ms == time_ms:
            return time_ms
        return open_ms if resolve_ms(header, open_ms / 1000) == open_ms else time_ms

    def _beidou_time_ms(self, time_ms: int) -> int:
        """Early firmware tags BeiDou in GPS time, which shows as a tag 14 s ahead of its epoch."""
        assembler = self._assembler
        if self._beidou_keeps_own_time or all(p.system == System.BEIDOU for p in assembler.parts):
            return time_ms
        # Once BeiDou has agreed with another system, 14 s can only be a gap in the stream.
        self._beidou_keeps_own_time = time_ms == assembler.time_ms
        return time_ms - BEIDOU_LAG_MS if time_ms - BEIDOU_LAG_MS == assembler.time_ms else time_ms

    def _follow(self, header: Header, time_s: float) -> None:
        """Move the reference along with the data, but make a long jump only on a second epoch."""
        by_day = header.system is System.GLONASS
        step_s = abs(time_s - self._last_times_s.get(by_day, time_s))
        self._last_times_s[by_day] = time_s
        if abs(time_s - self.reference_s) <= _PLAUSIBLE_STEP_S or 0 < step_s <= _PLAUSIBLE_STEP_S:
            self.reference_s = time_s
