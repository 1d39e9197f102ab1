"""How well the network does: each station's leave-one-out error, and the I95 index."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from models.compiled import Floats
from models.signals import PER_SYSTEM
from vrs_server.engine.station import Station
from vrs_server.network import kriging
from vrs_server.network.baseline import HIGH_SINE
from vrs_server.network.baseline_corrections import BaselineCorrections
from vrs_server.network.layout import Layout
from vrs_server.network.residuals import IS_GLONASS, SLANT, UP, WET, Residuals
from vrs_server.network.solution import DISPERSIVE, GEOMETRIC

_LEFT_OUT = 1e7  # multiplies the master's variance, so that kriging gives it no weight
_HOURS_KEPT = 48
_BINS_PPM = np.geomspace(0.01, 500.0, 500)
_THINNEST = 0.15  # width over length of the stations' spread; below it no plane can be fitted


def double_differences(values: Floats, sats: np.ndarray, up: Floats) -> Floats:
    """Each satellite's row minus that of its system's highest, whose own row is left out.

    `up` holds the sines of elevation. The result is ordered by system, and then highest first.
    """
    order = np.lexsort((-up, sats // PER_SYSTEM))
    systems, values = sats[order] // PER_SYSTEM, values[order]
    pivots = np.searchsorted(systems, systems)
    differences: Floats = (values - values[pivots])[pivots != np.arange(len(sats))]
    return differences


def _all_fixed(own: Residuals, corrections: Mapping[Station, BaselineCorrections]) -> np.ndarray:
    """Those above 15° but for GLONASS, whose orbits and biases would be taken for atmosphere."""
    fixed = np.all([each.fixed for each in corrections.values()], axis=0)
    return np.flatnonzero(fixed & (own.sights[:, UP] > HIGH_SINE) & ~IS_GLONASS)


def leave_one_out_m2(
    layout: Layout,
    own: Residuals,
    corrections: Mapping[Station, BaselineCorrections],
    scales: Floats,
) -> Floats | None:
    """The mean square error of a station's L1 double differences, kriged from its neighbours.

    Returns the measured value and the one that the variograms predict, or None if too few
    satellites are fixed.
    """
    sats = _all_fixed(own, corrections)
    data_m = np.array([[each.leftovers_m for each in corrections.values()]])
    variances_m2 = np.array([each.variances_m2 for each in corrections.values()])
    [fitted] = kriging.fit(
        layout.nodes_km, sats, own.sights, data_m, variances_m2, scales, _LEFT_OUT
    )
    missed_m = np.zeros((1, len(sats), 2))
    kriging.evaluate(layout.nodes_km, fitted, sats, layout.locate(own.master.site), missed_m)
    l1_m = missed_m[0, :, GEOMETRIC] - missed_m[0, :, DISPERSIVE]
    pairs = double_differences(np.eye(len(sats)), sats, own.sights[sats, UP])
    if not len(pairs):
        return None
    origin_km = layout.nodes_km[1]
    place = np.array([*-origin_km, *-origin_km, 1.0])
    zenith_m = kriging.errors_m(layout.nodes_km[1:] - origin_km, place, scales)
    expected_m2 = own.sights[sats][:, (WET, SLANT)] ** 2 @ zenith_m**2
    return np.array([np.mean((pairs @ l1_m) ** 2), np.mean(np.abs(pairs) @ expected_m2)])


@functools.lru_cache(maxsize=1024)
def _plane(layout: Layout) -> Floats | None:
    """The matrix that fits a gradient to the neighbours' values; None if they lie on a line."""
    spread = np.linalg.svd(layout.nodes_km[1:], compute_uv=False)
    is_thin = len(spread) < 2 or spread[1] < _THINNEST * spread[0]
    return None if is_thin else np.asarray(np.linalg.pinv(layout.nodes_km[1:]), np.float64)


class I95:
    """The 95th percentile, hour by hour, of the ionosphere's gradient in the L1 double
    differences, in ppm (Wanninger 2004). Up to 2 is quiet; above 8, RTK suffers."""

    def __init__(self) -> None:
        self._counts: dict[int, np.ndarray] = {}

    def add(
        self, layout: Layout, own: Residuals, corrections: Mapping[Station, BaselineCorrections]
    ) -> None:
        """Fit a plane to the delays around a master, and add its gradients to the histogram."""
        if (plane := _plane(layout)) is None:
            return
        sats = _all_fixed(own, corrections)
        delays_m = np.array(
            [(e.leftovers_m + e.modelled_m)[sats, DISPERSIVE] for e in corrections.values()]
        )
        gradients_ppm = (plane @ delays_m).T * 1000
        sizes_ppm = np.hypot(*double_differences(gradients_ppm, sats, own.sights[sats, UP]).T)
        bins = np.searchsorted(_BINS_PPM[:-1], sizes_ppm[np.isfinite(sizes_ppm)])
        hour = math.floor(own.master.time_s / 3600)
        self._counts[hour] = self._counts.get(hour, 0) + np.bincount(bins, minlength=len(_BINS_PPM))
        self._counts.pop(hour - _HOURS_KEPT, None)

    def hourly_ppm(self) -> dict[float, float]:
        """The index by the GPS time at which each hour starts, the current hour included."""
        return {
            3600.0 * hour: float(_BINS_PPM[np.searchsorted(counts.cumsum(), 0.95 * counts.sum())])
            for hour, counts in self._counts.items()
            if counts.any()
        }
