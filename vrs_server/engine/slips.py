"""Cycle slips that the receiver did not flag, found in one station's own phases.

    geometry-free   = phase_1 − phase_2
    ionosphere-free = (f1² phase_1 − f2² phase_2) / (f1² − f2²) − range − troposphere − clocks

Each changes slowly, so it is predicted from its recent rate, and a jump is judged by how well that
has been going. The first finds nearly every slip. The second finds those that cancel in the first,
such as 9 and 7 cycles on L1 and L2, and those of a satellite that has only one band. Its receiver
clock is the median change of all the satellites. A jump that nearly fails both tests, as one cycle
on every band does near the horizon, is a slip too. The least jumps found are 4 cm in the first, and
in the second 8 cm at the zenith at 1 Hz, with 0.6 cm more for each second.
"""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.orbits.combined import Orbits
from models.orbits.propagation import CLOCK
from models.signals import LIGHT_M_S, SATELLITES, SIGNAL_SLOTS
from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.screening import median

_SIGMAS = 7.0
_LONGEST_GAP_S = 120.0

# Geometry-free.
_SMALLEST_M = 0.04  # one cycle on both L1 and L2 is 5.4 cm
_FIRST_SIGMA_M, _FIRST_SIGMA_M_S = 0.01, 0.005
_SMOOTHING_S = 10.0

# Ionosphere-free. The least jump grows toward the horizon, and with time for the satellite's clock.
_JUMP_M, _JUMP_LOW_M, _JUMP_M_S = 0.06, 0.012, 0.006
_NOISIEST_M, _NOISIEST_M_S = 0.3, 0.02  # or a run of slips would teach it to overlook the next
_CLOCK_SIGMA_M_S = 0.003  # a caesium clock, over 30 s
_TROPOSPHERE_M_S = 0.0004  # times 1/sin² of the elevation: all of its change, if no model has it
_IONOSPHERE_M_S = 0.03  # allowed for on a single band; about 10 TECU a minute
_RATE_SMOOTHING_S = 60.0
_BANDS_APART = 1.3  # in ionospheric delay; nearer bands would combine into noise
_FEWEST_FOR_A_CLOCK = 4
_NARROWEST = 0.6  # the share of the limit that is left when the geometry-free test nearly failed


def _floats(names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in names.split()])


_PAIR = _floats("time_s partner value_m rate_m_s variance_m2 step_s")
_SIGNAL = _floats("time_s residual_m")
_SATELLITE = _floats("time_s rate_m_s variance_m2 step_s code_m x_m y_m z_m clock_s")
# What a satellite's prediction missed by: on its first signal, and least and most on any.
_FIRST, _LEAST, _MOST, _LIMIT = range(4)


class SlipDetector:
    """The recent history of one station's two phase combinations."""

    def __init__(self) -> None:
        self._pairs = np.zeros((SATELLITES, SIGNAL_SLOTS), _PAIR)
        self._signals = np.zeros((SATELLITES, SIGNAL_SLOTS), _SIGNAL)
        self._satellites = np.zeros(SATELLITES, _SATELLITE)

    def screen(self, master: MasterEpoch, unbroken: Flags, orbits: Orbits) -> Flags:
        """By cell: `unbroken`, less the phases that have jumped."""
        time_s, cells, slots, sky = master.time_s, master.cells, master.slots, master.sky
        satellites = self._satellites, time_s, sky.sats, sky.code_m, sky.states
        modelled = *satellites, master.paths.geometric_m, master.paths.directions
        signals = self._pairs, self._signals, cells, slots, master.delays_m_per_tecu, unbroken
        unbroken, missed_m, has_jump = _screen(*modelled, *signals)
        if has_jump:
            # A new ephemeris moves the model by decimetres, and is no slip.
            jumped = _jumped(missed_m)
            missed_m[jumped, :_LIMIT] += self._model_steps_m(master, jumped, orbits)[:, None]
            jumped = _jumped(missed_m)
            unbroken &= ~jumped[slots]
            _learn(*satellites, missed_m, jumped)
        return unbroken

    def _model_steps_m(self, master: MasterEpoch, rows: Flags, orbits: Orbits) -> Floats:
        """Range less satellite clock at the previous epoch: by today's orbit minus by its own."""
        sats = master.sky.sats[rows]
        old = self._satellites[sats]
        before_s = master.time_s - old["time_s"] + old["code_m"] / LIGHT_M_S
        new = orbits.states(sats, master.time_s, before_s)
        here_m = np.array(master.site.item(0)[:3])
        new_m = new[:, :3] - new[:, 3:CLOCK] * new[:, CLOCK, None] - here_m
        old_m = np.stack([old["x_m"], old["y_m"], old["z_m"]], axis=1) - here_m
        ranges_m = np.linalg.norm(new_m, axis=1) - np.linalg.norm(old_m, axis=1)
        steps_m: Floats = np.nan_to_num(ranges_m - LIGHT_M_S * (new[:, CLOCK] - old["clock_s"]))
        return steps_m


