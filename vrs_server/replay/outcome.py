"""The tally of a virtual station's epochs, and the summary that is made of it."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from models import gpstime
from models.compiled import Records
from models.coordinates import to_degrees
from models.frames.frame import Frame
from models.observations import Vector
from models.positions import format_angles
from models.signals import PER_SYSTEM
from models.utm import to_utm, zone_of
from vrs_server.engine.station import Station
from vrs_server.engine.virtual import VirtualStation
from vrs_server.network.corrected_epoch import Mode
from vrs_server.replay.offline_rover import Served

_ERROR_EVERY_S, _FIRST_ERRORS = 300.0, 20


@dataclass
class Outcome:
    """What a replay gave at the position that was asked for."""

    position_m: Vector = (0.0, 0.0, 0.0)
    first_s: float = math.inf
    last_s: float = -math.inf
    steps_s: Counter[float] = field(default_factory=Counter)
    """How often each time between two epochs occurs."""
    longest_gap_s: float = 0.0
    gap_from_s: float = 0.0
    masters: Counter[str] = field(default_factory=Counter)
    """Epochs written, by the master's code."""
    stations: dict[str, Station] = field(default_factory=dict)
    """The masters, by code."""
    places_m: dict[str, Vector] = field(default_factory=dict)
    tropospheres: Counter[str] = field(default_factory=Counter)
    ionospheres: Counter[str] = field(default_factory=Counter)
    modes: Counter[str] = field(default_factory=Counter)
    errors_m: list[float] = field(default_factory=list)
    """The expected error of each epoch."""
    written: Counter[int] = field(default_factory=Counter)
    """By system: the epochs that hold it."""
    screened_out: Counter[int] = field(default_factory=Counter)
    """By system: the epochs in which the master observed it, but no satellite was usable."""
    withheld: Counter[int] = field(default_factory=Counter)
    """By system: the epochs in which it was usable, but not sent."""
    offsets_km: dict[VirtualStation, float] = field(default_factory=dict)
    """The offset of each pseudo-reference station that was told, in their order."""
    frame: Frame | None = None
    """The frame of the stations, and so of the virtual position, if declared throughout."""
    warnings: list[str] = field(default_factory=list)
    _judged: tuple[Station | None, float] = None, -math.inf

    def count(self, served: Served) -> None:
        epoch, view, _, virtual = served.made
        station, time_s, self.position_m = view.epoch.station, epoch.time_s, served.position_m
        if self.masters:
            step_s = time_s - self.last_s
            self.steps_s[round(step_s, 2)] += 1
            if step_s > self.longest_gap_s:
                self.longest_gap_s, self.gap_from_s = step_s, self.last_s
        if served.frame is None or not self.masters:
            self.frame = served.frame
        self.first_s, self.last_s = min(self.first_s, time_s), time_s
        self.masters[station.code] += 1
        self.stations[station.code] = station
        self.places_m[station.code] = view.master.site.item(0)[:3]
        if virtual.offset:
            self.offsets_km[virtual] = virtual.offset_m / 1000
        self.tropospheres[station.troposphere.name] += 1
        self.ionospheres[station.ionosphere.name] += 1
        self._count_quality(served)
        self._count_systems(served)

    def _count_quality(self, served: Served) -> None:
        epoch, view, _, virtual = served.made
        # Without the network the error changes slowly, and working it out is a large part of an
        # epoch's cost.
        master, judged_s = self._judged
        is_due = epoch.time_s - judged_s >= _ERROR_EVERY_S or len(self.errors_m) < _FIRST_ERRORS
        if view.corrected or is_due or master is not view.epoch.station:
            quality = view.epoch.quality(virtual)
            self._judged = None if view.corrected else view.epoch.station, epoch.time_s
            self.errors_m.append(quality.error_m)
            self.modes[quality.mode if view.corrected else Mode.FORECAST] += 1
        else:
            self.errors_m.append(self.errors_m[-1])
            self.modes[Mode.FORECAST] += 1

    def _count_systems(self, served: Served) -> None:
        usable, sent = (
            _systems(served.made.view.epoch.master.cells),
            _systems(served.made.epoch.cells),
        )
        for system in sent:
            self.written[system] += 1
        for system in usable - sent:
            self.withheld[system] += 1
        for system in () if served.observed is None else _systems(served.observed) - usable:
            self.screened_out[system] += 1

    @property
    def step_s(self) -> float | None:
        """The usual time between the epochs; None if there is only one."""
        return self.steps_s.most_common(1)[0][0] if self.steps_s else None

    def distance_km(self, code: str) -> float:
        return math.dist(self.places_m[code], self.position_m) / 1000

    def lines(self) -> list[str]:
        return [*self.opening(), *self.details()]

    def opening(self) -> list[str]:
        """What a surveyor must check, for the top of the summary and for a RINEX header."""
        lat_deg, lon_deg, height_m = to_degrees(self.position_m)
        places = [f"  or {lat_deg:.9f} {lon_deg:.9f}; the height is ellipsoidal"]
        if zone := zone_of(self.position_m):
            grid = to_utm(self.position_m, zone)
            places.append(f"  or UTM {zone} {grid.east_m:.3f} {grid.north_m:.3f}")
        distances = (f"{self.distance_km(c):,.1f} km to {c}" for c, _ in self.masters.most_common())
        usual_m, most_m = np.percentile(self.errors_m, [50, 95])
        return [
            f"Position: {format_angles(self.position_m)}, height {height_m:z.3f} m",
            *places,
            f"Master: {listed(self.masters)}",
            f"Distance: {'; '.join(distances)}",
            f"Mode: {listed(self.modes)}",
            f"Expected error: {100 * usual_m:.1f} cm, at most {100 * most_m:.1f} cm in 95 % of "
            "the epochs (1 sigma, L1 range at the zenith)",
            *(f"warning: {warning}" for warning in self.warnings),
        ]

    def details(self) -> list[str]:
        first, last = gpstime.to_text(self.first_s), gpstime.to_text(self.last_s)
        return [
            f"{self.masters.total():,} epochs, {first} to {last} GPS time, "
            f"at most {self.longest_gap_s:.6g} s apart",
            *self.datum_lines(),
            f"Troposphere: {listed(self.tropospheres)}",
            f"Ionosphere: {listed(self.ionospheres)}",
        ]

    def datum_lines(self) -> list[str]:
        """What the position in the file means: its frame, and any offset."""
        frame = f"Frame: {self.frame or 'that of the stations, which is not declared'}"
        if not (told_km := list(self.offsets_km.values())):
            return [frame]
        if len(told_km) == 1:
            return [frame, f"Offset: {told_km[0]:.1f} km toward the master"]
        span = f"{min(told_km):.1f} to {max(told_km):.1f} km"
        return [frame, f"Offset: {span} toward the master, at {len(told_km)} positions in turn"]


def listed(counts: Counter[str]) -> str:
    return "; ".join(f"{what} ({count:,})" for what, count in counts.most_common())


def _systems(cells: Records) -> set[int]:
    return set((cells["sat"] // PER_SYSTEM).tolist())
