"""All choice of master: which station serves a place, and the handover from one to another.

- The master is the nearest station that is online, but another must be 2 km nearer to take over.
- A station that is back from an outage draws no rover for 30 s. A new one draws none in network
  mode until it can take over its ambiguities, for up to 20 minutes.
- An own base draws the rovers within 20 km at once, unless it is kept to other accounts.
- When a master misses an epoch, a neighbour with a fixed baseline to it takes over its rovers in
  network mode. The others wait until it is offline.
"""

import logging
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from models.observations import Vector
from models.sites import sites_at
from vrs_server.core.new_stations import NewStations
from vrs_server.core.rovers import NOBODY, Client
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations, distance_m
from vrs_server.engine.virtual import Source, VirtualStation
from vrs_server.network.corrected_epoch import CorrectedEpoch
from vrs_server.network.handover import plan_handover
from vrs_server.network.mode_switch import ModeSwitch

log = logging.getLogger(__name__)

_SWITCH_MARGIN_M = 2000.0  # a change of master can cost the rover its fix
_OVERDUE_S = 0.9
_SITE_M = 20_000.0  # how far from an own base its site reaches
_REMEMBERED_EPOCHS = 12


def reach_of_m(stands_alone: bool, reach_m: float) -> float:
    """How far a station serves, where the service reaches `reach_m`."""
    return min(reach_m, _SITE_M) if stands_alone else reach_m


