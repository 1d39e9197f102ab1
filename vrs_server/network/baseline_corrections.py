"""What a baseline tells a master about the atmosphere at one neighbour."""

from typing import NamedTuple

import numpy as np

from models.compiled import Floats, Integers, Records, compiled
from vrs_server.engine.station import Station
from vrs_server.network.baseline import Baseline, Sample
from vrs_server.network.residuals import IS_GLONASS, UP, Residuals, model_table_m
from vrs_server.network.solution import Solution, Standing

LEFTOVERS, REWOUND, VARIANCES = range(3)


class BaselineCorrections(NamedTuple):
    """The atmospheric delays at a neighbour minus those at the master, for one epoch."""

    sample: Sample
    solution: Solution
    standing: Standing
    site: Records
    """The neighbour's site."""
    sats: Integers
    tables: Floats
    """Shape (3, len(sats), 2): the geometric part, and the dispersive part on L1; NaN if unknown.

    `REWOUND` is `leftovers_m` of the previous epoch, computed again with the present ambiguities.
    Its difference from the value given then is a step in the solution, not in the atmosphere.
    """
    here_m: Floats
    there_m: Floats
    """`Residuals.models_m` at the master and at the neighbour, both by the master's models."""

    @property
    def leftovers_m(self) -> Floats:
        """The measured difference minus `modelled_m`, less its weighted mean over the sky."""
        table: Floats = self.tables[LEFTOVERS]
        return table

    @property
    def modelled_m(self) -> Floats:
        """The difference that the master's atmosphere models predict."""
        return self.there_m.take(self.sats, 0) - self.here_m.take(self.sats, 0)


def gather(
    baseline: Baseline, master: Station, sats: Integers, before: BaselineCorrections | None = None
) -> BaselineCorrections:
    """A solved baseline's latest corrections for `sats`, as seen from `master`, one of its ends.

    `before` is the previous result for the same master and baseline, if there is one.
    """
    sample, solution, standing = baseline.sample, baseline.solution, baseline.standing
    assert sample is not None
    assert solution is not None
    own = int(baseline.stations[1] is master)
    here, there = sample.ends[own], sample.ends[1 - own]
    now = then = standing.leftovers_m, here.models_m, _models_at(there, here)
    if before:
        rewound = before.standing if before.solution is solution else before.sample.under(solution)
        then = rewound.leftovers_m, before.here_m, before.there_m
    sky = here.master.sky.sats, here.sights
    tables = _centred(sats, *sky, *now, *then, solution.variances_m2, 1.0 - 2.0 * own)
    site = there.master.site
    return BaselineCorrections(sample, solution, standing, site, sats, tables, now[1], now[2])


def _models_at(there: Residuals, here: Residuals) -> Floats:
    """`Residuals.models_m` of one station, by the atmosphere models of another."""
    ours, master = here.master.atmosphere, there.master
    theirs = master.atmosphere
    if ours.tropospheres == theirs.tropospheres and ours.ionospheres == theirs.ionospheres:
        return there.models_m
    delays_m, tecu = ours.along(master.site, master.paths.directions)
    return model_table_m(master.sky.sats, there.sights, delays_m, tecu)


@compiled
def _centred(
    sats: Integers,
    sky: Integers,
    sights: Floats,
    now_m: Floats,
    here_m: Floats,
    there_m: Floats,
    then_m: Floats,
    then_here_m: Floats,
    then_there_m: Floats,
    variances_m2: Floats,
    sign: float,
) -> Floats:
    """`BaselineCorrections.tables`: the baseline's leftovers now and then, less the models, and
    less each part's weighted mean over the master's `sky`. `sats` and `sky` ascend.

    A rover cannot tell that mean from a clock, and a satellite that one neighbour lacks would stand
    out by it. GLONASS has a mean of its own, since no code ties it to the other systems.
    """
    tables, k = np.full((3, len(sats), 2), np.nan), 0
    sums = np.zeros((2, 2, 3))  # by group and part: of both leftovers, and of the weights
    for sat in sky:
        group = int(IS_GLONASS[sat])
        while k < len(sats) and sats[k] < sat:
            k += 1
        for part in range(2):
            new_m = sign * now_m[sat, part] - (there_m[sat, part] - here_m[sat, part])
            old_m = sign * then_m[sat, part] - (then_there_m[sat, part] - then_here_m[sat, part])
            old_m = new_m if np.isnan(old_m) else old_m
            if np.isfinite(new_m):
                weight = 1.0 / ((0.02 / sights[sat, UP]) ** 2 + variances_m2[sat, part])
                sums[group, part, LEFTOVERS] += weight * new_m
                sums[group, part, REWOUND] += weight * old_m
                sums[group, part, 2] += weight
                if k < len(sats) and sats[k] == sat:
                    tables[LEFTOVERS, k, part], tables[REWOUND, k, part] = new_m, old_m
                    tables[VARIANCES, k, part] = variances_m2[sat, part]
    for k in range(len(sats)):
        group = int(IS_GLONASS[sats[k]])
        for part in range(2):
            for row in range(2):
                tables[row, k, part] -= sums[group, part, row] / sums[group, part, 2]
    return tables
