"""ECEF and geodetic coordinates on the GRS80 ellipsoid."""

import math

import numpy as np

from models.compiled import Floats
from models.observations import Vector

EARTH_ROTATION_RAD_S = 7.2921151467e-5
SEMI_MAJOR_M = 6_378_137.0
FLATTENING = 1 / 298.257222101
_E2 = FLATTENING * (2 - FLATTENING)
LOWEST_M, HIGHEST_M = -1_000.0, 10_000.0
"""Ellipsoidal heights outside these are no place for a station."""


def to_ecef(lat_rad: float, lon_rad: float, height_m: float) -> Vector:
    normal_m = SEMI_MAJOR_M / math.sqrt(1 - _E2 * math.sin(lat_rad) ** 2)
    axial_m = (normal_m + height_m) * math.cos(lat_rad)
    z_m = (normal_m * (1 - _E2) + height_m) * math.sin(lat_rad)
    return axial_m * math.cos(lon_rad), axial_m * math.sin(lon_rad), z_m


def from_degrees(lat_deg: float, lon_deg: float, height_m: float) -> Vector:
    return to_ecef(math.radians(lat_deg), math.radians(lon_deg), height_m)


def to_geodetic(position_m: Vector) -> Vector:
    """Latitude and longitude in radians, and ellipsoidal height in metres."""
    x_m, y_m, z_m = position_m
    axial_m = math.hypot(x_m, y_m)
    lat_rad = math.atan2(z_m, axial_m * (1 - _E2))
    for _ in range(5):
        normal_m = SEMI_MAJOR_M / math.sqrt(1 - _E2 * math.sin(lat_rad) ** 2)
        lat_rad = math.atan2(z_m + _E2 * normal_m * math.sin(lat_rad), axial_m)
    height_m = (
        axial_m * math.cos(lat_rad)
        + z_m * math.sin(lat_rad)
        - SEMI_MAJOR_M * math.sqrt(1 - _E2 * math.sin(lat_rad) ** 2)
    )
    return lat_rad, math.atan2(y_m, x_m), height_m


def to_degrees(position_m: Vector) -> Vector:
    """Latitude and longitude in degrees, and ellipsoidal height in metres."""
    lat_rad, lon_rad, height_m = to_geodetic(position_m)
    return math.degrees(lat_rad), math.degrees(lon_rad), height_m


def is_on_earth(position_m: Vector) -> bool:
    """False for zeros, NaN, wrong units and other positions that no station can have."""
    return all(map(math.isfinite, position_m)) and (
        LOWEST_M <= to_geodetic(position_m)[2] <= HIGHEST_M
    )


def local_axes(lat_rad: float, lon_rad: float) -> Floats:
    """The local east, north and up unit vectors in ECEF, as the rows of a (3, 3) matrix."""
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    sin_lon, cos_lon = math.sin(lon_rad), math.cos(lon_rad)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def offset(position_m: Vector, east_m: float, north_m: float, up_m: float) -> Vector:
    """The position moved along its own local axes."""
    axes = local_axes(*to_geodetic(position_m)[:2])
    x_m, y_m, z_m = (np.array(position_m) + np.array([east_m, north_m, up_m]) @ axes).tolist()
    return x_m, y_m, z_m
