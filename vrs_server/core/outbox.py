"""Epochs that wait to be made for rovers, in slices, so that a crowd can be served bit by bit.

- The queue never grows. An epoch that still waits when its station's next one comes gives its place
  to that one, so under overload the rovers take turns, and each gets the newest epoch.
- An epoch that has waited too long is dropped, never sent late. The next one for the same rovers
  goes to the front, or those with a long interval would never be served.
- Epochs that come in a burst, as those of a log played fast, are all sent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.rovers import Rover
from vrs_server.engine.station import Station
from vrs_server.network.corrected_epoch import CorrectedEpoch

ROVERS_PER_TURN = 256  # some milliseconds
OLDEST_S = 1.6
"""From a station's bytes reaching the machine to the last moment when they are served."""
_BURST_S, _CALM_S = 0.5, 2.0


class Slice(NamedTuple):
    """One epoch for some rovers of one master and mountpoint."""

    epoch: CorrectedEpoch
    mountpoint: Mountpoint
    rovers: list[Rover]


class Backlog(NamedTuple):
    """How the core has kept up."""

    longest_wait_s: float
    """Of any epoch for its turn to be sent, since the last report."""
    dropped_epochs: int
    """Of rovers, since the start."""
    skipped_epochs: int
    """Of the present stations, since the start."""


@dataclass(slots=True, eq=False)
class _Entry:
    slice: Slice
    queued_s: float
    expires_s: float


class Outbox:
    """A queue of slices. `serve` gets all those of a turn at once, whatever their masters."""

    def __init__(self, serve: Callable[[list[Slice]], None]) -> None:
        self.now_s = -math.inf
        """The time on the steady clock, which its owner keeps."""
        self.dropped = 0
        """How many rovers' epochs were dropped since the start."""
        self.longest_wait_s = 0.0
        """Of any slice, since its owner last set this to zero."""
        self._serve = serve
        self._dropped_s = -math.inf
        self._passed_over: set[tuple[str, str]] = set()
        """The stations' codes and mountpoints' names whose last epoch expired."""
        self._queue: dict[_Entry, None] = {}
        self._of_station: dict[Station, dict[_Entry, None]] = {}

    def __bool__(self) -> bool:
        return bool(self._queue)

    def add(
        self, epoch: CorrectedEpoch, mountpoint: Mountpoint, rovers: list[Rover], expires_s: float
    ) -> None:
        station, time_s = epoch.station, epoch.master.time_s
        earlier = [
            entry
            for entry in self._of_station.get(station, ())
            if entry.slice.epoch.master.time_s != time_s and entry.slice.mountpoint == mountpoint
        ]
        if earlier and (expires_s == math.inf or self._is_burst(earlier[0], time_s)):
            self._send(earlier)
        elif earlier:
            waiting = {rover for entry in earlier for rover in entry.slice.rovers}
            rovers = [rover for rover in rovers if rover not in waiting]
            self.dropped, self._dropped_s = self.dropped + len(waiting), self.now_s
            for entry in earlier:
                entry.slice = entry.slice._replace(epoch=epoch)
                entry.queued_s, entry.expires_s = self.now_s, expires_s
        for start in range(0, len(rovers), ROVERS_PER_TURN):
            some = Slice(epoch, mountpoint, rovers[start : start + ROVERS_PER_TURN])
            entry = _Entry(some, self.now_s, expires_s)
            self._queue[entry] = self._of_station.setdefault(station, {})[entry] = None
            if (station.code, mountpoint.name) in self._passed_over:
                self._queue = {entry: None} | self._queue
        self._passed_over.discard((station.code, mountpoint.name))

    def _is_burst(self, waiting: _Entry, time_s: float) -> bool:
        """Whether the epoch at that time has come much sooner than its turn, in a calm spell."""
        soon_s = min(_BURST_S, abs(time_s - waiting.slice.epoch.master.time_s) / 2)
        return self.now_s - waiting.queued_s < soon_s and self.now_s - self._dropped_s > _CALM_S

    def send(self, most_rovers: float = math.inf) -> None:
        """Serve slices until about so many rovers have had their epoch."""
        turn, count = [], 0
        for entry in self._queue:
            if count >= most_rovers:
                break
            turn.append(entry)
            count += len(entry.slice.rovers)
        self._send(turn)

    def send_of(self, station: Station | None) -> None:
        """Serve what waits of one master."""
        if station and station in self._of_station:
            self._send(list(self._of_station[station]))

    def _send(self, entries: list[_Entry]) -> None:
        slices = []
        for entry in entries:
            own = self._of_station[entry.slice.epoch.station]
            del self._queue[entry], own[entry]
            if not own:
                del self._of_station[entry.slice.epoch.station]
            if self.now_s > entry.expires_s:
                self.dropped, self._dropped_s = self.dropped + len(entry.slice.rovers), self.now_s
                self._passed_over.add((entry.slice.epoch.station.code, entry.slice.mountpoint.name))
            else:
                slices.append(entry.slice)
            if entry.expires_s < math.inf:
                self.longest_wait_s = max(self.longest_wait_s, self.now_s - entry.queued_s)
        if slices:
            self._serve(slices)
