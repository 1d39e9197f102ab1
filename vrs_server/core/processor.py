"""The core: stations' data and rovers' positions in, each rover's epochs out.

- It reads no clock, socket or file. `now_s` is the time on any steady clock, given with each call.
- `receive` and its like send nothing. `flush` chooses masters and serves all that is ready, so a
  caller may hand in many stations' epochs first.
- An exception in one station's data, or in one rover's epoch, is logged and goes no further.
"""

import copy
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from models.observations import Epoch, StationInfo, Vector
from ntrip.gga import Gga
from vrs_server.config import VrsConfig
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core import outbox
from vrs_server.core.datum import Datum
from vrs_server.core.masters import Masters
from vrs_server.core.outbox import Backlog, Outbox, Slice
from vrs_server.core.relay import Description
from vrs_server.core.roster import Roster
from vrs_server.core.rovers import NOBODY, Client, Collector, Rover, RoverState, Sink, Traffic
from vrs_server.core.sending import is_due, send_epoch, send_frames
from vrs_server.core.stalls import Stalls
from vrs_server.core.stream import Stream
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Event, Stations, Takeover
from vrs_server.engine.virtual import VirtualStation
from vrs_server.network.corrected_epoch import CorrectedEpoch, Mode
from vrs_server.network.network import Network

log = logging.getLogger(__name__)

_REVIEW_EVERY_S, _QUIET_REVIEW_EVERY_S = 0.05, 0.25
_FRESH_S = 1.0
_KEEP_EPHEMERIDES_S, _FORGET_EVERY_S = 6 * 3600.0, 3600.0
_DEFAULTS, _NO_DATUM = VrsConfig(), Datum()


def network_for(products: Products, settings: VrsConfig = _DEFAULTS) -> Network:
    """A network without stations yet, under these settings."""
    stations = Stations(products, settings.elevation_mask_deg, settings.max_distance_km)
    return Network(stations, settings.mode == "auto", settings.network_wait_s)


