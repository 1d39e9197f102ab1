"""Which masters a station that has just been opened can relieve without costing a rover its fix."""

import itertools
from collections.abc import Mapping

from vrs_server.engine.station import Station
from vrs_server.network.corrected_epoch import CorrectedEpoch

_NEW_S = 1200.0  # a station that has not resolved by then may never do so

Relief = frozenset[tuple[Station, str]]
"""Masters, each with the letters of a selection of systems."""


class NewStations:
    """The stations whose first epoch is under 20 minutes old."""

    def __init__(self) -> None:
        self._first_s: dict[Station, float] = {}
        self._relief: dict[Station, Relief | None] = {}

    def note(
        self,
        epoch: CorrectedEpoch,
        versions: Mapping[str, CorrectedEpoch],
        latest: Mapping[Station, CorrectedEpoch],
    ) -> None:
        """Take in a station's epoch, also as each selection gets it, beside all stations' last."""
        station, time_s = epoch.station, epoch.master.time_s
        if time_s - self._first_s.setdefault(station, time_s) >= _NEW_S:
            self._relief[station] = None
            return
        corrected = [systems for systems, each in versions.items() if each.weight == 1.0]
        masters = []
        for master, neighbour in epoch.neighbours.items() if corrected else ():
            theirs = latest.get(master)
            if theirs and theirs.can_hand_over(neighbour.fixed):
                masters.append(master)
        self._relief[station] = frozenset(itertools.product(masters, corrected))

    def relief(self, station: Station) -> Relief | None:
        """Whose high satellites a new station can take over; None once it is no longer new."""
        return self._relief.get(station, frozenset())

    def forget(self, station: Station) -> None:
        self._first_s.pop(station, None)
        self._relief.pop(station, None)
