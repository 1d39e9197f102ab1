"""Reads RINEX 2, 3 and 4 navigation files."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from models import gpstime
from models.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from models.formats.columns import calendar_s, number, numbers
from models.formats.files import InputFile, Kind
from models.formats.losses import Losses
from models.signals import System, satellite_named, system_of

_WIDTH = 19
_FIRST_LABEL = "RINEX VERSION"
_TITLE = re.compile(r"(EPH|STO|EOP|ION) [A-Z]\d* \w")
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
# RINEX 2 has a file type for each system; N leaves it to the system column.
_VERSION_2_SYSTEMS = {"G": "R", "H": "S", "E": "E", "L": "E", "J": "J", "C": "C"}

# Where the fields are: the line of the record, and which of its four columns.
_KEPLER_FIELDS = {
    "af0_s": (0, 1), "af1": (0, 2), "af2_per_s": (0, 3),
    "crs_m": (1, 1), "delta_n_rad_s": (1, 2), "m0_rad": (1, 3),
    "cuc_rad": (2, 0), "eccentricity": (2, 1), "cus_rad": (2, 2), "sqrt_a": (2, 3),
    "cic_rad": (3, 1), "omega0_rad": (3, 2), "cis_rad": (3, 3),
    "i0_rad": (4, 0), "crc_m": (4, 1), "perigee_rad": (4, 2), "omega_dot_rad_s": (4, 3),
    "i_dot_rad_s": (5, 0),
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Navigation:
    ephemerides: list[Ephemeris]
    klobuchar: tuple[float, ...] | None
    """GPS's α0 to α3 and β0 to β3."""
    lines: list[int] = field(default_factory=list)
    """The line at which each ephemeris begins."""


class _RecordError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(slots=True)
class _Record:
    first_line: int
    lines: list[str]
    title: list[str]
    """The words of RINEX 4's line before the record, such as EPH G01 LNAV."""
    indent: int

    def require_lines(self, *counts: int) -> None:
        if len(self.lines) not in counts:
            fault = "is cut short" if len(self.lines) < counts[0] else "is too long"
            cause = f"the record {fault}: it has {len(self.lines)} lines instead of {counts[0]}"
            raise _RecordError(self.first_line, cause)

    def value(self, row: int, column: int, blank: float | None = None) -> float:
        line, start = self.lines[row], self.indent + column * _WIDTH
        field = line[start : start + _WIDTH + (column == 3)].rstrip()
        try:  # nearly all are plain and whole, and a day's file has 300,000
            value = float(field)
            if (
                len(field) == _WIDTH
                and field[-4] in "Ee"
                and math.isfinite(value)
                and "_" not in field
            ):
                return value
        except ValueError:
            pass
        try:
            has_slid = field[-4:-3] not in "DdEe" and (len(line.rstrip()) - self.indent) % _WIDTH
            if len(field) not in (0, _WIDTH) or has_slid:
                raise ValueError(f"{field.strip()!r} is cut short or out of its columns")
            return number(field, blank)
        except ValueError as error:
            raise _RecordError(self.first_line + row, error) from None

    def time_s(self) -> float:
        try:
            return calendar_s(self.lines[0][self.indent - 1 : self.indent + _WIDTH])
        except ValueError as error:
            raise _RecordError(self.first_line, error) from None


