"""A station's setups, one after another, and the position that those which agree give together.

A setup ends wherever the antenna could have moved unseen. The next starts from nothing, so that a
move shows as a disagreement and is never averaged.

The signs are a gap of over five minutes, the loss of most locks, a step of over 3 cm, and a creep
of centimetres a minute. A smaller or slower move goes unseen, and is averaged. Loose minutes before
or after a static session are left out, with a remark.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from models.compiled import Floats
from models.coordinates import local_axes, offset, to_geodetic
from models.observations import Vector
from vrs_server.survey.allowances import Antennas, in_ecef_m2, lasting_m2
from vrs_server.survey.antenna_setup import Setup
from vrs_server.survey.differences import Differences
from vrs_server.survey.result import (
    Placement,
    Reference,
    Remark,
    Status,
    Step,
    as_matrix,
    as_vector,
    uncertainty_95_m,
)

SHORTEST_S = 300.0
"""No setup gives a result sooner: the sizes of its errors are measured meanwhile."""
USABLE_M = 0.10
"""A result's 95 % uncertainty is under this, across and in height, an unknown antenna aside."""
_APART_CHI2 = 21.1  # three degrees of freedom, one in 10,000
_HISTORY_SHARE, _MOST_STEPS, _MOST_EARLIER = 0.04, 400, 48
_NEGLIGIBLE_S = 120.0
_BROKEN = Remark(
    "Part of the data is left out, as the antenna moved or the receiver lost lock. "
    "Check that it stood on the mark during the span above.",
    "Parte dos dados foi descartada, pois a antena se moveu ou o receptor perdeu o sinal. "
    "Confira se ela estava sobre o marco no período acima.",
)
_ONE_BAND = Remark(
    "Only one frequency was in common with the reference stations, which serves over a few "
    "kilometres at most.",
    "Havia apenas uma frequência em comum com as estações de referência, o que só serve para "
    "poucos quilômetros.",
)


@dataclass(frozen=True, slots=True, eq=False)
class _Solution:
    """What one setup gives, or several together."""

    position_m: Vector
    covariance_m2: Floats
    """The filter's, east, north and up."""
    fixed: bool
    observed_s: float
    span_s: tuple[float, float]
    references: dict[str, float]
    master_km: float
    antennas: Antennas
    has_two_bands: bool

    @property
    def lasting_m2(self) -> Floats:
        return np.diag(lasting_m2(self.master_km))

    @property
    def stated_m2(self) -> Floats:
        """ECEF, with every allowance."""
        local_m2 = self.covariance_m2 + self.lasting_m2 + np.diag(self.antennas.variances_m2)
        return in_ecef_m2(self.position_m, local_m2)

    @property
    def worst_m(self) -> float:
        covariance_m2 = in_ecef_m2(self.position_m, self.covariance_m2 + self.lasting_m2)
        return max(uncertainty_95_m(self.position_m, covariance_m2))

    @property
    def is_usable(self) -> bool:
        return self.observed_s >= SHORTEST_S and self.worst_m < USABLE_M

    def apart_m(self, other: "_Solution") -> Floats:
        """From this position to the other: east, north and up."""
        axes = local_axes(*to_geodetic(self.position_m)[:2])
        apart_m: Floats = axes @ np.subtract(other.position_m, self.position_m)
        return apart_m

    def contradicts(self, other: "_Solution") -> bool:
        apart_m = self.apart_m(other)
        both_m2 = self.covariance_m2 + other.covariance_m2 + self.lasting_m2 + other.lasting_m2
        return bool(apart_m @ np.linalg.solve(both_m2, apart_m) > _APART_CHI2)

    def joined(self, later: "_Solution") -> "_Solution":
        gain = self.covariance_m2 @ np.linalg.inv(self.covariance_m2 + later.covariance_m2)
        better = min(self, later, key=lambda each: float(np.trace(each.covariance_m2)))
        # Setups close in time share their weather, which is all that is left in a fixed one.
        covariance_m2 = better.covariance_m2 if better.fixed else gain @ later.covariance_m2
        return replace(
            better,
            covariance_m2=covariance_m2,
            position_m=offset(self.position_m, *gain @ self.apart_m(later)),
            observed_s=self.observed_s + later.observed_s,
            span_s=(self.span_s[0], later.span_s[1]),
            references=self.references | later.references,
            antennas=max(self.antennas, later.antennas, key=lambda each: each.value),
        )


