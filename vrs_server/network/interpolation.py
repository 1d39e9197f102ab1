"""One master's corrections as a field over the ground, continuous in time.

Whenever knowledge steps (an integer fixed, a station come or gone), the step is held back as a
layer of its own, which then decays. What the sky itself does passes through at once. A satellite
that joins the corrected ones has nothing held back, so its correction starts anew.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.signals import SATELLITES
from vrs_server.engine.offsets import fading
from vrs_server.engine.station import Station
from vrs_server.network import kriging
from vrs_server.network.baseline import HIGH_SINE
from vrs_server.network.baseline_corrections import (
    LEFTOVERS,
    REWOUND,
    VARIANCES,
    BaselineCorrections,
)
from vrs_server.network.election import vote
from vrs_server.network.layout import Layout
from vrs_server.network.residuals import IS_GLONASS, SLANT, UP, WET, Residuals
from vrs_server.network.solution import DISPERSIVE
from vrs_server.network.variograms import LEAST_SCALES, USUAL_SCALES

FEWEST_CORRECTED = 5
_RISE_S, _FALL_S = 120.0, 600.0
_NONE = np.zeros(SATELLITES, np.bool_)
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
        never_s = np.full(SATELLITES, -np.inf)
        self.field = Field({}, None, _NONE, never_s, _NONE, USUAL_SCALES)
        self.members: dict[Station, BaselineCorrections] = {}
        """The neighbours that the field rests on."""
        self.ratios = np.ones(SATELLITES)
        """By satellite, its dispersive variogram over that of the average one."""
        self._layouts: dict[tuple[Station, ...], Layout] = {}
        self._left: dict[Layout, float] = {}
        """Of a layout that is not live, the share of its last values that remains."""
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
        layers = {}
        for layout, each in old.layers.items():
            if layout is old.live and old.measured is not None:  # only what was held back decays
                layers[layout] = _approached(each, old.measured, kept)
            else:
                layers[layout] = each * kept
        self._left = {layout: self._left.get(layout, 1.0) * kept for layout in layers}

        tables = np.empty((VARIANCES + 1, len(neighbours), SATELLITES, 2))
        fixed = np.empty((len(neighbours), SATELLITES), np.bool_)
        for row, found in enumerate(neighbours.values()):
            tables[:, row], fixed[row] = found.tables[: VARIANCES + 1], found.fixed
        is_member = np.array([not old.live or s in self.members for s in neighbours], np.bool_)
        ballot = tables[VARIANCES], fixed, is_member, tracked, old.corrected, self._elected_s
        corrected = vote(sats, own.sights, *ballot, time_s)
        self.members = dict(itertools.compress(neighbours.items(), is_member.tolist()))
        if len(self.members) < len(neighbours):
            tables, fixed = tables.compress(is_member, axis=1), fixed.compress(is_member, axis=0)

        live, scales, measured, since_s = None, old.scales, None, old.corrected_since_s
        if np.count_nonzero(corrected) >= FEWEST_CORRECTED:
            live = self._layout(own, self.members)
            scales = self._scales(live, own, tables[LEFTOVERS], fixed)
            data_m, variances_m2 = tables[:VARIANCES], tables[VARIANCES]
            fitted = kriging.fit(live.nodes_km, sats, own.sights, data_m, variances_m2, scales, 1.0)
            measured, then = fitted[LEFTOVERS].copy(), fitted[REWOUND]
            if np.count_nonzero(joined := corrected > old.corrected):
                since_s = np.where(joined, time_s, since_s)
                for each in (*layers.values(), then):
                    each[joined] = 0.0
            change = np.subtract(measured, then, out=then)
            layers[live] = layers.get(live, 0.0) + change
            self._left[live] = 1.0
        else:
            corrected = old.corrected
        layers = {layout: each for layout, each in layers.items() if self._left[layout] > _SPENT}
        corrected = corrected if layers else _NONE
        correctable = (own.sights[:, UP] > HIGH_SINE) & (tracked | corrected)
        self.field = Field(layers, live, corrected, since_s, correctable, scales, measured)
        return self.field

    def _layout(self, own: Residuals, corrections: Mapping[Station, BaselineCorrections]) -> Layout:
        if (key := tuple(corrections)) not in self._layouts:
            self._layouts[key] = Layout.of(
                own.master.site[0], [e.site[0] for e in corrections.values()]
            )
        return self._layouts[key]

    def _scales(self, layout: Layout, own: Residuals, leftovers_m: Floats, fixed: Flags) -> Floats:
        """The variograms at 1 km, from the size of the members' leftovers themselves."""
        time_s, scales = own.master.time_s, self.field.scales
        if (step_s := time_s - self._measured_s) < 10.0:
            return scales
        squares_m2, spans = _squares_m2(layout.nodes_km, own.sights, leftovers_m, fixed)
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


def _approached(coefficients: Floats, target: Floats, kept: float) -> Floats:
    """The coefficients with only the share `kept` left of their distance from `target`."""
    result = coefficients - target
    result *= kept
    result += target
    return result


@compiled
def _squares_m2(
    nodes_km: Floats, sights: Floats, leftovers_m: Floats, fixed: Flags
) -> tuple[Floats, Floats]:
    """By satellite, summed over the members that have fixed it: each part's square at the zenith,
    and the variogram of unit scale at their distances."""
    squares_m2, spans = np.zeros((SATELLITES, 2)), np.zeros(SATELLITES)
    for i in range(len(fixed)):
        span = math.hypot(nodes_km[i + 1, 0], nodes_km[i + 1, 1]) ** kriging.POWER
        for sat in range(SATELLITES):
            if fixed[i, sat]:
                geometric_m = leftovers_m[i, sat, 0] / sights[sat, WET]
                dispersive_m = leftovers_m[i, sat, 1] / sights[sat, SLANT]
                if np.isfinite(geometric_m + dispersive_m):
                    squares_m2[sat, 0] += geometric_m**2
                    squares_m2[sat, 1] += dispersive_m**2
                    spans[sat] += span
    return squares_m2, spans


def _followed(old: Floats, new: Floats, step_s: float) -> Floats:
    """A running mean that rises faster than it falls."""
    shares = np.minimum(step_s / np.where(new > old, _RISE_S, _FALL_S), 1.0)
    followed: Floats = old + shares * (new - old)
    return followed
