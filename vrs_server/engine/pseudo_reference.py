"""How far from its rover a virtual station claims to be, and when that changes.

A rover that estimates the ionosphere trusts a base by its distance. So the position told lies
toward the master, as far off as the corrections' expected error warrants. A move costs the rover
its fix. Too small an offset costs it metres and too large a one only time, so a move outward is
made at once, and a move inward only when it pays.

Only the range and a standard troposphere are moved to that position, and the rover takes both off
again. The offset never goes beyond the master. An automatic one is reviewed every 10 s. It moves
outward when it would be over 1.7 times that told. It moves inward when it would be:

- under two thirds, and the network has resolved since the last move;
- under two thirds, the master's error has first been measured, and the rover is not fixed;
- under two thirds for 2 minutes, and the rover's GGA says float or differential;
- under half for 15 minutes, and the rover's GGA does not say that it is fixed.

A move inward stops 30 % short, since an error that has just fallen may rise again. Any offset also
moves when it lies beyond a new master, and when the rover has no ambiguities to lose.
"""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

from models.coordinates import from_degrees, to_degrees
from models.observations import Vector

REVIEW_S = 10.0
ERROR_M_PER_KM = 0.0025  # of the RMS above 15°. RTKLIB then allows for about twice that error
_GROWN, _SHRUNK, _SHRUNK_FAR = 1.7, 1 / 1.5, 1 / 2
_INWARD_MARGIN = 1.3  # an error that has just fallen may well rise, and cost another move
_SHORTEST_STAY_S, _UNFIXED_S, _UNKNOWN_S = 120.0, 120.0, 900.0
_NEAR, _SAME_M = 0.1, 100.0


class Basis(enum.IntEnum):
    """What an expected error rests on, from the worst to the best."""

    ASSUMED = 0
    MASTER = 1
    NETWORK = 2


class Wanted(NamedTuple):
    """The offset that suits a virtual station now, and the distance to its master."""

    offset_m: float
    basis: Basis
    master_m: float


@dataclass(slots=True)
class Offset:
    """The offset that one rover has been told. Times are those of the epochs."""

    told_m: float
    basis: Basis
    told_s: float
    reviewed_s: float
    suited_s: float
    """When it was last not too large, as is the next for much too large."""
    nearly_suited_s: float
    reviewed_basis: Basis

    @classmethod
    def of(cls, wanted: Wanted, time_s: float) -> "Offset":
        return cls(wanted.offset_m, wanted.basis, time_s, time_s, time_s, time_s, wanted.basis)

    def review(
        self, wanted: Wanted, time_s: float, is_fixed: bool | None, is_automatic: bool
    ) -> Wanted | None:
        """The offset to move to, if a move is worth the rover's fix.

        `is_fixed` is None if the rover does not say.
        """
        self.reviewed_s, has_grown = time_s, wanted.offset_m > _GROWN * self.told_m + _SAME_M
        # A network that misses an epoch or two has hardly begun to fade, so that waits a review.
        has_grown &= wanted.basis >= self.reviewed_basis
        self.reviewed_basis = wanted.basis
        if self._is_beyond(wanted) or (is_automatic and has_grown):
            return wanted
        inward = wanted._replace(offset_m=_INWARD_MARGIN * wanted.offset_m)
        return inward if is_automatic and self._pays(inward, time_s, is_fixed) else None

    def _pays(self, inward: Wanted, time_s: float, is_fixed: bool | None) -> bool:
        share = (inward.offset_m + _SAME_M) / max(self.told_m, _SAME_M)
        if is_fixed or share > _SHRUNK:
            self.suited_s = time_s
        if is_fixed or share > _SHRUNK_FAR:
            self.nearly_suited_s = time_s
        is_new = time_s - self.told_s < _SHORTEST_STAY_S and self.basis is not Basis.ASSUMED
        if is_new or share > _SHRUNK:
            return False
        if inward.basis > self.basis and (inward.basis is Basis.NETWORK or not is_fixed):
            return True
        if is_fixed is False:
            return time_s - self.suited_s >= _UNFIXED_S
        return time_s - self.nearly_suited_s >= _UNKNOWN_S

    def is_near(self, wanted: Wanted) -> bool:
        """Whether even a move that costs nothing would gain nothing."""
        apart_m = abs(wanted.offset_m - self.told_m)
        return apart_m < _NEAR * self.told_m + _SAME_M and not self._is_beyond(wanted)

    def _is_beyond(self, wanted: Wanted) -> bool:
        """Whether it is farther than the master, as after a change to a nearer one."""
        return self.told_m > wanted.master_m + _SAME_M


def across_m(here_m: Vector, master_m: Vector) -> float:
    """The distance to the point above or below the master that is at this position's height."""
    return math.dist(here_m, _at_height(master_m, here_m))


def toward(here_m: Vector, master_m: Vector, offset_m: float) -> Vector:
    """The position so far toward the master, at the same ellipsoidal height. All are ECEF."""
    there_m = _at_height(master_m, here_m)
    share = min(offset_m / max(math.dist(here_m, there_m), 1e-3), 1.0)
    x_m, y_m, z_m = (a + share * (b - a) for a, b in zip(here_m, there_m, strict=True))
    return _at_height((x_m, y_m, z_m), here_m)


def _at_height(position_m: Vector, of_m: Vector) -> Vector:
    return from_degrees(*to_degrees(position_m)[:2], to_degrees(of_m)[2])
