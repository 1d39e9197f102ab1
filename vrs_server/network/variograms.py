"""How fast the errors of a master's models grow with distance, as its own data shows it.

A scale is the variance of a zenith delay's difference over 1 km, in m², for the geometric and the
dispersive part. It grows with distance to `kriging.POWER`.

One station cannot measure the geometric part, so it is assumed to be 5 % of the standard wet delay
over 100 km. In the network the scales are those of the leftovers on the master's fixed baselines,
and the error grows when its leave-one-out error exceeds what they predict. A smooth gradient counts
although kriging removes it, so under a steep one the error told is too large. The rover's height is
not counted.
"""

import math
from typing import NamedTuple

import numpy as np

from models.compiled import Floats, Integers, compiled
from models.signals import SATELLITES
from models.troposphere.empirical import EmpiricalTroposphere
from vrs_server.engine.master import MasterEpoch
from vrs_server.network import kriging

_REFERENCE_KM = 100.0
# Until measured: over 100 km, 3 cm of weather and 3 ppm of ionosphere.
USUAL_SCALES = np.array([0.03, 0.3]) ** 2 / _REFERENCE_KM**kriging.POWER
LEAST_SCALES = USUAL_SCALES / (100, 1000)
# One station cannot measure the weather's gradient. This share of the wet delay is taken for it.
_WET_SHARE = 0.05
_STANDARD = EmpiricalTroposphere()
_UNKNOWN = np.zeros(0)


class Variograms(NamedTuple):
    """What a master adds to its network's scales, for the expected error."""

    own_scales: Floats = USUAL_SCALES
    """From the master's data alone."""
    is_measured: bool = False
    """False while the dispersive one of those is an assumption."""
    factors: Floats = np.ones(SATELLITES)
    """By satellite, its dispersive standard error over that of the average one."""
    roughness: float = 1.0
    """Scales the kriging error: a network's scales cannot see structure between the stations."""


def estimate(
    master: MasterEpoch, errors_m_km: Floats | None, ratios: Floats | None, roughness: float
) -> Variograms:
    """From the gradients that the master's models miss, as in `ModelWeights`, and its network's
    `ratios` of each satellite's dispersive scale to the average one."""
    wet_m = _STANDARD.air(master.site, master.time_s)["wet_m"].item(0)
    known = (_UNKNOWN if each is None else each for each in (errors_m_km, ratios))
    scales, factors = _estimate(wet_m, master.sky.sats, *known)
    return Variograms(scales, errors_m_km is not None, factors, roughness)


@compiled
def _estimate(
    wet_m: float, sats: Integers, errors_m_km: Floats, ratios: Floats
) -> tuple[Floats, Floats]:
    """`own_scales` and `factors`. Either of the last arguments is empty if it is not known."""
    per_m2, scales, factors = _REFERENCE_KM**-kriging.POWER, np.zeros(2), np.empty(SATELLITES)
    for sat in sats if len(errors_m_km) else sats[:0]:
        scales[1] += (_REFERENCE_KM * errors_m_km[sat]) ** 2 * per_m2 / len(sats)
    scales[0] = max((_WET_SHARE * wet_m) ** 2 * per_m2, LEAST_SCALES[0])
    scales[1] = max(scales[1], LEAST_SCALES[1]) if len(errors_m_km) else USUAL_SCALES[1]
    for sat in range(SATELLITES):
        ratio = ratios[sat] if len(ratios) else 1.0
        if len(errors_m_km):
            own = max((_REFERENCE_KM * errors_m_km[sat]) ** 2 * per_m2, LEAST_SCALES[1]) / scales[1]
            ratio = 0.5 * (ratio + own) if len(ratios) else own
        factors[sat] = math.sqrt(ratio)
    return scales, factors
