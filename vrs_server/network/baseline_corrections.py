"""What a baseline tells a master about the atmosphere at one neighbour."""

from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Floats, Integers, Records, compiled
from models.signals import SATELLITES
from vrs_server.engine.station import Station
from vrs_server.network.baseline import Baseline, Sample
from vrs_server.network.residuals import IS_GLONASS, UP, Residuals, model_table_m
from vrs_server.network.solution import Solution, fill_leftovers

LEFTOVERS, REWOUND, VARIANCES, MODELLED = range(4)


class BaselineCorrections(NamedTuple):
    """The atmospheric delays at a neighbour minus those at the master, for one epoch."""

    sample: Sample
    site: Records
    """The neighbour's site."""
    tables: Floats
    """Shape (4, SATELLITES, 2): the geometric part, and the dispersive part on L1; NaN if unknown.

    `REWOUND` is `leftovers_m` of the previous epoch, computed again with the present ambiguities.
    Its difference from the value given then is a step in the solution, not in the atmosphere.
    """
    fixed: Flags

    @property
    def leftovers_m(self) -> Floats:
        """The measured difference minus `modelled_m`, less its weighted mean over the sky."""
        table: Floats = self.tables[LEFTOVERS]
        return table

    @property
    def variances_m2(self) -> Floats:
        table: Floats = self.tables[VARIANCES]
        return table

    @property
    def modelled_m(self) -> Floats:
        """The difference that the master's atmosphere models predict."""
        table: Floats = self.tables[MODELLED]
        return table


def gather(
    baseline: Baseline,
    sample: Sample,
    solution: Solution,
    master: Station,
    before: BaselineCorrections | None,
) -> BaselineCorrections:
    """A baseline's corrections at `sample`, as seen from `master`, which is one of its ends.

    `before` is the previous result for the same master and baseline, if there is one.
    """
    own = int(baseline.stations[1] is master)
    here, there, resolved = sample.ends[own], sample.ends[1 - own], solution.resolved
    tables = np.empty((4, SATELLITES, 2))
    tables.fill(np.nan)
    for row, each in (LEFTOVERS, sample), (REWOUND, before and before.sample):
        if each:
            first = each.ends[0]
            fill_leftovers(tables[row], first.master.sky.sats, each.table, first.sights, *resolved)
    _centre(
        tables,
        before.tables if before else tables,
        here.master.sky.sats,
        here.sights,
        here.models_m,
        _models_at(there, here),
        solution.variances_m2,
        1.0 - 2.0 * own,
    )
    return BaselineCorrections(sample, there.master.site, tables, baseline.fixed)


def _models_at(there: Residuals, here: Residuals) -> Floats:
    """`Residuals.models_m` of one station, by the atmosphere models of another."""
    ours, master = here.master.atmosphere, there.master
    theirs = master.atmosphere
    if ours.tropospheres == theirs.tropospheres and ours.ionospheres == theirs.ionospheres:
        return there.models_m
    delays_m, tecu = ours.along(master.site, master.paths.directions)
    return model_table_m(master.sky.sats, there.sights, delays_m, tecu)


@compiled
def _centre(
    tables: Floats,
    before: Floats,
    sats: Integers,
    sights: Floats,
    here_m: Floats,
    there_m: Floats,
    variances_m2: Floats,
    sign: float,
) -> None:
    """Finish `tables`, which hold the baseline's leftovers: take off the models, and each part's
    weighted mean over the satellites.

    A rover cannot tell that mean from a clock, and a satellite that one neighbour lacks would stand
    out by it. GLONASS has a mean of its own, since no code ties it to the other systems.
    """
    sums = np.zeros((2, 2, 3))  # by group and part: of both leftovers, and of the weights
    for sat in sats:
        group = int(IS_GLONASS[sat])
        for part in range(2):
            tables[MODELLED, sat, part] = there_m[sat, part] - here_m[sat, part]
            now_m = sign * tables[LEFTOVERS, sat, part] - tables[MODELLED, sat, part]
            then_m = sign * tables[REWOUND, sat, part] - before[MODELLED, sat, part]
            then_m = now_m if np.isnan(then_m) else then_m
            tables[LEFTOVERS, sat, part], tables[REWOUND, sat, part] = now_m, then_m
            if np.isfinite(now_m):
                tables[VARIANCES, sat, part] = variances_m2[sat, part]
                weight = 1.0 / ((0.02 / sights[sat, UP]) ** 2 + variances_m2[sat, part])
                sums[group, part, LEFTOVERS] += weight * now_m
                sums[group, part, REWOUND] += weight * then_m
                sums[group, part, 2] += weight
    for sat in sats:
        group = int(IS_GLONASS[sat])
        for part in range(2):
            for row in range(2):
                tables[row, sat, part] -= sums[group, part, row] / sums[group, part, 2]
