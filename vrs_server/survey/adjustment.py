"""Least squares over baselines, with some stations held.

Of n stations observing together only n − 1 baselines are independent: the others repeat the same
data, and would make the result look more precise than it is. So each day gives one tree of them.

Baselines that share a station are taken as uncorrelated.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models import gpstime
from models.compiled import Floats
from models.observations import Vector
from vrs_server.survey.baseline import DailyVector


@dataclass(frozen=True, slots=True, eq=False)
class Adjustment:
    """The adjusted coordinates, in ECEF metres, and their covariance."""

    places_m: dict[str, Floats]
    """The positions of the free stations that baselines connect to a held one."""
    covariance_m2: Floats
    """In that order, and scaled up if the baselines disagree more than they should."""

    def block_m2(self, code: str) -> Floats:
        """One station's 3 × 3 covariance."""
        at = 3 * list(self.places_m).index(code)
        return self.covariance_m2[at : at + 3, at : at + 3]


def independent_by_day(baselines: Iterable[DailyVector]) -> dict[int, list[DailyVector]]:
    """By GPS day, the most precise baselines that close no loop (Kruskal)."""
    trees: dict[int, list[DailyVector]] = {}
    for baseline in sorted(baselines, key=lambda each: float(np.trace(each.covariance_m2))):
        tree = trees.setdefault(int(sum(baseline.span_s) / 2 // gpstime.DAY_S), [])
        if baseline.codes[1] not in tied_to({baseline.codes[0]}, tree):
            tree.append(baseline)
    return dict(sorted(trees.items()))


def tied_to(codes: Collection[str], baselines: Sequence[DailyVector]) -> set[str]:
    """The given stations, and all that a chain of baselines connects to them."""
    reached = set(codes)
    while more := {c for b in baselines if reached & set(b.codes) for c in b.codes} - reached:
        reached |= more
    return reached


def adjust(
    baselines: Sequence[DailyVector], places_m: Mapping[str, Vector], held: Collection[str]
) -> Adjustment:
    """Adds up the baselines' normal equations, about `places_m`, and solves them."""
    tied = tied_to(held, baselines)
    free = [code for code in places_m if code in tied and code not in held]
    used = [each for each in baselines if tied.issuperset(each.codes)]
    normals, right = np.zeros((3 * len(free), 3 * len(free))), np.zeros(3 * len(free))
    squares = 0.0
    for baseline in used:
        first, second = baseline.codes
        design = np.kron([[(code == second) - (code == first) for code in free]], np.eye(3))
        weight = np.linalg.inv(baseline.covariance_m2)
        misfit_m = baseline.vector_m - np.subtract(places_m[second], places_m[first])
        normals += design.T @ weight @ design
        right += design.T @ weight @ misfit_m
        squares += float(misfit_m @ weight @ misfit_m)
    covariance_m2 = np.linalg.inv(normals)
    steps_m = covariance_m2 @ right
    redundancy = 3 * (len(used) - len(free))
    factor = (squares - steps_m @ right) / redundancy if redundancy else 1.0
    return Adjustment(
        {code: places_m[code] + steps_m[3 * i : 3 * i + 3] for i, code in enumerate(free)},
        covariance_m2 * max(factor, 1.0),
    )
