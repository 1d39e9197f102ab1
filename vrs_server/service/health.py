"""What counts as a fault: the state of each station, and whether the service can serve.

The API, the metrics, `status` and the console all take their verdicts from here.

A service with no station online is standing by, and ready, if a source would open one for a rover.
It is down if no source selects, if the caster gives no sourcetable or refuses the login, or if a
rover or work area in reach has waited 30 s. An outage that rovers met lasts until a station
delivers, or for five minutes after the last of them gave up.
"""

import asyncio
import enum
import math
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from models.observations import Vector
from vrs_server.engine.station import Station
from vrs_server.service.runner import Runner
from vrs_server.service.selection import IDLE_S, PATIENCE_S
from vrs_server.service.sources import Sources

LONGEST_START_S = 30.0
"""From a rover's arrival to the first station: a stream opens, and then names its antenna."""
_LOOK_EVERY_S = 1.0


class StationState(enum.StrEnum):
    """How a station stands. Only `OFFLINE` is a fault."""

    ONLINE = "online"
    OFFLINE = "offline"
    """It is wanted, and delivers no usable epochs."""
    STARTING = "starting"
    """It has just been selected."""
    IDLE = "idle"
    """It is not selected at present."""
    EPHEMERIDES = "ephemerides"
    """It is no station, but an open stream of ephemerides."""


class Readiness(NamedTuple):
    """Whether a rover that came now would be served, and the reason in words."""

    is_ready: bool
    detail: str
    is_standing_by: bool = False
    """It is ready with no station online, since streams are opened on demand."""


STANDING_BY = Readiness(True, "stations online: 0; streams open when a rover needs them", True)


class Health:
    """`demand` gives the ECEF positions of the rovers that streams are selected for."""

    def __init__(
        self, runner: Runner, sources: Sources, demand: Callable[[], list[Vector]]
    ) -> None:
        self._core, self._clock = runner.core, runner.clock
        self._sources, self._demand = sources, demand
        self._unserved_since_s, self._asked_s = math.inf, -math.inf

    def online(self) -> list[Station]:
        now_s = self._clock()
        return [station for station in self._core.stations if station.is_online(now_s)]

    def stations(self) -> list[Station]:
        """The core's stations, without the streams that carry only ephemerides."""
        streams = self._sources.upstreams
        others = {station for station, each in streams.items() if each.has_only_ephemerides}
        return [station for station in self._core.stations if station not in others]

    def state_of(self, station: Station) -> StationState:
        now_s, upstream = self._clock(), self._sources.upstreams.get(station)
        if station.is_online(now_s):
            return StationState.ONLINE
        if upstream is None:
            return StationState.OFFLINE
        if not upstream.is_wanted:
            return StationState.IDLE
        if upstream.connected and upstream.has_only_ephemerides:
            return StationState.EPHEMERIDES
        is_new = station.heard_s < upstream.promised_s > now_s - PATIENCE_S
        if is_new and not (upstream.is_pinned or upstream.last_error):
            return StationState.STARTING
        return StationState.OFFLINE

    def readiness(self) -> Readiness:
        if count := len(self.online()):
            return Readiness(True, f"stations online: {count}")
        problems = [selector.problem for selector in self._sources.selectors]
        if all(problems):
            return Readiness(False, "; ".join(["stations online: 0", *filter(None, problems)]))
        if self._clock() - self._unserved_since_s > LONGEST_START_S:
            return Readiness(False, "stations online: 0; no selected stream delivers")
        return STANDING_BY

    async def run(self) -> NoReturn:
        while True:
            self.look()
            await asyncio.sleep(_LOOK_EVERY_S)

    def look(self) -> None:
        """Note for how long a station has been asked for, with none online."""
        now_s, selectors = self._clock(), self._sources.selectors
        if not selectors or self.online():
            self._unserved_since_s = math.inf
            return
        areas_m = [place_m for selector in selectors for place_m in selector.areas_m]
        if any(map(self._sources.covers, [*areas_m, *self._demand()])):
            self._unserved_since_s, self._asked_s = min(self._unserved_since_s, now_s), now_s
        elif now_s - self._asked_s > IDLE_S:  # rovers that give up do not end an outage
            self._unserved_since_s = math.inf
