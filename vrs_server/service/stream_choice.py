"""Which stations to stream, given where the rovers are and how many streams there may be.

One cost ranks the aims, each far above the next: a master for each work area, a network around it,
a master for each rover, and the sum of the expected errors. The search starts from the stations in
use and adds or exchanges one, or one triangle, at a time. A new stream starts cold baselines, so a
change must gain clearly, and a choice that is nearly the best stays.

- A work area counts as its centre and six points on its edge.
- An error counts half as much again outside the stations' polygon. So it does, plus 3 cm, on a
  legacy master, which has no Galileo and seldom L2C. Legacy neighbours add up to 20 %, and each
  neighbour short of three adds 8 %.
- A new master must gain 20 % and 2 cm, and a new neighbour up to 15 %.
- Pinned, TCP and pushed stations that deliver count too, but an own base counts as a rover.
"""

import heapq
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from models.compiled import Floats
from models.observations import Vector
from vrs_server.service.coverage import Coverage, Outlook, distances_km
from vrs_server.service.offers import SAME_PLACE_M

_CELL_M, _MOST_CELLS = 5000.0, 200
# Costs are in metres of expected error, summed over the rovers.
_AREA_UNSERVED_M, _AREA_OUTSIDE_M, _AREA_DISTURBED_M, _UNSERVED_M = 1e14, 1e11, 1e9, 1e5
_AREA_ROVERS = 1000.0
_NOISE_M, _LEAST_ERROR_M = 0.005, 1e-5  # a rover beside its master has little to gain
# Factors on a rover's error, for what kriging does not see.
_OUTSIDE = 1.5  # the model is a guess, and extrapolation leans on it most
_LEGACY_MASTER, _LEGACY_MASTER_M = 1.5, 0.03  # no Galileo, and seldom L2C
_LEGACY_NEIGHBOURS = 0.2  # times their share: where they are most, rovers get GPS alone
_FEWER_NEIGHBOURS, _NO_FALLBACK = 1.08, 1.08  # for each under three; without a second in reach
# What a change must gain, as shares of the cost of the rovers that it concerns.
_TO_OPEN, _TO_KEEP, _TO_REPLACE = 0.03, 0.01, 0.15
_NEW_MASTER, _NEW_MASTER_M = 0.2, 0.02  # it can cost a rover its fix
# Bounds on one search. The next goes on from its result.
_MOST_EXCHANGES, _NEWCOMERS, _LEAVERS, _ENCLOSED = 8, 12, 4, 3

_Set = frozenset[int]


@dataclass(frozen=True, slots=True)
class Choice:
    """The result of `choose`, as sets of indices into the candidates."""

    held: _Set
    """The candidates that may be open: the needed ones, and open ones that were not displaced."""
    needed: _Set
    """Those that some rover or work area gains from."""
    masters: _Set
    """Those that are the nearest to one, or are so until a new master has started."""


def choose(
    rovers_m: Sequence[Vector],
    candidates_m: Sequence[Vector | None],
    others_m: Sequence[Vector],
    *,
    held: Sequence[int],
    limit: int | None,
    reach_m: float,
    young: Collection[int] = (),
    awaited: Collection[int] = (),
    legacy: Collection[int] = (),
    areas_m: Sequence[Vector] = (),
) -> Choice:
    """Choose which candidates to stream, at most `limit` of them. Positions are ECEF.

    A candidate without a position serves nobody, and `others_m` are stations that stream anyway.
    `held` are the candidates open now; of equally useless ones, the first is closed first. The
    `young` are not closed while they are masters. The `awaited`, whose rovers have just left, are
    closed only for a rover without a master. The `legacy` send no MSM. `areas_m` are the places
    that stand for the work areas.
    """
    placed = {index: place_m for index, place_m in enumerate(candidates_m) if place_m}
    if not ((rovers_m or areas_m) and placed):
        return Choice(frozenset(held), frozenset(), frozenset())
    # A second stream of one of the others would pass for the best of neighbours.
    near = np.argwhere(distances_km(list(placed.values()), others_m) < SAME_PLACE_M / 1000)
    usable = placed.keys() - (set(np.array([*placed])[near[:, 0]].tolist()) - set(held))
    stations_m = [*(each or next(iter(placed.values())) for each in candidates_m), *others_m]
    cells_m, counts = _cells(rovers_m)
    coverage = Coverage([*cells_m, *areas_m], stations_m, reach_m, legacy)
    others = frozenset(range(len(candidates_m), len(stations_m)))
    search = _Search(coverage, counts, len(areas_m), legacy, usable, others, held)
    search.protect(young, awaited)
    chosen = search.improve(len(candidates_m) if limit is None else limit)
    return search.conclude(chosen, limit, young)


class _Score(NamedTuple):
    """The cost of a set of stations by place, in two parts so that rounding loses neither."""

    outlook: Outlook
    lacks_m: Floats
    errors_m: Floats


