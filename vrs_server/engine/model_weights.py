"""How much of an ionosphere model a station applies, and how wrong the result is expected to be.

A model reaches a rover only through its gradients, less their mean over the satellites. So these
are regressed on the gradients of the station's `LocalIonosphere`. A weight above twice the best one
is worse than no model, and the best one depends on the direction to the rover. So the weight also
stays well under that limit in the least favourable of four directions.

A weight that changes makes the phases drift, which costs a float solution more than a steady error
does. So maps and forecasts stay at face value until an hour of data shows clear harm.

A weight lies between 0 and 1.5, and changes by at most 0.1 a minute. Klobuchar's starts at 0.5, and
is fully measured after 15 minutes. Maps and forecasts leave face value under a weight of 0.3, and
return at 0.8. So they can still do some harm, and whether an hour is enough to clear true maps has
not been measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models.compiled import Floats, Records, compiled
from models.coordinates import offset
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.shell import Ionosphere
from models.sight import look
from models.sites import sites_at
from vrs_server.engine.local_ionosphere import HIGH_SINE, L1_M_PER_TECU, LocalIonosphere
from vrs_server.engine.master import MasterEpoch

_UNTESTED_KLOBUCHAR = 0.5  # does no harm unless it is over four times too large
_LEAVE_FACE_VALUE, _BACK_TO_FACE_VALUE = 0.3, 0.8
_SURE_S = 3500.0  # under the equatorial anomaly a younger surface doubts even true maps
_HIGHEST, _OVER_LEAST = 1.5, 1.5
_TESTED_S, _MEMORY_S = 900.0, 1800.0
_YOUNG_S = 700.0  # a surface on less data than this takes up half of the irregularities too
_SLEW_S = 600.0  # to go from none of a model to all of it
_APART_KM = 10.0
_OFFSETS_KM = _APART_KM * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
_BEARINGS = np.array([[math.cos(a), math.sin(a)] for a in np.arange(4) * math.pi / 4])
_USUAL_SLANT = 1.6  # the RMS slant factor above 15°
# How much of each of the two gradients shows between real stations; see docs/accuracy.md.
_SMOOTH_SHARE, _IRREGULAR_SHARE = 0.75, 0.52


@dataclass(slots=True)
class _Regression:
    """One model's running sums by direction: measured × modelled, and modelled²."""

    sums: Floats = field(default_factory=lambda: np.zeros((2, len(_BEARINGS))))
    wanted: float = 1.0
    weight: float = 1.0


