"""The NTRIP caster's handler: rovers' connections and GGA, passed to the core."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from models.coordinates import to_degrees
from ntrip.caster import Connection
from ntrip.gga import Gga
from ntrip.sourcetable import StreamEntry
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Client, Rover
from vrs_server.service.sourcetable import entry

log = logging.getLogger(__name__)

PLACED_PER_TURN = 100  # some tens of milliseconds


class RoverHandler:
    """`login` says in the sourcetable whether rovers need an account."""

    def __init__(self, core: Processor, clock: Callable[[], float], login: bool) -> None:
        self.rovers: dict[Connection, Rover] = {}
        self._core, self._clock, self._login = core, clock, login
        self._unplaced: dict[Rover, Gga] = {}
        self._placed = 0

    def sourcetable(self) -> Sequence[StreamEntry]:
        stations = (each for each in self._core.stations if not each.is_own_base)
        mountpoints = self._core.mountpoints.values()
        places = [to_degrees(s.info.position_m) for s in stations if s.info.position_m]
        lat_deg, lon_deg, _ = sorted(places)[len(places) // 2] if places else (0.0, 0.0, 0.0)
        return [entry(each, lat_deg, lon_deg, self._login) for each in mountpoints]

    def has_mountpoint(self, name: str) -> bool:
        return name.upper() in self._core.mountpoints

    def connected(self, connection: Connection) -> None:
        request, address = connection.request, connection.address
        mountpoint = self._core.mountpoints[request.mountpoint.upper()]
        client = Client(request.user, request.user_agent, address, time.time())
        rover = self._core.connect(connection, mountpoint, self._clock(), client)
        self.rovers[connection] = rover
        log.info(
            "rover %d connected to %s from %s%s", rover.id, mountpoint.name, address, _as(rover)
        )

    def position(self, connection: Connection, gga: Gga) -> None:
        rover = self.rovers[connection]
        if rover.anchor_m is None and self._is_turn_full():
            self._unplaced[rover] = gga
        else:
            self._unplaced.pop(rover, None)
            self._core.locate(rover, gga, self._clock())

    def _is_turn_full(self) -> bool:
        """Count a first position. A crowd of newcomers is placed over many turns of the loop."""
        if not self._placed:
            try:
                asyncio.get_running_loop().call_soon(self._next_turn)
            except RuntimeError:  # without a loop there are no turns
                return False
        self._placed += 1
        return self._placed > PLACED_PER_TURN

    def _next_turn(self) -> None:
        self._placed = 0
        while self._unplaced and not self._is_turn_full():
            self._core.locate(*self._unplaced.popitem(), self._clock())

    def disconnected(self, connection: Connection) -> None:
        rover = self.rovers.pop(connection)
        self._unplaced.pop(rover, None)
        self._core.disconnect(rover, self._clock())
        log.info("rover %d left after %d epochs%s", rover.id, rover.epochs_sent, _as(rover))


def _as(rover: Rover) -> str:
    """Its user, for the log. An anonymous caster takes any name, so it is cut and escaped."""
    return f" (user {rover.client.user[:64]!r})" if rover.client.user else ""
