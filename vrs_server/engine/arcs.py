"""A station's phase arcs: the spans over which a signal's phase is known to be continuous.

Only this module decides when an arc starts, and it writes the arc's age into the cell as its lock
time. Whatever else finds a slip asks it to restart the arc. `continuity` turns these ages into the
lock times that one rover is told.

An arc starts when the source's lock time fell or does not span a gap, at a RINEX slip flag or an
epoch whose flags were not seen, when the half-cycle flag changes, when the station's position,
antenna or message format changes, and when an orbit steps by over 10 m. A receiver's millisecond
clock step restarts nothing.
"""

import numpy as np

from models.compiled import Flags, Floats, Record, Records, compiled
from models.signals import LIGHT_M_S, SATELLITES, SIGNAL_SLOTS
from vrs_server.engine.screening import median

_MILLISECOND_M = LIGHT_M_S / 1000
_NEAR_CODE_M = 100.0  # a phase that starts within this of the code is left as it is
_FAR_FROM_CODE_M = 950.0  # MSM holds 1,171 m around a rough range that may be 146 m off
_LONGEST_UNFLAGGED_GAP_S = 300.0
_TAG_JITTER_S = 0.01

_ARC = np.dtype(
    [
        ("start_s", np.float64),
        ("seen_s", np.float64),
        ("source_lock_s", np.float64),
        ("shift_m", np.float64),  # whole cycles
        ("lead_m", np.float64),  # phase minus code, as last sent
        ("half_cycle", np.bool_),
        ("is_open", np.bool_),
    ],
    align=True,
)


class Arcs:
    """The current arc of every signal of one station. `sats` are flags by satellite."""

    def __init__(self) -> None:
        self._arcs = np.zeros((SATELLITES, SIGNAL_SLOTS), _ARC)
        self._previous_s = -np.inf
        self._clock_m = 0.0

    def skip_epoch(self) -> None:
        """Note that an epoch went unused, and any slip flags in it unseen."""
        self._previous_s = -np.inf

    def end(self, sats: Flags) -> None:
        """End the arcs of these satellites, so that their next phases start new ones."""
        self._arcs["is_open"][sats] = False

    def restart(self, sats: Flags, time_s: float, cells: Records) -> Records:
        """Start these satellites' arcs again at the latest epoch, and return its new cells."""
        self._arcs["start_s"][sats] = time_s
        cells = cells.copy()
        cells["lock_s"][sats[cells["sat"]]] = 0.0
        return cells

    def unbroken(self, time_s: float, cells: Records) -> Flags:
        """By cell, whether the receiver's own flags let its phase continue its arc."""
        return _unbroken(self._arcs, cells, time_s, self._previous_s)

    def follow(
        self, time_s: float, cells: Records, code_m: Floats, wavelengths_m: Floats, unbroken: Flags
    ) -> None:
        """Bring each phase near its satellite's `code_m` and set its lock time, in place.

        A cell that is not `unbroken` starts a new arc.
        """
        signals = cells, code_m, wavelengths_m, unbroken
        self._clock_m = _follow(self._arcs, *signals, time_s, self._clock_m)
        self._previous_s = time_s


def no_older_than(cells: Records, age_s: float) -> Records:
    """A copy of prepared cells in which any older arc starts `age_s` before their epoch."""
    cells = cells.copy()
    cells["lock_s"] = np.minimum(cells["lock_s"], age_s)
    return cells


@compiled
def _continues(arc: Record, cell: Record, time_s: float, previous_s: float) -> bool:
    gap_s = time_s - arc.seen_s
    if cell.half_cycle != arc.half_cycle or not arc.is_open:
        return False
    if np.isnan(cell.lock_s):
        return bool(arc.seen_s == previous_s and gap_s <= _LONGEST_UNFLAGGED_GAP_S)
    # A lock time that has not fallen proves nothing unless it also spans the gap.
    fell = cell.lock_s == 0.0 or cell.lock_s < arc.source_lock_s
    return bool(not fell and cell.lock_s >= gap_s - _TAG_JITTER_S)


@compiled
def _unbroken(arcs: Records, cells: Records, time_s: float, previous_s: float) -> Flags:
    unbroken = np.zeros(len(cells), np.bool_)
    for c in range(len(cells)):
        cell = cells[c]
        if np.isfinite(cell.phase_m):
            unbroken[c] = _continues(arcs[cell.sat, cell.signal], cell, time_s, previous_s)
    return unbroken


@compiled
def _drift_m(arcs: Records, cells: Records, code_m: Floats, unbroken: Flags) -> float:
    """The median of how far the unbroken phases have moved from their codes since last seen."""
    drifts_m = np.empty(len(cells))
    for c in range(len(cells)):
        arc = arcs[cells[c].sat, cells[c].signal]
        drift_m = cells[c].phase_m + arc.shift_m - code_m[c] - arc.lead_m
        drifts_m[c] = drift_m if unbroken[c] else np.nan
    return median(drifts_m)


@compiled
def _follow(
    arcs: Records,
    cells: Records,
    code_m: Floats,
    wavelengths_m: Floats,
    unbroken: Flags,
    time_s: float,
    clock_m: float,
) -> float:
    """`Arcs.follow`. Gives the next `clock_m`, which is added to all phases."""
    drift_m = _drift_m(arcs, cells, code_m, unbroken) + clock_m
    if np.isfinite(drift_m):
        # Some receivers step their clock by milliseconds in the code but not in the phase.
        clock_m -= np.rint(drift_m / _MILLISECOND_M) * _MILLISECOND_M
    for c in range(len(cells)):
        cell = cells[c]
        cell.phase_m += clock_m
        if not np.isfinite(cell.phase_m):
            cell.lock_s = 0.0
            continue
        arc = arcs[cell.sat, cell.signal]
        lead_m = cell.phase_m - code_m[c]
        out_of_reach = abs(lead_m + arc.shift_m) > _FAR_FROM_CODE_M
        if out_of_reach or not unbroken[c]:
            cycles = np.rint(lead_m / wavelengths_m[c]) if abs(lead_m) > _NEAR_CODE_M else 0.0
            arc.start_s, arc.shift_m = time_s, -cycles * wavelengths_m[c]
        arc.seen_s, arc.source_lock_s, arc.half_cycle = time_s, cell.lock_s, cell.half_cycle
        arc.lead_m, arc.is_open = lead_m + arc.shift_m, True
        cell.phase_m += arc.shift_m
        cell.lock_s = time_s - arc.start_s
    return clock_m
