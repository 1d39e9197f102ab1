"""How well the network does: each station's leave-one-out error, and the I95 index."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.station import Station
from vrs_server.network import kriging
from vrs_server.network.baseline_corrections import LEFTOVERS, BaselineCorrections
from vrs_server.network.layout import Layout
from vrs_server.network.residuals import IS_GLONASS, SLANT, SYSTEMS, UP, WET, Residuals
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


def pivots_of(own: Residuals, corrections: Mapping[Station, BaselineCorrections]) -> Integers:
    """By satellite of the master's sky, the place there of its double difference's pivot, or −1.

    Those count that are above 15° and that every neighbour has fixed. GLONASS does not, since its
    orbits and biases would be taken for atmosphere.
    """
    fixed = np.array([each.standing.fixed for each in corrections.values()])
    return _pivots(own.master.sky.sats, own.sights, fixed)


@compiled
def _pivots(sats: Integers, sights: Floats, fixed: Flags) -> Integers:
    pivots, highest = np.full(len(sats), -1), np.full(SYSTEMS, -1)
    for k in range(len(sats)):
        sat, system = sats[k], sats[k] // PER_SYSTEM
        counts = sights[sat, UP] > HIGH_SINE and not IS_GLONASS[sat]
        for i in range(len(fixed)):
            counts &= fixed[i, sat]
        if counts:
            pivots[k] = k
            if highest[system] < 0 or sights[sat, UP] > sights[sats[highest[system]], UP]:
                highest[system] = k
    for k in range(len(sats)):
        pivot = highest[sats[k] // PER_SYSTEM]
        pivots[k] = pivot if pivots[k] >= 0 and pivot != k else -1
    return pivots


def leave_one_out_m2(
    layout: Layout,
    own: Residuals,
    corrections: Mapping[Station, BaselineCorrections],
    pivots: Integers,
    scales: Floats,
) -> Floats | None:
    """The mean square error of a station's L1 double differences, kriged from its neighbours.

    Returns the measured value and the one that the variograms predict, or None if too few
    satellites are fixed.
    """
    sats, nodes_km = own.master.sky.sats, layout.nodes_km
    tables = np.array([each.tables for each in corrections.values()])
    fitted = kriging.fit(nodes_km, sats, own.sights, tables, scales, _LEFT_OUT)[LEFTOVERS]
    missed_m, places = np.zeros((1, len(sats), 2)), layout.locate(own.master.site)
    kriging.evaluate(nodes_km, fitted, np.arange(len(sats)), places, missed_m)
    east_km, north_km = nodes_km[1].tolist()
    place = np.array([-east_km, -north_km, -east_km, -north_km, 1.0])
    zenith_m = kriging.errors_m(nodes_km[1:] - nodes_km[1], place, scales)
    squares_m2, count = _squares_m2(missed_m[0], zenith_m, sats, own.sights, pivots)
    return squares_m2 / count if count else None


@compiled
def _squares_m2(
    missed_m: Floats, zenith_m: Floats, sats: Integers, sights: Floats, pivots: Integers
) -> tuple[Floats, int]:
    """The double differences' sums of squares on L1, found and expected, and their number."""
    squares_m2, count = np.zeros(2), 0
    for k in range(len(sats)):
        if pivots[k] >= 0:
            l1_m, count = 0.0, count + 1
            for row, sign in (k, 1.0), (pivots[k], -1.0):
                l1_m += sign * (missed_m[row, GEOMETRIC] - missed_m[row, DISPERSIVE])
                squares_m2[1] += (sights[sats[row], WET] * zenith_m[GEOMETRIC]) ** 2
                squares_m2[1] += (sights[sats[row], SLANT] * zenith_m[DISPERSIVE]) ** 2
            squares_m2[0] += l1_m**2
    return squares_m2, count


@compiled
def _add_gradients(counts: Integers, plane: Floats, delays_m: Floats, pivots: Integers) -> None:
    """Count each double difference's gradient in its bin. `delays_m` is by neighbour first."""
    for k in range(len(pivots)):
        east = north = 0.0
        for i in range(len(delays_m) if pivots[k] >= 0 else 0):
            apart_m = delays_m[i, k, DISPERSIVE] - delays_m[i, pivots[k], DISPERSIVE]
            east, north = east + plane[0, i] * apart_m, north + plane[1, i] * apart_m
        size_ppm, at = 1000 * math.hypot(east, north), 0
        if pivots[k] >= 0 and np.isfinite(size_ppm):
            while at < len(counts) - 1 and _BINS_PPM[at] < size_ppm:
                at += 1
            counts[at] += 1


@functools.lru_cache(maxsize=1024)
def _plane(layout: Layout) -> Floats | None:
    """The matrix that fits a gradient to the neighbours' values; None if they lie on a line."""
    spread = np.linalg.svd(layout.nodes_km[1:], compute_uv=False)
    is_thin = len(spread) < 2 or spread[1] < _THINNEST * spread[0]
    return (
        None if is_thin else np.ascontiguousarray(np.linalg.pinv(layout.nodes_km[1:]), np.float64)
    )


class I95:
    """The 95th percentile, hour by hour, of the ionosphere's gradient in the L1 double
    differences, in ppm (Wanninger 2004). Up to 2 is quiet; above 8, RTK suffers."""

    def __init__(self) -> None:
        self._counts: dict[int, np.ndarray] = {}

    def add(
        self,
        layout: Layout,
        time_s: float,
        corrections: Mapping[Station, BaselineCorrections],
        pivots: Integers,
    ) -> None:
        """Fit a plane to the delays around a master, and add its gradients to the histogram."""
        if (plane := _plane(layout)) is None:
            return
        delays_m = np.array([each.leftovers_m + each.modelled_m for each in corrections.values()])
        if (hour := math.floor(time_s / 3600)) not in self._counts:
            self._counts[hour] = np.zeros(len(_BINS_PPM), np.int64)
        _add_gradients(self._counts[hour], plane, delays_m, pivots)
        self._counts.pop(hour - _HOURS_KEPT, None)

    def hourly_ppm(self) -> dict[float, float]:
        """The index by the GPS time at which each hour starts, the current hour included."""
        return {
            3600.0 * hour: float(_BINS_PPM[np.searchsorted(counts.cumsum(), 0.95 * counts.sum())])
            for hour, counts in self._counts.items()
            if counts.any()
        }