@compiled
def _screen(
    satellites: Records,
    time_s: float,
    sats: Integers,
    code_m: Floats,
    states: Floats,
    geometric_m: Floats,
    directions: Floats,
    pairs: Records,
    signals: Records,
    cells: Records,
    slots: Integers,
    per_tecu_m: Floats,
    flagged_so: Flags,
) -> tuple[Flags, Floats, bool]:
    """The results of `_screen_pairs` and `_predict`, and whether the second has found a jump.

    If it has not, the satellites have learnt from the epoch.
    """
    nearness, modelled_m = np.zeros(SATELLITES), np.empty(len(sats))
    unbroken = _screen_pairs(pairs, time_s, cells, flagged_so, nearness)
    for k in range(len(sats)):
        modelled_m[k] = geometric_m[0, k] - LIGHT_M_S * states[k, CLOCK]
    missed_m = _predict(
        signals,
        satellites,
        time_s,
        cells,
        slots,
        per_tecu_m,
        unbroken,
        modelled_m,
        directions[0],
        nearness,
    )
    for k in range(len(sats)):
        if max(-missed_m[k, _LEAST], missed_m[k, _MOST]) > missed_m[k, _LIMIT]:
            return unbroken, missed_m, True
    _learn(satellites, time_s, sats, code_m, states, missed_m, np.zeros(len(sats), np.bool_))
    return unbroken, missed_m, False


@compiled
def _screen_pairs(
    tracks: Records, time_s: float, cells: Records, flagged_so: Flags, nearness: Floats
) -> Flags:
    """Test each phase against its satellite's first, in their geometry-free difference.

    Fills `nearness` by satellite, with the largest share of its limit that a passing phase used.
    """
    unbroken, first, pairs, jumps = flagged_so.copy(), -1, 0, 0
    for c in range(len(cells) + 1):
        if c < len(cells) and np.isnan(cells[c].phase_m):
            continue
        if first < 0 or c == len(cells) or cells[c].sat != cells[first].sat:
            if jumps and jumps == pairs:  # no other phase vouches for the first
                unbroken[first] = False
            first, pairs, jumps = c, 0, 0
            continue
        cell, partner = cells[c], cells[first]
        track, value_m = tracks[cell.sat, cell.signal], partner.phase_m - cell.phase_m
        step_s, is_new = time_s - track.time_s, not (unbroken[c] and unbroken[first])
        if is_new or track.partner != partner.signal or step_s > _LONGEST_GAP_S:
            track.rate_m_s, track.step_s = 0.0, 0.0
        else:
            if track.step_s == 0.0:
                track.variance_m2 = (_FIRST_SIGMA_M + _FIRST_SIGMA_M_S * step_s) ** 2
                track.step_s = step_s
            # What was learnt over much longer steps would hide a slip for many epochs.
            track.variance_m2 *= min(2.0 * step_s / track.step_s, 1.0)
            missed_m = value_m - track.value_m - track.rate_m_s * step_s
            widening = max(step_s / track.step_s, 1.0)
            limit_m = max(_SMALLEST_M, _SIGMAS * math.sqrt(track.variance_m2)) * widening
            pairs += 1
            if abs(missed_m) > limit_m:
                unbroken[c], jumps = False, jumps + 1
                track.variance_m2 = (limit_m / widening / 3.0) ** 2  # it may be scintillation
            else:
                if step_s <= _SMOOTHING_S:  # over longer steps a near miss is mostly ionosphere
                    nearness[cell.sat] = max(nearness[cell.sat], abs(missed_m) / limit_m)
                track.rate_m_s += missed_m / max(step_s, _SMOOTHING_S)
                track.variance_m2 = _smoothed(track.variance_m2, (missed_m / widening) ** 2)
            track.step_s = min(step_s, 2.0 * track.step_s)
        track.time_s, track.partner, track.value_m = time_s, partner.signal, value_m
    return unbroken


@compiled
def _smoothed(variance_m2: float, square_m2: float) -> float:
    """A running variance that rises faster than it falls."""
    return variance_m2 + (0.3 if square_m2 > variance_m2 else 0.1) * (square_m2 - variance_m2)


