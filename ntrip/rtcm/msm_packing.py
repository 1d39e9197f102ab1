"""Writing MSM: the masks once for an epoch, then the values for any number of stations."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from models.compiled import Bytes, Floats, Integers, Records, compiled
from models.signals import PER_SYSTEM, System, number_of, system_of
from ntrip.rtcm import msm
from ntrip.rtcm.bits import finish_frame, nearest_signed, write_run
from ntrip.rtcm.headers import MSM_BASES, blank_frame
from ntrip.rtcm.locktime import lock_indicator

_FLAG_BITS = 18  # issue of data, clock steering and smoothing, all left zero
_UNKNOWN_CHANNEL = 15


@dataclass(slots=True)
class _Message:
    system: System
    signals_by_sat: dict[int, list[int]] = field(default_factory=dict)
    signals: set[int] = field(default_factory=set)

    def has_room(self, sat: int, signals: list[int]) -> bool:
        span = (len(self.signals_by_sat) + 1) * len(self.signals.union(signals))
        return sat // PER_SYSTEM == self.system and span <= msm.MAX_CELLS

    def masks(self) -> tuple[int, int]:
        """The three masks as one number, and the width of the last."""
        columns = {signal: column for column, signal in enumerate(sorted(self.signals)[::-1])}
        masks = sum(1 << (PER_SYSTEM - number_of(sat)) for sat in self.signals_by_sat)
        masks <<= msm.SIGNAL_MASK_BITS
        masks |= sum(1 << (msm.SIGNAL_MASK_BITS - signal) for signal in self.signals)
        for signals in self.signals_by_sat.values():
            masks <<= len(columns)
            for signal in signals:
                masks |= 1 << columns[signal]
        return masks, len(self.signals_by_sat) * len(columns)


def _split(cells: Records) -> list[_Message]:
    """As few messages as the limit on the cell mask allows, with each satellite in only one."""
    messages: list[_Message] = []
    pairs = zip(cells["sat"].tolist(), cells["signal"].tolist(), strict=True)
    for sat, group in itertools.groupby(pairs, key=lambda pair: pair[0]):
        signals = [signal for _, signal in group]
        if not (messages and messages[-1].has_room(sat, signals)):
            messages.append(_Message(system_of(sat)))
        messages[-1].signals_by_sat[sat] = signals
        messages[-1].signals.update(signals)
    return messages


class MsmPacker:
    """The MSM frames of any epoch that has these satellites and signals."""

    def __init__(self, level: int, time_ms: int | None, cells: Records) -> None:
        self._cells = cells
        self._widths = msm.WIDTHS[level]
        self._lock_table_s = msm.LOCK_TABLES_S[level]
        widths = self._widths.tolist()
        messages = _split(cells)
        self.template = bytearray()
        """The frames without values; and without time tags if `time_ms` is None."""
        self.frames: list[tuple[int, int]] = []
        """Each one's message number, and where it starts."""
        plan = []
        first_cell = 0
        for message in messages:
            masks, span = message.masks()
            sat_count = len(message.signals_by_sat)
            cell_count = sum(map(len, message.signals_by_sat.values()))
            start = len(self.template)
            self.frames.append((number := MSM_BASES[message.system] + level, start))
            self.template += blank_frame(
                number,
                time_ms,
                more=message is not messages[-1],
                rest=masks,
                rest_bits=_FLAG_BITS + PER_SYSTEM + msm.SIGNAL_MASK_BITS + span,
                body_bits=sat_count * sum(widths[: msm.CODE])
                + cell_count * sum(widths[msm.CODE :]),
            )
            body_bit = 8 * start + msm.CELL_MASK_BIT + span
            plan.append((start, len(self.template), body_bit, sat_count, first_cell, cell_count))
            first_cell += cell_count
        self._plan = np.array(plan, np.int64).reshape(-1, 6)

    def pack(
        self,
        rows: Bytes,
        station_ids: Integers,
        code_m: Floats,
        phase_m: Floats,
        rate_m_s: Floats,
        lock_s: Floats,
        cells: Records | None = None,
    ) -> None:
        """Finish `rows`, each of which starts as `template` with its time tags.

        `cells` stand in for those that it was made with, at another epoch.
        """
        cells = self._cells if cells is None else cells
        layout = (self._plan, cells, self._widths, self._lock_table_s)
        _pack(rows, station_ids, code_m, phase_m, rate_m_s, lock_s, *layout)


@compiled
def _rough(value: float, step: float, low: int, high: int) -> float:
    """The value in whole steps, or NaN if a rough field cannot hold it."""
    steps: float = np.rint(value / step)
    return steps if low <= steps < high else np.nan


