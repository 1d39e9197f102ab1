"""What is kept of own bases across restarts: a line with the version, and then JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from models.errors import InputError
from models.observations import Vector
from models.signals import SATELLITES
from vrs_server.network.residuals import SLOTS
from vrs_server.survey.displacement import Phases
from vrs_server.survey.own_base_status import BaseEvent, RoughPosition
from vrs_server.survey.result import Placement
from vrs_server.survey.watch import Anchors

_TITLE = b"vrs-server-bases "
_FIRST_LINE = _TITLE + b"1\n"
_MOST_EVENTS, _MOST_ROUGH, _MOST_EARLIER = 50, 20, 5
_SAME_TOLD_M = 0.002
_WANDERING_CHANGES, _WANDERING_S = 3, 180.0


class OtherVersionError(InputError):
    """The file is from a later release, and must be left as it is."""


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _StoredSatellite(_Stored):
    sat: int = Field(ge=0, lt=SATELLITES)
    slot: int = Field(ge=1, lt=SLOTS)
    table_m: tuple[float, float, float, float]
    direction: tuple[float, float, Annotated[float, Field(gt=0)]]


class StoredPhases(_Stored):
    """`Phases` against a held station."""

    time_s: float
    site_m: Vector
    satellites: list[_StoredSatellite] = Field(min_length=1)

    @classmethod
    def of(cls, phases: Phases) -> Self:
        columns = phases.sats, phases.slots, phases.table_m, phases.directions
        rows = zip(*(each.tolist() for each in columns), strict=True)
        satellites = [
            _StoredSatellite(sat=sat, slot=slot, table_m=table_m, direction=direction)
            for sat, slot, table_m, direction in rows
        ]
        return cls(time_s=phases.time_s, site_m=phases.site_m, satellites=satellites)

    def phases(self) -> Phases:
        rows = [(each.sat, each.slot, each.table_m, each.direction) for each in self.satellites]
        return Phases(self.time_s, self.site_m, True, *map(np.array, zip(*rows, strict=True)))


class BaseRecord(_Stored):
    """One base's coordinates and their history."""

    adopted: Placement | None = None
    """Its coordinates, unless it is known to have left them."""
    adopted_s: float | None = None
    seen_s: float = 0.0
    """When it was last known to stand on them."""
    antenna: str = ""
    """The antenna and the calibration that those are for."""
    last_m: Vector | None = None
    """The position that rovers were last given, also if it has left it."""
    last_fixed: Placement | None = None
    earlier: list[Placement] = []
    """Its last coordinates at each of the places before, whose reports may still be wanted."""
    anchors: dict[str, StoredPhases] = {}
    rough: list[RoughPosition] = []
    events: list[BaseEvent] = []

    @property
    def is_wandering(self) -> bool:
        """Whether the told position has changed several times within its last minutes."""
        return _wanders(self.rough)

    def told_until(self, time_s: float) -> tuple[RoughPosition, ...]:
        before = (each for each in self.rough if each.from_s <= time_s)
        return tuple(each._replace(until_s=min(each.until_s, time_s)) for each in before)

    def with_rough(self, result: Placement | None, until_s: float = math.inf) -> Placement | None:
        """A result with the position told last by that time, if one shift applies to it."""
        rough = self.told_until(until_s)
        told_m = rough[-1].position_m if rough and not _wanders(rough) else None
        return replace(result, rough_arp_m=told_m) if result else None

    def leave(self) -> None:
        """It stands elsewhere than on its coordinates."""
        if adopted := self.with_rough(self.adopted, self.seen_s):
            self.earlier = [*self.earlier[1 - _MOST_EARLIER :], adopted]
        self.adopted, self.adopted_s, self.anchors = None, None, {}

    def note_told(self, time_s: float, position_m: Vector) -> None:
        rough = self.rough
        if rough and math.dist(rough[-1].position_m, position_m) < _SAME_TOLD_M:
            rough[-1] = rough[-1]._replace(until_s=time_s)
            return
        rough.append(RoughPosition(time_s, time_s, position_m))
        if len(rough) > _MOST_ROUGH:  # few points can have been measured on the shortest
            older = rough[: -_WANDERING_CHANGES - 1]
            rough.remove(min(older, key=lambda each: each.until_s - each.from_s))

    def forget_told_before(self, time_s: float) -> None:
        """What it told until then was of another place."""
        later = (each for each in self.rough if each.until_s >= time_s)
        self.rough = [each._replace(from_s=max(each.from_s, time_s)) for each in later]

    def note_event(self, event: BaseEvent) -> None:
        self.events = [*self.events[1 - _MOST_EVENTS :], event]

    def keep_anchors(self, anchors: Anchors | None) -> None:
        by_station = anchors.phases.items() if anchors else ()
        self.anchors = {key: StoredPhases.of(each) for key, each in by_station if len(each.sats)}

    def former(self) -> Anchors | None:
        """The anchors by which a watch can find that it still stands on its coordinates."""
        phases = {key: each.phases() for key, each in self.anchors.items()}
        return Anchors(self.adopted.arp_m, phases) if self.adopted and phases else None


def _wanders(rough: Sequence[RoughPosition]) -> bool:
    is_changing = len(rough) > _WANDERING_CHANGES
    return is_changing and rough[-1].until_s - rough[-_WANDERING_CHANGES].from_s < _WANDERING_S


_RECORDS = TypeAdapter(dict[str, BaseRecord])


def pack(records: Mapping[str, BaseRecord]) -> bytes:
    """`records` are by mountpoint, in upper case."""
    return _FIRST_LINE + _RECORDS.dump_json(dict(records)) + b"\n"


def unpack(data: bytes) -> dict[str, BaseRecord]:
    """Raises InputError with the cause, in words that follow a file's name."""
    line, _, body = data.removeprefix(b"\xef\xbb\xbf").partition(b"\n")
    if line.strip() == _FIRST_LINE.strip():
        try:
            return _RECORDS.validate_json(body)
        except ValidationError:
            pass
    elif line.startswith(_TITLE) and line.removeprefix(_TITLE).strip().isdigit():
        raise OtherVersionError("is of another version; this release reads version 1")
    raise InputError("is damaged")
