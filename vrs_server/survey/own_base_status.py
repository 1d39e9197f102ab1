"""How a surveyor's own base stands, as plain values for the API and the console."""

import enum
from dataclasses import dataclass
from typing import Literal, NamedTuple

from models.observations import Vector
from vrs_server.survey.result import Placement

EventKind = Literal["placed", "refined", "confirmed", "moved", "doubted"]


class BaseState(enum.StrEnum):
    """Only a base that is `PLACED` is master to anybody."""

    OFFLINE = "offline"
    """It sends nothing, which is no fault."""
    WAITING = "waiting"
    """It sends, but something that its survey needs is lacking."""
    PLACING = "placing"
    CHECKING = "checking"
    """It has coordinates, and has yet to show that it still stands there."""
    PLACED = "placed"


class RoughPosition(NamedTuple):
    """An ECEF position that the base itself told, and the GPS times between which it did."""

    from_s: float
    until_s: float
    position_m: Vector


class BaseEvent(NamedTuple):
    """A change in a base's coordinates, or in the trust in them, at a GPS time."""

    time_s: float
    kind: EventKind
    text: str
    shift_m: Vector | None = None
    """East, north and up, from the coordinates before."""


@dataclass(frozen=True, slots=True, kw_only=True)
class BaseStatus:
    """One base of a source with `survey = true`."""

    mountpoint: str
    code: str | None
    """Its code among the core's stations, while it is one of them."""
    state: BaseState
    detail: str
    users: frozenset[str]
    """The accounts that it is kept to. Empty means everyone."""
    position_m: Vector | None
    """The best that is known, which at first may be tens of metres off."""
    observed_s: float
    latest: Placement | None
    """The result so far of the survey in progress."""
    adopted: Placement | None
    """The coordinates that are in force, or are being checked."""
    adopted_s: float | None
    is_in_network: bool
    rough: tuple[RoughPosition, ...]
    """What it told while it stood here, oldest first."""
    is_wandering: bool
    """Its told position keeps changing, so no one shift corrects the points measured on it."""
    events: tuple[BaseEvent, ...]
    """Oldest first."""
    earlier: tuple[Placement, ...] = ()
    """Its coordinates at the last few places where it stood before, oldest first."""
