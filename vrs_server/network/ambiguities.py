"""Partial ambiguity fixing by integer bootstrapping (Teunissen 1998), surest first.

Each satellite is differenced against its system's pivot: the wide lane first, then the first band.
A double difference is fixed when, given those fixed so far, the odds of its neighbouring integer
are below a set rate, and it lies as near its own as its variance says that it should.
"""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM
from vrs_server.network import kalman
from vrs_server.network.float_filter import AMBIGUITY, EACH, SHARED
from vrs_server.network.residuals import SYSTEMS, UP

WIDE, FIRST = 0, 1

_ODDS_TO_FIX, _ODDS_TO_HOLD = 1e-4, 0.1
_FLOOR_CYCLES = (0.06, 0.04)  # biases that no averaging removes: of code, and of antennas
_WIDEST_CYCLES = 0.3
_FAR_SIGMAS = 4.0
_TELLING_CYCLES2 = 0.04  # a float with a larger variance says little of where its integer is
_STRAYS = 0.02  # the share of ambiguities that are taken to be no integers at all
_EXACT = 1e-6
_PARTIALS = np.array([[1.0, -1.0, -1.0, 1.0], [1.0, 0.0, -1.0, 0.0]])


@compiled
def _combine(columns: Integers, k: int, pivot: int) -> None:
    """Fill `columns` with the state indices of both ambiguities of row `k` and of the pivot."""
    own, other = SHARED + EACH * k + AMBIGUITY, SHARED + EACH * pivot + AMBIGUITY
    columns[0], columns[1], columns[2], columns[3] = own, own + 1, other, other + 1


@compiled
def choose_pivots(
    state: Floats, covariance: Floats, sats: Integers, ready: Flags, held: Floats, sights: Floats
) -> Integers:
    """Each system's reference satellite, as an index into `sats`, or -1 if none is `ready`.

    It is the highest fixed satellite, or else the one with the most precise double differences.
    """
    pivots, scores, columns = np.full(SYSTEMS, -1), np.zeros(SYSTEMS), np.zeros(4, np.int64)
    for k in range(len(sats)):
        system = sats[k] // PER_SYSTEM
        if not ready[sats[k]]:
            continue
        score = 1e6 * (1.0 + sights[sats[k], UP])
        if np.isnan(held[sats[k], FIRST]):
            score = 1e-9
            for other in range(len(sats)):
                if other != k and sats[other] // PER_SYSTEM == system and ready[sats[other]]:
                    _combine(columns, other, k)
                    score += 1.0 / (
                        kalman.predict(state, covariance, columns, _PARTIALS[FIRST])[1] + 1e-3
                    )
        if score > scores[system]:
            pivots[system], scores[system] = k, score
    return pivots


