"""A virtual station's RTCM: its station messages when they are due, and its observations.

A stream opens with 1006, 1008, 1033, 1230, 1032 and 1030/1031, repeated with the second epoch and
then every 10 s. MSM4 also gets 1020, for the GLONASS channels.

- The antenna is ADVNULLANTENNA only if the master's calibration was removed.
- The receiver is always the master's, and 1230 is sent only if the master sent it, because rovers
  take their GLONASS biases from those two. After a change to a master without 1230, an empty one
  withdraws the old biases.
- 1006 says that the phases are aligned, unless the master sends legacy messages and does not say.
- The errors in 1030 and 1031 end at 0.13 m geometric and 0.51 m dispersive, which mean "or worse".
"""

import functools
import math
from collections.abc import Collection, Sequence

import numpy as np

from models.compiled import Flags, Integers, Records, compiled
from models.ephemeris import Ephemeris
from models.observations import PhaseAlignment, StationInfo, Vector
from models.signals import PER_SYSTEM, SIGNAL_SLOTS, System
from ntrip import rtcm
from ntrip.rtcm import EpochEncoder, ObservationFormat
from vrs_server.engine.master import MasterEpoch, select
from vrs_server.engine.virtual import NO_SHIFT, Batch, Corrections, VirtualStation, ids_of

_ANNOUNCE_EVERY_S = 10
_CHANNELS_EVERY_S = 60.0
_MOST_FRAMES_KEPT = 8
_ROVERS_PER_TURN = 100
_encode_ephemeris = functools.lru_cache(maxsize=128)(rtcm.encode_ephemeris)
_last_ephemerides: dict[int, tuple[Ephemeris, bytes]] = {}

_LEGACY_RANKS = np.zeros((2, len(System), SIGNAL_SLOTS), np.int64)
"""By band, system and signal: higher for one that 1004 or 1012 prefers, 0 if it has no name."""
for _system, _bands in rtcm.LEGACY_SIGNALS.items():
    for _band, _signals in enumerate(_bands):
        _LEGACY_RANKS[_band, _system, _signals] = range(len(_signals), 0, -1)


def legacy_signals(master: MasterEpoch) -> MasterEpoch:
    """The epoch with one L1 and at most one L2 signal for each GPS and GLONASS satellite."""
    return select(master, _legacy_rows(master.cells, _LEGACY_RANKS).nonzero()[0])


