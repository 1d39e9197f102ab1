"""What past maps suggest for a later time: a first guess, and corrections to choose among.

The first guess is the recent days' mean at that time of day, scaled to the present level of the
whole world's TEC. That level follows the Sun's output, and is little moved by one region's weather.

The mean fades over 6 days, and the last map's departure from it over 6 hours. With regional maps
the level is the region's. The eleven corrections are the last day, shorter and longer means, the
curvature in latitude and longitude, recent local, regional and worldwide departures, and the rise
of F10.7. Kp is left out, since it helped on neither run that the settings were chosen on.
"""

from typing import NamedTuple

import numpy as np

from models import gpstime
from models.compiled import Floats, Integers
from models.ionosphere.activity import SpaceWeather
from models.ionosphere.maps import VtecMaps

_DAY_H = 24.0
_USUAL_DAYS, _SHORT_DAYS, _LONG_DAYS = 6.0, 2.0, 30.0  # all of these are e-folding times
_LEVEL_H, _LASTING_H, _FLUX_H = 9.0, 16.0, 48.0
_LEVEL_TRUST = 0.9
_ANOMALY_TRUST, _ANOMALY_H = 0.8, 6.0
_NIGHT_FLOOR = 0.2  # of the map's mean: keeps ratios to a near-empty night sky in bounds
_LEAST_TECU = 0.1
# The geomagnetic north pole around 2020. Its drift is below a map's resolution.
_POLE_LAT_RAD, _POLE_LON_RAD = np.radians([80.6, -72.7])
_CREST_RAD = 0.4  # the equatorial anomaly lies within this magnetic latitude


class Cases(NamedTuple):
    """Forecasts to make, as indices that broadcast together. A lead of 1 is the next map."""

    origins: Integers
    leads: Integers
    rows: Integers
    columns: Integers


