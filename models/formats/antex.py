"""Reads the receiver antennas of an ANTEX 1.x file.

The NOAZI row serves where the rows by azimuth are absent or damaged. An entry with other damage is
left out, so that antenna is not removed.
"""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from models.antenna import Calibration, Pattern, antenna_key
from models.compiled import Floats
from models.errors import InputError
from models.formats.columns import integer, number, numbers
from models.formats.files import InputFile, Kind
from models.signals import BAND_HZ, LETTERS, System

_START, _END, _TYPE = b"START OF ANTENNA", b"END OF ANTENNA", b"TYPE / SERIAL NO"
# GLONASS's CDMA bands R04 and R06 are left out: they lie among the channels of R01 and R02.
_BANDS_HZ = {
    f"{system.letter}{band:02d}": hz for system in System for band, hz in BAND_HZ[system].items()
} | {"R03": 1202.025e6, "C08": 1191.795e6, "S01": 1575.42e6, "S05": 1176.45e6, "I05": 1176.45e6}


def read_antex(file: InputFile) -> dict[str, Calibration]:
    """The file's calibrations, by `antenna_key`.

    The calibration of an individual antenna is used only if the file has no mean for its type.
    A damaged entry is noted in the file's losses, mostly not before it is first used.
    """
    file.require(Kind.ANTEX)
    file.losses.clear()
    means: dict[str, Calibration] = {}
    individuals: dict[str, Calibration] = {}
    for line_number, block in _blocks(file, file.read()):
        label = block.find(_TYPE)
        if label < 0:
            file.losses.add(line_number, "the antenna has no TYPE / SERIAL NO, and is left out")
            continue
        line = block[block.rfind(b"\n", 0, label) + 1 : label].decode("latin-1")
        key, serial = antenna_key(line[:20]), line[20:40].strip()
        if not re.fullmatch(r"[GRECJSI]\d\d", serial):  # that would be a satellite
            calibration = Calibration(key, partial(_pattern, file, key, line_number, block))
            (individuals if serial else means).setdefault(key, calibration)
    if not means and not individuals:
        raise InputError(f"{file.name}: holds no receiver antennas")
    return individuals | means


