"""The standard errors that a virtual station is told to expect, from kriging's own."""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from vrs_server.network.residuals import slant

_WORTHWHILE = 0.9
_ROUGHEST = 2.0  # times the master's error alone, which is where a rough sky leaves a rover
_LOWEST_SINE = 0.1


@compiled
def in_network(
    errors_m: Floats, alone_m: Floats, places: Floats, roughness: float, weight: float, nodes: int
) -> Integers:
    """Turn kriging's `errors_m` at the zenith, by place and part, into the expected ones.

    `alone_m` are those with the master alone, `places` are from `Layout.locate`, and `weight` is
    the share of the corrections that is applied. Returns how many stations help each place.
    """
    stations = np.empty(len(places), np.int64)
    for i in range(len(places)):
        reach, own_m = places[i, 4], math.hypot(alone_m[i, 0], alone_m[i, 1])
        is_better = math.hypot(errors_m[i, 0], errors_m[i, 1]) < _WORTHWHILE * own_m
        stations[i] = nodes if reach > _WORTHWHILE or (is_better and reach > 0) else 1
        for part in range(2):
            error_m, own_m = errors_m[i, part], alone_m[i, part]
            error_m = min(roughness * error_m, max(error_m, _ROUGHEST * own_m))
            # The stations' calm says less and less of a place outside them.
            error_m += (1.0 - reach) * max(own_m - error_m, 0.0)
            errors_m[i, part] = error_m + (1.0 - weight) * (own_m - error_m) if reach else own_m
    return stations


@compiled
def along_sights(
    errors_m: Floats,
    alone_m: Floats,
    sats: Integers,
    sky: Integers,
    directions: Floats,
    fixed: Flags,
    factors: Floats,
) -> Floats:
    """Zenith errors as those of `sats`, which are among the master's `sky`, by place, part and
    satellite. `fixed` is by neighbour, and `factors` is as in `Variograms`."""
    slant_m = np.empty((len(errors_m), 2, len(sats)))
    for k in range(len(sats)):
        up, votes = _LOWEST_SINE, 0
        for row in range(len(sky)):
            up = max(up, directions[0, row, 2]) if sky[row] == sats[k] else up
        for i in range(len(fixed)):
            votes += fixed[i, sats[k]]
        for part, factor in enumerate((1.0 / up, factors[sats[k]] * slant(up))):
            for i in range(len(errors_m)):
                least_m = 0.0 if 2 * votes > len(fixed) else alone_m[i, part]
                slant_m[i, part, k] = max(errors_m[i, part], least_m) * factor
    return slant_m
