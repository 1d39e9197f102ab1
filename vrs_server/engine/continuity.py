"""The lock times that one rover is told.

Many rovers, RTKLIB among them, see a slip only in a lock time that falls. So there is one rule: a
phase is sent with a lock time of zero unless the rover was delivered this same arc before, and its
lock time counts from that zero. An epoch changes what a rover holds only once it is delivered.

That covers intervals, dropped epochs, reconnections, withheld satellites, missed cluster messages,
a change of legacy signal, and a change of master.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.observations import Epoch
from models.signals import BANDS, PER_SYSTEM, SATELLITES, SIGNAL_SLOTS
from ntrip import rtcm
from vrs_server.engine.master import MasterEpoch

ABSENT_S = 30.0
"""A rover holds an arc that its epochs lack for this long: some systems come at a slower rate."""
UNCONFIRMED_S = 900.0
"""What was written this shortly before a connection ended may not have arrived: TCP takes about
as long to give up on a dead link."""

_ARC = np.dtype(
    [("sat", np.int64), ("signal", np.int64), ("start_s", np.float64), ("seen_s", np.float64)]
)
"""When the arc began at the master, and when the rover last got its phase."""
_EVER_S = np.full(SATELLITES, -np.inf)


class Delivered(NamedTuple):
    """The arcs that a rover holds. Bytes, so that rovers that hold the same ones group cheaply."""

    arcs: bytes = b""
    zeros: bytes = b""
    """For each arc, the time (s) at which this rover was told a lock time of zero."""
    time_s: float = -math.inf
    """Its last epoch."""
    first_s: float = math.inf
    """Its first epoch, before which it held nothing."""

    def restarted(self) -> "Delivered":
        """What is left when every phase has changed."""
        return self._replace(arcs=b"", zeros=b"")

    def after_reconnection(self) -> "Delivered":
        """Without the arcs whose zero may have been lost with the old connection."""
        surely_s = max(self.first_s, self.time_s - UNCONFIRMED_S)
        return self._keeping(np.frombuffer(self.arcs, _ARC), np.frombuffer(self.zeros) <= surely_s)

    def after_handover(self, handover: "Handover") -> "Delivered":
        """The arcs that go on at the new master, now counted as its own."""
        arcs = np.frombuffer(self.arcs, _ARC).copy()
        keys = arcs["sat"], arcs["signal"]
        # The rover's arc must be the one that the offsets were measured on: neither an earlier
        # one, nor a later one.
        same = (handover.old_starts_s[keys] <= arcs["seen_s"]) & (arcs["start_s"] <= handover.old_s)
        arcs["start_s"] = arcs["seen_s"] = handover.new_s
        return self._keeping(arcs, same)

    def _keeping(self, arcs: Records, kept: Flags) -> "Delivered":
        zeros_s = np.frombuffer(self.zeros)[kept]
        return self._replace(arcs=arcs[kept].tobytes(), zeros=zeros_s.tobytes())


class Handover(NamedTuple):
    """The arcs that handover offsets join, at an epoch that both masters have."""

    old_s: float
    new_s: float
    """The two masters' tags of that epoch."""
    old_starts_s: Floats
    """By satellite and signal, when the old master's arc began; NaN if it is not joined."""


def arc_starts_s(master: MasterEpoch, corrected_since_s: Floats | None) -> Floats:
    """By cell, since when the phase that is sent has been continuous.

    `corrected_since_s` is the same for the network's correction, by satellite.
    """
    return _starts_s(
        master.cells, master.time_s, _EVER_S if corrected_since_s is None else corrected_since_s
    )


@compiled
def _starts_s(cells: Records, time_s: float, corrected_since_s: Floats) -> Floats:
    starts_s = np.empty(len(cells))
    for c in range(len(cells)):
        starts_s[c] = np.maximum(time_s - cells[c].lock_s, corrected_since_s[cells[c].sat])
    return starts_s