def read_navigation(file: InputFile) -> Navigation:
    """A record that is damaged or describes no possible orbit is noted in the file's losses."""
    file.require(Kind.RINEX_NAVIGATION)
    file.losses.clear()
    text = file.read().decode("latin-1").rstrip("\x1a\0")
    lines = text.split("\n")
    starts = [0]
    if text.count(_FIRST_LABEL) > 1:  # files joined end to end, perhaps of different systems
        starts += [at for at, line in enumerate(lines) if _FIRST_LABEL in line][1:]
    ephemerides, first_lines = [], []
    klobuchar: list[float] = []
    for start, end in itertools.pairwise([*starts, len(lines)]):
        try:
            version, letter, terms, start = _header(file, lines, start, end)
        except _RecordError as error:
            if len(starts) == 1:
                raise file.error(error.line, error) from None
            file.losses.add(error.line, f"{error}; all up to line {end} is left out")
            continue
        klobuchar = klobuchar or terms
        for record in _records(lines, start, end, version):
            try:
                if record.title[:1] == ["ION"] and _is_gps_lnav(record.title):
                    record.require_lines(3)
                    terms = [record.value(*divmod(index, 4)) for index in range(1, 9)]
                    klobuchar = klobuchar or terms
                elif ephemeris := _ephemeris(record, letter, version, file.losses):
                    ephemerides.append(ephemeris)
                    first_lines.append(record.first_line)
            except _RecordError as error:
                after = record.first_line + len(record.lines) - 1
                is_last = not any(map(str.strip, lines[after : after + 9]))
                if is_last and "cut short" in str(error):
                    file.losses.cut(error.line, error)
                else:
                    file.losses.add(error.line, f"{error}; the record is left out")
    if not ephemerides and not file.losses.warnings():
        file.losses.add(None, "holds no ephemerides of GPS, GLONASS, Galileo, QZSS or BeiDou")
    if ephemerides and lines[-1].strip() and (len(lines[-1].rstrip()) % _WIDTH) not in (3, 4):
        file.losses.cut(len(lines), "in the middle of a line")
    return Navigation(ephemerides, tuple(klobuchar) if any(klobuchar) else None, first_lines)


def _is_gps_lnav(title: list[str]) -> bool:
    return title[2:3] == ["LNAV"] and title[1].startswith("G")


def _header(
    file: InputFile, lines: list[str], start: int, end: int
) -> tuple[float, str, list[float], int]:
    """The version, the system of unlettered satellites, the Klobuchar terms and where it ends."""
    start = next(at for at in range(start, end) if lines[at].strip("\r"))
    first = lines[start].upper()
    letter = _VERSION_2_SYSTEMS.get(
        first[20:21], first[40] if first[40:41] in tuple("EJC") else "G"
    )
    try:
        if not 2 <= (version := number(first[:20])) < 5:
            raise ValueError(f"RINEX {version:g} is not supported, only 2, 3 and 4")
    except ValueError as error:
        raise _RecordError(start + 1, error) from None
    terms: dict[str, list[float]] = {}
    for at in range(start, end):
        line, label = lines[at], lines[at][60:].strip()
        try:
            if label in ("ION ALPHA", "ION BETA") and letter == "G":
                terms[label[4]] = numbers(line, 2, 12, 4)
            elif label == "IONOSPHERIC CORR" and line[:4] in ("GPSA", "GPSB"):
                terms[line[3]] = numbers(line, 5, 12, 4)
        except ValueError as error:
            file.losses.add(at + 1, f"{error}; the Klobuchar terms are left out")
        if "END OF HEADER" in line[50:]:
            return version, letter, terms["A"] + terms["B"] if len(terms) == 2 else [], at + 1
    raise _RecordError(end, "the file is cut short before END OF HEADER")


def _records(lines: list[str], start: int, end: int, version: float) -> Iterator[_Record]:
    record = None
    for line_number, line in enumerate(lines[start:end], start + 1):
        if not line or line.isspace():
            continue
        is_awaited = record is not None and version >= 4 and not record.lines and line[0] != ">"
        if record and (is_awaited or line[:3].isspace()):
            record.lines.append(line)
            continue
        if record:
            yield record
        if line[0] == ">":
            record = _Record(line_number + 1, [], line[1:].split(), 4)
        else:
            record = _Record(line_number, [line], [], 4 if version >= 3 or line[0].isalpha() else 3)
    if record:
        yield record


