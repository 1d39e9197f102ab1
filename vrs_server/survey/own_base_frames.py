"""An own base's stream as the core gets it: with the adopted position, and never the one it tells.

Relays, recordings and caster nodes all take their frames from the core, so none can hold the rough
position. Only messages that are known to have no position in them pass.
"""

import contextlib
import math

from models.antenna import NULL_ANTENNA
from models.observations import PhaseAlignment, StationInfo
from ntrip import rtcm
from ntrip.rtcm.ephemerides import EPHEMERIS_MESSAGES
from ntrip.rtcm.framing import MalformedError
from ntrip.rtcm.headers import TAG_SYSTEMS
from ntrip.rtcm.stations import SYSTEM_PARAMETERS, decode_station
from vrs_server.survey.adoption import has_unknown_centre
from vrs_server.survey.result import Placement

_POSITIONS, _BIASES = (1005, 1006), 1230
_PASSED = frozenset({*TAG_SYSTEMS, *EPHEMERIS_MESSAGES, SYSTEM_PARAMETERS, _BIASES})
_DESCRIBE_EVERY_S = 10.0
_MOST_FRAMES = 512  # an epoch, with every ephemeris


class HeldFrames:
    """Holds back each epoch's frames until the watch has vouched for it."""

    def __init__(self) -> None:
        self._open: list[bytes] = []
        self._whole: list[bytes] = []
        self._biases: list[bytes] = []
        self._alignment, self._station_id = PhaseAlignment.UNSPECIFIED, 0
        self._whole_s, self._described_s = 0.0, -math.inf

    def add(self, frames: list[bytes]) -> None:
        for frame in frames:
            if (number := rtcm.message_type(frame)) in _POSITIONS:
                with contextlib.suppress(MalformedError):
                    self._alignment = decode_station(frame)[1].alignment or self._alignment
            elif number in _PASSED and len(self._open) < _MOST_FRAMES:
                self._open.append(frame)
                self._biases = [frame] if number == _BIASES else self._biases

    def end_epoch(self, time_s: float) -> None:
        """The frames so far are one epoch, which replaces any that was not taken."""
        self._whole, self._open, self._whole_s = self._open, [], time_s

    def take_over(self) -> None:
        """Another receiver sends from now on."""
        self._biases, self._alignment = [], PhaseAlignment.UNSPECIFIED

    def begin(self) -> None:
        """A new station takes the epochs from the next one on, and needs the station messages."""
        self._whole, self._described_s = [], -math.inf

    def take(self, placement: Placement, info: StationInfo) -> list[bytes]:
        """The last whole epoch, once, and now and then the station messages before it."""
        frames, self._whole = self._whole, []
        observations = (each for each in frames if rtcm.message_type(each) in TAG_SYSTEMS)
        if (first := next(observations, None)) is None:
            return frames
        station_id = rtcm.station_id_of(first) or 0
        is_recent = 0 <= self._whole_s - self._described_s < _DESCRIBE_EVERY_S
        if is_recent and station_id == self._station_id:
            return frames
        self._described_s, self._station_id = self._whole_s, station_id
        # Without a calibration it is the phase centre that was placed. A rover that knew the
        # antenna would take its offset off a second time.
        is_of_centre = not placement.calibrated and has_unknown_centre(placement)
        antenna = NULL_ANTENNA if is_of_centre else info.antenna or NULL_ANTENNA
        position = rtcm.encode_position(
            station_id,
            placement.arp_m,
            virtual=False,
            antenna_height_m=0.0,
            alignment=self._alignment,
        )
        return [
            position,
            rtcm.encode_antenna(station_id, antenna),
            rtcm.encode_equipment(station_id, antenna, info.receiver or ""),
            *self._biases,
            *frames,
        ]
