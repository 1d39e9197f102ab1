"""Simulated rovers. Each reports in its GGA what it has worked out from the RTCM that it received.

A rover has its own observations and the broadcast orbits. It is never told where it stands.
"""

import logging
import math
from typing import NamedTuple, NoReturn

import numpy as np

from models import gpstime
from models.coordinates import from_degrees, to_degrees
from models.observations import Epoch, StationInfo, Vector
from models.orbits.broadcast import BroadcastOrbits
from models.orbits.combined import Orbits
from ntrip.client import Endpoint, follow
from ntrip.gga import format_gga
from ntrip.rtcm import StreamDecoder
from vrs_server.clock import wall_clock_s
from vrs_server.demo.rtk import Solution, Status, solve
from vrs_server.simulation.constellation import ISSUE_S
from vrs_server.simulation.rbmc import ROVER_LLH
from vrs_server.simulation.world import Receiver, World
from vrs_server.survey.code_position import code_position_m

log = logging.getLogger(__name__)

_USER_AGENT = "NTRIP simulated rover"
_OLDEST_S = 10.0  # corrections that are older are not used


class Site(NamedTuple):
    """Where a rover works, and the mountpoint that it asks for."""

    name: str
    llh: Vector
    mountpoint: str = "VRS"


SITES = (
    Site("Rancharia", ROVER_LLH),
    Site("Porecatu", (-22.75, -51.55, 420.0)),
    Site("Paranavai", (-23.00, -52.55, 470.0), "VRS_MSM7"),
    Site("Dracena", (-21.50, -51.50, 420.0), "VRS_LEGACY"),
    Site("Penapolis", (-21.40, -49.90, 420.0), "PRS"),
    Site("Assis", (-22.75, -50.60, 550.0), "NEAR"),
    Site("Ribas", (-21.00, -53.90, 450.0)),
)
"""Five among the stations, one on a distant real station's own stream, and one far outside."""


class SimulatedRover:
    """A receiver on a pole, which solves whenever it is asked for a GGA."""

    def __init__(self, world: World, site: Site) -> None:
        self.site, self.user = site, f"sim-{site.name.lower()}"
        self.solution: Solution | None = None
        """The last that it reported."""
        self.epochs = self.received_bytes = 0
        self._world, self._receiver = world, Receiver(world, site.name, from_degrees(*site.llh))
        self._orbits, self._issue = Orbits(), -math.inf
        self._decoder = StreamDecoder(world.start_s)
        self._told_m: Vector | None = None
        self._base: tuple[Epoch, Vector] | None = None

    @property
    def error_m(self) -> float | None:
        """How far its last solution is from where it truly stands."""
        return self.solution and math.dist(self.solution.position_m, self._receiver.position_m)

    def receive(self, frames: list[bytes]) -> None:
        self.received_bytes += sum(map(len, frames))
        for event in (event for frame in frames for event in self._decoder.decode(frame)):
            if isinstance(event, StationInfo):
                self._told_m = event.position_m or self._told_m
            elif isinstance(event, Epoch) and self._told_m:
                self._base, self.epochs = (event, self._told_m), self.epochs + 1

    def locate(self, now_s: float) -> Solution | None:
        """Its position at the last epoch that it was sent, or from its own codes alone."""
        base = self._base if self._base and now_s - self._base[0].time_s < _OLDEST_S else None
        own = self._receiver.observe(base[0].time_s if base else now_s // 1)
        if self._issue != (issue := own.time_s // ISSUE_S):
            self._orbits = Orbits(BroadcastOrbits(self._world.ephemerides(own.time_s)))
            self._issue = issue
        self.solution = None
        if near_m := code_position_m(own, self._orbits):
            single = Solution(Status.SINGLE, near_m, len(np.unique(own.cells["sat"])))
            self.solution = (base and solve(own, near_m, *base, self._orbits)) or single
        return self.solution

    def gga(self, now_s: float) -> bytes:
        """Its report at that GPS time; nothing if it has no position."""
        if (found := self.locate(now_s)) is None:
            return b""
        utc = gpstime.to_calendar(now_s - gpstime.leap_seconds(now_s))
        return format_gga(*to_degrees(found.position_m), utc, int(found.status), found.satellites)

    async def run(self, host: str, port: int) -> NoReturn:
        """Be an ordinary NTRIP client of the caster there."""
        await follow(
            Endpoint(host, port, self.site.mountpoint, self.user, user_agent=_USER_AGENT),
            self.receive,
            lambda error: log.info("the simulated rover at %s: %s", self.site.name, error),
            stall_timeout_s=gpstime.DAY_S,
            gga=lambda: self.gga(wall_clock_s()),
        )
