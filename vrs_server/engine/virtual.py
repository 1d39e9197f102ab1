"""Virtual stations, and their observations as arrays, a batch of rovers at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from models.compiled import Bytes, Floats, Integers, Records
from models.observations import Vector
from models.sites import SITE, sites_at
from models.troposphere.empirical import EmpiricalTroposphere
from vrs_server.engine.atmosphere import Atmosphere
from vrs_server.engine.continuity import Delivered, Handover, LockTimes
from vrs_server.engine.master import MasterEpoch, move, trace, without_idle_satellites
from vrs_server.engine.offsets import HandoverOffsets
from vrs_server.engine.pseudo_reference import Offset
from vrs_server.engine.station import Station

NO_SHIFT = 0.0, 0.0, 0.0
_FOLLOW_M_S, _LONGEST_STEP_S = 100.0, 30.0
_STANDARD = EmpiricalTroposphere()
_BATCH = 128  # keeps the arrays in the processor's cache, and lets the first rovers go early
_WORTH_TRIMMING = 50


class Source(NamedTuple):
    """A virtual station's master, with all that sets the ambiguities of the phases sent."""

    master: Station | None = None
    offsets: HandoverOffsets | None = None
    steps_m: Floats = np.zeros(1)
    """What the offsets leave between the two masters' phases at this rover, old minus new.

    It fades away. The last value is zero, for signals that have no step.
    """


@dataclass(slots=True)
class Announced:
    """Which station messages a rover has been sent on this connection, and when."""

    content: object = None
    time_s: float = -math.inf
    channels: bytes = b""
    channels_s: float = -math.inf
    greeted: bool = False
    frames: dict[object, bytes] = field(default_factory=dict)
    """Those that hold this station's own position, kept because they are slow to encode."""

    def forget(self) -> None:
        """Have all of them sent with the next epoch."""
        self.content, self.channels_s = None, -math.inf


class VirtualStation:
    """The base of a rover at `place_m`. It claims to be there, or else at `told_m`.

    `shift_m` is added to the positions told, to deliver another frame.
    """

    def __init__(
        self,
        station_id: int,
        place_m: Vector,
        shift_m: Vector = NO_SHIFT,
        told_m: Vector | None = None,
    ) -> None:
        self.station_id, self.shift_m = station_id, shift_m
        # RTCM tells a position to 0.1 mm; the observations must be those of the position told.
        self.place_m = self.position_m = _rounded(place_m)
        self.site = self.told_site = sites_at(self.place_m).tobytes()
        """`site` is where its corrections are worked out: its place, unless it follows a rover."""
        if told_m:
            self.position_m = _rounded(told_m)
            self.told_site = sites_at(self.position_m).tobytes()
        self.offset: Offset | None = None
        """Set once an offset has been chosen for it, even one of zero."""
        self.focus_m = self._target_m = self.place_m
        self.source, self.delivered = Source(), Delivered()
        self._unsent: tuple[Source, Delivered, Delivered] | None = None
        """The source and the arcs before a change of master, and the arcs after it."""
        self.announced = Announced()
        self.has_biases = False
        """Its rover has been sent a 1230, and keeps those GLONASS biases until it gets another."""

    @property
    def master(self) -> Station | None:
        return self.source.master

    @property
    def offset_m(self) -> float:
        """How far from its rover's place it claims to be."""
        return math.dist(self.place_m, self.position_m)

    def change_master(self, source: Source, handover: Handover | None = None) -> None:
        """Change the master and the ambiguities in one step. Without a handover no arc goes on."""
        held = self.delivered.after_handover(handover) if handover else self.delivered.restarted()
        before = self._before_changes() or (self.source, self.delivered)
        self.source, self.delivered, self._unsent = source, held, (*before, held)
        self.announced.forget()

    @property
    def held_master(self) -> Station | None:
        """The master whose phases its rover holds: an earlier one until the next epoch goes out."""
        before = self._before_changes()
        return before[0].master if before else self.master

    def undo_changes(self) -> None:
        """Go back to `held_master`, with the arcs that its rover holds of it."""
        if before := self._before_changes():
            (self.source, self.delivered), self._unsent = before, None

    def _before_changes(self) -> tuple[Source, Delivered] | None:
        return self._unsent[:2] if self._unsent and self._unsent[2] is self.delivered else None

    def replace(self, old: "VirtualStation") -> None:
        """Take over the rover and the master of a station at another position."""
        self.source, self.delivered = Source(old.master), old.delivered.restarted()
        self.has_biases = old.has_biases

    def reconnect(self, is_sure: bool) -> None:
        """Its rover is back on a new connection, or, unless `is_sure`, perhaps another one."""
        held = self.delivered.after_reconnection() if is_sure else self.delivered.restarted()
        self.delivered, self.announced = held, Announced()

    def aim_at(self, position_m: Vector) -> None:
        """Let the corrections go there, at a pace that makes no step, while the position stays."""
        self._target_m = position_m

    def advance(self, time_s: float) -> None:
        """Move the corrections toward their target, for the epoch at that time."""
        if self._unsent and not self._before_changes():
            self._unsent = None  # it holds the old offsets in memory
        if self.focus_m is not self._target_m:
            away_m = math.dist(self.focus_m, self._target_m)
            step_m = _FOLLOW_M_S * min(time_s - self.delivered.time_s, _LONGEST_STEP_S)
            if away_m > step_m:
                x_m, y_m, z_m = (
                    a + (b - a) * step_m / away_m
                    for a, b in zip(self.focus_m, self._target_m, strict=True)
                )
                self.focus_m = x_m, y_m, z_m
            else:
                self.focus_m = self._target_m
            self.site = sites_at(self.focus_m).tobytes()