class Outlook:
    """The statistics of past maps from which first guesses and their corrections are made.

    `past` holds whole days of evenly spaced maps. `world_tecu` has maps for the same times, and may
    cover another area.
    """

    def __init__(self, past: VtecMaps, world_tecu: Floats, weather: SpaceWeather | None) -> None:
        self.past = past
        self.step_h = float(past.times_s[1] - past.times_s[0]) / 3600.0
        self.per_day = round(_DAY_H / self.step_h)
        log_level = self._log_level(world_tecu)
        steady = self._faded(log_level, _LEVEL_H)
        self._level = np.exp(_LEVEL_TRUST * steady)
        tecu = past.tecu / self._level[:, None, None]
        self._usual = usual = self._daily_mean(tecu, _USUAL_DAYS)
        # Other maps for the same time of day, less the usual one.
        self._shapes = [
            np.nan_to_num(shape)
            for shape in (
                tecu - usual,
                self._daily_mean(tecu, _SHORT_DAYS) - usual,
                self._daily_mean(tecu, _LONG_DAYS) - usual,
                _bend(usual, axis=1),
                _bend(usual, axis=2),
            )
        ]
        # How far the maps at the origin stood from the usual ones, as fractions.
        expected = np.concatenate([usual[: self.per_day], usual[: -self.per_day]])
        surprise = tecu - expected
        typical = np.maximum(_spatial_mean(np.where(np.isnan(tecu), np.nan, expected)), _LEAST_TECU)
        local = surprise / (np.abs(expected) + _NIGHT_FLOOR * typical[:, None, None])
        self._local = [np.nan_to_num(local), self._faded(local, _LASTING_H)]
        self._overall = [
            np.nan_to_num(_spatial_mean(surprise) / typical),
            np.nan_to_num(log_level - steady),
            self._faded(log_level, _DAY_H * 3) - steady,
            self._flux_rise(weather),
        ]

    def guesses(self, cases: Cases) -> tuple[Floats, Floats]:
        """The first guess, NaN if there is none, and the corrections along a last axis; in TECU."""
        origins, leads, rows, columns = cases
        same_hour = origins - (-leads % self.per_day)
        level = self._level[origins]
        usual = level * self._usual[same_hour, rows, columns]
        local = [usual * anomaly[origins, rows, columns] for anomaly in self._local]
        overall = [usual * anomaly[origins] for anomaly in self._overall]
        shapes = [level * shape[same_hour, rows, columns] for shape in self._shapes]
        first = usual + _ANOMALY_TRUST * np.exp(-leads * self.step_h / _ANOMALY_H) * local[0]
        return first, np.stack(local + overall + shapes, axis=-1)

    def situations(self, cases: Cases) -> Floats:
        """Lead, local time and magnetic latitude along a last axis, each of about unit size."""
        lat_rad = np.radians(self.past.lats_deg)[cases.rows]
        lon_rad = np.radians(self.past.lons_deg)[cases.columns]
        lead_h = cases.leads * self.step_h
        hour = self.past.times_s[cases.origins] % gpstime.DAY_S / 3600.0 + lead_h
        sun_rad = hour / _DAY_H * 2.0 * np.pi + lon_rad
        sine = np.sin(lat_rad) * np.sin(_POLE_LAT_RAD)
        sine = sine + np.cos(lat_rad) * np.cos(_POLE_LAT_RAD) * np.cos(lon_rad - _POLE_LON_RAD)
        magnetic = np.arcsin(np.clip(sine, -1.0, 1.0)) / _CREST_RAD
        inputs = np.broadcast_arrays(
            *(5.0 * np.exp(-lead_h / 4.0), 2.0 * np.exp(-lead_h / _DAY_H) - 0.7),
            *(np.sin(sun_rad), np.cos(sun_rad), np.sin(2 * sun_rad), np.cos(2 * sun_rad)),
            *(0.7 * magnetic, 2.0 * np.exp(-(magnetic**2)) - 1.0, np.ones(1)),
        )
        return np.stack(inputs, axis=-1)

    def _log_level(self, tecu: Floats) -> Floats:
        """The log of each map's mean over the usual mean at its time of day, on the same nodes."""
        mean = self._daily_mean(tecu, np.inf)[-self.per_day :]
        mean = np.where(np.isnan(tecu), np.nan, np.tile(mean, (len(tecu) // self.per_day, 1, 1)))
        found, expected = (np.maximum(_spatial_mean(each), _LEAST_TECU) for each in (tecu, mean))
        return np.log(found / expected)

    def _flux_rise(self, weather: SpaceWeather | None) -> Floats:
        """At each map's time, the log of the latest daily F10.7 minus its recent mean."""
        if weather is None:
            return np.zeros(len(self.past.times_s))
        flux_sfu = np.array([weather.flux_known_at(time_s) for time_s in self.past.times_s])
        rise: Floats = np.log(flux_sfu) - self._faded(np.log(flux_sfu), _FLUX_H)
        return np.nan_to_num(rise)

    def _daily_mean(self, tecu: Floats, fade_days: float) -> Floats:
        days = tecu.reshape(-1, self.per_day, *tecu.shape[1:])
        return _running_mean(days, fade_days).reshape(tecu.shape)

    def _faded(self, values: Floats, fade_h: float) -> Floats:
        return np.nan_to_num(_running_mean(values, fade_h / self.step_h))


def _running_mean(values: Floats, fade_steps: float) -> Floats:
    """At each step, the exponentially weighted mean of the known values so far."""
    known = np.isfinite(values)
    sums, weights = np.where(known, values, 0.0), known.astype(np.float64)
    kept = np.exp(-1.0 / fade_steps)
    for step in range(1, len(values)):
        sums[step] += kept * sums[step - 1]
        weights[step] += kept * weights[step - 1]
    with np.errstate(invalid="ignore"):
        return sums / weights


def _spatial_mean(tecu: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        mean: Floats = np.nansum(tecu, axis=(1, 2)) / np.isfinite(tecu).sum(axis=(1, 2))
    return mean


def _bend(tecu: Floats, axis: int) -> Floats:
    """The mean of two neighbours less the node. Adding it smooths, and subtracting it sharpens."""
    bend = np.zeros_like(tecu)
    bend.swapaxes(0, axis)[1:-1] = np.diff(tecu, n=2, axis=axis).swapaxes(0, axis) / 2.0
    return bend