@compiled
def _lay_out(
    cells: Records, sat_count: int, widths: Integers
) -> tuple[Integers, Integers, Integers, Integers]:
    """A message's body as one run of values: where each field starts in it, each value's width,
    the values that all stations share, and where each satellite's cells start."""
    at, run_widths = np.empty(len(widths), np.int64), np.empty(len(widths) * len(cells), np.int64)
    length = place = 0
    for index in range(len(widths)):
        at[index] = length
        for _ in range((sat_count if index < msm.CODE else len(cells)) if widths[index] else 0):
            run_widths[length] = widths[index]
            length += 1
    run_widths, run = run_widths[:length], np.zeros(length, np.int64)
    firsts = np.empty(sat_count + 1, np.int64)
    firsts[sat_count] = len(cells)
    cn0_step_dbhz = msm.resolutions(widths)[2]
    for c in range(len(cells)):
        cell = cells[c]
        if c == 0 or cell["sat"] != cells[c - 1]["sat"]:
            if widths[msm.INFO] and cell["sat"] // PER_SYSTEM == msm.GLONASS:
                info = cell["channel"] + 7
                run[at[msm.INFO] + place] = info if 0 <= info < 14 else _UNKNOWN_CHANNEL
            firsts[place] = c
            place += 1
        run[at[msm.HALF_CYCLE] + c] = cell["half_cycle"]
        cn0 = np.rint(cell["cn0_dbhz"] / cn0_step_dbhz)
        run[at[msm.CN0] + c] = int(cn0) if 0 < cn0 < 1 << widths[msm.CN0] else 0
    return at, run_widths, run, firsts


@compiled
def _pack(
    rows: Bytes,
    station_ids: Integers,
    code_m: Floats,
    phase_m: Floats,
    rate_m_s: Floats,
    lock_s: Floats,
    plan: Integers,
    cells: Records,
    widths: Integers,
    lock_table_s: Floats,
) -> None:
    code_step_m, phase_step_m, _ = msm.resolutions(widths)
    code_bits, phase_bits, rate_bits = widths[msm.CODE], widths[msm.PHASE], widths[msm.RATE]
    no_range = 1024 * msm.INVALID_WHOLE_MS
    lock, locked_s = 0, np.nan
    for message in range(len(plan)):
        start, end, body_bit, sat_count, first_cell, cell_count = plan[message]
        stop = first_cell + cell_count
        at, run_widths, run, firsts = _lay_out(cells[first_cell:stop], sat_count, widths)
        code_at, phase_at, lock_at = at[msm.CODE], at[msm.PHASE], at[msm.LOCK]
        for station in range(len(rows)):
            codes_m, phases_m = code_m[station, first_cell:], phase_m[station, first_cell:]
            rates_m_s, locks_s = rate_m_s[station, first_cell:], lock_s[station, first_cell:]
            for place in range(sat_count):
                own = range(firsts[place], firsts[place + 1])
                rough = rough_m_s = np.nan  # each from the first value that its field can hold
                for c in own:
                    if np.isnan(rough):
                        rough = _rough(codes_m[c], msm.ROUGH_RANGE_M, 1024, no_range)
                for c in own:
                    if np.isnan(rough):
                        rough = _rough(phases_m[c], msm.ROUGH_RANGE_M, 1024, no_range)
                rough_m = rough * msm.ROUGH_RANGE_M
                steps = no_range if np.isnan(rough) else int(rough)
                run[at[msm.WHOLE_MS] + place] = steps >> 10
                run[at[msm.ROUGH_RANGE] + place] = steps & 1023
                for c in own:
                    fine_code_m, fine_phase_m = codes_m[c] - rough_m, phases_m[c] - rough_m
                    run[code_at + c] = nearest_signed(code_bits, fine_code_m / code_step_m)
                    run[phase_at + c] = nearest_signed(phase_bits, fine_phase_m / phase_step_m)
                    if locks_s[c] != locked_s:  # neighbouring cells mostly share their lock time
                        lock, locked_s = lock_indicator(lock_table_s, locks_s[c]), locks_s[c]
                    run[lock_at + c] = lock
                if rate_bits:
                    for c in own:
                        if np.isnan(rough_m_s):
                            rough_m_s = _rough(rates_m_s[c], 1.0, -8191, 8192)
                    rough_rate = nearest_signed(widths[msm.ROUGH_RATE], rough_m_s)
                    run[at[msm.ROUGH_RATE] + place] = rough_rate
                    for c in own:
                        fine = (rates_m_s[c] - rough_m_s) / msm.FINE_RATE_M_S
                        run[at[msm.RATE] + c] = nearest_signed(rate_bits, fine)
            write_run(rows[station], body_bit, run_widths, run)
            finish_frame(rows[station], start, end, station_ids[station])
