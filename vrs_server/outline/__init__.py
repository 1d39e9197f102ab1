"""Land, borders, rivers and towns to draw a map on, from Natural Earth (public domain).

`tools/make_outline.py` makes the file. A line in it is a list of whole numbers, in `units_per_deg`:
the first point's longitude and latitude, and then the steps to each next point.
"""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.compiled import Floats

FILE = Path(__file__).with_name("natural_earth.json")


class Town(NamedTuple):
    name: str
    lat_deg: float
    lon_deg: float


class Outline(NamedTuple):
    """Lines are rows of longitude and latitude, with a row of NaN after each line."""

    credit: str
    coasts_deg: Floats
    countries_deg: Floats
    states_deg: Floats
    """The borders between Brazil's states."""
    towns: list[Town]
    """The most populous first."""


@functools.cache
def read_outline() -> Outline:
    stored = json.loads(FILE.read_bytes())
    coasts, countries, states = (
        _joined(stored[key]) / stored["units_per_deg"] for key in ("land", "countries", "states")
    )
    towns = [Town(*town) for town in stored["towns"]]
    return Outline(stored["credit"], coasts, countries, states, towns)


def _joined(lines: list[list[int]]) -> Floats:
    gap = np.full((1, 2), np.nan)
    points = (np.reshape(line, (-1, 2)).cumsum(axis=0) for line in lines)
    return np.concatenate([part for line in points for part in (line, gap)])
