"""Universal Transverse Mercator coordinates on the GRS80 ellipsoid.

The projection is Krüger's series to the fourth power of the third flattening (L. Krüger, Konforme
Abbildung des Erdellipsoids in der Ebene, 1912). Zones are the plain 6° ones, as in EPSG's systems.
"""

import cmath
import math
from dataclasses import dataclass

from models.coordinates import FLATTENING, SEMI_MAJOR_M, to_degrees, to_ecef
from models.errors import InputError
from models.observations import Vector

SOUTHMOST_DEG, NORTHMOST_DEG = -80.0, 84.0
_FALSE_EAST_M, _FALSE_NORTH_M = 500_000.0, 10_000_000.0
_OVERLAP_M, _FARTHEST_M = 1_000_000.0, 9_400_000.0  # from the equator
_N = FLATTENING / (2 - FLATTENING)
_ECCENTRICITY = math.sqrt(FLATTENING * (2 - FLATTENING))
_RADIUS_M = 0.9996 * SEMI_MAJOR_M / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64)
_SERIES = (
    _N / 2 - 2 * _N**2 / 3 + 5 * _N**3 / 16 + 41 * _N**4 / 180,
    13 * _N**2 / 48 - 3 * _N**3 / 5 + 557 * _N**4 / 1440,
    61 * _N**3 / 240 - 103 * _N**4 / 140,
    49561 * _N**4 / 161280,
)
_STEPS = 6  # each step of either inversion gains over two digits


@dataclass(frozen=True, slots=True)
class Zone:
    """A UTM zone and its hemisphere. Its text is as in Brazil: `22S` is zone 22, south."""

    number: int
    south: bool

    def __post_init__(self) -> None:
        if not 1 <= self.number <= 60:
            raise InputError(f"the UTM zone {self.number} is not between 1 and 60")

    @property
    def meridian_deg(self) -> int:
        """The central meridian, east of Greenwich."""
        return 6 * self.number - 183

    def __str__(self) -> str:
        return f"{self.number}{'S' if self.south else 'N'}"


@dataclass(frozen=True, slots=True)
class Utm:
    """A point's grid coordinates and its ellipsoidal height."""

    zone: Zone
    east_m: float
    north_m: float
    height_m: float


def zone_of(position_m: Vector) -> Zone | None:
    """The zone that holds an ECEF position. None near the poles, where UTM is not defined."""
    lat_deg, lon_deg, _ = to_degrees(position_m)
    if not SOUTHMOST_DEG <= lat_deg <= NORTHMOST_DEG:
        return None
    return Zone(int((lon_deg + 180) // 6) % 60 + 1, lat_deg < 0)


def to_utm(position_m: Vector, zone: Zone) -> Utm:
    """An ECEF position on the grid of `zone`, which may be a neighbour of its own."""
    lat_deg, lon_deg, height_m = to_degrees(position_m)
    lat_rad, lon_rad = math.radians(lat_deg), math.radians(lon_deg - zone.meridian_deg)
    conformal = math.sinh(math.asinh(math.tan(lat_rad)) - _flattening_term(lat_rad))
    on_sphere = complex(
        math.atan2(conformal, math.cos(lon_rad)),
        math.asinh(math.sin(lon_rad) / math.hypot(conformal, math.cos(lon_rad))),
    )
    grid_m = _RADIUS_M * (on_sphere + _series(on_sphere))
    return Utm(
        zone, _FALSE_EAST_M + grid_m.imag, _FALSE_NORTH_M * zone.south + grid_m.real, height_m
    )


def from_utm(point: Utm) -> Vector:
    """The ECEF position. Raises InputError for an easting or northing that no zone has."""
    if not 0 < point.east_m < 2 * _FALSE_EAST_M:
        raise InputError(
            f"the UTM easting {point.east_m:.3f} is not between 0 and 1000000 m; "
            "the easting comes before the northing"
        )
    # Maps of a place on the equator carry one hemisphere's grid a little into the other.
    north_m = point.north_m - _FALSE_NORTH_M * point.zone.south
    if not -_OVERLAP_M < (-north_m if point.zone.south else north_m) < _FARTHEST_M:
        raise InputError(f"the UTM northing {point.north_m:.3f} is not in zone {point.zone}")
    on_sphere = grid = complex(north_m, point.east_m - _FALSE_EAST_M) / _RADIUS_M
    for _ in range(_STEPS):
        on_sphere = grid - _series(on_sphere)
    along, across = on_sphere.real, math.sinh(on_sphere.imag)
    isometric = math.asinh(math.sin(along) / math.hypot(across, math.cos(along)))
    lat_rad = math.atan(math.sinh(isometric))
    for _ in range(_STEPS):
        lat_rad = math.atan(math.sinh(isometric + _flattening_term(lat_rad)))
    lon_rad = math.radians(point.zone.meridian_deg) + math.atan2(across, math.cos(along))
    return to_ecef(lat_rad, lon_rad, point.height_m)


def _flattening_term(lat_rad: float) -> float:
    """The isometric latitude on a sphere, minus that on the ellipsoid."""
    return _ECCENTRICITY * math.atanh(_ECCENTRICITY * math.sin(lat_rad))


def _series(on_sphere: complex) -> complex:
    return sum((term * cmath.sin(2 * k * on_sphere) for k, term in enumerate(_SERIES, 1)), 0j)
