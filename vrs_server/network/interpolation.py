"""One master's corrections as a field over the ground, continuous in time.

Whenever knowledge steps (an integer fixed, a station come or gone), the step is held back as a
layer of its own, which then decays. What the sky itself does passes through at once. A satellite
that joins the corrected ones has nothing held back, so its correction starts anew.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.signals import SATELLITES
from vrs_server.engine.offsets import fading
from vrs_server.engine.station import Station
from vrs_server.network import kriging
from vrs_server.network.baseline_corrections import (
    LEFTOVERS,
    REWOUND,
    BaselineCorrections,
)
from vrs_server.network.election import correctable, vote
from vrs_server.network.layout import Layout
from vrs_server.network.residuals import IS_GLONASS, SLANT, WET, Residuals
from vrs_server.network.solution import DISPERSIVE
from vrs_server.network.variograms import LEAST_SCALES, USUAL_SCALES

FEWEST_CORRECTED = 5
_RISE_S, _FALL_S = 120.0, 600.0
_NONE = np.zeros(SATELLITES, np.bool_)
_SPENT = 0.005
_KEEP_ROW_S = 1800.0  # by then nothing is left of a satellite's correction


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    """The corrections around a master at one epoch. Flags and times are by satellite."""

    layers: dict[Layout, Floats]
    """Kriging coefficients, by row, part and node."""
    rows: Integers
    """Each satellite's row in those; −1 if it has none."""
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

    def reaches(self, sites: Records) -> list[bool]:
        """By site, whether any correction applies there."""
        reaches = (layout.locate(sites)[:, 4].tolist() for layout in self.layers)
        return list(map(any, zip([0.0] * len(sites), *reaches, strict=True)))

    def at(self, sites: Records, sats: Integers) -> Floats:
        """The correction (m) by site, satellite and part."""
        total_m, rows = np.zeros((len(sites), len(sats), 2)), self.rows.take(sats)
        for layout, coefficients in self.layers.items():
            kriging.evaluate(layout.nodes_km, coefficients, rows, layout.locate(sites), total_m)
        return total_m

    def held_back_m(self, sites: Records, sats: Integers) -> Floats:
        """By site, satellite and part: what the stations measure, less the correction applied."""
        if self.live is None or self.measured is None:
            return np.zeros((len(sites), len(sats), 2))
        held_m, places = -self.at(sites, sats), self.live.locate(sites)
        kriging.evaluate(self.live.nodes_km, self.measured, self.rows.take(sats), places, held_m)
        return held_m


class Interpolator:
    """One master's field, from epoch to epoch."""

    def __init__(self) -> None:
        never_s = np.full(SATELLITES, -np.inf)
        self.field = Field({}, np.full(SATELLITES, -1), None, _NONE, never_s, _NONE, USUAL_SCALES)
        self.members: Mapping[Station, BaselineCorrections] = {}
        """The neighbours that the field rests on."""
        self.ratios = np.ones(SATELLITES)
        """By satellite, its dispersive variogram over that of the average one."""
        self._layouts: dict[tuple[Station, ...], Layout] = {}
        self._left: dict[Layout, float] = {}
        """Of a layout that is not live, the share of its last values that remains."""
        self._time_s = self._measured_s = -math.inf
        self._sky, self._sky_rows = b"", np.zeros(0, np.int64)
        """The master's satellites at the last epoch, and their rows in the field."""
        self._set_s = never_s.copy()
        """When each satellite left the sky; infinite while it is in it."""
        self._elected_s = never_s.copy()
        """When half of the members last knew each satellite."""

    def forget_layouts(self) -> None:
        """Drop the cached layouts, because stations have moved."""
        self._layouts.clear()

    def update(
        self, own: Residuals, neighbours: Mapping[Station, BaselineCorrections], awaited: Flags
    ) -> Field:
        """The field at this epoch, from corrections for the master's sky. `awaited` is as in
        `election`."""
        time_s, sats, sights = own.master.time_s, own.master.sky.sats, own.sights
        old = self.field if sats.tobytes() == self._sky else self._with_rows(sats, time_s)
        step_s, self._time_s = time_s - self._time_s, time_s
        kept, layers = fading(step_s, step_s), {}
        for layout, each in old.layers.items():
            if layout is old.live and old.measured is not None:  # only what was held back decays
                layers[layout] = _approached(each, old.measured, kept)
            else:
                layers[layout] = each * kept
        self._left = {layout: self._left.get(layout, 1.0) * kept for layout in layers}

        live, scales, measured, since_s = None, old.scales, None, old.corrected_since_s
        corrected, count, has_new = old.corrected, 0, False
        if neighbours:
            tables = np.array([each.tables for each in neighbours.values()])
            fixed = np.array([each.standing.fixed for each in neighbours.values()])
            is_member = np.array([not old.live or each in self.members for each in neighbours])
            ballot = tables, fixed, is_member, awaited, old.corrected, self._elected_s
            corrected, count, has_new = vote(sats, sights, *ballot, time_s)
            if not all(members := is_member.tolist()):
                neighbours = dict(itertools.compress(neighbours.items(), members))
                tables, fixed = tables[is_member], fixed[is_member]
        self.members = neighbours

        if count >= FEWEST_CORRECTED:
            live = self._layout(own, neighbours)
            scales = self._scales(live, own, tables, fixed)
            fitted = kriging.fit(live.nodes_km, sats, sights, tables, scales, 1.0)
            if has_new:
                since_s = np.where(joined := corrected > old.corrected, time_s, since_s)
                fitted[REWOUND, joined[sats]] = 0.0
                for each in layers.values():
                    each[old.rows[joined]] = 0.0
            if live not in layers:
                layers[live] = np.zeros((old.rows.max() + 1, *fitted.shape[2:]))
            measured, self._left[live] = _add_change(layers[live], self._sky_rows, fitted), 1.0
        else:
            corrected = old.corrected
        layers = {layout: each for layout, each in layers.items() if self._left[layout] > _SPENT}
        corrected = corrected if layers else _NONE
        flags = corrected, since_s, correctable(sats, sights, awaited, corrected)
        self.field = Field(layers, old.rows, live, *flags, scales, measured)
        return self.field

    def _with_rows(self, sats: Integers, time_s: float) -> Field:
        """The last field, with rows for these satellites and for those that have lately left."""
        old, self._sky = self.field, sats.tobytes()
        self._set_s = np.minimum(self._set_s, time_s)
        self._set_s[sats] = np.inf
        kept = (self._set_s > time_s - _KEEP_ROW_S).nonzero()[0]
        rows, sources = np.full(SATELLITES, -1), old.rows[kept]
        rows[kept] = np.arange(len(kept))
        self._sky_rows = rows[sats]
        layers = {layout: in_rows(each, sources) for layout, each in old.layers.items()}
        measured = None if old.measured is None else in_rows(old.measured, sources)
        return replace(old, layers=layers, rows=rows, measured=measured)

    def _layout(self, own: Residuals, corrections: Mapping[Station, BaselineCorrections]) -> Layout:
        if (key := tuple(corrections)) not in self._layouts:
            self._layouts[key] = Layout.of(
                own.master.site[0], [e.site[0] for e in corrections.values()]
            )
        return self._layouts[key]

    def _scales(self, layout: Layout, own: Residuals, tables: Floats, fixed: Flags) -> Floats:
        """The variograms at 1 km, from the size of the members' leftovers themselves."""
        time_s, scales = own.master.time_s, self.field.scales
        if (step_s := time_s - self._measured_s) < 10.0:
            return scales
        sky = own.master.sky.sats, own.sights
        self.ratios, scales = self.ratios.copy(), scales.copy()
        if _follow_scales(scales, self.ratios, layout.nodes_km, *sky, tables, fixed, step_s):
            self._measured_s = time_s
        return scales