def _blocks(file: InputFile, content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each antenna's first line number and text, with its END OF ANTENNA if it has one."""
    done = content.find(b"END OF HEADER")
    if done < 0:
        raise InputError(f"{file.name}: is cut short before END OF HEADER")
    if not content.lstrip().startswith(b"1."):
        raise file.error(1, "only ANTEX 1.x is supported")
    if re.search(rb"^R.{59}PCV TYPE", content[:done], re.MULTILINE):
        raise InputError(f"{file.name}: holds relative calibrations; absolute ones are needed")
    line_number = content.count(b"\n", 0, done) + 1
    # An antenna begins after the one before, so that it can do without its START OF ANTENNA.
    while (label := content.find(_TYPE, done)) >= 0 or _START in content[done:]:
        start = content.find(_START, done, label if label >= 0 else None)
        start = content.rfind(b"\n", 0, label) + 1 if start < 0 else start
        start = max(start, done)
        line_number += content.count(b"\n", done, start)
        end = content.find(_END, start)
        done = len(content) if end < 0 else end + len(_END)
        if (following := content.find(_START, start + 1, done)) >= 0:
            done = following
        elif end < 0:
            file.losses.cut(line_number, "the antenna is cut short before END OF ANTENNA")
        yield line_number, content[start:done]
        line_number += content.count(b"\n", start, done)
    last_line = content[content.rfind(b"\n") + 1 :]
    if last_line.strip(b"\x1a") and not last_line.rstrip().endswith((_END, b"COMMENT")):
        file.losses.cut(content.count(b"\n") + 1, "in the middle of a line")


def _pattern(file: InputFile, name: str, first_line: int, block: bytes) -> Pattern:
    parser, line_number, name = _AntennaParser(), first_line, " ".join(name.split())
    try:
        for line_number, line in enumerate(block.decode("latin-1").split("\n"), first_line):
            if fault := parser.read(line):
                file.losses.add(line_number, f"{fault}; {name} is taken from its NOAZI row")
        line_number = first_line
        if not block.endswith(_END):
            raise ValueError("the antenna is cut short before END OF ANTENNA")
        return parser.pattern()
    except ValueError as error:
        file.losses.add(line_number, f"{error}; the calibration of {name} is left out")
        raise file.error(line_number, error) from None


class _AntennaParser:
    def __init__(self) -> None:
        self._azimuth_step_deg = self._first_zenith_deg = self._zenith_step_deg = 0.0
        self._zeniths = 0
        self._band: str | None = None
        self._offset_mm: list[float] = []
        self._rows_mm: list[list[float]] = []
        self._has_azimuths = True
        self._bands: dict[str, tuple[list[float], Floats]] = {}

    def read(self, line: str) -> str | None:
        """Take in a line. Gives a fault in the rows by azimuth, and raises any other."""
        label = line[60:].strip()
        if label == "DAZI" and not self._bands:
            self._azimuth_step_deg = number(line[:8])
        elif label == "ZEN1 / ZEN2 / DZEN" and not self._bands:
            first_deg, last_deg, step_deg = numbers(line, 2, 6, 3)
            if not (0 <= first_deg < last_deg <= 180 and 0.1 <= step_deg <= last_deg - first_deg):
                raise ValueError("the zenith angles make no grid")
            self._first_zenith_deg, self._zenith_step_deg = first_deg, step_deg
            self._zeniths = round((last_deg - first_deg) / step_deg) + 1
        elif label == "START OF FREQUENCY":
            if self._band or not self._zeniths:
                raise ValueError("END OF FREQUENCY or ZEN1 / ZEN2 / DZEN is missing before this")
            self._band = f"{line[3].strip() or 'G'}{integer(line[4:6]):02d}"
            if self._band in self._bands:
                raise ValueError(f"{self._band} comes twice")
            self._offset_mm, self._rows_mm, self._has_azimuths = [], [], True
        elif self._band is None and label == "END OF FREQUENCY":
            raise ValueError("START OF FREQUENCY is missing before this")
        elif self._band is None or label == "COMMENT" or not line.strip():
            pass
        elif label == "NORTH / EAST / UP":
            if line[30:31].strip():
                raise ValueError("the offsets are out of their columns")
            north_mm, east_mm, up_mm = numbers(line, 0, 10, 3)
            self._offset_mm = [east_mm, north_mm, up_mm]
        elif label == "END OF FREQUENCY":
            return self._end_band(self._band)
        elif not self._rows_mm:
            self._read_row(line)
        elif self._has_azimuths:
            try:
                self._read_row(line)
            except ValueError as error:
                self._has_azimuths = False
                return str(error)
        return None

    def _read_row(self, line: str) -> None:
        if not self._rows_mm:
            if line[:8].strip() != "NOAZI":
                raise ValueError("expected the NOAZI row")
        elif abs(number(line[:8]) - (len(self._rows_mm) - 1) * self._azimuth_step_deg) > 0.06:
            raise ValueError(f"azimuth {line[:8].strip()} is out of turn")
        if len(line.rstrip()) != 8 * (self._zeniths + 1):
            raise ValueError(f"expected {self._zeniths} values in columns of 8")
        self._rows_mm.append(numbers(line, 8, 8, self._zeniths))

    def _end_band(self, band: str) -> str | None:
        """Some producers state DAZI but give only the NOAZI row, which then serves alone."""
        if not (self._offset_mm and self._rows_mm):
            raise ValueError(f"the calibration of {band} is incomplete")
        mean_mm, *rows_mm = self._rows_mm
        is_whole = abs((len(rows_mm) - 1) * self._azimuth_step_deg - 360) <= 0.06
        self._bands[band] = self._offset_mm, np.array(rows_mm if is_whole else [mean_mm])
        self._band = None
        is_untold = rows_mm and self._has_azimuths and not is_whole
        return f"{band} lacks some of its azimuths" if is_untold else None

    def pattern(self) -> Pattern:
        # GPS first: where several systems could lend a band, its calibration is the best observed.
        bands = sorted(self._bands.keys() & _BANDS_HZ, key=lambda band: (band[0] != "G", band))
        if self._band or not bands:
            raise ValueError("the antenna has an unfinished frequency or none that is known")
        # The first and the last row are both north, so a band without azimuths needs two.
        rows = max(2, *(len(self._bands[band][1]) for band in bands))
        grids_mm = [np.resize(self._bands[band][1], (rows, self._zeniths)) for band in bands]
        return Pattern(
            systems=np.array([LETTERS.find(band[0]) for band in bands], np.int64),
            frequencies_hz=np.array([_BANDS_HZ[band] for band in bands]),
            offsets_m=np.array([self._bands[band][0] for band in bands]) / 1e3,
            variations_m=np.array(grids_mm) / 1e3,
            first_zenith_rad=math.radians(self._first_zenith_deg),
            zenith_step_rad=math.radians(self._zenith_step_deg),
        )
