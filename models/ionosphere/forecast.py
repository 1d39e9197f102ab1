"""A VTEC forecast: training one from past maps, and reading it as maps or as the engine's model.

The base network is fitted to the last 36 two-hourly maps, from the previous model's weights if
there is one. The default works on hourly maps where the history has them, and 10° beyond the
region, for the pierce points of stations near its edge. Past that margin, and past the region for
the base network, the edge's value holds.
"""

import dataclasses
import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models import gpstime
from models.compiled import Floats, Record
from models.errors import InputError
from models.ionosphere.activity import SpaceWeather
from models.ionosphere.gated import forecast_gated
from models.ionosphere.history import SAME_TIME_S, between, gather, hours_of_day, is_global
from models.ionosphere.maps import MapIonosphere, VtecMaps
from models.ionosphere.outlook import Outlook
from models.ionosphere.perceptron import Perceptron, train_perceptron
from models.region import BRAZIL, Region

HISTORY_DAYS = 30
HORIZON_S = 72 * 3600.0
OLDEST_LAST_MAP_S = 7 * gpstime.DAY_S
DEFAULT_HIDDEN, MOST_HIDDEN = 16, 64
_HOUR_S, _BASE_STEP_S = 3600.0, 7200.0
_BASE_MAPS = 36
_LEAST_HISTORY_H = 44  # two days that lack a map or two
_MARGIN_DEG = 10.0  # for the pierce points of a station near the region's edge
_WORLD, _WORLD_NODES = Region(-60.0, 60.0, -180.0, 175.0), 500
_ENGINE_STEP_S = 600.0  # the Sun turns 2.5° in it, so little is read from beyond the edge


class Forecaster(enum.StrEnum):
    DEFAULT = "default"
    BASE = "base"


@dataclass(frozen=True, eq=False)
class VtecForecast:
    kind: Forecaster
    region: Region
    """The region that was asked for, cut to what the maps covered."""
    issued_s: float
    valid_until_s: float
    fit_rms_tecu: float
    """For the base network, the misfit to its maps; for the default, its error on its history."""
    grid: VtecMaps
    """The default forecaster's maps. The base network uses only their nodes and shell height."""
    network: Perceptron | None = None

    @property
    def shell_height_m(self) -> float:
        return self.grid.shell_height_m

    def maps(self, times_s: Floats | None = None, *, step_s: float = _HOUR_S) -> VtecMaps:
        """The forecast maps at `times_s`, or else at each whole step of UTC while it is valid."""
        if times_s is None:
            leap_s = gpstime.leap_seconds(self.issued_s)
            first = math.ceil((self.issued_s - leap_s) / step_s)
            last = math.floor((self.valid_until_s - leap_s) / step_s)
            times_s = leap_s + step_s * np.arange(first, last + 1, dtype=np.float64)
        grid = self.grid
        if self.network:
            tecu = self.network.tecu(times_s, grid.lats_deg, grid.lons_deg)
        else:
            tecu = _cubic_in_time(grid, times_s)
        return dataclasses.replace(grid, times_s=times_s, tecu=np.maximum(tecu, 0.0))

    def ionosphere(self, name: str) -> "ForecastIonosphere":
        return ForecastIonosphere(self, name)


class ForecastIonosphere(MapIonosphere):
    """A forecast as the engine reads it."""

    def __init__(self, forecast: VtecForecast, name: str) -> None:
        first_s, last_s = forecast.issued_s, forecast.valid_until_s
        # Maps run on beyond the validity, for the engine to fade out.
        times_s = np.arange(first_s, last_s + _HOUR_S, _ENGINE_STEP_S)
        super().__init__(forecast.maps(times_s), name)
        self.span_s = first_s, last_s
        self._region = forecast.region

    def covers(self, site: Record, time_s: float) -> bool:
        place_deg = math.degrees(site["lat_rad"]), math.degrees(site["lon_rad"])
        return self._region.contains(*place_deg) and super().covers(site, time_s)