class ModelWeights:
    """One station's weight for each ionosphere model that it uses."""

    def __init__(self) -> None:
        self.local = LocalIonosphere()
        self.errors_m_km: Floats | None = None
        """By satellite, the RMS gradient of the vertical L1 delay that the weighted models miss.

        None until it has been measured.
        """
        self._regressions: dict[Ionosphere, _Regression] = {}
        self._missed = 0.0, 0.0  # Σ weight × mean square gradient, and Σ weight
        self._sites: Records | None = None
        self._time_s = self._sampled_s = -math.inf

    def weight_of(self, model: Ionosphere | None) -> float | None:
        """The weight in force, from 0 to 1.5; None for a model that is not in use."""
        regression = self._regressions.get(model) if model else None
        return regression.weight if regression else None

    def weighted(
        self, mix: Sequence[tuple[Ionosphere, float]], time_s: float
    ) -> list[tuple[Ionosphere, float]]:
        """The models of a `Crossfade` at this epoch, each with its share times its weight."""
        most, self._time_s = (time_s - self._time_s) / _SLEW_S, time_s
        self._regressions = {m: self._regressions.get(m) or self._begin(m) for m, _ in mix}
        for each in self._regressions.values():
            each.weight += min(max(each.wanted - each.weight, -most), most)
        return [(model, share * self._regressions[model].weight) for model, share in mix]

    def move(self) -> None:
        """The station has other coordinates: all but the weights in force starts again."""
        self.local, self._sites, self.errors_m_km = LocalIonosphere(), None, None

    def follow(self, master: MasterEpoch) -> None:
        """Measure the ionosphere in an epoch that was prepared with the last `weighted` models."""
        time_s, local = master.time_s, self.local
        if not local.is_due(time_s):
            return
        own = master.paths.directions[0]
        local.follow(time_s, master.cells, master.slots, master.delays_m_per_tecu, own)
        if len(high := [k for k, up in enumerate(own[:, 2].tolist()) if up > HIGH_SINE]) > 1:
            sites, sky, rows = self._around(master.site), master.sky, np.array(high)
            directions = look(sites, sky.states.take(rows, 0), sky.before_s.take(rows))[2]
            modelled_m = [
                (model, applied, L1_M_PER_TECU * model.slant_tecu(sites, directions, time_s))
                for model, applied in master.atmosphere.ionospheres
            ]
            self.compare(time_s, local.delays_m(_OFFSETS_KM, directions), modelled_m)

    def compare(
        self, time_s: float, measured_m: Floats, models: list[tuple[Ionosphere, float, Floats]]
    ) -> None:
        """Take in the L1 delays at the station and east and north of it, by site and satellite.

        They are given as measured, and for each model with the weight that was applied to it.
        """
        kept, self._sampled_s = math.exp((self._sampled_s - time_s) / _MEMORY_S), time_s
        span_s, measured = self.local.measured_s, _gradients_m_km(measured_m)
        missed = measured.copy()
        for model, applied, delays_m in models:
            regression, modelled = self._regressions[model], _gradients_m_km(delays_m)
            # A surface on more data counts for more.
            best = _regress(regression.sums, measured, modelled, missed, applied, kept, span_s)
            if not math.isnan(best):
                best, trust = min(max(best, 0.0), _HIGHEST), min(span_s / _TESTED_S, 1.0)
                wanted = _untested(model) + trust * (best - _untested(model))
                least = _LEAVE_FACE_VALUE if regression.wanted == 1.0 else _BACK_TO_FACE_VALUE
                is_kept = _untested(model) == 1.0 and (wanted > least or span_s < _SURE_S)
                regression.wanted = 1.0 if is_kept else wanted
        square, (total, weight) = float(np.vdot(missed, missed)) / missed.size, self._missed
        self._missed = kept * total + span_s * square, kept * weight + span_s
        self.errors_m_km = None
        if self.local.is_measured:
            smooth_m_km = math.sqrt(self._missed[0] / self._missed[1]) / _USUAL_SLANT
            youth = math.sqrt(1.0 + _YOUNG_S / span_s)
            self.errors_m_km = np.hypot(
                youth * _SMOOTH_SHARE * smooth_m_km,
                youth * _IRREGULAR_SHARE * self.local.irregular_m_km,
            )

    def _begin(self, model: Ionosphere) -> _Regression:
        """A model that takes over from one of its kind is mostly a newer issue of it."""
        for old, each in self._regressions.items():
            if type(old) is type(model):  # without its sums, one sample would set the weight
                return replace(each, sums=each.sums.copy())
        return _Regression(wanted=_untested(model), weight=_untested(model))

    def _around(self, site: Records) -> Records:
        if self._sites is None:
            here_m, offsets_m = site.item(0)[:3], (1000 * _OFFSETS_KM).tolist()
            self._sites = sites_at(*(offset(here_m, east, north, 0.0) for east, north in offsets_m))
        return self._sites


def _untested(model: Ionosphere) -> float:
    return _UNTESTED_KLOBUCHAR if isinstance(model, Klobuchar) else 1.0


@compiled
def _gradients_m_km(delays_m: Floats) -> Floats:
    """By bearing and satellite, less the mean over the satellites, which a rover cannot see."""
    count = delays_m.shape[1]
    gradients = np.empty((len(_BEARINGS), count))
    for b in range(len(_BEARINGS)):
        total = 0.0
        for k in range(count):
            east_m, north_m = delays_m[1, k] - delays_m[0, k], delays_m[2, k] - delays_m[0, k]
            gradients[b, k] = (_BEARINGS[b, 0] * east_m + _BEARINGS[b, 1] * north_m) / _APART_KM
            total += gradients[b, k]
        for k in range(count):
            gradients[b, k] -= total / count
    return gradients


@compiled
def _regress(
    sums: Floats,
    measured: Floats,
    modelled: Floats,
    missed: Floats,
    applied: float,
    kept: float,
    weight: float,
) -> float:
    """Add an epoch's gradients to `_Regression.sums`, and take those `applied` off `missed`.

    Returns the best weight for the model; NaN while it has no gradient in some direction.
    """
    products, squares, least, is_known = 0.0, 0.0, np.inf, True
    for b in range(len(_BEARINGS)):
        sums[0, b], sums[1, b] = kept * sums[0, b], kept * sums[1, b]
        for k in range(measured.shape[1]):
            missed[b, k] -= applied * modelled[b, k]
            sums[0, b] += weight * measured[b, k] * modelled[b, k]
            sums[1, b] += weight * modelled[b, k] ** 2
        products, squares = products + sums[0, b], squares + sums[1, b]
        least, is_known = min(least, sums[0, b] / sums[1, b]), is_known and sums[1, b] > 0
    return min(products / squares, _OVER_LEAST * least) if is_known else np.nan