def _ephemeris(record: _Record, letter: str, version: float, losses: Losses) -> Ephemeris | None:
    """None for a record of a system or message that we do not use."""
    if version >= 4:
        title = " ".join(record.title)
        if not _TITLE.match(title):
            raise _RecordError(record.first_line - bool(title), "expected the title of a record")
        if record.title[0] != "EPH" or record.title[2] not in _MESSAGES:
            return None
    if not record.lines:
        record.require_lines(8)
    name = record.lines[0][:3] if record.indent == 4 else letter + record.lines[0][:2]
    if not (name[0] in "GREJCSI" and name[1:].strip().isdecimal()):
        raise _RecordError(record.first_line, f"expected a satellite but found {name!r}")
    is_glonass = name[0] in "RS"  # SBAS has the same layout
    # RINEX 3.05 gave GLONASS a fifth line, which not every producer writes.
    counts = (4, 5) if is_glonass else (8,)
    if _runs_on(record, is_glonass):
        cause = "expected the first line of a record; the record is left out"
        losses.add(record.first_line + counts[0], cause)
        del record.lines[counts[0] :]
    if (sat := satellite_named(name)) is None:
        return None
    record.require_lines(*counts)
    if is_glonass and len(set(record.lines)) < len(record.lines):
        raise _RecordError(record.first_line, "a line comes twice")
    if ephemeris := _glonass(record, sat) if is_glonass else _kepler(record, sat):
        return ephemeris
    raise _RecordError(record.first_line, f"no satellite can have this orbit of {name}")


def _runs_on(record: _Record, is_glonass: bool) -> bool:
    """Whether a whole record is followed by the rest of one that has lost its first line."""
    if is_glonass:
        return len(record.lines) >= 7
    if len(record.lines) in (11, 12):
        return _is_glonass_orbit([1e3 * record.value(row, 0) for row in (8, 9, 10)])
    return len(record.lines) in (15, 16)


def _is_glonass_orbit(position_m: Sequence[float]) -> bool:
    return 2.0e7 < math.hypot(*position_m) < 3.0e7


def _kepler(record: _Record, sat: int) -> KeplerEphemeris | None:
    system = system_of(sat)
    lag_s = gpstime.BEIDOU_LAG_S if system is System.BEIDOU else 0
    toc_s, toe_of_week_s = record.time_s(), record.value(3, 0)
    elements = {name: record.value(row, at) for name, (row, at) in _KEPLER_FIELDS.items()}
    if not (
        4000 < elements["sqrt_a"] < 7000
        and 0 <= elements["eccentricity"] < 0.5
        and 0 <= toe_of_week_s <= gpstime.WEEK_S
    ):
        return None
    fnav = system is System.GALILEO and (
        record.title[2:3] == ["FNAV"] or int(record.value(5, 1, 0.0)) & 0b111 == 0b010
    )
    has_second_delay = system in (System.GALILEO, System.BEIDOU)
    return KeplerEphemeris(
        sat=sat,
        # The week field may be the week of transmission, modulo 1024, or in another system's count.
        toe_s=gpstime.nearest(toe_of_week_s, gpstime.WEEK_S, toc_s) + lag_s,
        toc_s=toc_s + lag_s,
        issue=int(record.value(1, 0)),
        health=int(record.value(6, 1)),
        group_delay_s=record.value(6, 2, 0.0),
        second_group_delay_s=record.value(6, 3, 0.0) if has_second_delay else 0.0,
        fnav=fnav,
        **elements,
    )


def _glonass(record: _Record, sat: int) -> GlonassEphemeris | None:
    position_m, velocity_m_s, lunisolar_m_s2 = (
        (1e3 * record.value(1, at), 1e3 * record.value(2, at), 1e3 * record.value(3, at))
        for at in range(3)
    )
    channel = int(record.value(2, 3))
    if channel > 24:  # a negative channel, written as an unsigned byte or as five bits
        channel -= 256 if channel > 31 else 32
    if not (_is_glonass_orbit(position_m) and -7 <= channel <= 6):
        return None
    return GlonassEphemeris(
        sat=sat,
        # Always a quarter of an hour in UTC, though some producers add the leap seconds.
        toe_s=gpstime.from_utc(900.0 * round(record.time_s() / 900)),
        channel=channel,
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        lunisolar_m_s2=lunisolar_m_s2,
        clock_s=record.value(0, 1),
        clock_rate=record.value(0, 2),
        health=int(record.value(1, 3)),
    )
