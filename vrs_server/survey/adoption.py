"""Which of a survey's results a live base takes as its coordinates.

New coordinates cost its rovers their fix, and shift what they measure from then on. So they replace
those in force only if they are much better, or show those to be wrong.
"""

import math
from dataclasses import replace

import numpy as np

from models.compiled import Floats
from models.coordinates import local_axes, to_geodetic
from models.observations import Vector
from vrs_server.survey.result import Placement, Status, as_matrix, as_vector

_LARGEST_95_M, _WIDENED_M = 0.10, 0.15
_BETTER = 0.5
_SAME_M = np.array([0.02, 0.03])  # across and in height; a tripod on one mark differs by more
# Beyond doubt: this many times the two 95 % uncertainties together, and so far across or in height.
_CONTRADICTS, _LEAST_CONTRADICTION_M = 1.5, np.array([0.04, 0.08])


def shift_m(old_m: Vector, new_m: Vector) -> Vector:
    """East, north and up, from one ECEF position to another."""
    return as_vector(local_axes(*to_geodetic(old_m)[:2]) @ np.subtract(new_m, old_m))


def contradicts(new: Placement, old: Placement) -> bool:
    """Whether two results cannot be of one place. The new one need not be good enough to use."""
    limits_m = _CONTRADICTS * np.hypot(_uncertainties_m(new), _uncertainties_m(old))
    return bool((_apart_m(new, old) > np.maximum(limits_m, _LEAST_CONTRADICTION_M)).any())


def improves(new: Placement, old: Placement) -> bool:
    """Whether a usable result is worth a change of the coordinates in force."""
    if old.status is Status.FIXED:
        return False
    is_better = _uncertainties_m(new) < _BETTER * _uncertainties_m(old)
    return new.status is Status.FIXED or bool(is_better.any())


def has_unknown_centre(placement: Placement) -> bool:
    """Whether a usable result's height was widened for an antenna, its own or a held station's."""
    return placement.vertical_95_m > _WIDENED_M


def on_known_place(new: Placement, known: Placement | None) -> Placement:
    """A usable result, with the coordinates of an earlier fixed one if it cannot tell them apart.

    So a base on a pillar has the same coordinates every day. The antenna may yet stand a little
    elsewhere, so the uncertainty is that of the new result, widened by the difference.
    """
    if known is None or (_apart_m(new, known) > np.minimum(_uncertainties_m(new), _SAME_M)).any():
        return new
    apart_m = np.subtract(known.arp_m, new.arp_m)
    covariance_m2 = as_matrix(np.array(new.covariance_m2) + np.outer(apart_m, apart_m))
    kept = replace(new, arp_m=known.arp_m, covariance_m2=covariance_m2)
    is_within = has_unknown_centre(new) or kept.vertical_95_m < _LARGEST_95_M
    return kept if is_within and kept.horizontal_95_m < _LARGEST_95_M else new


def _uncertainties_m(placement: Placement) -> Floats:
    """Without the allowance for an unknown antenna, which is the same error in every result."""
    most_m = _LARGEST_95_M if placement.usable else math.inf
    return np.array([placement.horizontal_95_m, min(placement.vertical_95_m, most_m)])


def _apart_m(new: Placement, old: Placement) -> Floats:
    east_m, north_m, up_m = shift_m(old.arp_m, new.arp_m)
    return np.array([math.hypot(east_m, north_m), abs(up_m)])