@compiled
def _legacy_rows(cells: Records, ranks: Integers) -> Flags:
    chosen, first = np.zeros(len(cells), np.bool_), 0
    while first < len(cells):
        end = first
        while end < len(cells) and cells[end].sat == cells[first].sat:
            end += 1
        for band in range(2):
            best, highest = -1, 0
            for c in range(first, end):
                rank = ranks[band, cells[c].sat // PER_SYSTEM, cells[c].signal]
                if rank > highest and np.isfinite(cells[c].code_m + cells[c].phase_m):
                    best, highest = c, rank
            if best < 0:
                break  # L2 is told relative to L1
            chosen[best] = True
        first = end
    return chosen


class Messages:
    """The frames of one epoch, for the virtual stations of one master that get these cells."""

    def __init__(
        self,
        master_id: int,
        master: MasterEpoch,
        form: ObservationFormat,
        network: Corrections,
        virtuals: Sequence[VirtualStation],
    ) -> None:
        self._master_id, self._master = master_id, master
        self._encoder = EpochEncoder(form, master.time_s, master.cells)
        sats, self._systems = self._encoder.sats, self._encoder.systems
        self._turns = min(1 + len(virtuals) // _ROVERS_PER_TURN, _ANNOUNCE_EVERY_S)
        self._content = _content(master.info, self._systems)
        self._channels = b""
        if form is ObservationFormat.MSM4:  # the one format that has no field for the channel
            ephemerides = (each for each in master.glonass_ephemerides if each.sat in sats)
            self._channels = b"".join(map(_ephemeris_frame, ephemerides))
        content, channels = self._content, self._channels
        oldest_s, channels_s = master.time_s - _ANNOUNCE_EVERY_S, master.time_s - _CHANNELS_EVERY_S
        waiting = [
            virtual
            for virtual in virtuals
            if (told := virtual.announced).content is not content
            or told.time_s <= oldest_s
            or told.channels_s <= channels_s
            or told.channels != channels
        ]
        due = [
            virtual
            for virtual in waiting
            if virtual.announced.content is not content or virtual.announced.time_s <= oldest_s
        ]
        self._due = dict.fromkeys(waiting, b"") | (self._announcements(due, network) if due else {})

    def encode(self, batch: Batch) -> list[bytes]:
        """All that each virtual station of the batch sends at this epoch."""
        values, due = batch.values, self._due
        ids = ids_of(batch.virtuals)
        rows = self._encoder.encode(ids, values[0], values[1], values[2], batch.locks_s)
        data, size = rows.tobytes(), rows.shape[1]
        frames = [data[row * size : row * size + size] for row in range(len(rows))]
        for row, virtual in enumerate(batch.virtuals if due else ()):
            if virtual in due:
                frames[row] = self._preamble(virtual) + frames[row]
        return frames

    def _preamble(self, virtual: VirtualStation) -> bytes:
        """The station messages and the GLONASS ephemerides, as far as they are due."""
        announced, time_s, frames = virtual.announced, self._master.time_s, self._due[virtual]
        if frames:
            # A small group is told all at once, which costs least. Masters and crowds take turns.
            turn = self._master_id + virtual.station_id % self._turns
            announced.time_s = time_s - (round(time_s) - turn) % _ANNOUNCE_EVERY_S
            announced.content = self._content
        if (
            time_s - announced.channels_s >= _CHANNELS_EVERY_S
            or announced.channels != self._channels
        ):
            announced.channels_s, announced.channels = time_s, self._channels
            frames += self._channels
        if not announced.greeted:  # some clients throw away the first data that they read
            announced.greeted = True
            announced.forget()
        return frames

    def _announcements(
        self, virtuals: Sequence[VirtualStation], network: Corrections
    ) -> dict[VirtualStation, bytes]:
        info, ids = self._master.info, ids_of(virtuals)
        is_shifted = any(virtual.shift_m != NO_SHIFT for virtual in virtuals)
        shared = _about_master(self._master_id, info, None if is_shifted else info.position_m)
        equipment = rtcm.for_stations(shared, ids)
        residuals = network.residual_messages(self._master, virtuals)
        announcements = {}
        for virtual, about, errors in zip(virtuals, equipment, residuals, strict=True):
            frames = self._position(virtual) + about.tobytes()
            if is_shifted and info.position_m:
                frames += self._physical_station(virtual, info.position_m)
            if info.glonass_biases_m:
                virtual.has_biases = True
            elif virtual.has_biases:
                frames += no_biases(virtual.station_id)
            announcements[virtual] = frames + errors.tobytes()
        return announcements

    def _position(self, virtual: VirtualStation) -> bytes:
        """Its 1006, which also tells the systems that are sent and their phase alignment."""
        key, frames = (self._systems, self._master.info.alignment), _kept_frames(virtual)
        if key not in frames:
            told_m = _told_m(virtual, virtual.position_m)
            frames[key] = _position_frame(virtual.station_id, told_m, *key, virtual=True)
        return frames[key]

    def _physical_station(self, virtual: VirtualStation, master_m: Vector) -> bytes:
        """Its master's 1032, shifted like its own position."""
        key, frames = (self._master_id, master_m), _kept_frames(virtual)
        if key not in frames:
            told_m = _told_m(virtual, master_m)
            frames[key] = rtcm.encode_physical_station(virtual.station_id, self._master_id, told_m)
        return frames[key]


def describe(
    station_id: int,
    position_m: Vector,
    info: StationInfo,
    *,
    virtual: bool,
    systems: Collection[int] = tuple(System),
) -> bytes:
    """A station's messages, position first."""
    position = _position_frame(station_id, position_m, systems, info.alignment, virtual=virtual)
    return position + _equipment(station_id, info)


@functools.cache
def no_biases(station_id: int) -> bytes:
    """A 1230 without values, which makes a rover drop those of a former master."""
    return rtcm.encode_glonass_biases(station_id, (math.nan,) * 4, aligned=False)


@functools.lru_cache(maxsize=4096)
def _content(info: StationInfo, systems: frozenset[int]) -> object:
    """One object for as long as the station messages stay the same, so that a change shows fast."""
    return object()


def _ephemeris_frame(ephemeris: Ephemeris) -> bytes:
    """Its message. It is mostly the very object of the last call, which spares hashing it."""
    last = _last_ephemerides.get(ephemeris.sat)
    if last is None or last[0] is not ephemeris:
        last = _last_ephemerides[ephemeris.sat] = ephemeris, _encode_ephemeris(ephemeris)
    return last[1]


def _kept_frames(virtual: VirtualStation) -> dict[object, bytes]:
    if len(frames := virtual.announced.frames) > _MOST_FRAMES_KEPT:
        frames.clear()
    return frames


def _told_m(virtual: VirtualStation, position_m: Vector) -> Vector:
    x_m, y_m, z_m = (a + b for a, b in zip(position_m, virtual.shift_m, strict=True))
    return x_m, y_m, z_m


def _position_frame(
    station_id: int,
    position_m: Vector,
    systems: Collection[int],
    alignment: PhaseAlignment | None,
    *,
    virtual: bool,
) -> bytes:
    return rtcm.encode_position(
        station_id,
        position_m,
        virtual=virtual,
        antenna_height_m=0.0,
        systems=[System(system) for system in systems],
        alignment=alignment or PhaseAlignment.UNSPECIFIED,
    )


def _equipment(station_id: int, info: StationInfo) -> bytes:
    """1008, 1033 and 1230. The receiver is the master's: rovers look up its biases by name."""
    antenna = info.antenna or ""
    frames = rtcm.encode_antenna(station_id, antenna)
    frames += rtcm.encode_equipment(station_id, antenna, info.receiver or "")
    if info.glonass_biases_m:
        aligned = bool(info.glonass_aligned)
        frames += rtcm.encode_glonass_biases(station_id, info.glonass_biases_m, aligned)
    return frames


@functools.lru_cache(maxsize=1024)
def _about_master(number: int, info: StationInfo, position_m: Vector | None) -> bytes:
    """The station messages in which a master's virtual stations differ only by their id."""
    physical = rtcm.encode_physical_station(0, number, position_m) if position_m else b""
    return _equipment(0, info) + physical
