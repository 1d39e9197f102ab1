"""Writing 1004 and 1012: the headers once for an epoch, then the values for any station."""

import math

import numpy as np

from models.compiled import Bytes, Floats, Integers, Records, compiled
from models.signals import (
    LIGHT_M_S,
    SIGNAL_CODES,
    System,
    frequencies_hz,
    number_of,
    system_of,
)
from ntrip.rtcm import legacy
from ntrip.rtcm.bits import finish_frame, write_signed, write_unsigned
from ntrip.rtcm.headers import blank_frame
from ntrip.rtcm.legacy import LEGACY_LAYOUTS, LEGACY_SIGNALS
from ntrip.rtcm.locktime import LEGACY_LOCK_S, lock_indicator

_MESSAGES = {System.GPS: 1004, System.GLONASS: 1012}
_CODE_INDICATORS = {"1P": 1, "1W": 1, "2P": 1, "2W": 3}  # 0 is any civil code
_MAX_LEAD_M = (2**19 - 1) * legacy.PHASE_STEP_M
# As far as MSM reaches. A phase further from its code is a fault, not a drift to roll over.
_MAX_ROLLED_LEAD_M = 1171.0
_NO_CELL = -1


def _choose(system: System, cells: Records, steps_m: list[float]) -> list[tuple[int, ...]]:
    """For each satellite that can be sent: its number, then cell and code indicator by band."""
    pairs = zip(cells["sat"].tolist(), cells["signal"].tolist(), strict=True)
    places = {pair: place for place, pair in enumerate(pairs)}

    def best(sat: int, signals: tuple[int, ...]) -> tuple[int, int]:
        for signal in signals:
            # A GLONASS signal without a channel has no step; the message cannot say "unknown".
            if (sat, signal) in places and not math.isnan(steps_m[places[sat, signal]]):
                return places[sat, signal], _CODE_INDICATORS.get(SIGNAL_CODES[system][signal], 0)
        return _NO_CELL, 0

    l1_signals, l2_signals = LEGACY_SIGNALS[system]
    chosen = [
        (number_of(sat), *best(sat, l1_signals), *best(sat, l2_signals))
        for sat in dict.fromkeys(sat for sat, _ in places)
        if system_of(sat) is system and number_of(sat) <= legacy.HIGHEST_NUMBER
    ]
    return [choice for choice in chosen if choice[1] != _NO_CELL]


class LegacyPacker:
    """The 1004 and 1012 frames of any epoch that has these satellites, signals and channels."""

    def __init__(self, time_ms: int | None, cells: Records) -> None:
        self._cells = cells
        self._steps_m = legacy.ROLLOVER_CYCLES * LIGHT_M_S / frequencies_hz(cells)
        messages = []
        for system, number in _MESSAGES.items():
            chosen = _choose(system, cells, self._steps_m.tolist())
            for first in range(0, len(chosen), legacy.MAX_SATELLITES):
                messages.append((number, chosen[first : first + legacy.MAX_SATELLITES]))
        self.template = bytearray()
        """The frames without values; and without time tags if `time_ms` is None."""
        self.frames: list[tuple[int, int]] = []
        """Each one's message number, and where it starts."""
        self._plan = []
        for index, (number, chosen) in enumerate(messages):
            layout = LEGACY_LAYOUTS[number]
            start = len(self.template)
            self.frames.append((number, start))
            self.template += blank_frame(
                number,
                time_ms,
                more=index < len(messages) - 1,
                rest=len(chosen) << legacy.SMOOTHING_BITS,
                rest_bits=legacy.COUNT_BITS + legacy.SMOOTHING_BITS,
                body_bits=len(chosen) * int(layout.offsets[-1]),
            )
            self._plan.append((start, len(self.template), np.array(chosen, np.int64), layout))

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

        Rates are not sent. `cells` stand in for those that it was made with, at another epoch.
        """
        cells = self._cells if cells is None else cells
        values = (station_ids, code_m, phase_m, lock_s, cells, self._steps_m)
        for start, end, chosen, (_, body_bit, ambiguity_m, widths, offsets, _) in self._plan:
            _pack(rows, *values, start, end, chosen, body_bit, ambiguity_m, widths, offsets)


@compiled
def _rolled_over(lead_m: float, step_m: float) -> float:
    """Phase minus code, brought inside its field by as few steps as will do."""
    if not abs(lead_m) < _MAX_ROLLED_LEAD_M:
        return np.nan
    while abs(lead_m) > _MAX_LEAD_M:
        lead_m -= step_m if lead_m > 0 else -step_m
    return lead_m


@compiled
def _pack(
    rows: Bytes,
    station_ids: Integers,
    code_m: Floats,
    phase_m: Floats,
    lock_s: Floats,
    cells: Records,
    steps_m: Floats,
    start: int,
    end: int,
    chosen: Integers,
    body_bit: int,
    ambiguity_m: float,
    widths: Integers,
    offsets: Integers,
) -> None:
    def unsigned(row: Bytes, block: int, field: int, value: int) -> None:
        write_unsigned(row, block + offsets[field], widths[field], value)

    def signed(row: Bytes, block: int, field: int, units: float) -> None:
        write_signed(row, block + offsets[field], widths[field], units)

    for station in range(len(rows)):
        row = rows[station]
        for place in range(len(chosen)):
            block = 8 * start + body_bit + place * offsets[-1]
            number, l1, l1_indicator, l2, l2_indicator = chosen[place]
            unsigned(row, block, legacy.NUMBER, number)
            unsigned(row, block, legacy.CHANNEL, cells[l1]["channel"] + 7)
            unsigned(row, block, legacy.SIGNAL_1, l1_indicator)
            unsigned(row, block, legacy.SIGNAL_2, l2_indicator)

            # Without an L1 code the range stays zero, and every difference from it is invalid.
            base_m = np.nan
            ambiguity = np.floor(code_m[station, l1] / ambiguity_m)
            if 0 < ambiguity < 1 << widths[legacy.AMBIGUITY]:
                rest = np.rint((code_m[station, l1] - ambiguity * ambiguity_m) / legacy.CODE_STEP_M)
                if rest == legacy.INVALID_CODE:  # the marker lies in the midst of the valid codes
                    rest += 1
                unsigned(row, block, legacy.AMBIGUITY, int(ambiguity))
                unsigned(row, block, legacy.CODE_1, int(rest))
                base_m = ambiguity * ambiguity_m + rest * legacy.CODE_STEP_M
            l2_code_m = np.nan if l2 == _NO_CELL else code_m[station, l2]
            signed(row, block, legacy.CODE_2, (l2_code_m - base_m) / legacy.CODE_STEP_M)

            for band in range(2):
                cell = l2 if band else l1
                lead_m = np.nan
                if cell != _NO_CELL:
                    # These messages have no flag to warn of a half cycle.
                    if not cells[cell]["half_cycle"]:
                        lead_m = _rolled_over(phase_m[station, cell] - base_m, steps_m[cell])
                    lock = lock_indicator(LEGACY_LOCK_S, lock_s[station, cell])
                    unsigned(row, block, legacy.LOCK_2 if band else legacy.LOCK_1, lock)
                    cn0 = np.rint(cells[cell]["cn0_dbhz"] / legacy.CN0_STEP_DBHZ)
                    if 0 < cn0 < 256:
                        unsigned(row, block, legacy.CN0_2 if band else legacy.CN0_1, int(cn0))
                field = legacy.PHASE_2 if band else legacy.PHASE_1
                signed(row, block, field, lead_m / legacy.PHASE_STEP_M)
        finish_frame(row, start, end, station_ids[station])
