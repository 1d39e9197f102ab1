"""One setup of an antenna: its filter, and the position that the filter's integers give.

The filter steps every 30 s. GLONASS and geostationary satellites stay floats. A float result is the
mean over the likely integers, with 1.3 times the float's standard deviation.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from models.compiled import Floats
from vrs_server.survey.differences import Differences
from vrs_server.survey.integer_search import IntegerSearch
from vrs_server.survey.static_filter import Arc, StaticFilter

STEP_S = 30.0
"""The time between the epochs that are used. Multipath lasts longer, so more would add little."""
_LONGEST_GAP_S = 300.0  # time enough to set an antenna up anew
_MASKS = [math.sin(math.radians(degrees)) for degrees in (10.0, 20.0)]
_NEARLY_ALL = 1.5  # a fixed position's standard deviation, over that with every integer known
_FLOAT_MARGIN = 1.3  # a float takes every slow drift for geometry, so its errors have long tails
_NEGLIGIBLE_M2 = 0.004**2


class Estimate(NamedTuple):
    """A position's offset from the rough one, east, north and up, with the filter's covariance."""

    offset_m: Floats
    covariance_m2: Floats
    fixed: bool


class Setup:
    """The epochs of an antenna that is known to have stayed in place."""

    def __init__(self) -> None:
        self.observed_s = 0.0
        self._filter = StaticFilter()

    def add(self, epoch: Differences) -> bool:
        """Take in an epoch. False if the antenna may have moved before it, which ends the setup."""
        step_s = epoch.time_s - self._filter.time_s if self.observed_s else STEP_S
        if step_s > _LONGEST_GAP_S or not self._filter.step(epoch):
            return False
        self.observed_s += min(step_s, 2 * STEP_S)
        return True

    def estimate(self) -> Estimate:
        """A fixed position if the integers can be trusted, perhaps without the low arcs' ones."""
        state, covariance = self._filter.state, self._filter.covariance
        searches = [each for mask in _MASKS if (each := self._search(mask))]
        for search in searches:
            if found := search.fix():
                least_m2 = _NEARLY_ALL**2 * search.best_covariance.diagonal() + _NEGLIGIBLE_M2
                if (found.covariance.diagonal() < least_m2).all():
                    return Estimate(found.values, found.covariance * max(found.misfit, 1.0), True)
        offset_m = searches[0].mean() if searches else state[:3].copy()
        return Estimate(offset_m, _FLOAT_MARGIN**2 * covariance[:3, :3], False)

    def _search(self, mask: float) -> IntegerSearch | None:
        """Search the double differences of the arcs that rose above that sine of elevation."""
        places, groups = self._filter.arcs(), defaultdict[int, list[Arc]](list)
        for arc in sorted(places, key=lambda arc: (arc.start_s - arc.seen_s, -arc.highest)):
            if arc.is_integer and arc.highest > mask and arc.seen_s > arc.start_s:
                groups[arc.group].append(arc)
        pairs = [(arc, arcs[0]) for arcs in groups.values() for arc in arcs[1:]]
        if not pairs:
            return None
        matrix = np.eye(3 + len(pairs), len(self._filter.state))
        matrix[3:] = 0.0
        for row, (arc, pivot) in zip(matrix[3:], pairs, strict=True):
            row[places[arc]], row[places[pivot]] = 1.0 / arc.wavelength_m, -1.0 / arc.wavelength_m
        return IntegerSearch(
            matrix @ self._filter.state, matrix @ self._filter.covariance @ matrix.T, 3
        )
