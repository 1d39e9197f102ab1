"""The GrADS descriptor (`.ctl`), which says how a data file is laid out.

It follows UNDEF, LINEAR and LEVELS axes, CHSUB, the header and trailer entries, and the options
big_endian, little_endian, byteswapped, sequential, yrev and template. PDEF, EDEF, other calendars
and other layouts are refused.
"""

import datetime as dt
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from models.compiled import Floats
from models.errors import InputError
from models.formats.files import InputFile, naming

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MINUTES = {"mn": 1, "hr": 60, "dy": 1440}
_LONGEST_AXIS = 100_000
_LARGEST_COORDINATE = 1e9
_OPTIONS = {"yrev", "zrev", "sequential", "template", "big_endian", "little_endian", "byteswapped"}
_HARMLESS = {"title", "index", "vectorpairs", "cachesize", "endvars"}
_PADDINGS = {
    "fileheader": "fileheader", "theader": "theader", "headerbytes": "theader",
    "trailerbytes": "trailerbytes", "xyheader": "xyheader", "xytrailer": "xytrailer",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Descriptor:
    dataset: str
    is_grib: bool
    options: frozenset[str]
    undefined: float
    lats_deg: Floats
    """The latitudes, in the order of the file's rows."""
    lons_deg: Floats
    levels: Floats
    times: list[dt.datetime]
    """The time of each step, in UTC."""
    variables: dict[str, int]
    """The number of records of each variable, by lower-case name, in the file's order."""
    padding_bytes: dict[str, int]
    """The size of each header or trailer, by its keyword; 0 where the descriptor has none."""
    substitutions: list[tuple[int, int, str]]

    @property
    def byte_order(self) -> str:
        if self.options & {"big_endian", "little_endian"}:
            return ">" if "big_endian" in self.options else "<"
        return "<" if (sys.byteorder == "little") != ("byteswapped" in self.options) else ">"

    def data_files(self) -> dict[str, list[dt.datetime]]:
        """The times in each data file, by its name after any `^`."""
        files: dict[str, list[dt.datetime]] = {}
        for step, time in enumerate(self.times):
            name = self.dataset.removeprefix("^")
            if "template" in self.options:
                name = self._expand(name, step)
            files.setdefault(name, []).append(time)
        return files

    def _expand(self, template: str, step: int) -> str:
        time, first = self.times[step], self.times[0]
        hours = (time - first) // dt.timedelta(hours=1)
        codes = _time_codes(time) | {f"i{code}": text for code, text in _time_codes(first).items()}
        codes |= {"f2": f"{hours:02}", "f3": f"{hours:03}"}
        for width in range(1, 7):
            codes |= {f"t{width}": f"{step + 1:0{width}}", f"tm{width}": f"{step:0{width}}"}
        for low, high, text in self.substitutions:
            if low <= step + 1 <= high:
                codes["ch"] = text
        name = re.sub(f"%({'|'.join(codes)})", lambda match: codes[match[1]], template)
        if "%" in name:
            raise InputError(f"the template {template} has a code that is not supported")
        return name


def _time_codes(time: dt.datetime) -> dict[str, str]:
    return {
        "y2": f"{time:%y}", "y4": f"{time:%Y}", "m1": str(time.month), "m2": f"{time:%m}",
        "mc": _MONTHS[time.month - 1], "d1": str(time.day), "d2": f"{time:%d}",
        "h1": str(time.hour), "h2": f"{time:%H}", "h3": f"{time.hour:03}", "n2": f"{time:%M}",
        "j3": f"{time:%j}",
    }  # fmt: skip


def read_descriptor(file: InputFile) -> Descriptor:
    content = file.read()
    text = content.decode("utf-8", "surrogateescape").replace("\x1a", "")
    lines = (
        (number, line.split())
        for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1)
        if line.strip() and line.lstrip()[0] not in "*@#"
    )
    entries = _Entries()
    for number, words in lines:
        try:
            entries.take(words, (more for _, more in lines))
        except InputError as error:
            raise file.error(number, error) from None
        except (ValueError, IndexError, OverflowError):
            raise file.error(number, f"the {words[0].upper()} entry cannot be read") from None
    with naming(file.name):
        return entries.descriptor()


