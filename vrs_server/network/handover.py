"""The offsets that let rovers keep their integer ambiguities when their master changes.

Moved to the new master's site with what their baseline has measured, the old master's epoch differs
from the new one's by a clock, a fraction of a cycle for each band, and whole cycles:

    phase_old − phase_new = clock + wavelength × (fraction(system, band) + cycles(signal))

The fraction goes on every signal of its band, also on those that the old master lacked, so that
they stay aligned.

Satellites that were not fixed on that baseline restart their lock times. Without a fixed baseline,
all do.
"""

import math
from collections.abc import Sequence

import numpy as np

from models.compiled import Flags, Floats, Integers, Records
from models.signals import (
    BANDS,
    LIGHT_M_S,
    PER_SYSTEM,
    SATELLITES,
    SIGNAL_SLOTS,
    System,
    frequencies_hz,
)
from vrs_server.engine.continuity import Handover, arc_starts_s
from vrs_server.engine.master import move, retimed
from vrs_server.engine.offsets import HandoverOffsets
from vrs_server.engine.screening import median
from vrs_server.engine.virtual import Source, VirtualStation, add_steps, values_of
from vrs_server.network.corrected_epoch import CorrectedEpoch, View, add_corrections
from vrs_server.network.interpolation import FEWEST_CORRECTED

_WIDEST_CYCLES = 0.25
_MISALIGNED_CYCLES = 0.125  # half of the quarter cycle by which a receiver may leave a signal off
_BANDS = BANDS.repeat(PER_SYSTEM, axis=0)


def plan_handover(
    old: View, new: CorrectedEpoch, virtuals: Sequence[VirtualStation]
) -> tuple[list[Source], Handover] | None:
    """Each virtual station's new source, and the arcs that go on. None if too little is fixed.

    `old` is their group's view of an epoch that `new` has too.
    """
    neighbour = old.epoch.neighbours.get(new.station)
    if neighbour is None or not old.corrected:
        return None
    master, successor = old.master, new.view(corrected=bool(new.weight))
    _, olds, news = np.intersect1d(
        _keys(master.cells), _keys(successor.master.cells), return_indices=True
    )
    moved = move(master, new.master.site)
    leftovers_m = neighbour.leftovers_m[None].copy()
    add_corrections(moved, leftovers_m, master.slots, master.delays_m_per_tecu)
    if math.isnan(clock_m := median(moved[0, 0, olds] - successor.master.cells["code_m"][news])):
        return None

    next_master = retimed(successor.master, clock_m)
    cells = next_master.cells[news]
    apart_m = moved[1, 0, olds] - cells["phase_m"]
    usable = neighbour.fixed[cells["sat"]] & np.isfinite(apart_m)
    usable &= cells["sat"] // PER_SYSTEM != System.GLONASS  # its channels share no fraction
    usable &= ~(cells["half_cycle"] | master.cells["half_cycle"][olds])
    shifts_m, usable = _shifts_m(cells, apart_m, usable)
    if len(set(cells["sat"][usable].tolist())) < FEWEST_CORRECTED:
        return None

    olds, news, keys = olds[usable], news[usable], (cells["sat"][usable], cells["signal"][usable])
    before_m = values_of(master, virtuals, old)[1]
    add_steps(master, before_m, virtuals)
    after_m = values_of(next_master, virtuals, successor)[1][:, news] + shifts_m[keys]
    steps_m, columns = _spread(before_m[:, olds] - after_m, *keys)
    old_starts_s = np.full((SATELLITES, SIGNAL_SLOTS), np.nan)
    old_starts_s[keys] = arc_starts_s(master, old.corrected_since_s)[olds]

    station = new.station
    start_s = (station.latest or new.master).time_s
    offsets = HandoverOffsets(clock_m, shifts_m, columns, start_s, station.interval_s or 1.0)
    sources = [Source(station, offsets, own_m) for own_m in steps_m]
    return sources, Handover(master.time_s, new.master.time_s, old_starts_s)


def _keys(cells: Records) -> Integers:
    keys: Integers = cells["sat"].astype(np.int64) * SIGNAL_SLOTS + cells["signal"]
    return keys


def _shifts_m(cells: Records, apart_m: Floats, usable: Flags) -> tuple[Floats, Flags]:
    """The shifts by satellite and signal, and the usable cells that they explain."""
    sats, signals = cells["sat"], cells["signal"]
    wavelengths_m = LIGHT_M_S / frequencies_hz(cells)
    systems, bands, cycles = sats // PER_SYSTEM, _BANDS[sats, signals], apart_m / wavelengths_m
    shifts_m, explained = np.zeros((SATELLITES, SIGNAL_SLOTS)), np.zeros_like(usable)
    for system, band in set(zip(systems[usable].tolist(), bands[usable].tolist(), strict=True)):
        on_band = usable & (systems == system) & (bands == band)
        commonest = on_band & (signals == np.bincount(signals[on_band]).argmax())
        fraction, wavelength_m = _mean_fraction(cycles[commonest]), wavelengths_m[on_band][0]
        own = slice(system * PER_SYSTEM, (system + 1) * PER_SYSTEM)
        shifts_m[own, BANDS[system] == band] = fraction * wavelength_m
        for signal in set(signals[on_band].tolist()):
            members = on_band & (signals == signal)
            rest = cycles[members] - fraction
            if abs(_mean_fraction(rest)) < _MISALIGNED_CYCLES:
                shifts_m[sats[members], signal] += np.round(rest) * wavelength_m
                explained[members] = np.abs(rest - np.round(rest)) < _WIDEST_CYCLES
    return shifts_m, explained


def _mean_fraction(cycles: Floats) -> float:
    """The circular mean, from −0.5 to 0.5."""
    return float(np.angle(np.exp(2j * math.pi * cycles).sum()) / math.tau)


def _spread(steps_m: Floats, sats: Integers, signals: Integers) -> tuple[Floats, Integers]:
    """Steps for every signal from those by rover and cell, and their `HandoverOffsets.columns`.

    Another signal of a band shares its satellite's step. An arc that starts anew takes the median
    step of its system's band, or its double differences with the others would not be integers.
    """
    columns = np.full((SATELLITES, SIGNAL_SLOTS), -1)
    medians_m: list[Floats] = []
    systems, bands = sats // PER_SYSTEM, _BANDS[sats, signals]
    for system, band in sorted(set(zip(systems.tolist(), bands.tolist(), strict=True))):
        own = slice(system * PER_SYSTEM, (system + 1) * PER_SYSTEM)
        columns[own, BANDS[system] == band] = len(sats) + len(medians_m)
        medians_m.append(np.median(steps_m[:, (systems == system) & (bands == band)], axis=1))
    for column, (sat, band) in enumerate(zip(sats.tolist(), bands.tolist(), strict=True)):
        columns[sat, _BANDS[sat] == band] = column
    columns[sats, signals] = np.arange(len(sats))
    return np.column_stack([steps_m, *medians_m, np.zeros(len(steps_m))]), columns
