"""The connected rovers: each one's base, and the groups that they form.

Rovers are grouped by master and mountpoint, so that an epoch costs one batch a group.

A base stands where its rover first reported itself. A GGA altitude that is missing, zero, 120 m
under the ellipsoid or 2.5 km over the three nearest stations is replaced by a weighted mean of
theirs. After a move the base has a new id, its position comes first, and lock times restart.
"""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

import numpy as np

from models.coordinates import to_degrees
from models.frames.transform import NO_VELOCITY
from models.observations import Vector
from ntrip.gga import Gga
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.datum import Datum
from vrs_server.core.masters import Masters
from vrs_server.core.offsets import moves
from vrs_server.core.reconnect_cache import ReconnectCache
from vrs_server.core.relay import Description, Relay
from vrs_server.core.rovers import Client, Collector, Rover, Sink, position_m
from vrs_server.core.sending import send_frames
from vrs_server.engine.continuity import Delivered
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.pseudo_reference import Offset, toward
from vrs_server.engine.station import Station
from vrs_server.engine.stations import FIRST_VIRTUAL_ID, distance_m
from vrs_server.engine.virtual import VirtualStation
from vrs_server.network.corrected_epoch import CorrectedEpoch

log = logging.getLogger(__name__)

_HEIGHT_STATIONS = 3
# Land can lie this far above the nearby stations, and hardly lies below the ellipsoid by more.
_HIGHEST_ABOVE_M, _LOWEST_M = 2500.0, -120.0


