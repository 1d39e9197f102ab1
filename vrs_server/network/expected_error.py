"""The standard errors that a virtual station is told to expect, from kriging's own.

A satellite's correction rests only on the neighbours that measure it. Beside a station that sends
GPS and GLONASS alone, Galileo and BeiDou are extrapolated from the others, and are that much worse.
"""

import math
from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.signals import SATELLITES
from vrs_server.network import kriging
from vrs_server.network.interpolation import Field
from vrs_server.network.layout import Layout
from vrs_server.network.residuals import slant
from vrs_server.network.solution import DISPERSIVE

_WORTHWHILE = 0.9
_ROUGHEST = 2.0  # times the master's error alone, which is where a rough sky leaves a rover
_LOWEST_SINE = 0.1
_ONE_GROUP, _WHOLE = np.zeros(SATELLITES, np.int64), np.ones(1)
_UNMEASURED = np.zeros((0, 2, 0))


class ZenithErrors(NamedTuple):
    """The errors at some places, for each group of satellites that rest on the same neighbours."""

    stations: Integers
    """By place, how many stations help it."""
    errors_m: Floats
    """By group, place and part."""
    groups: Integers = _ONE_GROUP
    """By satellite."""
    shares: Floats = _WHOLE
    """By group, its share of the corrected satellites above 15°."""

    @property
    def average_m(self) -> Floats:
        """The RMS over those satellites, by place and part."""
        rms_m: Floats = np.sqrt(np.einsum("g,gij->ij", self.shares, np.square(self.errors_m)))
        return rms_m


def in_network(
    field: Field, live: Layout, sites: Records, alone_m: Floats, roughness: float, weight: float
) -> ZenithErrors:
    """`alone_m` are the errors with the master alone, by site and part, and `weight` is the share
    of the corrections that is applied."""
    measured, nodes = _UNMEASURED if field.measured is None else field.measured, len(live.nodes_km)
    choices, groups, shares = _group(
        measured, field.rows, field.corrected, field.correctable, nodes
    )
    places = live.locate(sites)
    errors_m = kriging.errors_given_m(live.nodes_km, places, field.scales, choices)
    stations = _temper(errors_m, alone_m, places, roughness, weight, nodes)
    return ZenithErrors(stations, errors_m, groups, shares)


@compiled
def _group(
    measured: Floats, rows: Integers, corrected: Flags, correctable: Flags, nodes: int
) -> tuple[Flags, Integers, Floats]:
    """Each group's neighbours, and `ZenithErrors.groups` and `shares`. The first group has all."""
    choices, groups = (
        np.zeros((SATELLITES + 2, nodes - 1), np.bool_),
        np.zeros(SATELLITES, np.int64),
    )
    shares, count, total = np.zeros(SATELLITES + 1), 1, 0
    for j in range(nodes - 1):
        choices[0, j] = True
    for sat in range(SATELLITES):
        if rows[sat] < 0 or not (len(measured) and corrected[sat]):
            continue
        for j in range(nodes - 1):
            choices[count, j] = measured[rows[sat], DISPERSIVE, j + 1] != 0.0
        for group in range(count + 1):
            is_same = True
            for j in range(nodes - 1):
                is_same &= choices[group, j] == choices[count, j]
            if is_same:
                groups[sat], count = group, max(count, group + 1)
                break
        shares[groups[sat]] += correctable[sat]
        total += correctable[sat]
    for group in range(count):
        shares[group] = shares[group] / total if total else 1.0 * (group == 0)
    return choices[:count], groups, shares[:count]


@compiled
def _temper(
    errors_m: Floats, alone_m: Floats, places: Floats, roughness: float, weight: float, nodes: int
) -> Integers:
    """Turn kriging's errors into `ZenithErrors.errors_m`, in place. Returns `stations`."""
    stations = np.empty(len(places), np.int64)
    for i in range(len(places)):
        reach, own_m = places[i, 4], math.hypot(alone_m[i, 0], alone_m[i, 1])
        is_better = math.hypot(errors_m[0, i, 0], errors_m[0, i, 1]) < _WORTHWHILE * own_m
        stations[i] = nodes if reach > _WORTHWHILE or (is_better and reach > 0) else 1
        for group in range(len(errors_m)):
            for part in range(2):
                error_m, own_m = errors_m[group, i, part], alone_m[i, part]
                error_m = min(roughness * error_m, max(error_m, _ROUGHEST * own_m))
                # The stations' calm says less and less of a place outside them.
                error_m += (1.0 - reach) * max(own_m - error_m, 0.0)
                error_m += (1.0 - weight) * (own_m - error_m)
                errors_m[group, i, part] = error_m if reach else own_m
    return stations


@compiled
def along_sights(
    errors_m: Floats,
    groups: Integers,
    alone_m: Floats,
    sats: Integers,
    sky: Integers,
    directions: Floats,
    fixed: Flags,
    factors: Floats,
) -> Floats:
    """`ZenithErrors` as those of `sats`, which are among the master's `sky`, by place, part and
    satellite. `fixed` is by neighbour, and `factors` is as in `Variograms`."""
    slant_m = np.empty((len(alone_m), 2, len(sats)))
    for k in range(len(sats)):
        up, votes = _LOWEST_SINE, 0
        for row in range(len(sky)):
            up = max(up, directions[0, row, 2]) if sky[row] == sats[k] else up
        for i in range(len(fixed)):
            votes += fixed[i, sats[k]]
        for part, factor in enumerate((1.0 / up, factors[sats[k]] * slant(up))):
            for i in range(len(alone_m)):
                least_m = 0.0 if 2 * votes > len(fixed) else alone_m[i, part]
                slant_m[i, part, k] = max(errors_m[groups[sats[k]], i, part], least_m) * factor
    return slant_m
