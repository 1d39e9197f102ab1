"""The text of the RINEX 3.04 and 2.11 header, epoch and event records that we write.

The phases have the GLONASS code-phase biases of 1230 applied. Version 3 states them in `GLONASS
COD/PHS/BIS`, and 2.11 in comments. When they change, an event record says so and the phases
concerned are flagged as slipped. RTKLIB reads such events, but georinex stops at the first one in a
version 3 file.
"""

import datetime as dt
import math
import textwrap
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from models import gpstime
from models.antenna import antenna_key
from models.formats.rinex_header import GLONASS_BIAS_CODES
from models.observations import StationInfo
from models.signals import System, satellite_name


def header_records(
    marker: str,
    comments: Sequence[str],
    info: StationInfo,
    types: Mapping[System, list[str]],
    channels: Mapping[int, int],
    span_s: tuple[float, float],
    interval_s: float | None,
) -> list[str]:
    records = [
        *_opening(3.04, types, marker, comments),
        _record("NON_PHYSICAL", "MARKER TYPE"),
        _record("", "OBSERVER / AGENCY"),
        *station_records(info),
    ]
    for system, names in types.items():
        entries = [f" {name}" for name in names]
        records += _continued(f"{system.letter}{len(names):5d}", entries, 13, "SYS / # / OBS TYPES")
    records.append(_record("DBHZ", "SIGNAL STRENGTH UNIT"))
    records += _timing(span_s, interval_s)
    for system, names in types.items():
        # A blank correction says that we shifted none: the phases are aligned as the source's were.
        phases = [f"{system.letter} {name}" for name in names if name[0] == "L"]
        records += [_record(text, "SYS / PHASE SHIFT") for text in phases or [system.letter]]
    slots = [f"{satellite_name(sat)} {channel:2d} " for sat, channel in sorted(channels.items())]
    records += _continued(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #")
    return [*records, _record("", "END OF HEADER")]


def header_records_2(
    marker: str,
    comments: Sequence[str],
    info: StationInfo,
    systems: Collection[System],
    types: Sequence[str],
    span_s: tuple[float, float],
    interval_s: float | None,
) -> list[str]:
    return [
        *_opening(2.11, systems, marker, comments),
        _record("", "OBSERVER / AGENCY"),
        *station_records(info, version=2),
        *(_bias_comments(info) if System.GLONASS in systems else []),
        _record(f"{1:6d}{1:6d}", "WAVELENGTH FACT L1/2"),
        *_continued(f"{len(types):6d}", [f"{name:>6}" for name in types], 9, "# / TYPES OF OBSERV"),
        *_timing(span_s, interval_s),
        _record("", "END OF HEADER"),
    ]


def station_records(info: StationInfo, version: int = 3) -> list[str]:
    position = "".join(f"{axis_m:14.4f}" for axis_m in info.position_m or (0.0, 0.0, 0.0))
    return [
        _record(f"{'':20}{_ascii(info.receiver or ''):.20}", "REC # / TYPE / VERS"),
        _record(f"{'':20}{_antenna(info.antenna or ''):.20}", "ANT # / TYPE"),
        _record(position, "APPROX POSITION XYZ"),
        _record(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        *([_record(_biases(info), "GLONASS COD/PHS/BIS")] if version >= 3 else []),
    ]


def epoch_record(time_s: float, satellites: int) -> str:
    moment = gpstime.to_calendar(time_s)
    return f"> {moment:%Y %m %d %H %M} {_second(moment):010.7f}  0{satellites:3d}\n"


def epoch_records_2(time_s: float, sats: Sequence[int]) -> list[str]:
    moment = gpstime.to_calendar(time_s)
    whole = "".join(f"{part:3d}" for part in moment.timetuple()[1:5])
    start = f" {moment:%y}{whole}{_second(moment):11.7f}  0{len(sats):3d}"
    return [
        f"{'' if at else start:32}{''.join(map(satellite_name, sats[at : at + 12]))}\n"
        for at in range(0, len(sats), 12)
    ]


def event_records(before: StationInfo, after: StationInfo, version: int = 3) -> list[str]:
    """An event with the header records that changed: a new site if it moved, else flag 4."""
    old, new = station_records(before, version), station_records(after, version)
    changed = [line for line in new if line not in old]
    if version < 3 and _biases(before) != _biases(after):
        changed += _bias_comments(after)
    start = ">".ljust(31) if version >= 3 else " " * 28
    flag = 4 if before.position_m == after.position_m else 3
    return [f"{start}{flag}{len(changed):3d}\n", *changed] if changed else []


def _biases(info: StationInfo) -> str:
    """The GLONASS code-phase biases that the written phases include; blank if not known."""
    biases_m = info.glonass_biases_m or ()
    if info.glonass_aligned is None or not any(map(math.isfinite, biases_m)):
        return ""
    return "".join(
        f" {code} {bias_m:8.3f}" if math.isfinite(bias_m) else f" {code} {'':8}"
        for code, bias_m in zip(GLONASS_BIAS_CODES, biases_m, strict=True)
    )


def _bias_comments(info: StationInfo) -> list[str]:
    """RINEX 2.11 has no GLONASS COD/PHS/BIS record, so comments say the same."""
    if biases := _biases(info):
        texts = ["GLONASS phases include these code-phase biases, in metres:", biases]
    else:
        texts = ["GLONASS code-phase biases are unknown: none were added"]
    return [_record(text, "COMMENT") for text in texts]


def _opening(
    version: float, systems: Collection[System], marker: str, comments: Sequence[str]
) -> list[str]:
    letter = next(iter(systems)).letter if len(systems) == 1 else "M"
    created = f"{dt.datetime.now(dt.UTC):%Y%m%d %H%M%S} UTC"
    parts = [part for comment in comments for part in textwrap.wrap(_ascii(comment), 60)]
    return [
        _record(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{letter}", "RINEX VERSION / TYPE"),
        _record(f"{'vrs-server':40}{created}", "PGM / RUN BY / DATE"),
        *(_record(part, "COMMENT") for part in parts),
        _record(_ascii(marker), "MARKER NAME"),
    ]


def _timing(span_s: tuple[float, float], interval_s: float | None) -> list[str]:
    records = [_record(f"{interval_s:10.3f}", "INTERVAL")] if interval_s else []
    for time_s, which in zip(span_s, ("FIRST", "LAST"), strict=True):
        moment = gpstime.to_calendar(time_s)
        whole = "".join(f"{part:6d}" for part in moment.timetuple()[:5])
        records.append(_record(f"{whole}{_second(moment):13.7f}     GPS", f"TIME OF {which} OBS"))
    return records


def _record(body: str, label: str) -> str:
    return f"{body:<60.60}{label:<20}\n"


def _continued(start: str, entries: list[str], per_line: int, label: str) -> list[str]:
    return [
        _record((" " * len(start) if at else start) + "".join(entries[at : at + per_line]), label)
        for at in range(0, len(entries) or 1, per_line)
    ]


def _second(moment: dt.datetime) -> float:
    return moment.second + moment.microsecond / 1e6


def _antenna(name: str) -> str:
    """The antenna's name, with its radome, if it has one, in the columns where readers look."""
    name = _ascii(name).strip()
    return antenna_key(name) if len(name.split()) == 2 and len(name.split()[1]) == 4 else name


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "".join(char if char.isprintable() else " " for char in plain)
