"""A station of unknown position, placed against the stations of a core.

It is one of that core's rovers, and none of its stations. It gets a virtual station at its rough
position, with all that the network knows of the atmosphere there, and only the rest is estimated.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from models.observations import Epoch, StationInfo, Vector
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Client, Collector, Rover, VirtualEpoch
from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.station import NO_ORBITS, WRONG_PLACE_OR_TIME, Station
from vrs_server.engine.stations import Event, distance_m
from vrs_server.survey.allowances import Antennas
from vrs_server.survey.antenna_setup import STEP_S
from vrs_server.survey.code_position import code_position_m
from vrs_server.survey.differences import difference
from vrs_server.survey.result import Placement, Remark
from vrs_server.survey.setups import Setups

RUN_IN_S = 2400.0
"""How long before a recorded occupation the network begins to fix its ambiguities."""
_MOUNTPOINT = Mountpoint(name="SURVEY", format="msm7")
_NEAR_M = 25.0  # over this the troposphere's change with height is linear to 0.1 mm
_PAIRED_S = 0.1  # free-running clocks drift apart, and each range is modelled for its own time
_WAIT_S, _MOST_WAITING = 35.0, 800
_NO_CODE_POSITION = f"its codes give no position: {NO_ORBITS}, or the date is wrong"


class Occupation:
    """Give it the station's events with `receive`, and call `update` after the core's flush.

    `override` prevails over what the station tells. Stations whose codes are in `avoids` are never
    its master.
    """

    def __init__(
        self,
        core: Processor,
        name: str,
        override: StationInfo | None = None,
        *,
        avoids: frozenset[str] = frozenset(),
    ) -> None:
        self.name, self._override = name, override or StationInfo()
        self.station = Station(name, 0, replace(self._override, position_m=None))
        """It prepares the epochs, at the position about which the filter is linear."""
        self.rover: Rover | None = None
        self.problem: str | None = None
        """Why its newest epochs are of no use."""
        self.eccentricity_m: Vector | None = None
        """East, north and up from the mark to the antenna, for whoever knows it to set."""
        self._client = Client(user_agent="survey", avoids=avoids)
        self._told_m: Vector | None = None
        self._origin_m: Vector | None = None
        self._own: deque[MasterEpoch] = deque(maxlen=_MOST_WAITING)
        self._collector, self._setups = Collector(), Setups()
        self._disputes: dict[str, Remark] = {}
        self._used_s = self._located_s = self._paired_s = -math.inf
        self.follow(core)

    def follow(self, core: Processor) -> None:
        """Take the virtual station from another core, as when a recorded service restarts."""
        self._core, self.rover = core, None
        # The switch to network mode takes a while, so it is better begun before the first epoch.
        core.masters.selections.add(_MOUNTPOINT.sent_systems)

    @property
    def position_m(self) -> Vector | None:
        """The best position so far, which at first is rough."""
        return self._setups.latest_m or self._origin_m or self._rough_m

    @property
    def last_move(self) -> tuple[float, float] | None:
        """About when the antenna was last found to have moved, in GPS time, and how many metres."""
        return self._setups.last_move

    @property
    def is_broken(self) -> bool:
        """Whether moves or losses of lock have cut minutes of its data off from the result."""
        return self._setups.is_broken

    @property
    def _rough_m(self) -> Vector | None:
        return self._override.position_m or self._told_m

    def receive(self, events: Iterable[Event], now_s: float) -> None:
        """Take in the station's epochs, descriptions and ephemerides."""
        for event in events:
            if isinstance(event, Epoch):
                self._take(event, now_s)
            else:
                self._core.stations.ingest(self.station, event, now_s)
                self._told_m = self.station.told.position_m or self._told_m

    def update(self, now_s: float) -> bool:
        """Use the epochs that the virtual station has too. True if the placement has changed."""
        own, virtual, changed = self._own, self._collector.epochs, False
        while own and virtual:
            ahead_s = own[0].time_s - virtual[0].epoch.time_s
            if abs(ahead_s) > _PAIRED_S:
                (virtual if ahead_s > 0 else own).popleft()
            else:
                changed |= self._use(own.popleft(), virtual.popleft())
        while virtual and virtual[-1].epoch.time_s - virtual[0].epoch.time_s > _WAIT_S:
            virtual.popleft()
        while own and own[-1].time_s - own[0].time_s > _WAIT_S:
            own.popleft()
        return changed

    def placement(self, of_all: bool = False) -> Placement | None:
        """The result so far; None before the first epoch in common. See `Setups` for `of_all`."""
        if (placed := self._setups.placement(self.name, of_all)) is None:
            return None
        return replace(
            placed,
            frame=self._core.datum.frame,
            rough_arp_m=self._rough_m,
            antenna=self.station.info.antenna,
            calibrated=self.station.calibration is not None,
            eccentricity_m=self.eccentricity_m,
            remarks=(*placed.remarks, *self._disputes.values()),
        )

    def close(self, now_s: float) -> None:
        """Leave the core. A further epoch would join it again."""
        if self.rover:
            self._core.disconnect(self.rover, now_s)
        self.rover, self._collector = None, Collector()
        self._own.clear()

    def _take(self, epoch: Epoch, now_s: float) -> None:
        if self._is_lost() and abs(epoch.time_s - self._located_s) >= STEP_S * bool(self._origin_m):
            self._locate(epoch, now_s)
        if self._origin_m is None:
            self.problem = _NO_CODE_POSITION
            return
        if self._collector.is_closed:
            self.close(now_s)
        if self.rover is None:
            self._collector = Collector()
            self.rover = self._core.connect(self._collector, _MOUNTPOINT, now_s, self._client)
            self._core.fix_at(self.rover, self._origin_m, now_s, epoch.time_s - _PAIRED_S)
        if prepared := self._core.stations.ingest(self.station, epoch, now_s):
            self._own.append(prepared)
        if self.station.problem:
            self.problem = self.station.problem
        elif epoch.time_s - self._paired_s > 2 * _WAIT_S:
            self.problem = self._why_alone(self._origin_m)

    def _is_lost(self) -> bool:
        """Whether the station is not near the position at which its epochs are prepared."""
        if self._origin_m is None or self.station.problem == WRONG_PLACE_OR_TIME:
            return True
        return math.dist(self._setups.latest_m or self._origin_m, self._origin_m) > 2 * _NEAR_M

    def _locate(self, epoch: Epoch, now_s: float) -> None:
        """Start again from the told position if the codes bear it out, and else from theirs."""
        self._located_s = epoch.time_s
        found_m = code_position_m(epoch, self._core.stations.products.orbits)
        if self._origin_m and not self.station.problem:
            found_m = self._setups.latest_m
        if found_m is None or (self._origin_m and math.dist(found_m, self._origin_m) < _NEAR_M):
            return
        if (rough_m := self._rough_m) and math.dist(rough_m, found_m) < _NEAR_M:
            found_m = rough_m
        x_m, y_m, z_m = (round(value_m, 4) for value_m in found_m)  # as a virtual station does
        self._origin_m, told = (x_m, y_m, z_m), self.station.told
        self._setups.latest_m = None
        self.station = Station(self.name, 0, replace(self._override, position_m=self._origin_m))
        self.station.describe(told)
        self.close(now_s)

    def _use(self, own: MasterEpoch, made: VirtualEpoch) -> bool:
        self._paired_s, self.problem = own.time_s, None
        if own.time_s - self._used_s < STEP_S - _PAIRED_S or self._origin_m is None:
            return False
        master = made.view.epoch.station
        if (epoch := difference(own, made, Antennas.of(self.station, master))) is None:
            self.problem = f"it has under four satellites with phases in common with {master.code}"
            return False
        self._used_s = own.time_s
        self._setups.add(epoch, self._origin_m)
        if master.dispute and master.code not in self._disputes:
            self._disputes[master.code] = Remark(
                f"{master.code}: {master.dispute}.",
                f"As coordenadas de {master.code} não concordam com as de uma estação vizinha.",
            )
        return True

    def _why_alone(self, here_m: Vector) -> str:
        stations = self._core.stations
        usable = [each for each in stations if self._client.may_use(each)]
        reached = [each for each in usable if distance_m(each, here_m) <= stations.reach_m]
        if not reached:
            return f"no reference station within {stations.reach_m / 1000:g} km"
        if self.rover and (master := self.rover.master) and self._core.masters.is_online(master):
            return f"no epoch in common with {master.code} yet"
        nearest = min(reached, key=lambda each: distance_m(each, here_m))
        cause = nearest.exclusion or nearest.problem or "no data at that time"
        return f"no reference station is usable; {nearest.code}: {cause}"
