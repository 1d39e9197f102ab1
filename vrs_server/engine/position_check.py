"""A running check of a station's coordinates against its own pseudoranges.

It catches a slipped digit or another station's coordinates. It cannot see metres, since the
ionosphere biases single-frequency positions by more than that.
"""

import math

import numpy as np

from models.compiled import Floats, compiled
from models.signals import System
from vrs_server.engine.linear import eliminate

_MEMORY_S = 600.0
_CODE_SIGMA_M = 5.0
_HORIZONTAL_M, _VERTICAL_M = 30.0, 100.0
_SYSTEMS = len(System)


class PositionCheck:
    """A least-squares code position of one station, averaged over about ten minutes."""

    def __init__(self) -> None:
        self._normals = np.zeros((3, 4))  # the normal matrix, with the right-hand side beside it
        self._time_s = -math.inf
        self.error_m = 0.0
        """How far the codes put the station from its coordinates, if beyond doubt; else 0."""

    def add(self, time_s: float, rows: Floats) -> None:
        """Take in an epoch's codes. Each row has the partials east, north and up, the residual (m)
        and the satellite's system."""
        # A mean, not a sum: code errors last for many epochs.
        kept = math.exp(-abs(time_s - self._time_s) / _MEMORY_S)
        self._time_s = time_s
        self.error_m = _update(self._normals, kept, rows)


@compiled
def _update(normals: Floats, kept: float, rows: Floats) -> float:
    """Update the normal equations in place, and give the position error (m) if significant."""
    means = np.zeros((_SYSTEMS, 5))
    for k in range(len(rows)):
        for j in range(4):
            means[int(rows[k, 4]), j] += rows[k, j]
        means[int(rows[k, 4]), 4] += 1.0
    normals *= kept
    for k in range(len(rows)):
        mean = means[int(rows[k, 4])]  # takes each system's clock out
        for i in range(3):
            for j in range(4):
                product = (rows[k, i] - mean[i] / mean[4]) * (rows[k, j] - mean[j] / mean[4])
                normals[i, j] += (1.0 - kept) * product

    work = np.zeros((3, 7))  # for the offsets and their variances
    for i in range(3):
        for j in range(4):
            work[i, j] = normals[i, j]
        work[i, i] += 1e-9
        work[i, 4 + i] = 1.0
    eliminate(work)
    squares_m2, certain = 0.0, False
    for i in range(3):
        offset_m, variance = work[i, 3], work[i, 4 + i]
        limit_m = _VERTICAL_M if i == 2 else _HORIZONTAL_M
        certain |= abs(offset_m) > max(limit_m, 5.0 * _CODE_SIGMA_M * math.sqrt(abs(variance)))
        squares_m2 += offset_m**2
    return math.sqrt(squares_m2) if certain else 0.0