@compiled
def _predict(
    signals: Records,
    satellites: Records,
    time_s: float,
    cells: Records,
    slots: Integers,
    per_tecu_m: Floats,
    unbroken: Flags,
    modelled_m: Floats,
    directions: Floats,
    nearness: Floats,
) -> Floats:
    """By satellite in the sky: how far its ionosphere-free phases are from their prediction, and
    how far they may be (m). NaN if it cannot be tested. Keeps each residual, less the clock."""
    changes_m = np.full(len(cells), np.nan)
    for c in range(len(cells)):
        cell = cells[c]
        last, seen_s = signals[cell.sat, cell.signal], satellites[cell.sat].time_s
        if unbroken[c] and last.time_s == seen_s and time_s - seen_s <= _LONGEST_GAP_S:
            changes_m[c] = cell.phase_m - modelled_m[slots[c]] - last.residual_m

    missed_m, first = np.full((len(modelled_m), 4), np.nan), 0
    for c in range(len(cells)):
        first = first if cells[first].sat == cells[c].sat else c
        if np.isnan(changes_m[c]):
            continue
        row, track = missed_m[slots[c]], satellites[cells[c].sat]
        step_s, up = time_s - track.time_s, max(directions[slots[c], 2], 0.05)
        change_m = _ionosphere_free(changes_m, per_tecu_m, slots, first, c)
        allowance_m_s = (
            0.0 if track.step_s else _SIGMAS * _CLOCK_SIGMA_M_S + _TROPOSPHERE_M_S / up**2
        )
        if np.isnan(change_m):
            change_m, allowance_m_s = changes_m[c], allowance_m_s + _IONOSPHERE_M_S
        if np.isnan(row[_FIRST]):
            row[_FIRST] = row[_LEAST] = row[_MOST] = change_m
            least_m = _JUMP_M + _JUMP_LOW_M / up + _JUMP_M_S * step_s
            usual_m2 = track.variance_m2 * min(step_s / max(track.step_s, 1e-3), 1.0)
            usual_m = min(_SIGMAS * math.sqrt(usual_m2), _NOISIEST_M + _NOISIEST_M_S * step_s)
            row[_LIMIT] = max(least_m, usual_m) + allowance_m_s * step_s
            row[_LIMIT] *= math.sqrt(max(1.0 - nearness[cells[c].sat] ** 2, _NARROWEST**2))
        row[_LEAST], row[_MOST] = min(row[_LEAST], change_m), max(row[_MOST], change_m)

    firsts_m, tested = np.empty(len(missed_m)), 0
    for k in range(len(missed_m)):
        firsts_m[k] = missed_m[k, _FIRST]
        tested += np.isfinite(firsts_m[k])
    clock_m = median(firsts_m)
    if tested < _FEWEST_FOR_A_CLOCK:
        clock_m, missed_m = 0.0, np.full((len(modelled_m), 4), np.nan)
        for sat in range(len(satellites)):  # the residuals kept are on another clock
            satellites[sat].time_s = 0.0
    for c in range(len(cells)):
        cell, track = cells[c], satellites[cells[c].sat]
        if c == 0 or cells[c - 1].sat != cell.sat:
            for column in range(_LIMIT):
                missed_m[slots[c], column] -= clock_m + track.rate_m_s * (time_s - track.time_s)
        last = signals[cell.sat, cell.signal]
        last.time_s, last.residual_m = time_s, cell.phase_m - modelled_m[slots[c]] - clock_m
    return missed_m


@compiled
def _ionosphere_free(
    changes_m: Floats, per_tecu_m: Floats, slots: Integers, first: int, c: int
) -> float:
    """A cell's change, combined with the first of its satellite on a band far enough; else NaN."""
    for other in range(first, len(slots)):
        if slots[other] != slots[c]:
            break
        ratio = per_tecu_m[other] / per_tecu_m[c]
        if np.isfinite(changes_m[other]) and max(ratio, 1.0 / ratio) > _BANDS_APART:
            return float((ratio * changes_m[c] - changes_m[other]) / (ratio - 1.0))
    return np.nan


def _jumped(missed_m: Floats) -> Flags:
    jumped: Flags = np.maximum(-missed_m[:, _LEAST], missed_m[:, _MOST]) > missed_m[:, _LIMIT]
    return jumped


@compiled
def _learn(
    satellites: Records,
    time_s: float,
    sats: Integers,
    code_m: Floats,
    states: Floats,
    missed_m: Floats,
    jumped: Flags,
) -> None:
    """Update each satellite's rate and variance, and keep the state that its model used."""
    for k in range(len(sats)):
        track, own_m = satellites[sats[k]], missed_m[k, _FIRST]
        step_s = time_s - track.time_s
        if step_s > _LONGEST_GAP_S:
            track.rate_m_s, track.variance_m2, track.step_s = 0.0, 0.0, 0.0
        elif jumped[k]:
            # A little is learnt all the same, or a wrong rate or a noisy clock would jump for ever.
            bounded_m = min(max(own_m, -missed_m[k, _LIMIT]), missed_m[k, _LIMIT]) / 5.0
            track.rate_m_s += bounded_m / max(step_s, _RATE_SMOOTHING_S / 2.0)
            track.variance_m2 = max(track.variance_m2, bounded_m**2)
        elif np.isfinite(own_m):
            if track.step_s == 0.0:
                track.variance_m2, track.step_s = (_CLOCK_SIGMA_M_S * step_s) ** 2, step_s
            widening = step_s / track.step_s
            track.rate_m_s += own_m / max(2.0 * step_s, _RATE_SMOOTHING_S)
            track.variance_m2 = _smoothed(
                track.variance_m2 * min(widening, 1.0), own_m**2 / max(widening, 1.0)
            )
            track.step_s = min(step_s, 2.0 * track.step_s)
        track.time_s, track.code_m, track.clock_s = time_s, code_m[k], states[k, CLOCK]
        track.x_m, track.y_m, track.z_m = states[k, 0], states[k, 1], states[k, 2]