class Roster:
    """A rover that moves over `move_distance_m` has its master and position chosen again.

    `on_leaving` is called with a master just before some of its rovers leave it.
    """

    def __init__(
        self,
        masters: Masters,
        move_distance_m: float,
        datum: Datum,
        on_leaving: Callable[[Station | None], None],
    ) -> None:
        self._on_leaving = on_leaving
        self.rovers: dict[int, Rover] = {}
        """By id."""
        self.groups: defaultdict[Station | None, dict[Mountpoint, dict[Rover, None]]] = defaultdict(
            dict
        )
        """An index of the rovers by their master and mountpoint."""
        self.descriptions: defaultdict[Station | None, Description] = defaultdict(Description)
        self.datum = datum
        self._masters, self._move_distance_m = masters, move_distance_m
        self._cache = ReconnectCache(move_distance_m)
        self._rover_ids = itertools.count(1)
        self._virtual_ids = itertools.cycle(range(FIRST_VIRTUAL_ID, 4096))

    def add(
        self, sink: Sink | Collector, mountpoint: Mountpoint, client: Client, now_s: float
    ) -> Rover:
        rover = Rover(next(self._rover_ids), sink, mountpoint, client, now_s)
        self.rovers[rover.id] = rover
        self._cache.arrive(rover)
        self._index(rover)
        return rover

    def remove(self, rover: Rover, now_s: float) -> None:
        del self.rovers[rover.id]
        self._unindex(rover, rover.master)
        self._cache.leave(rover, now_s)

    def review_offsets(
        self, epoch: CorrectedEpoch, mountpoint: Mountpoint, rovers: list[Rover]
    ) -> None:
        """Move the pseudo-reference stations that no longer suit their corrections."""
        master_m = epoch.master.site.item(0)[:3]
        for rover, wanted in moves(epoch, mountpoint, rovers):
            if old := rover.virtual:
                told_m = toward(old.place_m, master_m, wanted.offset_m)
                virtual = self._successor(old, old.place_m, old.shift_m, told_m)
                virtual.offset = Offset.of(wanted, epoch.master.time_s)
                rover.offset_moves += bool(old.delivered.arcs)
                self._set_base(rover, virtual)

    def fix_at(self, rover: Rover, here_m: Vector, now_s: float, start_s: float) -> None:
        """Give a new rover a virtual station at exactly this position, in the stations' frame."""
        rover.anchor_m, virtual = here_m, VirtualStation(next(self._virtual_ids), here_m)
        virtual.delivered = Delivered(time_s=start_s - SAME_EPOCH_S)
        self._set_base(rover, virtual)
        self._assign([rover], now_s)

    def locate(self, rover: Rover, gga: Gga, now_s: float) -> None:
        """Take in a rover's position."""
        rover.report(gga, now_s)
        here_m, is_first = position_m(gga), rover.anchor_m is None
        if is_first:
            self._resume(rover, here_m, now_s)
        if rover.virtual and rover.mountpoint.follow:
            rover.virtual.aim_at(position_m(gga, to_degrees(rover.virtual.position_m)[2]))
        if rover.anchor_m is None or math.dist(rover.anchor_m, here_m) > self._move_distance_m:
            rover.anchor_m = here_m
            if rover.virtual and not rover.mountpoint.follow:
                self._place(rover, gga)
        elif rover.master and not is_first:
            return
        self._assign([rover], now_s)

    def reconsider(self, changed: Collection[Station], now_s: float) -> list[Rover]:
        """Choose masters again where these stations may matter. Returns the rovers that changed."""
        concerned: list[Rover] = []
        for master, groups in self.groups.items():
            rivals = [] if master is None else self._rivals(master, changed)
            rovers = itertools.chain.from_iterable(groups.values())
            if master is None or master in changed or not master.is_online(now_s):
                concerned += rovers
            elif rivals:
                concerned += _nearer_to_any(rivals, master, list(rovers))
        return self._assign(sorted(concerned, key=lambda rover: rover.id), now_s)

    def _rivals(self, master: Station, among: Iterable[Station]) -> list[Station]:
        """Those that can be nearer than `master` to a rover within its reach."""
        here_m, far_m = master.info.position_m, 2 * self._masters.stations.reach_m
        return [each for each in among if here_m is None or distance_m(each, here_m) < far_m]

    def change_stream(self, station: Station, now_s: float) -> None:
        """The station's frames come from another stream from now on."""
        self.descriptions[station] = Description(stream=self.descriptions[station].stream + 1)
        for rovers in self.groups[station].values():
            for relay in (rover.base for rover in rovers if isinstance(rover.base, Relay)):
                relay.change_master(station, self.descriptions[station], now_s)

    def change_mountpoint(self, rover: Rover, mountpoint: Mountpoint) -> None:
        """Give a rover its mountpoint's new settings, and a new virtual station if they need it."""
        self._unindex(rover, rover.master)
        self._cache.forget(rover)
        if (old := rover.virtual) and not mountpoint.continues(rover.mountpoint):
            rover.base = self._successor(old, old.focus_m, old.shift_m)
        rover.mountpoint = mountpoint
        self._cache.arrive(rover)
        self._index(rover)

    def forget(self, station: Station) -> None:
        """Drop what is kept of a station that has been removed, once it is nobody's master."""
        self.descriptions.pop(station, None)
        self.groups.pop(station, None)

    def delivers_its_frame(self, base: VirtualStation | Relay, mountpoint: Mountpoint) -> bool:
        time_s = self._masters.newest_s or 0.0
        return isinstance(base, Relay) or self.datum.fits(base, mountpoint, time_s)

    def _resume(self, rover: Rover, here_m: Vector, now_s: float) -> None:
        """Give it back the base that it had on an earlier connection, if there is one."""
        if (left := self._cache.claim(rover, here_m, now_s)) is None:
            return
        base, anchor_m, is_sure = left
        is_alike = isinstance(base, Relay) == (rover.mountpoint.observations is None)
        if is_alike and self.delivers_its_frame(base, rover.mountpoint):
            if isinstance(base, Relay):
                base.reconnect(self.descriptions[base.master], now_s, is_sure)
            else:
                base.reconnect(is_sure)
            rover.anchor_m = anchor_m
            self._set_base(rover, base)

    def _assign(self, rovers: Iterable[Rover], now_s: float) -> list[Rover]:
        moves: defaultdict[tuple[Station | None, Station | None, str], list[Rover]]
        moves = defaultdict(list)
        for rover in rovers:
            if rover.anchor_m is None:
                continue
            systems = rover.mountpoint.sent_systems if rover.virtual else None
            master = self._masters.choose(
                rover.anchor_m, rover.master, now_s, systems, rover.client
            )
            if master and rover.base is None and rover.gga:
                rover.anchor_m = position_m(rover.gga)
                self._place(rover, rover.gga)
            if rover.base and master is not rover.master:
                moves[rover.master, master, rover.mountpoint.sent_systems].append(rover)
        for (former, master, systems), movers in moves.items():
            self._on_leaving(former)
            if virtuals := [rover.virtual for rover in movers if rover.virtual]:
                self._masters.hand_over(virtuals, master, systems)
            for rover in movers:
                if isinstance(rover.base, Relay):
                    rover.base.change_master(master, self.descriptions[master], now_s)
                self._unindex(rover, former)
                self._index(rover)
            send_frames([rover for rover in movers if master and not rover.virtual], [], now_s)
        return [rover for movers in moves.values() for rover in movers]

    def _place(self, rover: Rover, gga: Gga) -> None:
        """Give it a new base, at its position."""
        mountpoint, old = rover.mountpoint, rover.virtual
        if mountpoint.observations is None:
            self._set_base(rover, Relay())
            return
        here_m, virtual = self._ground_m(gga), None
        if shift_m := self.datum.shift_m(mountpoint, here_m, self._masters.newest_s or 0.0):
            virtual = self._successor(old, here_m, shift_m)
        elif self.datum.frame and not rover.lacks_velocity:
            log.warning("rover %d gets no %s: %s", rover.id, mountpoint.frame, NO_VELOCITY)
        rover.lacks_velocity = virtual is None
        self._set_base(rover, virtual)

    def _successor(
        self,
        old: VirtualStation | None,
        place_m: Vector,
        shift_m: Vector,
        told_m: Vector | None = None,
    ) -> VirtualStation:
        """A virtual station that takes over from `old`, under another id."""
        ids = (each for each in self._virtual_ids if not old or each != old.station_id)
        virtual = VirtualStation(next(ids), place_m, shift_m, told_m)
        if old:
            virtual.replace(old)
        return virtual

    def _ground_m(self, gga: Gga) -> Vector:
        """The rover's position, with a height from the nearby stations if its own is absurd."""
        here_m = position_m(gga)
        places_m = filter(None, (station.info.position_m for station in self._masters.stations))
        nearest = sorted((math.dist(here_m, m) + 1.0, m) for m in places_m)[:_HEIGHT_STATIONS]
        heights_m = [to_degrees(place_m)[2] for _, place_m in nearest] or [0.0]
        lowest_m, highest_m = (
            min(_LOWEST_M, min(heights_m) + _LOWEST_M),
            max(heights_m) + _HIGHEST_ABOVE_M,
        )
        if gga.height_m is not None and lowest_m < gga.height_m < highest_m:
            return position_m(gga, gga.height_m)
        weights = [away_m**-2 for away_m, _ in nearest] or [1.0]
        return position_m(gga, math.fsum(map(float.__mul__, weights, heights_m)) / sum(weights))

    def _set_base(self, rover: Rover, base: VirtualStation | Relay | None) -> None:
        self._unindex(rover, rover.master)
        rover.base = base
        self._index(rover)

    def _index(self, rover: Rover) -> None:
        self.groups[rover.master].setdefault(rover.mountpoint, {})[rover] = None

    def _unindex(self, rover: Rover, master: Station | None) -> None:
        group = self.groups[master][rover.mountpoint]
        del group[rover]
        if not group:
            del self.groups[master][rover.mountpoint]


def _nearer_to_any(rivals: list[Station], master: Station, rovers: list[Rover]) -> list[Rover]:
    """The rovers that have one of the rivals nearer than their master."""
    nowhere_m = math.inf, 0.0, 0.0
    stations_m = np.array([each.info.position_m or nowhere_m for each in (master, *rivals)])
    rovers_m = np.array([rover.anchor_m or (0.0, 0.0, 0.0) for rover in rovers]).reshape(-1, 1, 3)
    nearest = np.square(rovers_m - stations_m).sum(axis=2).argmin(axis=1)
    return list(itertools.compress(rovers, nearest.tolist()))
