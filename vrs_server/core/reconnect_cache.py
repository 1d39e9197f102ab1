"""The bases of rovers that have left, kept for when they come back.

A rover that returns within 10 minutes, with the same user, client and mountpoint and within the
moving distance, gets its base back. It keeps its lock times, except for arcs that began in the last
15 minutes of the old connection, whose start may not have reached it. They all restart if that
login has another rover nearby, since the two cannot be told apart.
"""

import copy
import itertools
import math
from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

from models.observations import Vector
from vrs_server.core.relay import Relay
from vrs_server.core.rovers import Rover
from vrs_server.engine.virtual import VirtualStation

KEPT_S = 600.0
_MOST = 20_000
_CROWD = 100  # connections of one login; so many are not told apart by place

_Spot = tuple[Hashable, ...]
_Base = VirtualStation | Relay


class Claim(NamedTuple):
    """A base for a rover that has come back."""

    base: _Base
    anchor_m: Vector
    is_sure: bool
    """False if its login has another base nearby: the rover may hold that one's phases."""


class ReconnectCache:
    """Bases by their rover's login and by place, on a grid of twice `near_m`."""

    def __init__(self, near_m: float) -> None:
        self._near_m = near_m
        self._connected: dict[Hashable, dict[Rover, None]] = {}
        self._spots: dict[_Spot, dict[_Base, Vector]] = {}
        self._since: OrderedDict[_Base, tuple[float, _Spot]] = OrderedDict()

    def arrive(self, rover: Rover) -> None:
        self._connected.setdefault(_owner(rover), {})[rover] = None

    def forget(self, rover: Rover) -> None:
        """Undo `arrive`."""
        others = self._connected[_owner(rover)]
        del others[rover]
        if not others:
            del self._connected[_owner(rover)]

    def leave(self, rover: Rover, now_s: float) -> None:
        self.forget(rover)
        if rover.base and rover.anchor_m:
            spot = _owner(rover), *(value_m // (2 * self._near_m) for value_m in rover.anchor_m)
            self._spots.setdefault(spot, {})[rover.base] = rover.anchor_m
            self._since[rover.base] = now_s, spot
        self._expire(now_s)

    def claim(self, rover: Rover, here_m: Vector, now_s: float) -> Claim | None:
        """The nearest base that this rover's login left close by."""
        self._expire(now_s)
        near_m, owner = self._near_m, _owner(rover)
        cells = ({(v - near_m) // (2 * near_m), (v + near_m) // (2 * near_m)} for v in here_m)
        spots = (self._spots.get((owner, *cell), {}) for cell in itertools.product(*cells))
        found = [item for spot in spots for item in spot.items()]
        nearest = min(found, key=lambda item: math.dist(item[1], here_m), default=None)
        others = self._connected_near(rover, here_m)
        if nearest and math.dist(nearest[1], here_m) <= near_m:
            self._remove(nearest[0])
            return Claim(*nearest, is_sure=len(found) == 1 and others == [])
        # Its old connection may not have been found dead yet. A new virtual station starts with
        # zeros anyway, but a new relay would not.
        for other in others or ():
            if isinstance(other.base, Relay) and other.base.has_changed_lately(now_s):
                return Claim(copy.copy(other.base), here_m, is_sure=False)
        return None

    def _connected_near(self, rover: Rover, here_m: Vector) -> list[Rover] | None:
        """The connected rovers of its login around that place; None if they are too many."""
        if len(connected := self._connected[_owner(rover)]) > _CROWD:
            return None
        far_m = 2 * self._near_m
        return [r for r in connected if r.anchor_m and math.dist(r.anchor_m, here_m) <= far_m]

    def _expire(self, now_s: float) -> None:
        while self._since:
            base, (since_s, _) = next(iter(self._since.items()))
            if now_s - since_s < KEPT_S and len(self._since) <= _MOST:
                return
            self._remove(base)

    def _remove(self, base: _Base) -> None:
        _, spot = self._since.pop(base)
        del self._spots[spot][base]
        if not self._spots[spot]:
            del self._spots[spot]


def _owner(rover: Rover) -> Hashable:
    """What tells a rover again. Not its address, which a mobile network changes."""
    mountpoint, client = rover.mountpoint, rover.client
    # A virtual station's phases depend on its mountpoint's settings, which a reload may change.
    return (
        mountpoint if mountpoint.observations else mountpoint.name,
        client.user,
        client.user_agent,
    )