class Masters:
    """The stations as masters, with their recent corrected epochs.

    `is_settled` says whether a station's silence is its own. On a caster node it may be ingest's.
    """

    def __init__(self, stations: Stations, is_settled: Callable[[float], bool]) -> None:
        self.stations = stations
        self.newest_s: float | None = None
        """The time of the newest epoch."""
        self.selections: set[str] = set()
        """The mountpoints' sets of systems. Each has its own switch to network mode."""
        self._is_settled, self._was_settled = is_settled, False
        self._latest: dict[Station, CorrectedEpoch] = {}
        self._switches: dict[tuple[Station, str], ModeSwitch] = {}
        self._recent: defaultdict[tuple[Station | None, str], deque[CorrectedEpoch]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED_EPOCHS)
        )
        self._health: dict[Station, object] = {}
        self.quiet_until_s = -math.inf
        """Before this, no station that was online at the last review can have missed an epoch."""
        self._new = NewStations()
        self._online: list[Station] = []
        self._online_m = np.zeros((0, 3))
        """The ECEF positions of those that were online at the last review."""

    def add(self, epoch: CorrectedEpoch) -> dict[str, CorrectedEpoch]:
        """Remember a station's next epoch. Returns it as each selection of systems gets it."""
        station, versions = epoch.station, {}
        self._latest[station] = epoch
        for systems in self.selections:
            if (switch := self._switches.get((station, systems))) is None:
                switch = self._switches[station, systems] = ModeSwitch(systems)
            versions[systems] = switch.apply(epoch)
            self._recent[station, systems].append(versions[systems])
        self._new.note(epoch, versions, self._latest)
        return versions

    def latest(self, station: Station | None, systems: str | None = None) -> CorrectedEpoch | None:
        """A station's last corrected epoch, as the network made it or as that selection gets it."""
        if systems is None:
            return self._latest.get(station) if station else None
        recent = self._recent.get((station, systems))
        return recent[-1] if recent else None

    def forget(self, station: Station) -> None:
        """Drop what is kept of a station that has been removed, once it is nobody's master."""
        self._latest.pop(station, None)
        self._new.forget(station)
        for systems in self.selections:
            self._switches.pop((station, systems), None)
            self._recent.pop((station, systems), None)

    def any_online(self) -> bool:
        return bool(self._health)

    def is_online(self, station: Station | None) -> bool:
        """Whether it was at the last review."""
        return station in self._health

    def has_changed(self, station: Station, now_s: float) -> bool:
        """Whether its fitness as a master differs from that at the last review."""
        return self._health.get(station) != self._health_of(station, now_s)

    def review(self, now_s: float) -> set[Station]:
        """The stations that have come, gone or changed since the last review."""
        health = {s: each for s in self.stations if (each := self._health_of(s, now_s))}
        due_s = (s.heard_s + min(s.interval_s or 0.0, 1.0) for s in health)
        self.quiet_until_s = min(due_s, default=-math.inf) + _OVERDUE_S
        before, self._health, changed = self._health, health, set()
        if health != before:
            changed = {s for s in health.keys() | before.keys() if health.get(s) != before.get(s)}
            self._online = [station for station in health if station.info.position_m]
            self._online_m = np.array([s.info.position_m for s in self._online]).reshape(-1, 3)
            for station in health.keys() ^ before.keys():
                log.info("%s is %s", station.code, "online" if station in health else "offline")
        was_settled, self._was_settled = self._was_settled, self._is_settled(now_s)
        return set(self.stations) if self._was_settled and not was_settled else changed

    def choose(
        self,
        position_m: Vector,
        current: Station | None,
        now_s: float,
        systems: str | None = None,
        client: Client = NOBODY,
    ) -> Station | None:
        """The nearest healthy station within reach, unless `current` is nearly as good.

        With none online it stays `current`, which may come back with its phases unbroken. A virtual
        station, which gives its `systems`, leaves at the first missed epoch if that costs no fix,
        and stays in network mode until a new station can take over its ambiguities.
        """
        if current and (
            current.exclusion
            or current not in self.stations
            or not client.may_use(current)
            or not self.reaches(current, position_m)
        ):
            current = None
        if current and not self._is_settled(now_s):
            return current
        if (
            current
            and self._is_overdue(current, now_s)
            and self._is_corrected(current, position_m, systems)
        ):
            neighbours = filter(client.may_use, self._latest[current].neighbours)
            timely = (each for each in neighbours if not self._is_overdue(each, now_s))
            if neighbour := self._nearest(timely, position_m, None, now_s):
                current.distrust(now_s)
                return neighbour
        usable = list(filter(client.may_use, self._in_reach(position_m)))
        nearest = self._nearest(usable, position_m, current, now_s) or current
        if not (current and systems) or nearest is current or not current.is_online(now_s):
            return nearest
        if not self._is_corrected(current, position_m, systems):
            return nearest
        able = (
            s for s in usable if s is current or self._relieves(s, current, position_m, systems)
        )
        return self._nearest(able, position_m, current, now_s) or current

    def hand_over(
        self, virtuals: Sequence[VirtualStation], new: Station | None, systems: str
    ) -> None:
        """Give virtual stations another master, with their ambiguities if that can be.

        A master that has sent their rovers nothing is passed over, since each change can lose arcs.
        """
        groups: defaultdict[Station | None, list[VirtualStation]] = defaultdict(list)
        for virtual in virtuals:
            held = virtual.held_master
            if held is not virtual.master and (
                held is new or self._common_epoch(held, new, systems)
            ):
                virtual.undo_changes()
            groups[virtual.master].append(virtual)
        for former, group in groups.items():
            try:
                if pair := self._common_epoch(former, new, systems):
                    for view, members in pair[0].split(group):
                        if plan := plan_handover(view, pair[1], members):
                            for virtual, source in zip(members, plan[0], strict=True):
                                virtual.change_master(source, plan[1])
            except Exception:
                log.exception("could not keep the ambiguities over a change of master")
        for virtual in virtuals:
            if virtual.master is not new:
                virtual.change_master(Source(new))

    def _common_epoch(
        self, former: Station | None, new: Station | None, systems: str
    ) -> tuple[CorrectedEpoch, CorrectedEpoch] | None:
        """The newest epoch that both stations have, with a resolved baseline between them."""
        if former and former.is_own_base and former.ended:  # removed because it may have moved
            return None
        for old in reversed(self._recent.get((former, systems), ())):
            for each in self._recent.get((new, systems), ()) if new in old.neighbours else ():
                if abs(each.master.time_s - old.master.time_s) < SAME_EPOCH_S:
                    return old, each
        return None

    def _health_of(self, station: Station, now_s: float) -> object:
        """All that the choice of a master depends on; None if it is offline."""
        if not station.is_online(now_s):
            return None
        is_steady, is_overdue = station.is_steady(now_s), self._is_overdue(station, now_s)
        is_included, relief = station.exclusion is None, self._new.relief(station)
        return is_steady, is_overdue, is_included, station.info.position_m, relief, station.users

    def _is_overdue(self, station: Station, now_s: float) -> bool:
        """Whether it has missed an epoch, and has a resolved neighbour."""
        missed = now_s - station.heard_s > (station.interval_s or math.inf) + _OVERDUE_S
        return missed and station in self._latest and bool(self._latest[station].neighbours)

    def _is_corrected(self, master: Station, position_m: Vector, systems: str | None) -> bool:
        """Whether rovers there are in network mode, without which no ambiguity is handed over."""
        epoch = self.latest(master, systems) if systems else None
        return bool(epoch and epoch.weight and epoch.field.reaches(sites_at(position_m))[0])

    def reaches(self, station: Station, position_m: Vector) -> bool:
        """Whether the station is near enough to be the master there."""
        reach_m = reach_of_m(station.stands_alone, self.stations.reach_m)
        return distance_m(station, position_m) <= reach_m

    def _in_reach(self, position_m: Vector) -> list[Station]:
        """The stations that were online at the last review, and are not too far to serve there."""
        apart_m = self._online_m - position_m
        near = np.einsum("ij,ij->i", apart_m, apart_m) <= (self.stations.reach_m + 1.0) ** 2
        return [self._online[row] for row in near.nonzero()[0].tolist()]

    def _relieves(self, new: Station, master: Station, position_m: Vector, systems: str) -> bool:
        """Whether a rover in network mode loses nothing by changing from `master` to `new`."""
        if new.is_own_base and distance_m(new, position_m) <= _SITE_M:
            return True
        relief = self._new.relief(new)
        return relief is None or (master, systems) in relief

    def _nearest(
        self, among: Iterable[Station], position_m: Vector, current: Station | None, now_s: float
    ) -> Station | None:
        def rank(station: Station) -> tuple[bool, float]:
            if station is current:
                return False, distance_m(station, position_m) - _SWITCH_MARGIN_M
            return not station.is_steady(now_s), distance_m(station, position_m)

        online = (each for each in among if each.is_online(now_s) and not each.exclusion)
        return min((s for s in online if self.reaches(s, position_m)), key=rank, default=None)
