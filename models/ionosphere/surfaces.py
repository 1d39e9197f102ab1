"""The shapes that VTEC may take over a region and a day. Each is linear in its coefficients.

`mod-ion` is Camargo's (1999) series of 15 terms, in the pierce point's local time h from 14 h as an
angle, and its latitude B from the stations' mean:

    a1 + a2 B + Σ(i=1..6) [a(2i+1) cos ih + a(2i+2) sin ih] + a15 B h

`spline` is that series without B h, plus quadratic B-splines every hour, 3° of latitude and 6° of
longitude, under a smoothness prior. Over a wide network the knots are spread to stay within 3,000.
`auto` fits both with an eighth of the satellites left out in turn, and takes the one that better
predicts the change of slant TEC along their arcs.
"""

import enum
import math
from collections.abc import Sequence
from functools import reduce
from typing import Protocol

import numpy as np

from models.compiled import Floats, Integers
from models.ionosphere.history import hours_of_day
from models.ionosphere.levelling import Arc

_HARMONICS, _PEAK_H = 6, 14.0
_FREE_TECU = 100.0  # only keeps hours without data from making the equations singular
_MOST_SPLINES = 3000
# By time (s), latitude and longitude (degrees). The ionosphere varies least from east to west.
_KNOT_STEPS = 3600.0, 3.0, 6.0
_CORRELATION_LENGTHS = 3 * 3600.0, 10.0, 20.0
_SPLINE_SIGMA_TECU = 5.0


class Shape(enum.StrEnum):
    AUTO = "auto"
    MOD_ION = "mod-ion"
    SPLINE = "spline"


class Surface(Protocol):
    shape: Shape
    size: int
    terms: list[str]
    """Names of the first coefficients, those that mean something by themselves."""

    def basis(self, times_s: Floats, lats_deg: Floats, lons_deg: Floats) -> tuple[Integers, Floats]:
        """The indices of the coefficients that act at these points, and their design matrix.

        The matrix has shape (points, indices).
        """

    def precision(self) -> Floats:
        """The inverse covariance of the coefficients before any data, in TECU⁻²."""


class ModIon:
    """Camargo (1999): a1 + a2 B + Σ [a(2i+1) cos(i h) + a(2i+2) sin(i h)] + a15 B h.

    B is the latitude from the receiver's. One map cannot have an origin for each receiver, so a
    network shares its mean latitude.
    """

    shape = Shape.MOD_ION

    def __init__(self, arcs: Sequence[Arc]) -> None:
        self._origin_deg = float(np.mean(sorted({arc.place_deg for arc in arcs}), axis=0)[0])
        waves = [f"{wave} {i}h" for i in range(1, _HARMONICS + 1) for wave in ("cos", "sin")]
        self.terms = ["1", "B", *waves, "B h"]
        self.size = len(self.terms)

    def basis(self, times_s: Floats, lats_deg: Floats, lons_deg: Floats) -> tuple[Integers, Floats]:
        local_h = (hours_of_day(times_s) + lons_deg / 15.0) % 24.0
        hour_rad, north_deg = math.tau * (local_h - _PEAK_H) / 24.0, lats_deg - self._origin_deg
        waves = [wave(i * hour_rad) for i in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin)]
        factors = [np.ones_like(hour_rad), north_deg, *waves, north_deg * hour_rad]
        return np.arange(self.size), np.stack(factors, axis=1)

    def precision(self) -> Floats:
        return np.eye(self.size) / _FREE_TECU**2


class Spline:
    """Mod_Ion's series, plus quadratic B-splines in time, latitude and longitude.

    The splines are a Gaussian process, so they fade to the series away from the data, and their
    uncertainty grows there. They replace the term B h, which jumps at local midnight.
    """

    shape = Shape.SPLINE

    def __init__(self, arcs: Sequence[Arc]) -> None:
        self._series = ModIon(arcs)
        self.terms: list[str] = []  # the splines can stand in for any of them
        self._shared = self._series.size - 1
        points = np.hstack([(arc.times_s, arc.lats_deg, arc.lons_deg) for arc in arcs])
        self._steps = np.array(_KNOT_STEPS)
        while (counts := np.ceil(np.ptp(points, axis=1) / self._steps) + 3).prod() > _MOST_SPLINES:
            self._steps[1:] *= 1.1
        self._counts: list[int] = counts.astype(int).tolist()
        middles = (points.min(axis=1) + points.max(axis=1)) / 2
        self._starts = middles - self._steps * (counts - 1) / 2
        self.size = self._shared + math.prod(self._counts)

    def basis(self, times_s: Floats, lats_deg: Floats, lons_deg: Floats) -> tuple[Integers, Floats]:
        columns, factors = np.zeros(1, np.int64), np.ones((len(times_s), 1))
        for values, start, step, count in zip(
            (times_s, lats_deg, lons_deg), self._starts, self._steps, self._counts, strict=True
        ):
            place = np.clip((values - start) / step, 0.5, count - 1.5)  # beyond, the edge holds
            away = np.abs(place[:, None] - np.arange(count))
            bells = np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0.0) ** 2 / 2)
            used = np.flatnonzero(bells.any(axis=0))
            columns = (columns[:, None] * count + used).ravel()
            factors = (factors[:, :, None] * bells[:, None, used]).reshape(len(values), -1)
        used, named = np.flatnonzero(factors.any(axis=0)), self._shared
        series = self._series.basis(times_s, lats_deg, lons_deg)[1][:, :named]
        return np.r_[:named, named + columns[used]], np.hstack([series, factors[:, used]])

    def precision(self) -> Floats:
        axes = []
        for count, step, length in zip(
            self._counts, self._steps, _CORRELATION_LENGTHS, strict=True
        ):
            apart = np.abs(np.subtract.outer(*[np.arange(count)] * 2)) * 3**0.5 * step / length
            axes.append(np.linalg.inv((1.0 + apart) * np.exp(-apart)))  # Matérn 3/2
        precision, named = np.eye(self.size) / _FREE_TECU**2, self._shared
        precision[named:, named:] = reduce(np.kron, axes) / _SPLINE_SIGMA_TECU**2
        return precision
