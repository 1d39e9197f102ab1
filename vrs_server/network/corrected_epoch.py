"""A master's epoch with the network's corrections, and as each group of its rovers gets it."""

import enum
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.compiled import Bytes, Flags, Floats, Integers, Records, compiled
from models.signals import LETTERS, PER_SYSTEM
from ntrip import rtcm
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.master import MasterEpoch, select
from vrs_server.engine.offsets import HandoverOffsets
from vrs_server.engine.station import Station
from vrs_server.engine.virtual import VirtualStation, ids_of, sites_of
from vrs_server.network import kriging
from vrs_server.network.interpolation import Field
from vrs_server.network.residuals import IS_GLONASS, L1_M_PER_TECU, slant
from vrs_server.network.solution import DISPERSIVE, GEOMETRIC
from vrs_server.network.variograms import Variograms

_ALONE_KM = np.zeros((1, 2))
_WORTHWHILE = 0.9
_ROUGHEST = 2.0  # times the master's error alone, which is where a rough sky leaves a rover


class Mode(enum.StrEnum):
    NETWORK = "network"
    FORECAST = "forecast"


@dataclass(frozen=True, slots=True)
class Quality:
    """What one virtual station's corrections rest on, and their expected error."""

    mode: Mode
    stations: int
    geometric_m: float
    """The standard error of a range at the zenith, as is the next, on L1."""
    dispersive_m: float

    @property
    def error_m(self) -> float:
        return math.hypot(self.geometric_m, self.dispersive_m)


class Neighbour(NamedTuple):
    """What a master's resolved baseline says of the station at its other end, by satellite."""

    fixed: Flags
    leftovers_m: Floats
    """By satellite and part: the neighbour minus the master, less the models."""


class Transition(NamedTuple):
    """How far a mountpoint's rovers are on the way between forecast and network mode."""

    to_network: bool
    weight: float
    """The share of the corrections that they get."""
    sats: Flags
    """The satellites that they get while that is not zero."""
    since_s: float
    """When the weight last left zero."""