def _rounded(position_m: Vector) -> Vector:
    x_m, y_m, z_m = (round(value_m, 4) for value_m in position_m)
    return x_m, y_m, z_m


class Corrections(Protocol):
    """What the network adds to a master's epoch, for one group of virtual stations."""

    @property
    def corrected_since_s(self) -> Floats | None:
        """By satellite, since when its correction has been continuous; None without any."""

    def correct(self, master: MasterEpoch, values: Floats, sites: Records) -> None:
        """Add the corrections to the result of `move`, in place."""

    def residual_messages(self, master: MasterEpoch, virtuals: Sequence[VirtualStation]) -> Bytes:
        """A row of 1030 and 1031 frames for each virtual station."""


class Batch(NamedTuple):
    """One epoch of several virtual stations."""

    virtuals: Sequence[VirtualStation]
    values: Floats
    """Code (m), phase (m) and rate (m/s), with shape (3, virtual stations, cells)."""
    locks_s: Floats
    """By virtual station and cell."""
    delivered: list[Delivered]
    """What each one's rover holds, to be kept only if the epoch reaches it."""


def observe(
    master: MasterEpoch,
    virtuals: Sequence[VirtualStation],
    network: Corrections,
    one_per_band: bool = False,
) -> Iterator[Batch]:
    """The epoch of virtual stations that share a master and handover offsets."""
    lock_times = LockTimes(master, network.corrected_since_s, one_per_band)
    if len(virtuals) >= _WORTH_TRIMMING:
        master = without_idle_satellites(master)
    for start in range(0, len(virtuals), _BATCH):
        batch = virtuals[start : start + _BATCH]
        values = values_of(master, batch, network)
        add_steps(master, values[1], batch)
        yield Batch(batch, values, *lock_times.tell([virtual.delivered for virtual in batch]))


def ids_of(virtuals: Sequence[VirtualStation]) -> Integers:
    return np.array([virtual.station_id for virtual in virtuals], np.int64)


def sites_of(virtuals: Sequence[VirtualStation]) -> Records:
    return np.frombuffer(bytearray().join([virtual.site for virtual in virtuals]), SITE)


def values_of(
    master: MasterEpoch, virtuals: Sequence[VirtualStation], network: Corrections
) -> Floats:
    """Code (m), phase (m) and rate (m/s), with shape (3, virtual stations, cells)."""
    sites = sites_of(virtuals)
    values = move(master, sites)
    network.correct(master, values, sites)
    if rows := [i for i, each in enumerate(virtuals) if each.site is not each.told_site]:
        # Back from the rover to the position told, by what the rover will itself compute.
        told = np.frombuffer(bytearray().join([virtuals[i].told_site for i in rows]), SITE)
        standard = Atmosphere(master.time_s, [(_STANDARD, 1.0)], [])
        there, here = (trace(each, master.sky, standard) for each in (told, sites[rows]))
        values[:2, rows] += (there.geometric_m - here.geometric_m)[:, master.slots]
        values[2, rows] += (there.rates_m_s - here.rates_m_s)[:, master.slots]
    return values


def add_steps(master: MasterEpoch, phases_m: Floats, virtuals: Sequence[VirtualStation]) -> None:
    """Add what remains of their last handover's steps to phases by virtual station and cell."""
    offsets = virtuals[0].source.offsets
    if offsets and (share := offsets.remaining(master.time_s)):
        columns = offsets.columns[master.cells["sat"], master.cells["signal"]]
        phases_m += share * np.array([each.source.steps_m for each in virtuals])[:, columns]