class LockTimes:
    """One epoch's lock times, for any rover that is sent these cells.

    With `one_per_band`, as in 1004 and 1012, a signal takes the place of any other on its band.
    """

    def __init__(
        self, master: MasterEpoch, corrected_since_s: Floats | None, one_per_band: bool
    ) -> None:
        self._time_s, self._cells, self._one_per_band = master.time_s, master.cells, one_per_band
        self._starts_s = arc_starts_s(master, corrected_since_s)
        self._next: dict[bytes, tuple[bytes, Integers]] = {}
        self._shared: dict[bytes, bytes] = {}

    def tell(self, rovers: Sequence[Delivered]) -> tuple[Floats, list[Delivered]]:
        """Lock times (s) by rover and cell, and what each rover holds if the epoch reaches it."""
        groups: defaultdict[bytes, list[int]] = defaultdict(list)
        for row, rover in enumerate(rovers):
            groups[rover.arcs].append(row)
        time_s, after = self._time_s, list(rovers)
        locks_s = np.empty((len(rovers), len(self._cells)))
        for held, rows in groups.items():
            arcs, sources = self._next.get(held) or self._advance(held)
            before_s = np.frombuffer(bytearray().join([rovers[row].zeros for row in rows]))
            zeros = _count(locks_s, np.array(rows), before_s, sources, time_s).tobytes()
            size = len(zeros) // len(rows)
            for k, row in enumerate(rows):
                first_s = rovers[row].first_s
                own = zeros[k * size : k * size + size]
                # As `Delivered(...)`, at a third of the cost.
                fields = arcs, own, time_s, first_s if first_s < time_s else time_s
                after[row] = tuple.__new__(Delivered, fields)
        return locks_s, after

    def _advance(self, held: bytes) -> tuple[bytes, Integers]:
        before = np.frombuffer(bytearray(held), _ARC)
        after = np.frombuffer(bytearray(len(self._cells) * _ARC.itemsize + len(held)), _ARC)
        sources = _match(
            before, after, self._cells, self._starts_s, self._time_s, self._one_per_band
        )
        arcs = after[: len(sources)].tobytes()
        self._next[held] = self._shared.setdefault(arcs, arcs), sources
        return self._next[held]


def epoch_of(master: MasterEpoch, values: Floats, locks_s: Floats) -> Epoch:
    """One rover's epoch, from its code, phase and rate and its lock times, each by cell."""
    cells = master.cells.copy()
    cells["code_m"], cells["phase_m"], cells["rate_m_s"] = values
    cells["lock_s"] = locks_s
    return Epoch(master.time_s, cells)


class RelayedLocks(NamedTuple):
    """The same rule for a rover that gets a real station's own frames, after a change of station:
    each phase comes once with a zero, and with the station's lock time from then on."""

    delivered: Mapping[rtcm.PhaseKey, int] = MappingProxyType({})
    """The indicator that each phase's last zero hid: a rover cannot see a fall from it."""

    def tell(self, frames: Sequence[bytes]) -> tuple[list[bytes], "RelayedLocks"]:
        """The frames to send, and what the rover holds if they reach it."""
        edited, delivered = [], dict(self.delivered)
        for frame in frames:
            told, hidden = rtcm.with_zero_locks(frame, delivered)
            edited.append(told)
            delivered |= hidden
        return edited, RelayedLocks(delivered)


@compiled
def _channel(sat: int, signal: int, one_per_band: bool) -> int:
    """The place in which a rover keeps a signal's lock time."""
    return int(sat * SIGNAL_SLOTS + (BANDS[sat // PER_SYSTEM, signal] if one_per_band else signal))


@compiled
def _match(
    before: Records,
    after: Records,
    cells: Records,
    starts_s: Floats,
    time_s: float,
    one_per_band: bool,
) -> Integers:
    """Fill `after` with an arc for each cell, and then with those held that the epoch lacks.

    Returns for each its row in `before`, or −1 if the rover does not hold it.
    """
    rows = np.full(SATELLITES * SIGNAL_SLOTS, -1, np.int16)
    for row in range(len(before)):
        if before[row].seen_s > -np.inf:
            rows[_channel(before[row].sat, before[row].signal, one_per_band)] = row
    sources, count = np.full(len(after), -1), len(cells)
    for c in range(len(cells)):
        cell, arc = cells[c], after[c]
        arc.sat, arc.signal, arc.start_s, arc.seen_s = cell.sat, cell.signal, np.inf, -np.inf
        if np.isfinite(cell.phase_m):
            channel = _channel(cell.sat, cell.signal, one_per_band)
            row, rows[channel] = rows[channel], -1
            if row >= 0 and before[row].signal == cell.signal and starts_s[c] <= before[row].seen_s:
                sources[c] = row
            arc.start_s, arc.seen_s = starts_s[c], time_s
    for row in range(len(before)):
        old = before[row]
        is_absent = rows[_channel(old.sat, old.signal, one_per_band)] == row
        if is_absent and time_s - old.seen_s <= ABSENT_S:
            after[count], sources[count] = old, row
            count += 1
    return sources[:count]


@compiled
def _count(
    locks_s: Floats,
    rows: Integers,
    before_s: Floats,
    sources: Integers,
    time_s: float,
) -> Floats:
    """Fill those rows of `locks_s`. Returns the times of the zeros, by rover and arc."""
    zeros_s, held = np.empty((len(rows), len(sources))), len(before_s) // len(rows)
    for i in range(len(rows)):
        for k in range(len(sources)):
            zeros_s[i, k] = before_s[i * held + sources[k]] if sources[k] >= 0 else time_s
        row = rows[i]
        for c in range(locks_s.shape[1]):
            locks_s[row, c] = time_s - zeros_s[i, c]
    return zeros_s