def train_forecast(
    history: Sequence[VtecMaps],
    *,
    kind: Forecaster = Forecaster.DEFAULT,
    region: Region = BRAZIL,
    hidden: int | None = None,
    issued_s: float | None = None,
    previous: VtecForecast | None = None,
    space_weather: SpaceWeather | None = None,
) -> VtecForecast:
    """A forecast for the 72 h from `issued_s`, by default the last map. Later maps are not used.

    Only the base network starts from `previous`; the default depends on its history alone.
    """
    hidden = DEFAULT_HIDDEN if hidden is None else hidden
    if not 1 <= hidden <= MOST_HIDDEN:
        raise InputError(f"the hidden layer takes 1 to {MOST_HIDDEN} neurons, not {hidden}")
    history = between(history, -math.inf, math.inf if issued_s is None else issued_s)
    if not history:
        raise InputError("there is no VTEC map from before the forecast's issue time")
    last_s = float(history[-1].times_s[-1])
    issued_s = last_s if issued_s is None else issued_s
    if issued_s - last_s > OLDEST_LAST_MAP_S:
        raise InputError(f"the last VTEC map, of {gpstime.to_text(last_s)}, is over a week old")
    past = _even_history(history, kind, region)
    valid_until_s, network = issued_s + HORIZON_S, None
    covered = _covered(region, past)
    if kind is Forecaster.BASE:
        recent = np.flatnonzero(np.isfinite(past.tecu).any(axis=(1, 2)))[-_BASE_MAPS:]
        past = dataclasses.replace(past, times_s=past.times_s[recent], tecu=past.tecu[recent])
        start = previous.network if previous and previous.region == covered else None
        network, fit_rms_tecu = train_perceptron(past, hidden, start)
        grid = dataclasses.replace(past, times_s=past.times_s[:0], tecu=past.tecu[:0])
    else:
        outlook = Outlook(past, _world_tecu(history, past), space_weather)
        grid, fit_rms_tecu = forecast_gated(outlook, valid_until_s + _BASE_STEP_S, hidden)
    return VtecForecast(kind, covered, issued_s, valid_until_s, fit_rms_tecu, grid, network)


def _even_history(history: list[VtecMaps], kind: Forecaster, region: Region) -> VtecMaps:
    """Whole days of maps that end with the last one."""
    last_s = history[-1].times_s[-1]
    history = between(history, last_s - HISTORY_DAYS * gpstime.DAY_S, last_s)
    steps_s = np.concatenate([np.diff(maps.times_s) for maps in history])
    hourly = len(steps_s) and np.median(steps_s) <= _HOUR_S + SAME_TIME_S
    step_s = _HOUR_S if hourly and kind is Forecaster.DEFAULT else _BASE_STEP_S
    first_s = min(maps.times_s[0] for maps in history)
    per_day = round(gpstime.DAY_S / step_s)
    days = min(int((last_s - first_s) // gpstime.DAY_S) + 1, HISTORY_DAYS)
    times_s = last_s + step_s * np.arange(1 - days * per_day, 1, dtype=np.float64)
    past = gather(history, region, times_s, _MARGIN_DEG if kind is Forecaster.DEFAULT else 0.0)
    known = np.isfinite(past.tecu).any(axis=(1, 2))
    if (hours := known.sum() * step_s / _HOUR_S) < _LEAST_HISTORY_H:
        raise InputError(f"a forecast needs two days of VTEC maps, and there are {hours:.0f} h")
    unseen = ~known.reshape(days, per_day).any(axis=0)
    if unseen.any():
        hour = hours_of_day(times_s[:per_day][unseen])[0]
        raise InputError(
            f"a forecast needs every time of day, and no VTEC map is near {hour:.0f} h"
        )
    return past


def _world_tecu(history: list[VtecMaps], past: VtecMaps) -> Floats:
    """Coarse maps of the whole world at the same times, or the region's if that is all there is."""
    if not is_global(history[-1]):
        return past.tecu
    recent = between(history, past.times_s[0] - gpstime.DAY_S, math.inf)
    return gather(recent, _WORLD, past.times_s, most_nodes=_WORLD_NODES).tecu


def _covered(region: Region, maps: VtecMaps) -> Region:
    south, north = max(region.south_deg, maps.lats_deg[0]), min(region.north_deg, maps.lats_deg[-1])
    west, east = max(region.west_deg, maps.lons_deg[0]), min(region.east_deg, maps.lons_deg[-1])
    if south >= north or west >= east:
        raise InputError("the VTEC maps do not cover the region")
    return Region(float(south), float(north), float(west), float(east))


def _cubic_in_time(maps: VtecMaps, times_s: Floats) -> Floats:
    """Interpolate the maps in time, by a Catmull-Rom spline at each node.

    They are not turned with the Sun, because that would read beyond a regional map's edge.
    """
    last = len(maps.times_s) - 1
    place = np.interp(times_s, maps.times_s, np.arange(last + 1))
    index = place.astype(int)
    a, b, c, d = (maps.tecu[np.clip(index + shift, 0, last)] for shift in (-1, 0, 1, 2))
    t = (place - index)[:, None, None]
    tecu: Floats = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    return tecu
