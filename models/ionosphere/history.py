"""Maps of any producers, grids and intervals, gathered into one even series.

All go onto the newest file's grid and take its shell height. A value above 500 TECU counts as a
hole, and so does a global map, or a whole file, of zeros.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from models import gpstime
from models.compiled import Flags, Floats
from models.errors import InputError
from models.ionosphere.maps import VtecMaps
from models.region import Region

SAME_TIME_S = 60.0
"""Maps this close are of the same time: they are tagged in UTC, so a leap second shifts them."""
_WIDEST_GAP_S = 4 * 3600 + SAME_TIME_S
_ROUNDING = 1e-6
_MOST_TECU = 500.0  # far above the strongest storm


def between(history: Sequence[VtecMaps], first_s: float, last_s: float) -> list[VtecMaps]:
    """The maps between two times that hold any credible value. Series are sorted by their ends."""
    kept = []
    for whole in history:
        maps = _only(whole, (whole.times_s >= first_s) & (whole.times_s <= last_s))
        if (impossible := maps.tecu > _MOST_TECU).any():
            maps = dataclasses.replace(maps, tecu=np.where(impossible, np.nan, maps.tecu))
        # One region's night may be all zeros. The world, or a whole series, is then a blank.
        if (lit := (maps.tecu > 0.0).any(axis=(1, 2))).any():
            known = np.isfinite(maps.tecu).any(axis=(1, 2))
            kept.append(_only(maps, np.asarray(lit if is_global(maps) else known)))
    return sorted(kept, key=lambda maps: (maps.times_s[-1], maps.times_s[0]))


def is_global(maps: VtecMaps) -> bool:
    return bool(np.ptp(maps.lons_deg) >= 300.0)


def gather(
    history: Sequence[VtecMaps],
    region: Region,
    times_s: Floats,
    margin_deg: float = 0.0,
    most_nodes: int = 6000,
) -> VtecMaps:
    """The history at `times_s`, on the last series' nodes in and around the region.

    Where series overlap the later one wins. Short gaps are bridged linearly and the rest is NaN.
    """
    newest = history[-1]
    lats_deg, lons_deg = _nodes(newest, region, margin_deg, most_nodes)
    found: dict[int, Floats] = {}
    for maps in history:
        for time_s, tecu in zip(maps.times_s, regrid(maps, lats_deg, lons_deg), strict=True):
            if np.isfinite(tecu).any():
                found[round(time_s)] = np.where(
                    np.isnan(tecu), found.get(round(time_s), tecu), tecu
                )
    known_s = sorted(found)
    series = np.full((len(times_s), len(lats_deg), len(lons_deg)), np.nan)
    for index, after in enumerate(np.searchsorted(known_s, times_s - SAME_TIME_S)):
        if after == len(known_s):
            break
        early_s, late_s = known_s[after - 1], known_s[after]
        if late_s - times_s[index] <= SAME_TIME_S:
            series[index] = found[late_s]
        elif after and late_s - early_s <= _WIDEST_GAP_S:
            share = (times_s[index] - early_s) / (late_s - early_s)
            series[index] = found[early_s] + share * (found[late_s] - found[early_s])
    known = np.isfinite(series).any(axis=0)
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    if min(len(rows), len(columns)) < 2:
        raise InputError("the VTEC maps do not cover the region")
    north, east = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return dataclasses.replace(
        newest,
        times_s=times_s,
        lats_deg=lats_deg[north],
        lons_deg=lons_deg[east],
        tecu=series[:, north, east],
    )


def regrid(maps: VtecMaps, lats_deg: Floats, lons_deg: Floats) -> Floats:
    """Bilinear values on other nodes; NaN outside the maps and beside their holes."""
    west_deg = maps.lons_deg[0] - _ROUNDING
    by_row = _along(maps.tecu.swapaxes(1, 2), maps.lats_deg, lats_deg).swapaxes(1, 2)
    return _along(by_row, maps.lons_deg, west_deg + (lons_deg - west_deg) % 360.0)


def hours_of_day(times_s: Floats) -> Floats:
    """The hour of the day at each time. It is in GPS time, which is near enough to UT."""
    return times_s % gpstime.DAY_S / 3600.0


def _only(maps: VtecMaps, wanted: Flags) -> VtecMaps:
    if wanted.all():
        return maps
    return dataclasses.replace(maps, times_s=maps.times_s[wanted], tecu=maps.tecu[wanted])


def _along(values: Floats, axis: Floats, wanted: Floats) -> Floats:
    place = np.interp(wanted, axis, np.arange(len(axis)))
    # On a node both neighbours are that node, so that holes do not grow.
    low, high = np.floor(place + _ROUNDING).astype(int), np.ceil(place - _ROUNDING).astype(int)
    inside = (wanted >= axis[0] - _ROUNDING) & (wanted <= axis[-1] + _ROUNDING)
    share = np.where(inside, place - low, np.nan)
    result: Floats = values[..., low] + share * (values[..., high] - values[..., low])
    return result


def _nodes(
    maps: VtecMaps, region: Region, margin_deg: float, most_nodes: int
) -> tuple[Floats, Floats]:
    lats_deg = _lattice(
        maps.lats_deg,
        max(region.south_deg - margin_deg, -90.0),
        min(region.north_deg + margin_deg, 90.0),
    )
    lons_deg = _lattice(
        maps.lons_deg,
        max(region.west_deg - margin_deg, -180.0),
        min(region.east_deg + margin_deg, 180.0),
    )
    stride = math.ceil(math.sqrt(len(lats_deg) * len(lons_deg) / most_nodes))
    return lats_deg[::stride], lons_deg[::stride]


def _lattice(axis: Floats, low: float, high: float) -> Floats:
    """The axis's even steps, continued or cut to just enclose `low` and `high`."""
    if len(axis) < 2:
        raise InputError("a VTEC map needs at least two latitudes and two longitudes")
    start, step = float(axis[0]), float(axis[1] - axis[0])
    first = math.floor((low - start) / step + _ROUNDING)
    last = math.ceil((high - start) / step - _ROUNDING)
    return start + step * np.arange(first, last + 1, dtype=np.float64)
