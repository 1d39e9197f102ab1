"""A real station's own frames, passed on to the rovers of a relay mountpoint.

They are untouched, except where a rover could not otherwise tell that its station has changed:

- It first gets the new station's messages, and blanks for any that only the old one sent.
- Each phase comes once with a lock time of zero, and no epoch comes twice.
- If the new station has the id of the old one, its frames get another.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ntrip import rtcm
from ntrip.rtcm.editing import read_station_id
from ntrip.rtcm.encoder import MAX_STATION_ID
from ntrip.rtcm.framing import MalformedError
from ntrip.rtcm.headers import TAG_SYSTEMS, read_header, resolve_ms
from vrs_server.engine.continuity import UNCONFIRMED_S, RelayedLocks
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.messages import no_biases
from vrs_server.engine.station import Station

_POSITION, _ANTENNA, _EQUIPMENT, _BIASES = 1005, 1007, 1033, 1230
_SAME_NEWS = {1006: _POSITION, 1008: _ANTENNA}
_MOST_FORMER = 16
_EDITING_S = 60.0  # by then a rover has dropped any satellite that the new station lacks


@dataclass(slots=True, eq=False)
class Description:
    """A station's latest station messages by kind, and the id in its frames."""

    frames: dict[int, bytes] = field(default_factory=dict)
    station_id: int | None = None
    stream: int = 0
    """How many other streams of the station came before this one."""

    def note(self, frames: Sequence[bytes]) -> None:
        for frame in frames:
            if (number := rtcm.message_type(frame)) in rtcm.STATION_MESSAGES:
                self.frames[_SAME_NEWS.get(number, number)] = frame
        if observations := _last_observations(frames):
            self.station_id = read_station_id(observations)


class _Sent(NamedTuple):
    """An observation message as a rover got it, and the stream that it came from."""

    frame: bytes
    origin: Description

    @property
    def told_id(self) -> int | None:
        return read_station_id(self.frame)


class Relay:
    """What one rover of a relay mountpoint has been told."""

    def __init__(self) -> None:
        self.master: Station | None = None
        self._description = Description()
        self._kinds: frozenset[int] = frozenset()
        """The station messages that it holds from any station."""
        self._last: _Sent | None = None
        """The last observations that it was sent from its master."""
        self._former: tuple[_Sent, ...] = ()
        self._former_s = -math.inf
        """The same of the earlier stations whose phases it may hold, and their last epoch."""
        self._changed_s, self._is_introduced = -math.inf, False
        self._introduced_id: int | None = None
        self._locks: RelayedLocks | None = None
        self._editing_since_s: float | None = None

    def change_master(self, master: Station | None, description: Description, now_s: float) -> None:
        """Go to another station, or to another stream of the same one."""
        if self.master:
            self._kinds = self._kinds.union(self._description.frames)
        if self.master and self._last:
            unconfirmed = self._former if self.has_changed_lately(now_s) else ()
            self._former = (*unconfirmed, self._last)[-_MOST_FORMER:]
            near_s = self.master.latest.time_s if self.master.latest else -math.inf
            self._former_s, self._last = _time_s(self._last.frame, near_s) or near_s, None
        if self._former:
            self._locks, self._editing_since_s = RelayedLocks(), None
        self._changed_s = now_s if self._locks is not None else self._changed_s
        self.master, self._description, self._is_introduced = master, description, False

    def has_changed_lately(self, now_s: float) -> bool:
        """Whether the news of its last change of station may not have reached its rover."""
        return now_s - self._changed_s < UNCONFIRMED_S

    def reconnect(self, description: Description, now_s: float, is_sure: bool) -> None:
        """Its rover is back, or perhaps another one. `description` is its master's by now."""
        self._is_introduced = False
        if description is not self._description:
            self.change_master(self.master, description, now_s)
        if not is_sure or self.has_changed_lately(now_s):
            self._locks, self._editing_since_s = RelayedLocks(), None

    def send(self, frames: Sequence[bytes], take: Callable[[bytes], bool], now_s: float) -> None:
        """Offer `take` these frames of its master. Only what is taken counts as told."""
        locks, told_id = self._locks, self._told_id()
        if locks is not None:
            frames, locks = locks.tell([frame for frame in frames if not self._repeats(frame)])
        is_renumbered = told_id != self._description.station_id
        # A stream's id is known only with its first observations.
        if not self._is_introduced or (is_renumbered and told_id != self._introduced_id):
            frames = [*self._introduction(), *frames]
        if is_renumbered:
            frames = [rtcm.with_station_id(frame, told_id or 0) for frame in frames]
        if not (frames and take(b"".join(frames))):
            return
        self._is_introduced, self._introduced_id, self._locks = True, told_id, locks
        if observations := _last_observations(frames):
            self._last = _Sent(observations, self._description)
        if locks is not None and locks.delivered:
            if self._editing_since_s is None:
                self._editing_since_s = now_s
            elif now_s - self._editing_since_s > _EDITING_S:
                self._locks = None

    def _told_id(self) -> int | None:
        told = self._description.station_id
        taken = {sent.told_id for sent in self._former if sent.origin is not self._description}
        while told is not None and told in taken:
            told = told % MAX_STATION_ID + 1
        return told

    def _repeats(self, frame: bytes) -> bool:
        """Whether it holds observations of a time that the station before has covered."""
        time_s = _time_s(frame, self._former_s)
        return time_s is not None and -SAME_EPOCH_S < self._former_s - time_s < _EDITING_S

    def _introduction(self) -> list[bytes]:
        frames, station_id = dict(self._description.frames), self._description.station_id or 0
        if self.master and (position_m := self.master.info.position_m):
            antenna, receiver = self.master.info.antenna or "", self.master.info.receiver or ""
            blanks = {
                _POSITION: lambda: rtcm.encode_position(station_id, position_m, virtual=False),
                _ANTENNA: lambda: rtcm.encode_antenna(station_id, antenna),
                _EQUIPMENT: lambda: rtcm.encode_equipment(station_id, antenna, receiver),
                _BIASES: lambda: no_biases(station_id),
            }
            frames |= {kind: blanks[kind]() for kind in self._kinds - frames.keys()}
        # After an unfinished epoch RTKLIB drops the first message with another id, the position.
        first = [frames[_POSITION]] if self._kinds and _POSITION in frames else []
        return first + [frames[kind] for kind in sorted(frames)]


def _last_observations(frames: Sequence[bytes]) -> bytes | None:
    return next((f for f in reversed(frames) if rtcm.message_type(f) in TAG_SYSTEMS), None)


def _time_s(frame: bytes, near_s: float) -> float | None:
    """The GPS time of an observation message; None for any other, or without a time near it."""
    if (number := rtcm.message_type(frame)) in TAG_SYSTEMS and near_s > 0:
        with contextlib.suppress(MalformedError):
            return resolve_ms(read_header(frame, number), near_s) / 1000
    return None
