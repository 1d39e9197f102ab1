"""A series of VTEC maps, read as the IONEX specification recommends (Schaer et al. 1998):
each map turned with the Sun, then bilinear in space and linear in time.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from models import gpstime
from models.compiled import Floats, Record, Records, compiled
from models.errors import InputError
from models.ionosphere.shell import pierce

_SUN_DEG_S = 360.0 / gpstime.DAY_S
_LONE_MAP_REACH_S = 900.0
_MOST_REMEMBERED = 2048


@dataclass(frozen=True, eq=False)
class VtecMaps:
    times_s: Floats
    lats_deg: Floats
    """The latitudes of the nodes. They ascend in even steps, as do the longitudes."""
    lons_deg: Floats
    tecu: Floats
    """Vertical TEC, NaN where unknown. Shape (times, latitudes, longitudes)."""
    shell_height_m: float
    earth_radius_m: float


class MapIonosphere:
    def __init__(self, maps: VtecMaps, name: str) -> None:
        known = np.isfinite(maps.tecu).any(axis=(1, 2))
        if not known.any() or min(maps.tecu.shape[1:]) < 2:
            raise InputError(f"{name}: holds no usable VTEC map")
        self.name = name
        self._maps = maps
        self._times_s = np.ascontiguousarray(maps.times_s[known], np.float64)
        self._midpoints_s = ((self._times_s[:-1] + self._times_s[1:]) / 2).tolist()
        self._holes = np.isnan(maps.tecu[known])
        self._tecu = _filled(maps.tecu[known])
        lats, lons = maps.lats_deg, maps.lons_deg
        if math.isclose(lons[-1] + lons[1] - 2 * lons[0], 360.0):  # global, with an open seam
            self._tecu = np.concatenate([self._tecu, self._tecu[:, :, :1]], axis=2)
        self._covered: dict[tuple[bytes, int], bool] = {}
        self._grid = np.array([lats[0], lats[1] - lats[0], lons[0], lons[1] - lons[0]], np.float64)
        # Some producers' days run from 01:00 to 23:00.
        steps_s = np.diff(self._times_s)
        reach_s = float(np.median(steps_s)) / 2 if len(steps_s) else _LONE_MAP_REACH_S
        self.span_s = float(self._times_s[0]) - reach_s, float(self._times_s[-1]) + reach_s

    @property
    def maps(self) -> VtecMaps:
        """The maps as they were given, with their holes unfilled."""
        return self._maps

    def covers(self, site: Record, time_s: float) -> bool:
        if not self.span_s[0] <= time_s <= self.span_s[1]:
            return False
        key = site.tobytes(), bisect.bisect_left(self._midpoints_s, time_s)
        if (is_covered := self._covered.get(key)) is None:
            if len(self._covered) >= _MOST_REMEMBERED:
                self._covered.clear()
            is_covered = self._covered[key] = self._has_value(site, key[1])
        return is_covered

    def _has_value(self, site: Record, index: int) -> bool:
        """Whether the map with that index has a value at the node nearest to the site."""
        row, column = _node(
            self._grid,
            self._tecu.shape[2],
            math.degrees(site["lat_rad"]),
            math.degrees(site["lon_rad"]),
        )
        if not (0 <= row <= self._tecu.shape[1] - 1 and 0 <= column <= self._tecu.shape[2] - 1):
            return False
        holes = self._holes[index]
        return not holes[round(row), round(column) % holes.shape[1]]

    def slant_tecu(self, sites: Records, directions: Floats, time_s: float) -> Floats:
        maps = self._maps
        ratio = maps.earth_radius_m / (maps.earth_radius_m + maps.shell_height_m)
        return _slant_tecu(self._tecu, self._times_s, self._grid, ratio, sites, directions, time_s)


def _filled(tecu: Floats) -> Floats:
    """The maps with each hole given the value of a nearest known node."""
    tecu = np.array(tecu, np.float64, order="C")
    while np.isnan(tecu).any():
        for view in (tecu, tecu.swapaxes(1, 2)):
            for side in (view, view[:, ::-1]):
                side[:, 1:] = np.where(np.isnan(side[:, 1:]), side[:, :-1], side[:, 1:])
    return tecu


@compiled
def _node(grid: Floats, columns: int, lat_deg: float, lon_deg: float) -> tuple[float, float]:
    """The fractional row and column of a point, the longitude taken around the grid's middle."""
    half_width_deg = grid[3] * (columns - 1) / 2.0
    east_deg = lon_deg - grid[2] - half_width_deg
    east_deg -= 360.0 * math.floor(east_deg / 360.0 + 0.5)
    return (lat_deg - grid[0]) / grid[1], (east_deg + half_width_deg) / grid[3]


@compiled
def _bilinear(tecu: Floats, grid: Floats, lat_deg: float, lon_deg: float) -> float:
    """VTEC at a point, interpolated bilinearly. Beyond the map, the value on its edge holds."""
    rows, columns = tecu.shape
    row, column = _node(grid, columns, lat_deg, lon_deg)
    row, column = min(max(row, 0.0), rows - 1.0), min(max(column, 0.0), columns - 1.0)
    i, j = min(int(row), rows - 2), min(int(column), columns - 2)
    south = tecu[i, j] + (column - j) * (tecu[i, j + 1] - tecu[i, j])
    north = tecu[i + 1, j] + (column - j) * (tecu[i + 1, j + 1] - tecu[i + 1, j])
    return float(south + (row - i) * (north - south))


@compiled
def _slant_tecu(
    tecu: Floats,
    times_s: Floats,
    grid: Floats,
    radius_ratio: float,
    sites: Records,
    directions: Floats,
    time_s: float,
) -> Floats:
    after = 0
    while after < len(times_s) and times_s[after] <= time_s:
        after += 1
    before, after = max(after - 1, 0), min(after, len(times_s) - 1)
    share = 0.0
    if after > before:
        share = (time_s - times_s[before]) / (times_s[after] - times_s[before])
    early_map, early_turn_deg = tecu[before], (time_s - times_s[before]) * _SUN_DEG_S
    late_map, late_turn_deg = tecu[after], (time_s - times_s[after]) * _SUN_DEG_S
    slant = np.empty(directions.shape[:2])
    for i in range(directions.shape[0]):
        for k in range(directions.shape[1]):
            lat_deg, lon_deg, factor = pierce(sites[i], directions[i, k], radius_ratio)
            early = _bilinear(early_map, grid, lat_deg, lon_deg + early_turn_deg)
            late = _bilinear(late_map, grid, lat_deg, lon_deg + late_turn_deg)
            slant[i, k] = factor * (early + share * (late - early))
    return slant
