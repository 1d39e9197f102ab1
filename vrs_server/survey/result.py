"""The result of placing one station: plain values that can be pickled and stored as JSON.

Positions are ECEF, in metres, in `Placement.frame`. Whatever follows from other fields, such as the
mark or an uncertainty, is a property, so that the two cannot disagree.
"""

import enum
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter, ValidationError

from models.compiled import Floats
from models.coordinates import local_axes, offset, to_geodetic
from models.errors import InputError
from models.frames.frame import Frame
from models.observations import Vector
from models.utm import to_utm, zone_of

FORMAT = 1
"""The version of what `Placement.to_json` gives."""
FARTHEST_ROUGH_M = 1000.0
"""No rover fixes on a base that is further off, so such a position is left from another job."""
_NORMAL_95 = 1.959964
_DIRECTIONS_RAD = (np.arange(32) + 0.5) * math.pi / 64


class Status(enum.StrEnum):
    """Whether a station has coordinates, and whether they rest on integer ambiguities."""

    FIXED = "fixed"
    FLOAT = "float"
    INSUFFICIENT = "insufficient"
    """The estimate is too uncertain to be used, and reports do not show it."""


@dataclass(frozen=True, slots=True)
class Reference:
    """A held station that the solution used."""

    code: str
    distance_km: float


@dataclass(frozen=True, slots=True)
class Step:
    """The solution from the data up to one time."""

    time_s: float
    arp_m: Vector
    horizontal_95_m: float
    vertical_95_m: float
    fixed: bool


@dataclass(frozen=True, slots=True)
class Remark:
    """A sentence for the reader of the report. Without `pt`, both languages show `en`."""

    en: str
    pt: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Placement:
    """One station's coordinates, their uncertainty, and what they were found from."""

    name: str
    status: Status
    arp_m: Vector
    """The antenna reference point."""
    covariance_m2: tuple[Vector, Vector, Vector]
    """ECEF, with every allowance in it, such as that for an uncalibrated antenna."""
    span_s: tuple[float, float]
    """The first and last epochs used."""
    frame: Frame | None = None
    """That of the held stations, with its epoch. None if they declare none."""
    more_s: float | None = None
    """For an insufficient result, about how much longer to observe. None if that cannot be told."""
    rough_arp_m: Vector | None = None
    """The antenna reference point that the file or the stream gave."""
    antenna: str | None = None
    calibrated: bool = False
    eccentricity_m: Vector | None = None
    """East, north and up, from the mark to the antenna reference point. None if not known."""
    references: tuple[Reference, ...] = ()
    history: tuple[Step, ...] = ()
    remarks: tuple[Remark, ...] = ()
    """Reports speak by themselves of a float result, the antenna and an undeclared frame."""

    @property
    def usable(self) -> bool:
        return self.status is not Status.INSUFFICIENT

    @property
    def antenna_height_m(self) -> float | None:
        return self.eccentricity_m[2] if self.eccentricity_m else None

    @property
    def mark_m(self) -> Vector | None:
        """The mark under the antenna. None if the antenna's height is not known."""
        if self.eccentricity_m is None:
            return None
        east_m, north_m, up_m = self.eccentricity_m
        return offset(self.arp_m, -east_m, -north_m, -up_m)

    @property
    def horizontal_95_m(self) -> float:
        return uncertainty_95_m(self.arp_m, np.array(self.covariance_m2))[0]

    @property
    def vertical_95_m(self) -> float:
        return uncertainty_95_m(self.arp_m, np.array(self.covariance_m2))[1]

    @property
    def shift_m(self) -> Vector | None:
        """What to add, in ECEF, to points that were measured from the rough position."""
        if not self.rough_arp_m or math.dist(self.arp_m, self.rough_arp_m) > FARTHEST_ROUGH_M:
            return None
        return as_vector(np.subtract(self.arp_m, self.rough_arp_m))

    @property
    def shift_utm_m(self) -> Vector | None:
        """The same shift in easting, northing and height, in the station's own UTM zone."""
        if not (self.rough_arp_m and self.shift_m and (zone := zone_of(self.arp_m))):
            return None
        new, old = to_utm(self.arp_m, zone), to_utm(self.rough_arp_m, zone)
        return new.east_m - old.east_m, new.north_m - old.north_m, new.height_m - old.height_m

    def to_json(self) -> dict[str, Any]:
        """Plain values for `json.dumps`, from which `from_json` makes an equal placement."""
        return {"format": FORMAT, **TypeAdapter(Placement).dump_python(self, mode="json")}

    @classmethod
    def from_json(cls, stored: object) -> Self:
        """Raises InputError for anything that `to_json` did not give."""
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"it is not a station's placement of format {FORMAT}")
        try:
            return TypeAdapter(cls).validate_python(stored)
        except ValidationError as error:
            where = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"the placement's {where} is missing or damaged") from None


def uncertainty_95_m(position_m: Vector, covariance_m2: Floats) -> tuple[float, float]:
    """The horizontal radius and the height interval that each hold 95 % of a normal error.

    `covariance_m2` is ECEF. The radius is 2.45 standard deviations for a circular error, and 1.96
    for one along a line.
    """
    axes = local_axes(*to_geodetic(position_m)[:2])
    local_m2 = axes @ covariance_m2 @ axes.T
    minor_m2, major_m2 = np.maximum(np.linalg.eigvalsh(local_m2[:2, :2]), 1e-18)
    spreads_m2 = major_m2 * np.cos(_DIRECTIONS_RAD) ** 2 + minor_m2 * np.sin(_DIRECTIONS_RAD) ** 2
    # The chance of lying outside a radius r is the mean of exp(−r² / 2 spread). Newton's method.
    squared_m2 = _NORMAL_95**2 * major_m2
    for _ in range(5):
        outside = np.exp(-squared_m2 / (2 * spreads_m2))
        squared_m2 += (outside.mean() - 0.05) / (outside / (2 * spreads_m2)).mean()
    return math.sqrt(squared_m2), _NORMAL_95 * math.sqrt(max(local_m2[2, 2], 0.0))


def as_vector(values: Floats) -> Vector:
    """Three numbers of an array as plain floats."""
    first, second, third = values.tolist()
    return first, second, third


def as_matrix(values: Floats) -> tuple[Vector, Vector, Vector]:
    """A 3 × 3 array as plain floats."""
    return as_vector(values[0]), as_vector(values[1]), as_vector(values[2])