class Setups:
    """Takes a station's differences, and gives its `Placement`."""

    def __init__(self) -> None:
        self.last_move: tuple[float, float] | None = None
        """The GPS time and the length in metres of the antenna's last move that was found."""
        self.latest_m: Vector | None = None
        """The last position that was worked out, however uncertain."""
        self._setup: Setup | None = None
        self._origin_m: Vector = (0.0, 0.0, 0.0)
        self._current: _Solution | None = None
        self._is_solved = False
        self._observed_s = 0.0
        """In all the setups."""
        self._earlier: list[_Solution] = []
        self._history: list[Step] = []

    def add(self, epoch: Differences, origin_m: Vector) -> None:
        """Take in an epoch's differences from a virtual station at `origin_m`."""
        time_s, old = epoch.time_s, self._current
        is_alike = old and origin_m == self._origin_m
        if not (self._setup and is_alike and self._setup.add(epoch)):
            if (ended := self._solve()) and ended.observed_s >= SHORTEST_S:
                self._earlier = [*self._earlier[-_MOST_EARLIER:], ended]
            self._setup, self._origin_m, old = Setup(), origin_m, None
            self._setup.add(epoch)
        observed_s, self._is_solved = self._setup.observed_s, False
        self._observed_s += observed_s - (old.observed_s if old else 0.0)
        antennas = {epoch.antennas, old.antennas if old else epoch.antennas}
        self._current = _Solution(
            origin_m,
            np.eye(3),
            False,
            observed_s,
            (old.span_s[0] if old else time_s, time_s),
            (old.references if old else {}) | dict(epoch.references),
            epoch.references[0][1],
            max(antennas, key=lambda each: each.value),
            len(epoch.signals) > len(epoch.sats) or bool(old and old.has_two_bands),
        )
        is_due = not old or time_s - self._history[-1].time_s >= _HISTORY_SHARE * observed_s
        if is_due and (solution := self._together(of_all=False)):
            self._history = [*self._history[-_MOST_STEPS:], _step(solution)]

    @property
    def is_broken(self) -> bool:
        """Whether minutes of data lie in setups that add nothing to the result of them all."""
        solution = self._together(of_all=True)
        return solution is not None and self._observed_s - solution.observed_s > _NEGLIGIBLE_S

    def placement(self, name: str, of_all: bool = False) -> Placement | None:
        """Where the antenna is now: earlier setups count only once the last stands by itself.

        With `of_all` they count anyway, as for a file that ends with a few loose minutes.
        """
        if (solution := self._together(of_all)) is None:
            return None
        first_s, last_s = solution.span_s
        steps = [step for step in self._history if first_s <= step.time_s < last_s]
        remarks = solution.antennas.remarks + (() if solution.has_two_bands else (_ONE_BAND,))
        remarks += (_BROKEN,) if of_all and self.is_broken else ()
        status = Status.FIXED if solution.fixed else Status.FLOAT
        return Placement(
            name=name,
            status=status if solution.is_usable else Status.INSUFFICIENT,
            arp_m=solution.position_m,
            covariance_m2=as_matrix(solution.stated_m2),
            span_s=solution.span_s,
            more_s=None if solution.is_usable else _more_s(solution),
            references=tuple(
                Reference(*each) for each in sorted(solution.references.items(), key=lambda r: r[1])
            ),
            history=(*steps, _step(solution)),
            remarks=remarks,
        )

    def _solve(self) -> _Solution | None:
        """The last setup by itself. Earlier ones that it contradicts are dropped."""
        if self._is_solved or not (self._setup and self._current):
            return self._current
        offset_m, covariance_m2, fixed = self._setup.estimate()
        self.latest_m = offset(self._origin_m, *as_vector(offset_m))
        now = replace(
            self._current, position_m=self.latest_m, covariance_m2=covariance_m2, fixed=fixed
        )
        self._current, self._is_solved = now, True
        rival = next((each for each in self._earlier if now.contradicts(each)), None)
        if rival and now.observed_s >= SHORTEST_S:
            self.last_move = now.span_s[0], math.dist(rival.position_m, now.position_m)
            self._earlier = []
        return now

    def _together(self, of_all: bool) -> _Solution | None:
        if (last := self._solve()) is None or not (of_all or last.is_usable):
            return last
        compared = [each for each in (*self._earlier, last) if each.observed_s >= SHORTEST_S]
        usable = [each for each in compared if each.is_usable]
        return functools.reduce(_Solution.joined, usable or compared or [last])


def _step(solution: _Solution) -> Step:
    limits_m = uncertainty_95_m(solution.position_m, solution.stated_m2)
    return Step(solution.span_s[1], solution.position_m, *limits_m, solution.fixed)


def _more_s(solution: _Solution) -> float | None:
    """How much longer to observe, as a float's uncertainty falls about in step with time."""
    if not solution.has_two_bands and solution.worst_m >= USABLE_M:
        return None
    needed_s = max(solution.observed_s * solution.worst_m / USABLE_M, SHORTEST_S)
    return 60.0 * math.ceil(max(needed_s - solution.observed_s, 60.0) / 60.0)