class _Entries:
    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._dataset, self._is_grib, self._undefined = "", False, np.nan
        self._options: set[str] = set()
        self._axes: dict[str, Floats] = {"zdef": np.ones(1)}
        self._times: list[dt.datetime] = []
        self._variables: dict[str, int] = {}
        self._padding_bytes = dict.fromkeys(_PADDINGS.values(), 0)
        self._substitutions: list[tuple[int, int, str]] = []

    def take(self, words: list[str], following: Iterator[list[str]]) -> None:
        keyword, values = words[0].lower(), words[1:]
        self._seen.add(keyword)
        if keyword == "dset":
            self._dataset = " ".join([values[0], *values[1:]])
        elif keyword == "dtype" and values[0].lower() in ("grib", "grib2"):
            self._is_grib = True
        elif keyword in ("options", "format"):
            self._options |= {value.lower() for value in values}
            if unknown := self._options - _OPTIONS - {"pascals"}:
                raise InputError(f"the option {min(unknown)!r} is not supported")
        elif keyword == "undef":
            self._undefined = float(values[0])
        elif keyword in ("xdef", "ydef", "zdef"):
            self._axes[keyword] = _axis(values, following)
        elif keyword == "tdef":
            self._times = _times(_count(values[0]), values[2].lower(), values[3].lower())
        elif keyword == "vars":
            self._take_variables(_count(values[0]), following)
        elif keyword in _PADDINGS and int(values[0]) >= 0:
            self._padding_bytes[_PADDINGS[keyword]] = int(values[0])
        elif keyword == "chsub":
            self._substitutions.append((int(values[0]), int(values[1]), values[2]))
        elif keyword not in _HARMLESS:
            # PDEF, EDEF and the like change what the numbers mean.
            raise InputError(f"the entry {' '.join(words[:2])[:40]!r} is not supported")

    def _take_variables(self, count: int, following: Iterator[list[str]]) -> None:
        for name, *rest in islice(following, count):
            if name.lower() == "endvars":
                break
            if not self._is_grib and rest[1].startswith("-1,"):
                raise InputError(f"the special layout {rest[1]} of {name} is not supported")
            self._variables[name.lower()] = max(int(rest[0].partition(",")[0]), 1)
        if len(self._variables) != count:
            raise InputError(f"VARS announces {count} variables, and {len(self._variables)} follow")

    def descriptor(self) -> Descriptor:
        for keyword in ("dset", "undef", "xdef", "ydef", "tdef", "vars"):
            if keyword not in self._seen:
                raise InputError(f"the descriptor has no {keyword.upper()} entry")
        return Descriptor(
            self._dataset,
            self._is_grib,
            frozenset(self._options),
            self._undefined,
            self._axes["ydef"][:: -1 if "yrev" in self._options else 1],
            self._axes["xdef"],
            self._axes["zdef"],
            self._times,
            self._variables,
            self._padding_bytes,
            self._substitutions,
        )


def _count(text: str) -> int:
    if not 0 < int(text) <= _LONGEST_AXIS:
        raise ValueError(text)
    return int(text)


def _axis(values: list[str], following: Iterator[list[str]]) -> Floats:
    count, spacing, numbers = _count(values[0]), values[1].lower(), values[2:]
    if spacing == "linear":
        axis = float(numbers[0]) + float(numbers[1]) * np.arange(count, dtype=np.float64)
    elif spacing == "levels":
        while len(numbers := " ".join(numbers).replace(",", " ").split()) < count:
            numbers += next(following, ["missing"])
        axis = np.array([float(number) for number in numbers[:count]])
    else:
        raise InputError(f"the spacing {spacing!r} is not supported; use LINEAR or LEVELS")
    if not (np.abs(axis) < _LARGEST_COORDINATE).all():
        raise ValueError(values)
    return axis


def _times(count: int, start: str, step: str) -> list[dt.datetime]:
    moment = re.fullmatch(r"(?:(\d\d?)(?::(\d\d))?z)?(\d\d?)?([a-z]{3})(\d{4}|\d\d)", start)
    if not moment:
        raise ValueError(start)
    hour, minute, day, month, year = moment.groups()
    century = 0 if len(year) == 4 else 1900 if int(year) >= 50 else 2000
    date = century + int(year), _MONTHS.index(month) + 1, int(day or 1)
    first = dt.datetime(*date, int(hour or 0), int(minute or 0))
    size, unit = int(step[:-2]), step[-2:]
    if unit in _MINUTES:
        return [first + dt.timedelta(minutes=k * size * _MINUTES[unit]) for k in range(count)]
    stride = size * (1, 12)[("mo", "yr").index(unit)]
    months = (divmod(first.month - 1 + k * stride, 12) for k in range(count))
    return [first.replace(year=first.year + years, month=rest + 1) for years, rest in months]
