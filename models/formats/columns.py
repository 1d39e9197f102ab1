"""Numbers and dates in the Fortran columns that RINEX, IONEX and ANTEX share.

A fault is a ValueError that names the cause; the reader adds the file and the line.
"""

import datetime as dt
import functools
import math
from collections.abc import Sequence

from models import gpstime


def number(field: str, blank: float | None = None) -> float:
    """A finite number, perhaps with a D exponent. An empty field needs a `blank` value."""
    text = field.strip()
    if not text:
        if blank is None:
            raise ValueError("a number is missing")
        return blank
    try:
        value = float(text.replace("D", "E").replace("d", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f"{text!r} is not a number")
    return value


def numbers(line: str, start: int, width: int, count: int) -> list[float]:
    fields = [line[at : at + width] for at in range(start, start + width * count, width)]
    try:  # nearly all are plain, and a table of antennas has a million
        values = list(map(float, fields))
        if math.isfinite(sum(values)) and "_" not in line:
            return values
    except ValueError:
        pass
    return list(map(number, fields))


def integer(field: str, blank: int | None = None) -> int:
    value = number(field, blank)
    if value != int(value):
        raise ValueError(f"{field.strip()!r} is not a whole number")
    return int(value)


def calendar_s(field: str) -> float:
    """Parse year, month, day, hour, minute and second into seconds since 1980-01-06.

    The result stays in the file's own time scale. Hour 24 and second 60 are accepted, because
    producers write them for the start of the next day and minute.
    """
    try:
        *whole, last = field.split()
        year, month, day, hour, minute = map(int, whole)
        second = float(last)
        if 0 <= year < 100:
            year += 1900 if year >= 80 else 2000
        if 1980 <= year < 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61:
            return _day_s(year, month, day) + hour * 3600 + minute * 60 + second
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{field.strip()!r} is not a date and time")


def out_of_order(times_s: Sequence[float]) -> set[int]:
    """The indices to leave out so that times ascend. If either of two may be wrong, both go."""
    padded_s, wrong = [-math.inf, *times_s, math.inf], set()
    for at in range(len(times_s) - 1):
        before_s, first_s, second_s, after_s = padded_s[at : at + 4]
        if first_s >= second_s:
            wrong |= {at} if before_s < second_s else set()
            wrong |= {at + 1} if first_s < after_s else set()
    latest_s = -math.inf
    for at, time_s in enumerate(times_s):
        if time_s <= latest_s:
            wrong.add(at)
        elif at not in wrong:
            latest_s = time_s
    return wrong


@functools.lru_cache(maxsize=16)
def _day_s(year: int, month: int, day: int) -> float:
    return gpstime.from_date(dt.date(year, month, day))
