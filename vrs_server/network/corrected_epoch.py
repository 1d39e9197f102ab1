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
from models.signals import LETTERS, PER_SYSTEM, SATELLITES
from ntrip import rtcm
from vrs_server.engine.local_ionosphere import HIGH_SINE, L1_M_PER_TECU
from vrs_server.engine.master import MasterEpoch, of_satellites
from vrs_server.engine.offsets import HandoverOffsets
from vrs_server.engine.station import Station
from vrs_server.engine.virtual import VirtualStation, ids_of, sites_of
from vrs_server.network import kriging
from vrs_server.network.expected_error import ZenithErrors, along_sights, in_network
from vrs_server.network.interpolation import Field
from vrs_server.network.residuals import IS_GLONASS
from vrs_server.network.solution import DISPERSIVE, GEOMETRIC
from vrs_server.network.variograms import Variograms

_ALONE_KM = np.zeros((1, 2))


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
    """What a master's resolved baseline says of the station at its other end."""

    fixed: Flags
    """By satellite."""
    leftovers_m: Floats
    """By satellite of the master's sky and part: the neighbour minus it, less the models."""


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

    def can_hand_over(self, fixed: Flags) -> bool:
        """Whether a baseline with these integers keeps all its corrected satellites above 15°."""
        return _are_fixed(self.field.corrected, self.field.correctable, fixed)

    def split(
        self, virtuals: Sequence[VirtualStation]
    ) -> Iterator[tuple["View", list[VirtualStation]]]:
        """The virtual stations in groups that get the same satellites and ambiguities."""
        reached = self.field.reaches(sites_of(virtuals)) if self.weight else itertools.repeat(False)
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
        return of_satellites(self.master, sats)

    def without_network(self) -> "CorrectedEpoch":
        """The epoch as it would be if the master had no neighbours."""
        field = replace(self.field, layers={}, live=None)
        return replace(self, field=field, neighbours={}, transition=None)

    def quality(self, virtual: VirtualStation) -> Quality:
        stations, errors_m = self.zenith_errors_m([virtual])
        mode = Mode.NETWORK if stations[0] > 1 else Mode.FORECAST
        return Quality(mode, int(stations[0]), *errors_m[0].tolist())

    def zenith_errors_m(self, virtuals: Sequence[VirtualStation]) -> tuple[Integers, Floats]:
        """By virtual station: how many stations help it, and the standard error of each part, for
        the average satellite."""
        errors = self._zenith_errors(virtuals, self._alone_m(virtuals))
        return errors.stations, errors.average_m

    def slant_errors_m(
        self, virtuals: Sequence[VirtualStation], sats: Integers
    ) -> tuple[Integers, Floats]:
        """The same, with the errors by virtual station, part and satellite.

        A satellite that most neighbours have yet to fix is promised no more than the forecast.
        """
        alone_m, master = self._alone_m(virtuals), self.master
        stations, errors_m, groups, _ = self._zenith_errors(virtuals, alone_m)
        fixed = np.array([each.fixed for each in self.neighbours.values()], np.bool_)
        sky = master.sky.sats, master.paths.directions, fixed.reshape(-1, SATELLITES)
        factors = self.variograms.factors
        return stations, along_sights(errors_m, groups, alone_m, sats, *sky, factors)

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

    def _zenith_errors(self, virtuals: Sequence[VirtualStation], alone_m: Floats) -> ZenithErrors:
        field, transition, roughness = self.field, self.transition, self.variograms.roughness
        if field.live is None or (transition and not transition.to_network):
            return ZenithErrors(np.ones(len(virtuals), np.int64), alone_m[None])
        weight = float(transition.weight) if transition else 1.0
        return in_network(field, field.live, sites_of(virtuals), alone_m, roughness, weight)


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
        sats = np.array(sorted(set(master.cells["sat"].tolist())), np.int64)
        stations, errors_m = self.epoch.slant_errors_m(virtuals, sats)
        if self.corrected:  # a newly fixed satellite's correction takes a minute to fade in
            held_m = self.epoch.field.held_back_m(sites_of(virtuals), sats)
            errors_m = np.hypot(errors_m, held_m.transpose(0, 2, 1))
        return rtcm.encode_residuals(ids_of(virtuals), master.time_s, stations, sats, errors_m)


@compiled
def _are_fixed(corrected: Flags, correctable: Flags, fixed: Flags) -> bool:
    """GLONASS does not count, since no handover keeps its ambiguities."""
    are_fixed = True
    for sat in range(len(fixed)):
        are_fixed &= fixed[sat] or IS_GLONASS[sat] or not (corrected[sat] and correctable[sat])
    return are_fixed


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
