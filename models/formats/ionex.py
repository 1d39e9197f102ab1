"""Reads the TEC maps of an IONEX 1.x file.

A damaged map is left out, so that its neighbours are interpolated.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from models import gpstime
from models.compiled import Floats
from models.formats.columns import calendar_s, integer, number, numbers, out_of_order
from models.formats.files import InputFile, Kind
from models.formats.losses import Losses
from models.ionosphere.maps import VtecMaps

_WIDTH, _PER_LINE = 5, 16
_MISSING = 9999
_NO_MAPS = "the file has no map, or none in order of time"
_START = "START OF TEC MAP"
_ROUNDING_DEG = 0.051  # coordinates have one decimal


def read_ionex(file: InputFile) -> VtecMaps:
    """The maps of vertical TEC; those of RMS and height are passed over.

    A damaged map is left out, and noted in the file's losses.
    """
    file.require(Kind.IONEX)
    file.losses.clear()
    parser = _Parser(file.read().decode("latin-1").rstrip(" \r\n\x1a\0").split("\n"), file.losses)
    try:
        return parser.maps()
    except ValueError as error:
        raise file.error(parser.line_number, error) from None


class _Parser:
    def __init__(self, lines: list[str], losses: Losses) -> None:
        self.line_number = 0
        self._lines, self._losses = lines, losses
        self._exponent: int | None = -1
        self._announced = 0
        self._first_fault: tuple[int, str] | None = None
        self._lats_deg = self._lons_deg = np.empty(0)
        self._height_km = self._radius_km = 0.0

    def maps(self) -> VtecMaps:
        self._read_header()
        found = self._read_maps()
        wrong = out_of_order([time_s for _, time_s, _ in found])
        for at in sorted(wrong):
            self._losses.add(found[at][0], "the map's time is out of order; it is left out")
        if len(wrong) == len(found):
            self.line_number, cause = self._first_fault or (self.line_number, _NO_MAPS)
            raise ValueError(cause)
        _, times_s, maps_tecu = zip(
            *(m for at, m in enumerate(found) if at not in wrong), strict=True
        )
        rows, columns = np.argsort(self._lats_deg), np.argsort(self._lons_deg)
        return VtecMaps(
            times_s=np.array(times_s),
            lats_deg=self._lats_deg[rows],
            lons_deg=self._lons_deg[columns],
            tecu=np.ascontiguousarray(np.array(maps_tecu)[:, rows][:, :, columns]),
            shell_height_m=1e3 * self._height_km,
            earth_radius_m=1e3 * self._radius_km,
        )

    def _read_maps(self) -> list[tuple[int, float, Floats]]:
        """Each sound map's first line, time and values."""
        found, count = [], 0
        while self.line_number < len(self._lines):
            start = self.line_number + 1
            try:
                line, label = self._next()
                if label == _START:
                    count += 1
                    found.append((start, *self._read_map()))
                elif label in ("START OF RMS MAP", "START OF HEIGHT MAP"):
                    for _ in self._records(label.replace("START", "END")):
                        pass
                elif label == "END OF FILE":
                    return found
                elif line.strip() and label not in ("COMMENT", "EXPONENT"):
                    raise ValueError("expected the start of a map")
            except ValueError as error:
                self._skip_map(start, error)
        # Some IGS files lack END OF FILE, so without it the count decides.
        if count < self._announced:
            self._losses.cut(self.line_number, f"cut short after {count} of {self._announced} maps")
        return found

    def _skip_map(self, start: int, cause: ValueError) -> None:
        """Go on from the next map. What is skipped may have changed the exponent."""
        line_number = self.line_number
        self._first_fault = self._first_fault or (line_number, str(cause))
        self.line_number = start
        while self.line_number < len(self._lines):
            line = self._lines[self.line_number]
            if line[60:80].strip() in (_START, "END OF FILE"):
                self._losses.add(line_number, f"{cause}; the map is left out")
                return
            if "EXPO" in line or "NENT" in line:  # even with its label damaged
                self._exponent = None
            with contextlib.suppress(ValueError):
                self._next()
        if line_number >= len(self._lines):
            self._losses.cut(line_number, "in the middle of a map")
        else:
            self._losses.add(line_number, f"{cause}; the map is left out")

    def _next(self) -> tuple[str, str]:
        """The next line and its label. An EXPONENT record applies to all the values after it."""
        line = self._lines[self.line_number]
        self.line_number += 1
        label = line[60:80].strip()
        if label == "EXPONENT":
            self._exponent = None
            if abs(exponent := integer(line[:60])) > 9:
                raise ValueError(f"the exponent {exponent} is out of range")
            self._exponent = exponent
        return line, label

    def _records(self, end: str) -> Iterator[tuple[str, str]]:
        while self.line_number < len(self._lines):
            line, label = self._next()
            if label == end:
                return
            if label == _START:
                raise ValueError(f"{end} is missing")
            yield line, label
        raise ValueError(f"the file is cut short before {end}")

    def _read_header(self) -> None:
        for line, label in self._records("END OF HEADER"):
            if label == "# OF MAPS IN FILE":
                self._announced = integer(line[:60])
            elif label == "BASE RADIUS":
                self._radius_km = number(line[:60])
            elif label == "HGT1 / HGT2 / DHGT":
                self._height_km, top_km = numbers(line, 2, 6, 2)
                if top_km != self._height_km:
                    raise ValueError("maps with several heights are not supported")
            elif label == "LAT1 / LAT2 / DLAT":
                self._lats_deg = _axis_deg(line, 90)
            elif label == "LON1 / LON2 / DLON":
                self._lons_deg = _axis_deg(line, 360)
        if not (len(self._lats_deg) and len(self._lons_deg)):
            raise ValueError("the header gives no grid")
        if not (6300 < self._radius_km < 6450 and 50 < self._height_km < 2000):
            raise ValueError("the header gives no plausible BASE RADIUS and HGT1 in km")

    def _read_map(self) -> tuple[float, Floats]:
        time_s = None
        texts: list[str] = []
        first_lines, exponents = [], []
        for line, label in self._records("END OF TEC MAP"):
            if label == "EPOCH OF CURRENT MAP":
                time_s = gpstime.from_utc(calendar_s(line[:60]))
            elif label == "LAT/LON1/LON2/DLON/H":
                self._check_row(line, len(texts))
                first_lines.append(self.line_number + 1)
                if self._exponent is None:
                    raise ValueError("the exponent of its values is not known")
                exponents.append(self._exponent)
                texts.append(self._row_text())
            elif line.strip() and label not in ("COMMENT", "EXPONENT"):
                raise ValueError("expected a row of latitude; the file is cut short or damaged")
        if time_s is None or len(texts) != len(self._lats_deg):
            raise ValueError("the map lacks its epoch or some of its latitudes")
        fields = np.frombuffer("".join(texts).encode("latin-1"), f"S{_WIDTH}")
        try:
            values = fields.astype(np.int64).reshape(len(texts), -1)
        except ValueError:
            self._blame_field(texts, first_lines)
            raise
        tecu = values / 10.0 ** -np.array(exponents)[:, None]
        return time_s, np.where(values == _MISSING, np.nan, tecu)

    def _check_row(self, line: str, row: int) -> None:
        found_deg = numbers(line, 2, 6, 3)
        if row >= len(self._lats_deg):
            raise ValueError("the map has more latitudes than the header")
        expected_deg = (self._lats_deg[row], self._lons_deg[0], self._lons_deg[-1])
        if any(abs(a - b) > _ROUNDING_DEG for a, b in zip(found_deg, expected_deg, strict=True)):
            raise ValueError("the row is not where the header's grid has it")

    def _row_text(self) -> str:
        count = len(self._lons_deg)
        lines = self._lines[self.line_number : self.line_number + -(-count // _PER_LINE)]
        self.line_number += len(lines)
        text = "".join([line.rstrip() for line in lines])
        if len(text) != count * _WIDTH or "\0" in text or "_" in text:
            raise ValueError(f"the row is cut short or has not {count} values in columns of 5")
        return text

    def _blame_field(self, texts: list[str], first_lines: list[int]) -> None:
        for text, first_line in zip(texts, first_lines, strict=True):
            for index in range(len(self._lons_deg)):
                self.line_number = first_line + index // _PER_LINE
                field = text[index * _WIDTH :][:_WIDTH].strip()
                if not field.removeprefix("-").isdecimal():
                    raise ValueError(f"{field!r} is not a whole number")


def _axis_deg(line: str, limit_deg: float) -> Floats:
    first_deg, last_deg, step_deg = numbers(line, 2, 6, 3)
    steps = (last_deg - first_deg) / step_deg if abs(step_deg) >= 0.01 else 0.0
    if (
        max(abs(first_deg), abs(last_deg)) > limit_deg
        or steps < 1
        or abs(steps - round(steps)) > 0.01
    ):
        raise ValueError(f"{line[:20].strip()!r} makes no grid")
    return np.linspace(first_deg, last_deg, round(steps) + 1)