class _Search:
    """The cost of sets of candidates, and the steps from the `held` ones to a cheaper set."""

    def __init__(
        self,
        coverage: Coverage,
        counts: Floats,
        areas: int,
        legacy: Collection[int],
        usable: set[int],
        others: _Set,
        held: Sequence[int],
    ) -> None:
        self._coverage, self._usable, self._others = coverage, usable & coverage.useful(), others
        self._weights = np.append(counts, np.full(areas, _AREA_ROVERS))
        self._is_area = np.arange(len(self._weights)) >= len(counts)
        self._unserved_m = np.where(self._is_area, _AREA_UNSERVED_M, _UNSERVED_M * self._weights)
        self._is_legacy = np.isin(np.arange(len(coverage.apart_km) + 1), list(legacy))
        self._held, self._order = frozenset(held), held
        self._scores: dict[_Set, _Score] = {}
        self._start = self._score(self._held)
        self._closing_m: dict[int, float] = {}
        """What it costs to close each held station, beyond the loss of its data."""

    def protect(self, young: Collection[int], awaited: Collection[int]) -> None:
        start = self._start
        for rank, old in enumerate(self._order):
            without = self._score(self._held - {old})
            losses_m = np.maximum(without.errors_m - start.errors_m, 0.0)
            cost_m = np.minimum(_TO_REPLACE * start.errors_m, losses_m).sum() + 1e-6 * (rank + 1)
            is_master = old in start.outlook.masters
            if is_master and old in young:
                cost_m = np.inf
            elif (without.lacks_m > start.lacks_m)[self._is_area].any():
                cost_m += _AREA_DISTURBED_M
            elif old in awaited and not is_master:
                cost_m += _UNSERVED_M / 2
            self._closing_m[old] = float(cost_m)

    def improve(self, limit: int) -> _Set:
        chosen = self._held
        for _ in range(_MOST_EXCHANGES):
            chosen = self._fill(self._without_idle(chosen), limit)
            trials = [*self._enclosures(chosen, limit)]
            trials += self._exchanges(chosen) if len(chosen) >= limit else []
            gains_m = [self._gain_m(chosen, each, _TO_KEEP) for each in trials]
            if max(gains_m, default=0.0) <= 0:
                break
            chosen = trials[gains_m.index(max(gains_m))]
        return self._without_idle(chosen)

    def conclude(self, chosen: _Set, limit: int | None, young: Collection[int]) -> Choice:
        needed = frozenset(each for each in chosen if self._is_needed(each, chosen))
        before, after = self._start.outlook.masters, self._score(chosen).outlook.masters
        masters = chosen.intersection(after.tolist())
        is_starting = np.isin(after, [*(chosen - self._held), *young])
        # An old master stays, in a place that nobody depends on, while the new one starts.
        for old in (self._held - chosen).intersection(before[is_starting].tolist()):
            if limit is None or len(chosen) < limit:
                chosen |= {old}
            elif spare := [each for each in chosen - masters if self._is_spare(each, chosen)]:
                leaver = min(
                    spare, key=lambda e: (e in self._held, -self._gain_m(chosen, chosen - {e}))
                )
                chosen = chosen - {leaver} | {old}
        return Choice(chosen, needed & chosen, masters | chosen.intersection(before.tolist()))

    def _is_spare(self, station: int, chosen: _Set) -> bool:
        """Whether it is not open yet, or is open and puts nobody inside a hull."""
        if station not in self._held:
            return True
        if self._closing_m[station] >= _UNSERVED_M / 2 or station in self._start.outlook.masters:
            return False
        inside = self._score(chosen).outlook.is_inside
        return not (inside & ~self._score(chosen - {station}).outlook.is_inside).any()

    def _fill(self, chosen: _Set, limit: int) -> _Set:
        """Add stations while that pays. Only the best of a ranking is weighed again each time."""
        while len(chosen) < limit:
            before, queue = chosen, self._newcomers(chosen)
            while queue and len(chosen) < limit:
                new = heapq.heappop(queue)[1]
                if (gain_m := self._gain_m(chosen, chosen | {new}, _TO_OPEN)) <= 0:
                    continue
                if queue and gain_m < -queue[0][0]:
                    heapq.heappush(queue, (-gain_m, new))
                else:
                    chosen |= {new}
            if chosen == before:
                break
        return chosen

    def _newcomers(self, chosen: _Set) -> list[tuple[float, int]]:
        """The stations that are worth adding, the best first, each after its negated gain."""
        gains_m = ((self._gain_m(chosen, chosen | {e}, _TO_OPEN), e) for e in self._usable - chosen)
        return sorted((-gain_m, new) for gain_m, new in gains_m if gain_m > 0)

    def _enclosures(self, chosen: _Set, limit: int) -> Iterator[_Set]:
        """Sets with a whole triangle round a costly place. One corner alone may gain nothing."""
        outlook, lacks_m, errors_m = self._score(chosen)
        is_lacking = ~outlook.is_inside | self._is_legacy[outlook.masters]
        costs_m = np.where(is_lacking & (outlook.masters >= 0), lacks_m + errors_m, 0.0)
        for place in np.argsort(-costs_m)[: min(np.count_nonzero(costs_m), _ENCLOSED)].tolist():
            for corners in self._coverage.triangles(place, self._usable | self._others):
                trial = chosen | corners - self._others
                if self._is_legacy[master := int(outlook.masters[place])]:
                    trial -= {master} - corners  # or the core would keep it, as the nearest
                while len(trial) > limit and trial - corners:
                    smaller = [trial - {old} for old in sorted(trial - corners)]
                    trial = max(smaller, key=partial(self._gain_m, chosen))
                if len(trial) <= limit:
                    yield trial

    def _exchanges(self, chosen: _Set) -> list[_Set]:
        """The most promising sets that differ in one station."""
        cheapest = sorted(chosen, key=lambda old: -self._gain_m(chosen, chosen - {old}))[:_LEAVERS]
        ranked = sorted(self._usable - chosen, key=lambda e: -self._gain_m(chosen, chosen | {e}))
        return [
            chosen - {old} | {new}
            for new in ranked[:_NEWCOMERS]
            for nearest in [sorted(chosen, key=self._coverage.apart_km[new].__getitem__)]
            for old in sorted({*cheapest, *nearest[:_LEAVERS]})
        ]

    def _without_idle(self, chosen: _Set) -> _Set:
        """Less the stations that this search has added, and that later ones have made useless."""
        for new in sorted(chosen - self._held):
            if not self._is_needed(new, chosen):
                chosen -= {new}
        return chosen

    def _is_needed(self, station: int, chosen: _Set) -> bool:
        own, without = self._score(chosen), self._score(chosen - {station})
        return station in own.outlook.masters or _saving_m(without, own, _TO_KEEP) > 0

    def _gain_m(self, old: _Set, new: _Set, least_share: float = 0.0) -> float:
        """What a step saves, beyond that share, and beyond the cost of the changes themselves."""
        before, after = self._score(old), self._score(new)
        closing_m = sum(self._closing_m[each] for each in (old - new) & self._held)
        closing_m -= sum(self._closing_m[each] for each in (new - old) & self._held)
        switching_m = self._switching_m(after) - self._switching_m(before)
        return _saving_m(before, after, least_share) - closing_m - switching_m

    def _switching_m(self, score: _Score) -> float:
        start = self._start
        is_moved = (score.outlook.masters != start.outlook.masters) & (start.outlook.masters >= 0)
        return float((_NEW_MASTER * start.errors_m + _NEW_MASTER_M * self._weights) @ is_moved)

    def _score(self, chosen: _Set) -> _Score:
        if (score := self._scores.get(chosen)) is None:
            outlook = self._coverage.outlook(chosen & self._usable | self._others)
            masters, errors_m, is_inside, neighbours, legacy_neighbours, has_fallback = outlook
            errors_m = np.maximum(errors_m - _NOISE_M, _LEAST_ERROR_M) * (masters >= 0)
            errors_m = np.where(
                self._is_legacy[masters], _LEGACY_MASTER * errors_m + _LEGACY_MASTER_M, errors_m
            )
            errors_m *= 1.0 + _LEGACY_NEIGHBOURS * legacy_neighbours / np.maximum(neighbours, 1.0)
            errors_m[~is_inside] *= _OUTSIDE
            errors_m *= _FEWER_NEIGHBOURS ** np.maximum(3.0 - neighbours, 0.0)
            errors_m[~has_fallback] *= _NO_FALLBACK
            missing = self._is_area * ~is_inside * (1.0 + np.maximum(2.0 - neighbours, 0.0))
            lacks_m = np.where(masters < 0, self._unserved_m, _AREA_OUTSIDE_M * missing)
            score = self._scores[chosen] = _Score(outlook, lacks_m, errors_m * self._weights)
        return score


def _saving_m(before: _Score, after: _Score, least_share: float) -> float:
    """The fall in cost, less a share of the cost at the places where it falls."""
    falls_m = before.errors_m - after.errors_m
    least_m = np.minimum(least_share * before.errors_m, np.maximum(falls_m, 0.0))
    return float((before.lacks_m - after.lacks_m).sum() + (falls_m - least_m).sum())


def _cells(rovers_m: Sequence[Vector]) -> tuple[list[Vector], Floats]:
    """The rovers in groups: one member's position for each, and how many it has."""
    places_m, size_m = np.reshape(rovers_m, (-1, 3)), _CELL_M
    while True:
        keys = (places_m // size_m).astype(np.int64) @ np.array([1, 1 << 20, 1 << 40])
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        if len(firsts) <= _MOST_CELLS:
            return [rovers_m[first] for first in firsts.tolist()], counts.astype(np.float64)
        size_m *= 1.5
