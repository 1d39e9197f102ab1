"""The frame that each mountpoint delivers.

The engine works in the stations' frame. A rover's result is the position that it is told plus the
vector that it measures, so telling another position is all that it takes to deliver another frame.

The shift is fixed when the virtual station is placed. With `follow` it stays that of the first
position, which by the plate's rotation is about 5 mm off for each 100 km driven. A rover where no
velocity is known gets no data.
"""

import math
from dataclasses import dataclass

from models.frames.frame import SIRGAS2000, Frame, to_year
from models.frames.transform import NoVelocityError, modelled_shift_m
from models.frames.velocity import VelocityGrid
from models.observations import Vector
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.engine.virtual import NO_SHIFT, VirtualStation

_SAME_SHIFT_M = 0.001


@dataclass(frozen=True, slots=True)
class Datum:
    """The stations' frame if it is declared, and the velocities that lead from it to another."""

    frame: Frame | None = None
    grid: VelocityGrid | None = None

    def shift_m(self, mountpoint: Mountpoint, position_m: Vector, time_s: float) -> Vector | None:
        """From the stations' frame to the mountpoint's at that time. None if it is not known."""
        if mountpoint.frame is None:
            return NO_SHIFT
        if self.frame is None:
            return None
        target = SIRGAS2000
        if mountpoint.frame != SIRGAS2000.name:
            target = Frame(mountpoint.frame, to_year(time_s))
        try:
            x_m, y_m, z_m = modelled_shift_m(position_m, self.frame, target, self.grid).tolist()
        except NoVelocityError:
            return None
        return x_m, y_m, z_m

    def differs(self, old: "Datum") -> bool:
        """Whether the stations are now declared to be in another frame than before."""
        return bool(self.frame and old.frame and not self.frame.agrees(old.frame))

    def fits(self, virtual: VirtualStation, mountpoint: Mountpoint, time_s: float) -> bool:
        """Whether a station placed earlier still delivers the mountpoint's frame."""
        shift_m = self.shift_m(mountpoint, virtual.place_m, time_s)
        return shift_m is not None and math.dist(shift_m, virtual.shift_m) < _SAME_SHIFT_M