class Processor:
    """Serves rovers from the corrected epochs of `network`, and from any given to `accept`.

    A `strict` one lets exceptions through, as a replay must. `is_settled` is as in `Masters`.
    """

    def __init__(
        self,
        network: Network,
        mountpoints: Iterable[Mountpoint] = (),
        *,
        move_distance_m: float = _DEFAULTS.move_distance_m,
        datum: Datum = _NO_DATUM,
        strict: bool = False,
        is_settled: Callable[[float], bool] = lambda now_s: True,
    ) -> None:
        self.network, self.stations = network, network.stations
        self.masters = Masters(self.stations, is_settled)
        self.streams: dict[Station, Stream] = {}
        self.mountpoints: dict[str, Mountpoint] = {}
        """Those on offer, by name in upper case."""
        self.on_epoch: Callable[[CorrectedEpoch], None] = lambda epoch: None
        self.on_frames: Callable[[Station, Sequence[bytes]], None] = lambda station, frames: None
        self.on_departure: Callable[[Rover], None] = lambda rover: None
        self._outbox, self._strict = Outbox(self._serve), strict
        # A rover that leaves its master first gets the epoch that waits for it.
        self._roster = Roster(self.masters, move_distance_m, datum, self._outbox.send_of)
        self.rovers = self._roster.rovers
        """By id."""
        self._is_in_turns = False
        self._accepted: list[CorrectedEpoch] = []
        self._due_s: dict[Station, float] = {}
        self._frames: list[tuple[Station, Sequence[bytes]]] = []
        self._heard: set[Station] = set()
        self._stalls = Stalls(self.stations)
        self._departed: defaultdict[str, Traffic] = defaultdict(Traffic)
        self._reviewed_s = self._forgotten_s = -math.inf
        self.offer(mountpoints, datum)

    def offer(self, mountpoints: Iterable[Mountpoint], datum: Datum) -> None:
        """Put these mountpoints and this datum in force.

        A rover is closed if its mountpoint has gone, or would now give it another frame or kind of
        base. Any other change is made in its stream.
        """
        self._outbox.send()
        self.mountpoints = {each.name.upper(): each for each in mountpoints}
        old, self._roster.datum = self._roster.datum, datum
        self.masters.selections |= {each.sent_systems for each in self.mountpoints.values()}
        for rover in list(self.rovers.values()):
            base, mountpoint = rover.base, rover.mountpoint
            is_stale = (
                datum != old and base and not self._roster.delivers_its_frame(base, mountpoint)
            )
            is_stale = is_stale or (rover.virtual and not mountpoint.frame and datum.differs(old))
            new = self.mountpoints.get(mountpoint.name.upper())
            if is_stale or new is None or not new.can_replace(mountpoint):
                log.info("rover %d: its mountpoint has changed, so it is closed", rover.id)
                rover.sink.close()
            elif new != mountpoint:
                self._roster.change_mountpoint(rover, new)

    @property
    def datum(self) -> Datum:
        return self._roster.datum

    @property
    def newest_s(self) -> float | None:
        """The time of the newest epoch."""
        return self.masters.newest_s

    # From the stations

    def add_station(
        self, code: str, override: StationInfo | None = None, reference_s: float = 0.0
    ) -> Station:
        """A station that sends RTCM. `reference_s` dates it, if its frames have no `gps_s`."""
        station, orbits = self.stations.add(code, override), self.stations.products.orbits
        self.streams[station] = Stream(station, reference_s, orbits.broadcast)
        return station

    def remove_station(self, station: Station, now_s: float) -> None:
        """Take a station out for good. Its rovers get other masters at once."""
        self.network.stop_waiting(station)
        self.flush(now_s)
        self.streams.pop(station, None)
        self._stalls.forget(station)
        self._due_s.pop(station, None)
        self.network.remove(station, now_s)
        self._catch_up(self._roster.reconsider({station}, now_s), [], [], now_s)
        self._outbox.send()
        self.masters.forget(station)
        self._roster.forget(station)

    def receive_frames(
        self, station: Station, frames: list[bytes], now_s: float, gps_s: float | None
    ) -> None:
        """Take in the frames of one read. `gps_s` is their arrival; None skips latency checks."""
        try:
            timely, events = self.streams[station].take(frames, now_s, gps_s)
        except Exception:
            self._fail("%s: could not decode its data", station.code)
        else:
            self.receive(station, events, now_s)
            self.relay(station, timely)

    def receive(self, station: Station, events: Iterable[Event], now_s: float) -> None:
        """Take in a station's epochs, ephemerides and descriptions."""
        for event in events:
            try:
                if isinstance(event, Epoch):
                    self.network.stop_waiting(station)
                elif isinstance(event, Takeover):
                    self._frames = [each for each in self._frames if each[0] is not station]
                    self._roster.change_stream(station, now_s)
                if master := self.stations.ingest(station, event, now_s):
                    self._hear(station, master.time_s)
                    self.network.arrive(station, master, now_s)
            except Exception:
                self._fail("%s: could not process its data", station.code)

    def change_stream(self, station: Station, now_s: float) -> None:
        """The station's frames come from another stream now, whose phases may be unrelated."""
        if stream := self.streams.get(station):
            self.receive(station, [stream.feed.take_over()], now_s)
        else:  # a caster node has only its frames
            self._roster.change_stream(station, now_s)

    def accept(self, epoch: CorrectedEpoch, due_s: float) -> None:
        """Take in an epoch that another process has corrected, and that was due here at `due_s`."""
        self._due_s[epoch.station] = due_s
        self._hear(epoch.station, epoch.master.time_s)
        self._accepted.append(epoch)

    def relay(self, station: Station, frames: Sequence[bytes]) -> None:
        """Take in a station's own frames, for the rovers of relay mountpoints."""
        if frames:
            self.description(station).note(frames)
            self._frames.append((station, frames))

    def description(self, station: Station) -> Description:
        """The station messages with which a relay of this station opens."""
        return self._roster.descriptions[station]

    def _hear(self, station: Station, time_s: float) -> None:
        self.masters.newest_s = max(self.newest_s or 0.0, time_s)
        self._heard.add(station)
        self._stalls.hear(station)

    # Out to the rovers

    @property
    def due_s(self) -> float | None:
        """When the wait for a late neighbour ends, and `flush` must be called."""
        return self.network.due_s

    @property
    def has_backlog(self) -> bool:
        """Whether epochs wait for `send_backlog`."""
        return bool(self._outbox)

    def flush(self, now_s: float, *, wait: bool = True, in_turns: bool = False) -> None:
        """Choose masters, and send the epochs that need not `wait` any longer for neighbours.

        Call it also about once a second, since silence brings no event. With `in_turns` the epochs
        are only queued, for `send_backlog`.
        """
        self._outbox.now_s, self._is_in_turns = now_s, in_turns
        ready = self._accepted + self.network.take_ready(now_s if wait else math.inf)
        frames, self._accepted, self._frames = self._frames, [], []
        versions = [self.masters.add(epoch) for epoch in ready]
        for station, own in frames:
            for mountpoint, rovers in list(self._roster.groups[station].items()):
                if mountpoint.format == "relay":
                    send_frames(list(rovers), own, now_s)
        try:
            self._catch_up(self._review(now_s), ready, frames, now_s)
        except Exception:
            self._fail("could not review the stations")
        for epoch, by_systems in zip(ready, versions, strict=True):
            self.on_epoch(epoch)
            for mountpoint, rovers in list(self._roster.groups[epoch.station].items()):
                self._queue(by_systems[mountpoint.sent_systems], mountpoint, list(rovers))
        for station, own in frames:
            self.on_frames(station, own)
        if not in_turns:
            self._outbox.send()

    def send_backlog(self, now_s: float) -> None:
        """Serve one turn's worth of rovers."""
        self._outbox.now_s = now_s
        self._outbox.send(outbox.ROVERS_PER_TURN)

    def excuse(self, stall_s: float, now_s: float) -> None:
        """The caller could read nothing for so long, which is no silence of any station."""
        self._stalls.excuse(stall_s, now_s, self.newest_s or 0.0)
        for stream in self.streams.values():
            stream.excuse(stall_s)

    def take_backlog(self) -> Backlog:
        """How the sending has kept up."""
        wait_s, self._outbox.longest_wait_s = self._outbox.longest_wait_s, 0.0
        return Backlog(wait_s, self._outbox.dropped, sum(s.skipped for s in self.streams.values()))

    def _review(self, now_s: float) -> list[Rover]:
        """Look for stations that have come or gone. Returns the rovers that changed master."""
        heard, self._heard = self._heard, set()
        every_s = _QUIET_REVIEW_EVERY_S if now_s < self.masters.quiet_until_s else _REVIEW_EVERY_S
        is_time = not 0 <= now_s - self._reviewed_s < every_s
        if not (is_time or any(self.masters.has_changed(station, now_s) for station in heard)):
            return []
        self._reviewed_s = now_s
        if self.newest_s and self.newest_s - self._forgotten_s > _FORGET_EVERY_S:
            self._forgotten_s, orbits = self.newest_s, self.stations.products.orbits
            orbits.broadcast.forget_before(self.newest_s - _KEEP_EPHEMERIDES_S)
        if not (changed := self.masters.review(now_s)):
            return []
        return self._roster.reconsider(changed, now_s)

    def _catch_up(
        self,
        moved: list[Rover],
        ready: list[CorrectedEpoch],
        frames: list[tuple[Station, Sequence[bytes]]],
        now_s: float,
    ) -> None:
        """Give rovers what their new masters have just sent to others, so that no epoch is lost."""
        groups: defaultdict[tuple[Station | None, Mountpoint], list[Rover]] = defaultdict(list)
        for rover in moved:
            groups[rover.master, rover.mountpoint].append(rover)
        for (master, mountpoint), rovers in groups.items():
            if mountpoint.format == "relay":
                send_frames(rovers, [f for s, own in frames if s is master for f in own], now_s)
            elif master and now_s - master.heard_s < _FRESH_S:
                epoch = self.masters.latest(master, mountpoint.sent_systems)
                is_last = epoch and master.latest and epoch.master.time_s == master.latest.time_s
                if epoch and is_last and all(each.station is not master for each in ready):
                    self._queue(epoch, mountpoint, rovers)

    def _queue(self, epoch: CorrectedEpoch, mountpoint: Mountpoint, rovers: list[Rover]) -> None:
        if mountpoint.format == "relay":
            for rover in rovers:
                rover.epochs_sent += 1
        elif is_due(mountpoint, epoch.master.time_s, epoch.station.interval_s):
            stream = self.streams.get(epoch.station)
            arrived_s = (
                stream.arrived_s if stream else self._due_s.get(epoch.station, self._outbox.now_s)
            )
            oldest_s = max(outbox.OLDEST_S, self.network.wait_s + outbox.OLDEST_S / 2)
            expires_s = arrived_s + oldest_s if self._is_in_turns else math.inf
            self._outbox.add(epoch, mountpoint, rovers, expires_s)

    def _serve(self, slices: list[Slice]) -> None:
        for epoch, mountpoint, members in slices:
            rovers = [rover for rover in members if rover.id in self.rovers]
            try:
                if mountpoint.offset_km:
                    self._roster.review_offsets(epoch, mountpoint, rovers)
                send_epoch(epoch, mountpoint, rovers)
            except Exception:
                if len(rovers) > 1:  # halving finds the culprit, and serves all the others
                    self._serve([Slice(epoch, mountpoint, rovers[half::2]) for half in (0, 1)])
                else:
                    self._fail("rover %d: could not make its epoch, so it is closed", rovers[0].id)
                    rovers[0].sink.close()

    def _fail(self, message: str, *arguments: object) -> None:
        """Call while handling an exception."""
        if self._strict:
            raise
        log.exception(message, *arguments)

    # From the rovers

    def connect(
        self, sink: Sink | Collector, mountpoint: Mountpoint, now_s: float, client: Client = NOBODY
    ) -> Rover:
        """A new rover, which gets nothing until its position is known."""
        self.masters.selections.add(mountpoint.sent_systems)
        return self._roster.add(sink, mountpoint, client, now_s)

    def locate(self, rover: Rover, gga: Gga, now_s: float) -> None:
        """Take in a rover's GGA."""
        self._roster.locate(rover, gga, now_s)

    def fix_at(
        self, rover: Rover, position_m: Vector, now_s: float, start_s: float = -math.inf
    ) -> None:
        """Give a new rover a virtual station at exactly this ECEF position, from `start_s` on."""
        self._roster.fix_at(rover, position_m, now_s, start_s)

    def disconnect(self, rover: Rover, now_s: float) -> None:
        """Remove a rover. Its base is kept for a while, in case it comes back."""
        self._roster.remove(rover, now_s)
        self._departed[rover.mountpoint.name].add(rover)
        self.on_departure(rover)

    # About the rovers

    def state(self, rover: Rover) -> RoverState:
        if rover.anchor_m is None:
            return RoverState.NO_POSITION
        if self.masters.is_online(rover.master):
            return RoverState.SERVED
        if rover.lacks_velocity:
            return RoverState.OUTSIDE
        usable = filter(rover.client.may_use, self.stations)
        covered = any(self.masters.reaches(station, rover.anchor_m) for station in usable)
        is_outside = self.masters.any_online() and not covered
        return RoverState.OUTSIDE if is_outside else RoverState.NO_STATION

    def latest_for(self, rover: Rover) -> CorrectedEpoch | None:
        """Its master's last epoch as its mountpoint gets it, if it is served a virtual station."""
        if not (rover.virtual and self.masters.is_online(rover.master)):
            return None
        return self.masters.latest(rover.master, rover.mountpoint.sent_systems)

    def modes(self, rovers: Iterable[Rover]) -> dict[Rover, Mode]:
        """The mode of each of these rovers that is served a virtual station."""
        groups: defaultdict[CorrectedEpoch, dict[Rover, VirtualStation]] = defaultdict(dict)
        for rover in rovers:
            if (epoch := self.latest_for(rover)) and rover.virtual:
                groups[epoch][rover] = rover.virtual
        modes = {}
        for epoch, members in groups.items():
            stations, _ = epoch.zenith_errors_m(list(members.values()))
            for rover, count in zip(members, stations.tolist(), strict=True):
                modes[rover] = Mode.NETWORK if count > 1 else Mode.FORECAST
        return modes

    def traffic(self) -> dict[str, Traffic]:
        """What rovers were sent since the start, by mountpoint."""
        totals = copy.deepcopy(self._departed)
        for mountpoint in self.mountpoints.values():
            totals.setdefault(mountpoint.name, Traffic())
        for rover in self.rovers.values():
            totals[rover.mountpoint.name].add(rover)
        return totals