@compiled
def bootstrap(
    state: Floats,
    covariance: Floats,
    sats: Integers,
    ready: Flags,
    pivots: Integers,
    held: Floats,
    inflation: Floats,
    share: float,
    one_band: Flags,
    integers: Floats,
) -> None:
    """Fix every ambiguity that passes the tests, and condition the state on them in place.

    The integers against the pivot go into `integers`, of shape (SATELLITES, 2) for the wide lane
    and the first band, which must be NaN for `sats`. `held` are those of the step before, which
    pass a looser test. The satellites with `one_band` have no wide lane.

    `inflation` multiplies each lane's variance. It is then moved by `share` towards the floats'
    scatter, so that floats that scatter more than the filter believes make every test stricter.
    """
    misfits = np.zeros((2, 2))  # by lane: the sum and the count of squared normalised misfits
    columns, tried = np.zeros(4, np.int64), np.zeros((len(sats), 2), np.bool_)
    while True:
        best, best_lane, best_mean, best_variance, least = -1, 0, 0.0, 0.0, np.inf
        for k in range(len(sats)):
            sat, pivot = sats[k], pivots[sats[k] // PER_SYSTEM]
            lane = WIDE if np.isnan(integers[sat, WIDE]) and not one_band[sat] else FIRST
            if not ready[sat] or k == pivot or not np.isnan(integers[sat, FIRST]):
                continue
            _combine(columns, k, pivot)
            mean, variance = kalman.predict(state, covariance, columns, _PARTIALS[lane])
            spread = variance + _FLOOR_CYCLES[lane] ** 2
            off = abs(mean - np.rint(mean))
            if spread < _TELLING_CYCLES2 and not tried[k, lane] and (best < 0 or variance < least):
                misfits[lane, 0] += off**2 / spread
                misfits[lane, 1] += 1.0
                tried[k, lane] = True
            spread *= inflation[lane]
            kept = np.rint(mean) == held[sat, lane] - held[sats[pivot], lane]
            odds = math.exp((2.0 * off - 1.0) / (2.0 * spread))
            sure = odds < (_ODDS_TO_HOLD if kept else _ODDS_TO_FIX)
            near = (
                off < (_WIDEST_CYCLES + 0.1 * kept) and off**2 < (_FAR_SIGMAS + kept) ** 2 * spread
            )
            if sure and near and variance < least:
                best, best_lane, best_mean, best_variance, least = k, lane, mean, variance, variance
        if best < 0:
            break
        pivot, whole = pivots[sats[best] // PER_SYSTEM], np.rint(best_mean)
        _combine(columns, best, pivot)
        partials = _PARTIALS[best_lane]
        kalman.update(
            state, covariance, columns, partials, whole - best_mean, best_variance + _EXACT
        )
        integers[sats[best], best_lane], integers[sats[pivot], best_lane] = whole, 0.0
    for lane in range(2):
        scatter = (misfits[lane, 0] + 1.0) / (misfits[lane, 1] + 1.0)
        inflation[lane] = max(inflation[lane] + share * (scatter - inflation[lane]), 1.0)


@compiled
def log_likelihoods(
    state: Floats,
    covariance: Floats,
    rows: Integers,
    pivot: int,
    inflation: Floats,
    direction: Floats,
    trials: Floats,
) -> Floats:
    """For each of `trials`, how well integers explain `state + trial × direction`.

    It is the log of a ratio, against ambiguities that may have any value. The double differences of
    `rows` are taken in the order of `bootstrap`, for as long as one is precise enough to tell.
    `covariance` is spoilt.
    """
    columns, lanes = np.zeros(4, np.int64), np.zeros(len(rows), np.int64)
    ratios = np.full(len(trials), 1.0)  # each factor is over `_STRAYS`, so none underflows
    # A trial's state is a sum of these vectors: the state, the direction, and each update's gain.
    vectors = np.zeros((2 + 2 * len(rows), len(state)))
    amounts = np.zeros((len(vectors), len(trials)))
    for i in range(len(state)):
        vectors[0, i], vectors[1, i] = state[i], direction[i]
    for t in range(len(trials)):
        amounts[0, t], amounts[1, t] = 1.0, trials[t]
    for count in range(2, len(vectors)):
        best, least = -1, _TELLING_CYCLES2
        for i in range(len(rows)):
            if rows[i] != pivot and lanes[i] <= FIRST:
                _combine(columns, rows[i], pivot)
                variance = kalman.predict(state, covariance, columns, _PARTIALS[lanes[i]])[1]
                spread = variance + _FLOOR_CYCLES[lanes[i]] ** 2
                if spread < least:
                    best, least = i, spread
        if best < 0:
            break
        _combine(columns, rows[best], pivot)
        partials, spread = _PARTIALS[lanes[best]], least * inflation[lanes[best]]
        means = np.zeros(len(trials))
        for j in range(count):
            along = 0.0
            for i in range(len(columns)):
                along += vectors[j, columns[i]] * partials[i]
            for t in range(len(trials)):
                means[t] += along * amounts[j, t]
        for t in range(len(trials)):
            amounts[count, t] = np.rint(means[t]) - means[t]
            off = abs(amounts[count, t])
            density = math.exp(-0.5 * off**2 / spread) + math.exp(-0.5 * (1.0 - off) ** 2 / spread)
            ratios[t] *= _STRAYS + (1.0 - _STRAYS) * density / math.sqrt(math.tau * spread)
        kalman.update(vectors[count], covariance, columns, partials, 1.0, least)
        lanes[best] += 1
    for t in range(len(trials)):
        ratios[t] = math.log(ratios[t])
    return ratios