@dataclass(frozen=True, eq=False)
class CorrectedEpoch:
    """All that is needed to make one epoch of any virtual station of this master."""

    station: Station
    master: MasterEpoch
    field: Field
    neighbours: dict[Station, Neighbour]
    variograms: Variograms
    transition: Transition | None = None
    """None if the field applies as it is."""

    @property
    def weight(self) -> float:
        """The share of the field that rovers get."""
        return self.transition.weight if self.transition else float(bool(self.field.layers))

    def during(self, transition: Transition) -> "CorrectedEpoch":
        """The epoch as rovers get it on their way between the modes."""
        return CorrectedEpoch(
            self.station, self.master, self.field, self.neighbours, self.variograms, transition
        )

    @cached_property
    def held(self) -> Flags:
        """The corrected satellites above 15° whose ambiguities a handover can keep."""
        held: Flags = self.field.corrected & self.field.correctable & ~IS_GLONASS
        return held

    def split(
        self, virtuals: Sequence[VirtualStation]
    ) -> Iterator[tuple["View", list[VirtualStation]]]:
        """The virtual stations in groups that get the same satellites and ambiguities."""
        reached = (
            self.field.reaches(sites_of(virtuals)).tolist()
            if self.weight
            else itertools.repeat(False)
        )
        groups: defaultdict[tuple[bool, HandoverOffsets | None], list[VirtualStation]]
        groups = defaultdict(list)
        for virtual, corrected in zip(virtuals, reached, strict=False):
            groups[corrected, virtual.source.offsets].append(virtual)
        for (corrected, offsets), members in groups.items():
            yield self.view(corrected, offsets), members

    def view(self, corrected: bool, offsets: HandoverOffsets | None = None) -> "View":
        master = self._corrected if corrected else self.master
        return View(self, offsets.applied(master) if offsets else master, corrected)

    @cached_property
    def _corrected(self) -> MasterEpoch:
        """The epoch without the satellites that the network cannot correct."""
        sats = self.transition.sats if self.transition else self.field.corrected
        return select(self.master, sats[self.master.cells["sat"]].nonzero()[0])

    def without_network(self) -> "CorrectedEpoch":
        """The epoch as it would be if the master had no neighbours."""
        field = replace(self.field, layers={}, live=None)
        return replace(self, field=field, neighbours={}, transition=None)

    def quality(self, virtual: VirtualStation) -> Quality:
        stations, errors_m = self.zenith_errors_m([virtual])
        mode = Mode.NETWORK if stations[0] > 1 else Mode.FORECAST
        return Quality(mode, int(stations[0]), *errors_m[0].tolist())

    def zenith_errors_m(self, virtuals: Sequence[VirtualStation]) -> tuple[Integers, Floats]:
        """By virtual station: how many stations help it, and the standard error of each part."""
        return self._zenith_errors_m(virtuals, self._alone_m(virtuals))

    def slant_errors_m(
        self, virtuals: Sequence[VirtualStation], sats: Integers
    ) -> tuple[Integers, Floats]:
        """The same, with the errors by virtual station, part and satellite.

        A satellite that most neighbours have yet to fix is promised no more than the forecast.
        """
        alone_m, neighbours = self._alone_m(virtuals), self.neighbours.values()
        stations, errors_m = self._zenith_errors_m(virtuals, alone_m)
        fixed = 2 * sum(each.fixed[sats] for each in neighbours) > len(neighbours)
        errors_m = np.where(fixed, errors_m[..., None], np.maximum(errors_m, alone_m)[..., None])
        slots = np.searchsorted(self.master.sky.sats, sats)
        up = np.maximum(self.master.paths.directions[0, slots, 2], 0.1)
        return stations, errors_m * np.array([1.0 / up, self.variograms.factors[sats] * slant(up)])

    def rms_errors_m(
        self, virtuals: Sequence[VirtualStation], systems: str
    ) -> tuple[Integers, Floats]:
        """By virtual station: how many stations help it, and the RMS standard error on L1 of the
        satellites above 15° that are sent, of the systems with these letters."""
        sats, up = self.master.sky.sats, self.master.paths.directions[0, :, 2]
        is_wanted = np.array([letter in systems for letter in LETTERS])
        counted = (up > HIGH_SINE) & is_wanted[sats // PER_SYSTEM]
        if self.weight:
            counted &= (self.transition.sats if self.transition else self.field.corrected)[sats]
        counted |= not counted.any()
        stations, errors_m = self.slant_errors_m(virtuals, sats[counted])
        return stations, np.sqrt(np.square(errors_m).sum(axis=1).mean(axis=1))

    def _alone_m(self, virtuals: Sequence[VirtualStation]) -> Floats:
        """The standard errors at the zenith with the master alone, by virtual station and part."""
        master_m, places = self.master.site.item(0)[:3], np.zeros((len(virtuals), 5))
        places[:, 0] = [math.dist(virtual.focus_m, master_m) / 1000 for virtual in virtuals]
        scales = self.variograms.own_scales.copy()
        if self.field.live:
            measured = self.field.scales
            own = scales[DISPERSIVE] * self.variograms.is_measured
            scales[:] = measured[GEOMETRIC], max(measured[DISPERSIVE], own)
        return kriging.errors_m(_ALONE_KM, places, scales)

    def _zenith_errors_m(
        self, virtuals: Sequence[VirtualStation], alone_m: Floats
    ) -> tuple[Integers, Floats]:
        live, transition, roughness = self.field.live, self.transition, self.variograms.roughness
        if live is None or (transition and not transition.to_network):
            return np.ones(len(virtuals), np.int64), alone_m
        places = live.locate(sites_of(virtuals))
        reach, errors_m = places[:, 4], kriging.errors_m(live.nodes_km, places, self.field.scales)
        better = np.hypot(*errors_m.T) < _WORTHWHILE * np.hypot(*alone_m.T)
        helps = (reach > _WORTHWHILE) | (better & (reach > 0))
        errors_m = np.minimum(roughness * errors_m, np.maximum(errors_m, _ROUGHEST * alone_m))
        # The stations' calm says less and less of a place outside them.
        errors_m += (1.0 - reach[:, None]) * np.maximum(alone_m - errors_m, 0.0)
        if transition:
            errors_m += (1.0 - transition.weight) * (alone_m - errors_m)
        return np.where(helps, len(live.nodes_km), 1), np.where(reach[:, None], errors_m, alone_m)


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """A corrected epoch as one group of rovers gets it; the engine's `Corrections`."""

    epoch: CorrectedEpoch
    master: MasterEpoch
    """With the group's satellites and handover offsets."""
    corrected: bool

    @property
    def corrected_since_s(self) -> Floats | None:
        if not self.corrected:
            return None
        since_s, transition = self.epoch.field.corrected_since_s, self.epoch.transition
        # A correction that was there when the weight left zero came in without a step.
        return np.where(since_s > transition.since_s, since_s, -np.inf) if transition else since_s

    def correct(self, master: MasterEpoch, values: Floats, sites: Records) -> None:
        if self.corrected:
            corrections_m = self.epoch.field.at(sites, master.sky.sats)
            if self.epoch.transition:
                corrections_m *= self.epoch.weight
            add_corrections(values, corrections_m, master.slots, master.delays_m_per_tecu)

    def residual_messages(self, master: MasterEpoch, virtuals: Sequence[VirtualStation]) -> Bytes:
        sats = np.unique(master.cells["sat"]).astype(np.int64)
        stations, errors_m = self.epoch.slant_errors_m(virtuals, sats)
        if self.corrected:  # a newly fixed satellite's correction takes a minute to fade in
            held_m = self.epoch.field.held_back_m(sites_of(virtuals), sats)
            errors_m = np.hypot(errors_m, held_m.transpose(0, 2, 1))
        return rtcm.encode_residuals(ids_of(virtuals), master.time_s, stations, sats, errors_m)


@compiled
def add_corrections(
    values: Floats, corrections_m: Floats, slots: Integers, per_tecu_m: Floats
) -> None:
    """Add corrections by site, satellite and part to the codes and phases of `move`."""
    for i in range(len(corrections_m)):
        for c in range(len(slots)):
            geometric_m = corrections_m[i, slots[c], 0]
            dispersive_m = corrections_m[i, slots[c], 1] * per_tecu_m[c] * (1.0 / L1_M_PER_TECU)
            values[0, i, c] += geometric_m + dispersive_m
            values[1, i, c] += geometric_m - dispersive_m
