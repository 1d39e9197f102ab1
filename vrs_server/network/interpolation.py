"""One master's corrections as a field over the ground, continuous in time.

Whenever knowledge steps (an integer fixed, a station come or gone), the step is held back as a
layer of its own, which then decays. What the sky itself does passes through at once. A satellite
that joins the corrected ones has nothing held back, so its correction starts anew.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers, Records
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.engine.offsets import fading
from vrs_server.engine.station import Station
from vrs_server.network import kriging
from vrs_server.network.baseline import HIGH_SINE, STEP_S
from vrs_server.network.baseline_corrections import BaselineCorrections
from vrs_server.network.layout import Layout
from vrs_server.network.residuals import IS_GLONASS, SLANT, UP, WET, Residuals
from vrs_server.network.solution import DISPERSIVE
from vrs_server.network.variograms import LEAST_SCALES, USUAL_SCALES

FEWEST_CORRECTED = 5
_RISE_S, _FALL_S = 120.0, 600.0
_JOIN_M, _LEAVE_M = 0.10, 0.20  # the standard error of a float's delay, over its slant factor
_MOST_OUTVOTED = 0.15
_SPENT = 0.005


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    """The corrections around a master at one epoch. Flags and times are by satellite."""

    layers: dict[Layout, Floats]
    """Kriging coefficients, by satellite, part and node."""
    live: Layout | None
    """The stations that are measuring now."""
    corrected: Flags
    corrected_since_s: Floats
    """When each last joined the corrected ones."""
    correctable: Flags
    """The satellites above 15° that are corrected, or that half of the neighbours track."""
    scales: Floats
    """The variogram of each part at 1 km and the zenith (m²), as last measured while live."""
    measured: Floats | None = None
    """The coefficients of `live` with nothing held back."""

    def reaches(self, sites: Records) -> Flags:
        """By site, whether any correction applies there."""
        reached = np.zeros(len(sites), np.bool_)
        for layout in self.layers:
            reached |= layout.locate(sites)[:, 4] > 0
        return reached

    def at(self, sites: Records, sats: Integers) -> Floats:
        """The correction (m) by site, satellite and part."""
        total_m = np.zeros((len(sites), len(sats), 2))
        for layout, coefficients in self.layers.items():
            kriging.evaluate(layout.nodes_km, coefficients, sats, layout.locate(sites), total_m)
        return total_m

    def held_back_m(self, sites: Records, sats: Integers) -> Floats:
        """By site, satellite and part: what the stations measure, less the correction applied."""
        held_m = -self.at(sites, sats)
        if self.live is None or self.measured is None:
            return np.zeros_like(held_m)
        kriging.evaluate(self.live.nodes_km, self.measured, sats, self.live.locate(sites), held_m)
        return held_m


class Interpolator:
    """One master's field, from epoch to epoch."""

    def __init__(self) -> None:
        none, never_s = np.zeros(SATELLITES, np.bool_), np.full(SATELLITES, -np.inf)
        self.field = Field({}, None, none, never_s, none, USUAL_SCALES)
        self.members: dict[Station, BaselineCorrections] = {}
        """The neighbours that the field rests on."""
        self.ratios = np.ones(SATELLITES)
        """By satellite, its dispersive variogram over that of the average one."""
        self._layouts: dict[tuple[Station, ...], Layout] = {}
        self._left: dict[Layout, float] = {}
        """Of a layout that is not live, the share of its last values that remains."""
        self._live: Floats | None = None
        self._time_s = self._measured_s = -math.inf
        self._elected_s = never_s.copy()
        """When half of the members last knew each satellite."""

    def forget_layouts(self) -> None:
        """Drop the cached layouts, because stations have moved."""
        self._layouts.clear()

    def update(
        self, own: Residuals, neighbours: Mapping[Station, BaselineCorrections], tracked: Flags
    ) -> Field:
        """The field at this epoch. `tracked` are the satellites that half the neighbours have."""
        old, time_s, sats = self.field, own.master.time_s, own.master.sky.sats
        step_s, self._time_s = time_s - self._time_s, time_s
        kept = fading(step_s, step_s)
        layers = {layout: each * kept for layout, each in old.layers.items()}
        if old.live and self._live is not None:
            layers[old.live] += (1.0 - kept) * self._live  # only what was held back decays
        self._left = {layout: self._left.get(layout, 1.0) * kept for layout in layers}

        high = own.sights[:, UP] > HIGH_SINE
        corrected, since_s = self._vote(own, neighbours, high & tracked), old.corrected_since_s
        live, scales, self._live, members = None, old.scales, None, self.members
        if corrected.sum() >= FEWEST_CORRECTED:
            live = self._layout(own, members)
            scales = self._scales(live, own, members)
            data_m = np.array([[e.leftovers_m, e.rewound_m] for e in members.values()])
            variances_m2 = np.array([each.variances_m2 for each in members.values()])
            data_m = np.ascontiguousarray(data_m.swapaxes(0, 1))
            now, then = kriging.fit(
                live.nodes_km, sats, own.sights, data_m, variances_m2, scales, 1.0
            )
            if (joined := corrected & ~old.corrected).any():
                since_s = np.where(joined, time_s, since_s)
                for each in (*layers.values(), then):
                    each[joined] = 0.0
            layers[live] = layers.get(live, 0.0) + now - then
            self._live, self._left[live] = now, 1.0
        else:
            corrected = old.corrected
        layers = {layout: each for layout, each in layers.items() if self._left[layout] > _SPENT}
        corrected = corrected & bool(layers)
        correctable = high & (tracked | corrected)
        self.field = Field(layers, live, corrected, since_s, correctable, scales, self._live)
        return self.field

    def _vote(
        self, own: Residuals, neighbours: Mapping[Station, BaselineCorrections], correctable: Flags
    ) -> Flags:
        """Choose the members, and return the satellites that half of them know well enough.

        A system that most of them lack would be as good as uncorrected in their direction. A new
        neighbour waits while its vote would cost correctable satellites, for integers yet to fix.
        A satellite that is outvoted stays for one step of the filters if any member knows it.
        """
        limits_m = np.where(self.field.corrected, _LEAVE_M, _JOIN_M) * own.sights[:, SLANT]
        votes, newcomers = np.zeros(SATELLITES), {}
        known = np.zeros(SATELLITES, np.bool_)
        for station, each in neighbours.items():
            resolves = each.fixed.reshape(-1, PER_SYSTEM).any(axis=1).repeat(PER_SYSTEM)
            knows = resolves & (each.variances_m2[:, DISPERSIVE] < limits_m**2)
            if self.field.live and station not in self.members:
                newcomers[station] = 2.001 * knows - 1.0
            else:
                votes += 2.001 * knows - 1.0
                known |= knows
        waiting = set()
        for station, own_votes in newcomers.items():
            before = correctable & (votes > 0)
            lost = before & (votes + own_votes <= 0)
            if lost.sum() > _MOST_OUTVOTED * before.sum():
                waiting.add(station)
            else:
                votes += own_votes
        self.members = {s: each for s, each in neighbours.items() if s not in waiting}
        self._elected_s[votes > 0] = self._time_s
        stays = known & self.field.corrected & (self._time_s - self._elected_s < STEP_S)
        corrected: Flags = (votes > 0) | stays
        return corrected

    def _layout(self, own: Residuals, corrections: Mapping[Station, BaselineCorrections]) -> Layout:
        if (key := tuple(corrections)) not in self._layouts:
            self._layouts[key] = Layout.of(
                own.master.site[0], [e.site[0] for e in corrections.values()]
            )
        return self._layouts[key]

    def _scales(
        self, layout: Layout, own: Residuals, corrections: Mapping[Station, BaselineCorrections]
    ) -> Floats:
        """The variograms at 1 km, from the size of the leftovers themselves."""
        time_s, scales = own.master.time_s, self.field.scales
        if (step_s := time_s - self._measured_s) < 10.0:
            return scales
        squares_m2, spans = np.zeros((SATELLITES, 2)), np.zeros(SATELLITES)
        for node_km, each in zip(layout.nodes_km[1:], corrections.values(), strict=True):
            zenith_m = each.leftovers_m / own.sights[:, (WET, SLANT)]
            known = each.fixed & np.isfinite(zenith_m).all(axis=1)
            squares_m2[known] += zenith_m[known] ** 2
            spans[known] += np.hypot(*node_km) ** kriging.POWER
        # GLONASS's orbits would be taken for weather, and change the other systems' weights.
        if not (counted := (known := spans > 0) & ~IS_GLONASS).any():
            return scales
        measured = np.maximum(squares_m2[counted].sum(axis=0) / spans[counted].sum(), LEAST_SCALES)
        self._measured_s, scales = time_s, _followed(scales, measured, step_s)
        # Half is the average: a leftover passes through zero, and says little on its own.
        ratios = np.ones(SATELLITES)
        ratios[known] = (
            0.5 + 0.5 * squares_m2[known, DISPERSIVE] / spans[known] / scales[DISPERSIVE]
        )
        self.ratios = _followed(self.ratios, ratios, step_s)
        return scales


def _followed(old: Floats, new: Floats, step_s: float) -> Floats:
    """A running mean that rises faster than it falls."""
    shares = np.minimum(step_s / np.where(new > old, _RISE_S, _FALL_S), 1.0)
    followed: Floats = old + shares * (new - old)
    return followed
