"""A caster node's copy of ingest's stations, and whether ingest is heard. It reads no clock.

- Each station's time only goes forward, across restarts of ingest too.
- Another run of ingest has other ambiguities, so every arc starts again with it.
- Silence from ingest says nothing about one station, so no rover changes master over it.
- A message that was held up on the way is refused, by the rule for a station's own stream.
"""

import math
from dataclasses import replace

from vrs_server.cluster.corrected_epochs import EpochHeader
from vrs_server.core.latency import Untimely, UsualLatency
from vrs_server.engine.arcs import no_older_than
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations
from vrs_server.network.corrected_epoch import CorrectedEpoch

SILENT_S = 0.85  # more than a heartbeat, and less than it takes a station to be overdue
SETTLE_S = 1.5
_CLOCK_DRIFT = 1e-3  # twice what NTP may slew a clock by


class Mirror(Station):
    """A station whose state comes with its corrected epochs."""

    def __init__(self, code: str) -> None:
        super().__init__(code, 0)
        self.floor_s = -math.inf
        """Its last epoch from an earlier run of ingest."""
        self.stream: int | None = None
        """How often ingest had changed its stream, by its latest frames."""
        self._header: EpochHeader | None = None
        self._run_since_s = -math.inf

    @property
    def interval_s(self) -> float | None:
        return self._header.interval_s if self._header else None

    def is_steady(self, now_s: float) -> bool:
        return super().is_steady(now_s) and (self._header is None or self._header.steady)

    def start_again(self) -> None:
        """Its next epoch comes from another run of ingest."""
        if self.latest:
            self.floor_s, self._run_since_s = self.latest.time_s, math.inf

    def take(
        self, header: EpochHeader, epoch: CorrectedEpoch, now_s: float
    ) -> CorrectedEpoch | None:
        """The epoch as this node's rovers get it, or None if its time has been sent already."""
        master = epoch.master
        if last := self.latest:
            if master.time_s <= last.time_s:
                return None
            if repr(master.info) == repr(last.info):  # a new object would be announced again
                master = replace(master, info=last.info)
        self._run_since_s = min(self._run_since_s, master.time_s)
        master = replace(
            master, cells=no_older_than(master.cells, master.time_s - self._run_since_s)
        )
        self._header, self.latest, self.heard_s = header, master, now_s - header.waited_s
        self.number, self.info, self.exclusion = header.number, header.info, header.exclusion
        self.users, self.is_own_base = header.users, header.is_own_base
        self.stands_alone = header.stands_alone
        return replace(epoch, master=master)


class Mirrors(Stations):
    """The stations that ingest has named so far."""

    def __init__(self) -> None:
        super().__init__(Products())
        self.by_code: dict[str, Mirror] = {}

    def mirror(self, code: str) -> Mirror:
        if code not in self.by_code:
            self.by_code[code] = Mirror(code)
            self.include(self.by_code[code])
        return self.by_code[code]

    def remove(self, station: Station) -> None:
        super().remove(station)
        del self.by_code[station.code]


class Reception:
    """How well one run of ingest is heard. Times are on this node's steady clock."""

    def __init__(self) -> None:
        self.heard_s = -math.inf
        """When it last sent anything that was not stale."""
        self._settled_s = math.inf
        self._arrived_s = -math.inf
        self._offset_s = math.inf
        """This node's clock minus ingest's, by the quickest message."""
        self._latency = UsualLatency(creep=0.0)  # or a growing backlog would become usual
        self.held_up_s = 0.0
        """How much longer than usual the last message was on the way."""

    def hear(self, sent_s: float | None, now_s: float) -> bool:
        """Note a message that ingest sent at `sent_s` on its own clock. False if it is stale."""
        if sent_s is not None:
            drifted_s = self._offset_s + _CLOCK_DRIFT * (now_s - self._arrived_s)
            self._offset_s, self._arrived_s = min(drifted_s, now_s - sent_s), now_s
            if self._latency.judge(now_s - sent_s - self._offset_s, now_s) is Untimely.STALE:
                return False
            self.held_up_s = now_s - sent_s - self._offset_s - self._latency.usual_s
        # Short gaps do not prolong the settling, or an overloaded node would never end it.
        longest_s = SILENT_S if self.heard_s >= self._settled_s else SILENT_S + SETTLE_S
        if now_s - self.heard_s > longest_s:
            self._settled_s = math.inf
        self.heard_s = now_s
        return True

    def note_epoch(self, now_s: float) -> None:
        self._settled_s = min(self._settled_s, now_s + SETTLE_S)

    def is_settled(self, now_s: float) -> bool:
        """Whether ingest has been heard for long enough to tell which stations are silent."""
        return now_s >= self._settled_s and now_s - self.heard_s <= SILENT_S
