"""The header records of a RINEX 2, 3 or 4 observation file. Events may repeat them mid-file."""

import contextlib
import math
import re

import numpy as np

from models import gpstime
from models.coordinates import is_on_earth, offset
from models.formats.columns import calendar_s, integer, number
from models.observations import PhaseAlignment, StationInfo, Vector
from models.signals import LETTERS, NO_CHANNEL, PER_SYSTEM, SATELLITES, satellite_named

GLONASS_BIAS_CODES = ("C1C", "C1P", "C2C", "C2P")
FIELDS_PER_LINE = 5  # in RINEX 2
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}
_LABELS_OF_FREE_TEXT = (b"MARKER NAME", b"REC # / TYPE / VERS", b"ANT # / TYPE")
_LABEL = re.compile(rb"[A-Za-z]{3}")
# People edit these records by hand, which pushes the label out of its columns.
_EDITED_LABEL = re.compile(
    r"(APPROX POSITION XYZ|ANTENNA: DELTA H/E/N|ANT # / TYPE|MARKER NAME)\s*$"
)
_NOWHERE: Vector = (0.0, 0.0, 0.0)


def has_label(line: bytes) -> bool:
    """Whether a line looks like a header record. No line of observations does."""
    return bool(_LABEL.search(line, 60))


class Header:
    """What the records read so far say. A fault that leaves the data unreadable is a ValueError."""

    def __init__(self) -> None:
        self.version = 0.0
        self.system = "G"
        self.marker = ""
        self.ended = False
        self.types: dict[str, list[str]] = {}
        """Observation types by system letter; RINEX 2 has one list, under the empty string."""
        self.scales: dict[tuple[str, str], int] = {}
        """Divisors by system letter and type; the empty type stands for all."""
        self.channels = np.full(SATELLITES, NO_CHANNEL, np.int8)
        self.half_wavelength = np.zeros((SATELLITES, 2), np.bool_)
        """Whether RINEX 2's wavelength factor is 2, for L1 and L2. Shape (satellites, 2)."""
        self.marker_m = _NOWHERE
        self._time_system, self._last_epoch = "GPS", ""
        self._type_counts: dict[str, int] = {}
        self._listed_counts: dict[str, int] = {}
        self._continued_system = ""
        self._continued_scale = ("", 1)
        self._height_east_north_m: Vector = (0.0, 0.0, 0.0)
        self._antenna = self._receiver = ""
        self._biases_m: tuple[float, float, float, float] | None = None
        self._unknown_shifts: set[str] = set()
        """The letters of the systems whose phase alignment is declared unknown."""

    def read(self, raw: bytes) -> str | None:
        """Take in a record. Gives the fault in one that the data can be read without."""
        line = _columns(raw)
        at = found.start() if (found := _EDITED_LABEL.search(line, 42)) else 60
        label = " ".join(line[at : at + 20].upper().split())
        try:
            self._read(label, line[:at].ljust(60))
        except ValueError as error:
            if label == "APPROX POSITION XYZ":
                self.marker_m = _NOWHERE
            elif label == "ANTENNA: DELTA H/E/N":
                self._height_east_north_m = (math.nan, math.nan, math.nan)
            elif label not in ("GLONASS COD/PHS/BIS", "WAVELENGTH FACT L1/2"):
                raise
            return f"{error}; this {label} is left out"
        return None

    def _read(self, label: str, body: str) -> None:
        match label:
            case "RINEX VERSION / TYPE":
                self._read_version(body)
            case "MARKER NAME":
                self.marker = _text(body)
            case "REC # / TYPE / VERS":
                self._receiver = _text(body[20:40])
            case "ANT # / TYPE":
                self._antenna = _text(body[20:40])
            case "APPROX POSITION XYZ":
                self.marker_m = _vector(body)
            case "ANTENNA: DELTA H/E/N":
                self._height_east_north_m = _vector(body)
            case "# / TYPES OF OBSERV" if self.version < 3:
                self._read_types("", body[:6], body[6:])
            case "SYS / # / OBS TYPES" if self.version >= 3:
                self._continued_system = body[0].strip() or self._continued_system
                self._read_types(self._continued_system, body[1:6], body[6:])
            case "SYS / SCALE FACTOR":
                self._read_scale(body)
            case "OBS SCALE FACTOR":
                for name in body[12:].split() or [""]:
                    self.scales["", name] = _scale(body[:6])
            case "WAVELENGTH FACT L1/2":
                self._read_wavelength_factors(body)
            case "SYS / PHASE SHIFT" | "SYS / PHASE SHIFTS":  # the plural is 3.01's
                self._read_phase_shift(body)
            case "GLONASS SLOT / FRQ #":
                self._read_channels(body)
            case "GLONASS COD/PHS/BIS":
                self._read_biases(body)
            case "TIME OF FIRST OBS":
                self._time_system = body[44:].strip().upper() or self._time_system
            case "TIME OF LAST OBS":
                self._last_epoch = body[:44]
            case "END OF HEADER":
                self.ended = True

    def check(self) -> None:
        """Raise ValueError if the records so far are incomplete.

        Call it after a header or event.
        """
        if not self.version:
            raise ValueError("the header gives no RINEX version")
        if not any(self.types.values()):
            raise ValueError("the header lists no observation types")
        gpstime.from_scale(0.0, self._time_system)

    def miscounts(self) -> dict[str, str]:
        """By system letter, the lists of types that are not as long as they say."""
        return {
            letter: f"{count} {letter + ' ' if letter else ''}observation types are announced "
            f"but {self._listed_counts.get(letter, len(types))} listed"
            for letter, types in self.types.items()
            if (count := self._type_counts.get(letter, len(types)))
            != self._listed_counts.get(letter, len(types))
        }

    def cut_types_to_count(self, lines: int, satellites: int) -> bool:
        """Shorten RINEX 2's list of types, if an epoch has the lines of only those announced."""
        types, count = self.types[""], self._type_counts[""]
        if not 0 < count < len(types) or lines != satellites * -(-count // FIELDS_PER_LINE):
            return False
        self._listed_counts[""], self.types[""] = len(types), types[:count]
        return True

    def last_s(self) -> float | None:
        """TIME OF LAST OBS, if it is given and can be read."""
        with contextlib.suppress(ValueError):
            return self.gps_time_s(self._last_epoch)
        return None

    def info(self) -> StationInfo:
        height_m, east_m, north_m = self._height_east_north_m
        arp_m = offset(self.marker_m, east_m, north_m, height_m)
        return StationInfo(
            position_m=arp_m if is_on_earth(arp_m) else None,
            antenna=self._antenna or None,
            receiver=self._receiver or None,
            glonass_biases_m=self._biases_m,
            # RINEX requires known biases to be applied before the phases are written.
            glonass_aligned=any(map(math.isfinite, self._biases_m)) if self._biases_m else None,
            alignment=PhaseAlignment.ALIGNED if self._is_aligned() else None,
        )

    @property
    def eccentricity_m(self) -> Vector | None:
        """East, north and up, from the marker to the antenna reference point."""
        height_m, east_m, north_m = self._height_east_north_m
        return (east_m, north_m, height_m) if math.isfinite(height_m + east_m + north_m) else None

    def gps_time_s(self, field: str) -> float:
        return gpstime.from_scale(calendar_s(field), self._time_system)

    def _is_aligned(self) -> bool:
        """RINEX requires aligned phases from 3.01 on, unless a record declares them unknown.

        Such a record matters only for a system that has several phases on one band. RINEX 4 tells
        readers to ignore it.
        """
        for letter in self._unknown_shifts & set(LETTERS) if self.version < 4 else ():
            bands = [name[1:2] for name in self.types.get(letter, []) if name[0] == "L"]
            if len(set(bands)) < len(bands):
                return False
        return self.version >= 3.01

    def _read_phase_shift(self, body: str) -> None:
        # A system's letter with nothing after it means unknown (RINEX 3.05, section 5.2.12).
        if body[1:].strip():
            self._unknown_shifts.discard(body[0])
        else:
            self._unknown_shifts.update(body[0].strip() or LETTERS)

    def _read_version(self, body: str) -> None:
        if self.version:
            # Another file's header: the layout and the time system stay, and scales start again.
            if (number(body[:20], self.version) < 3) != (self.version < 3):
                raise ValueError("a file of another RINEX version is joined to it")
            self.scales.clear()
            return
        self.version = number(body[:20])
        if not 2 <= self.version < 5:
            raise ValueError(f"RINEX {self.version:g} is not supported, only 2, 3 and 4")
        self.system = body[40].upper() if body[40] not in " Mm" else "G"
        self._time_system = _OWN_TIME_SYSTEM.get(self.system, "GPS")

    def _read_types(self, letter: str, count: str, names: str) -> None:
        if count.strip():
            self._type_counts[letter] = integer(count)
            self.types[letter] = []
            self._listed_counts.pop(letter, None)
        elif letter not in self.types:
            raise ValueError("the number of observation types is missing")
        self.types[letter] += names.upper().split()

    def _read_scale(self, body: str) -> None:
        if body[0] != " ":
            self._continued_scale = body[0], _scale(body[1:6])
        letter, scale = self._continued_scale
        for name in body[10:].split() or [""]:
            self.scales[letter, name] = scale

    def _read_wavelength_factors(self, body: str) -> None:
        halves = [integer(body[at : at + 6], blank=1) == 2 for at in (0, 6)]
        if not integer(body[12:18], blank=0):
            self.half_wavelength[:PER_SYSTEM] = halves  # the record is about GPS only
        for at in range(21, 60, 6):
            sat = satellite_named((body[at].strip() or "G") + body[at + 1 : at + 3])
            if sat is not None:
                self.half_wavelength[sat] = halves

    def _read_channels(self, body: str) -> None:
        for name, channel in re.findall(r"(R[ \d]\d) +([-+]?\d+)", body):
            sat = satellite_named(name)
            if sat is not None and -7 <= int(channel) <= 6:
                self.channels[sat] = int(channel)

    def _read_biases(self, body: str) -> None:
        given = dict(re.findall(r"(C[12][CP]) *([^ C]+)", body))
        if given or self._biases_m:  # a blank record withdraws the biases stated before
            c1, p1, c2, p2 = (number(given.get(code, ""), math.nan) for code in GLONASS_BIAS_CODES)
            self._biases_m = c1, p1, c2, p2


def _columns(raw: bytes) -> str:
    """Decode a line so that each character is one column.

    With UTF-8, some producers count columns in bytes and others in characters.
    """
    if not raw.isascii() and not raw[60:].startswith(_LABELS_OF_FREE_TEXT):
        try:
            return raw.decode().ljust(80)
        except UnicodeDecodeError:
            pass
    return raw.decode("latin-1").ljust(80)


def _text(field: str) -> str:
    with contextlib.suppress(UnicodeError):  # it was not UTF-8, or has been decoded already
        field = field.encode("latin-1").decode()
    return "".join(char if char.isprintable() else " " for char in field).strip()


def _vector(body: str) -> Vector:
    # Positions are often pasted in by hand, off their columns, so blanks count first.
    fields = body.split()
    if len(fields) != 3:
        fields = [body[0:14], body[14:28], body[28:42]]
    x_m, y_m, z_m = (number(field, blank=0.0) for field in fields)
    return x_m, y_m, z_m


def _scale(field: str) -> int:
    if (scale := integer(field)) < 1:
        raise ValueError(f"{scale} is no scale factor")
    return scale
