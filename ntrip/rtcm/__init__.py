"""RTCM 3: bytes to frames to epochs, ephemerides and station descriptions, and back.

Observations and the CRC are packed in numba. The other messages are tables of fields that serve
both directions, which leaves pyrtcm as an independent check. `RTCM_COMPARE_ALL=1` has the tests
compare every frame of every log with it, rather than a sample.

- Where a stream has legacy messages and MSM for one system, MSM wins.
- MSM1 to MSM3, 1001, 1003, 1009 and 1011 lack whole ranges, and are not used.
- MSM phases of one band are aligned by definition, and legacy ones if 1005 or 1006 says so. If it
  says that they are not, each band keeps only the commoner of the civil and the P code's phases,
  since the sign of the offset depends on the make.
- A new station id on a stream discards the position and antenna, until they are told again.
- Our 1020 claims no additional data. An empty 1230 has one byte of padding, or RTKLIB refuses it.
"""

from ntrip.rtcm.decoder import DecodeCounts, StreamDecoder
from ntrip.rtcm.editing import PhaseKey, station_id_of, with_station_id, with_zero_locks
from ntrip.rtcm.encoder import EpochEncoder, ObservationFormat, encode_epoch
from ntrip.rtcm.ephemerides import encode_ephemeris
from ntrip.rtcm.framing import Framer, message_type
from ntrip.rtcm.legacy import LEGACY_SIGNALS, align_legacy_phases
from ntrip.rtcm.residuals import encode_residuals
from ntrip.rtcm.stations import (
    STATION_MESSAGES,
    encode_antenna,
    encode_equipment,
    encode_glonass_biases,
    encode_physical_station,
    encode_position,
    for_stations,
)
from ntrip.rtcm.survey import LogSurvey, survey_log

__all__ = [
    "LEGACY_SIGNALS",
    "STATION_MESSAGES",
    "DecodeCounts",
    "EpochEncoder",
    "Framer",
    "LogSurvey",
    "ObservationFormat",
    "PhaseKey",
    "StreamDecoder",
    "align_legacy_phases",
    "encode_antenna",
    "encode_ephemeris",
    "encode_epoch",
    "encode_equipment",
    "encode_glonass_biases",
    "encode_physical_station",
    "encode_position",
    "encode_residuals",
    "for_stations",
    "message_type",
    "station_id_of",
    "survey_log",
    "with_station_id",
    "with_zero_locks",
]