def in_rows(coefficients: Floats, rows: Integers) -> Floats:
    """Those rows of a layer, with zeros for −1."""
    taken = coefficients.take(rows, 0)
    taken[rows < 0] = 0.0
    return taken


@compiled
def _approached(coefficients: Floats, target: Floats, kept: float) -> Floats:
    """The coefficients with only the share `kept` left of their distance from `target`."""
    result = np.empty_like(coefficients)
    for row in range(len(result)):
        for part in range(2):
            for j in range(result.shape[2]):
                apart = coefficients[row, part, j] - target[row, part, j]
                result[row, part, j] = apart * kept + target[row, part, j]
    return result


@compiled
def _add_change(layer: Floats, rows: Integers, fitted: Floats) -> Floats:
    """Add what the sky has done since the last epoch to a layer. Returns `Field.measured`."""
    measured = np.zeros(layer.shape)
    for k in range(len(rows)):
        for part in range(2):
            for j in range(layer.shape[2]):
                measured[rows[k], part, j] = fitted[LEFTOVERS, k, part, j]
                layer[rows[k], part, j] += (
                    fitted[LEFTOVERS, k, part, j] - fitted[REWOUND, k, part, j]
                )
    return measured


@compiled
def _follow_scales(
    scales: Floats,
    ratios: Floats,
    nodes_km: Floats,
    sats: Integers,
    sights: Floats,
    tables: Floats,
    fixed: Flags,
    step_s: float,
) -> bool:
    """Update `Field.scales` and `Interpolator.ratios` in place. False if nothing is fixed."""
    # By satellite, summed over the members that have fixed it: each part's square at the zenith,
    # and the variogram of unit scale at their distances.
    sums, totals = np.zeros((SATELLITES, 3)), np.zeros(3)
    for i in range(len(fixed)):
        span = math.hypot(nodes_km[i + 1, 0], nodes_km[i + 1, 1]) ** kriging.POWER
        for k in range(len(sats)):
            sat = sats[k]
            geometric_m = tables[i, LEFTOVERS, k, 0] / sights[sat, WET]
            dispersive_m = tables[i, LEFTOVERS, k, 1] / sights[sat, SLANT]
            if fixed[i, sat] and np.isfinite(geometric_m + dispersive_m):
                for j, term in enumerate((geometric_m**2, dispersive_m**2, span)):
                    sums[sat, j] += term
                    # GLONASS's orbits would be taken for weather, and change the others' weights.
                    totals[j] += 0.0 if IS_GLONASS[sat] else term
    if not totals[2]:
        return False
    for part in range(2):
        measured = max(totals[part] / totals[2], LEAST_SCALES[part])
        scales[part] = _followed(scales[part], measured, step_s)
    for sat in range(SATELLITES):
        own = sums[sat, DISPERSIVE] / sums[sat, 2] / scales[DISPERSIVE] if sums[sat, 2] else 1.0
        # Half is the average: a leftover passes through zero, and says little on its own.
        ratios[sat] = _followed(ratios[sat], 0.5 + 0.5 * own, step_s)
    return True


@compiled
def _followed(old: float, new: float, step_s: float) -> float:
    """A running mean that rises faster than it falls."""
    return old + min(step_s / (_RISE_S if new > old else _FALL_S), 1.0) * (new - old)
