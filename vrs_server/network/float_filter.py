"""A baseline's float filter, on single differences of uncombined code and phase.

    phase = clock + geometric − dispersion × ionosphere + wavelength × ambiguity
    code  = clock of its band + geometric + dispersion × ionosphere

    geometric  = baseline error + wet delays + their tilt + the satellite's own (orbit, weather)
    ionosphere = vertical delay × change of slant + gradient × slant + the satellite's own

Each system has its own clocks, new at every step, which also take up the receivers' biases. Fixed
integers are never fed back, so a wrong one cannot spoil the filter that will expose it.

GLONASS has a filter of its own, without codes, since their biases differ from channel to channel.
"""

import math

import numpy as np

from models.compiled import Flags, Floats, Integers, compiled
from models.signals import PER_SYSTEM, SATELLITES
from vrs_server.engine.screening import median
from vrs_server.network import kalman
from vrs_server.network.differences import ARC, CODE_1, PHASE_1, PHASE_2, SAME_ARC_S, changes
from vrs_server.network.residuals import (
    DISPERSIONS,
    EAST,
    IS_GLONASS,
    NORTH,
    SLANT,
    STILL,
    SYSTEMS,
    UP,
    WAVELENGTHS_M,
    WET,
)

# The states that all satellites share: baseline error east, north and up come first.
WET_APART, WET_MEAN, TILT_EAST, TILT_NORTH, VERTICAL, GRADIENT, _CLOCKS, SHARED = *range(3, 10), 12
PHASE_CLOCK = _CLOCKS
"""That of the last system measured. The states before it are the same for every system."""
OWN_IONOSPHERE, OWN_GEOMETRIC, AMBIGUITY, EACH = 0, 1, 2, 4

_KEEP_ABSENT_S = 120.0
_UNKNOWN_M2 = 30.0**2
_BASELINE_M2, _BASELINE_M2_S = 2.0**2, 0.005**2 / 3600
# One receiver's noise at the zenith, multipath included, and its correlation time.
_PHASE_M, _PHASE_LASTS_S = 0.002, 30.0
_CODE_M, _CODE_LASTS_S = 0.2, 60.0
_ORBIT_M, _GLONASS_ORBIT_M, _GEOSTATIONARY_ORBIT_M = 0.8, 2.0, 8.0
_SATELLITE_RANGE_KM = 20_000.0
_TURBULENCE_M, _TURBULENCE_S, _WEATHER_KM = 0.002, 900.0, 50.0
IONOSPHERE_S = 1800.0
_SLIP_SIGMAS, _OUTLIER_SIGMAS = 6.0, 3.5


class FloatFilter:
    """The Kalman filter of one baseline, with real-valued ambiguities.

    The state has `SHARED` common entries, and then `EACH` for every satellite in `sats`: its own
    ionospheric and geometric delay (m), and its ambiguities on the two bands (cycles).
    """

    def __init__(self, length_km: float, static: bool = False, glonass: bool = False) -> None:
        """A `static` baseline has no process noise, so that all its epochs count alike.

        It takes either the `glonass` satellites or all the others.
        """
        self._taken = glonass == IS_GLONASS
        self.sats = np.zeros(0, np.int64)
        self.state, self.covariance = np.zeros(SHARED), np.zeros((SHARED, SHARED))
        self.arcs_s = np.full(SATELLITES, np.nan)
        self.time_s = -math.inf
        self._length_km, self._creep_m2_s = length_km, 0.0 if static else _BASELINE_M2_S
        self._seen_s = np.full(SATELLITES, -np.inf)
        self._last = np.full((SATELLITES, 5), np.nan)
        self._code_scale = 2.0
        self.forget_baseline()

    def forget_baseline(self) -> None:
        """Reset the estimate of the baseline error, as when an antenna has moved."""
        for axis in range(3):
            kalman.restart(self.state, self.covariance, axis, 0.0, _BASELINE_M2)

    def step(
        self,
        time_s: float,
        table: Floats,
        sights: tuple[Floats, Floats],
        slots: Integers,
        ionosphere_m: float,
    ) -> list[int]:
        """Take in an epoch's single differences, and give the satellites that slipped.

        `sights` are both stations' `Residuals.sights`. `ionosphere_m` is the expected size of a
        satellite's own delay at the zenith.
        """
        step_s, self.time_s = time_s - self.time_s, time_s
        sats = _present(self._seen_s, self._taken, self.arcs_s, table, time_s)
        if sats.tobytes() != self.sats.tobytes():
            self.state, self.covariance = _rearranged(self.state, self.covariance, self.sats, sats)
            self.sats = sats
        filter_, (near, far) = (self.state, self.covariance, self.sats), sights
        process = min(step_s, 1e6), self._length_km, ionosphere_m, self._creep_m2_s
        _advance(*filter_, near, table, self._last, slots, *process)
        slipped, misfit = _measure(
            *filter_, self.arcs_s, table, near, far, slots, step_s, self._code_scale
        )
        self._code_scale *= 1.0 + min(step_s / 600.0, 0.1) * (misfit - 1.0)
        self._code_scale, self._last = max(self._code_scale, 0.25), table
        return list(slipped.tolist())


@compiled
def _present(
    seen_s: Floats, taken: Flags, arcs_s: Floats, table: Floats, time_s: float
) -> Integers:
    """The satellites to keep in the state. Updates `seen_s`, and ends the arcs of the others."""
    sats, count = np.empty(SATELLITES, np.int64), 0
    for sat in range(SATELLITES):
        if taken[sat] and np.isfinite(table[sat, ARC]):
            seen_s[sat] = time_s
        if time_s - seen_s[sat] <= _KEEP_ABSENT_S:
            sats[count], count = sat, count + 1
        else:
            arcs_s[sat] = np.nan
    return sats[:count]


@compiled
def _rearranged(
    state: Floats, covariance: Floats, old_sats: Integers, sats: Integers
) -> tuple[Floats, Floats]:
    """The state and covariance for other satellites, with the entries of those that stay."""
    size = SHARED + EACH * len(sats)
    sources = np.full(size, -1)
    for i in range(SHARED):
        sources[i] = i
    for k in range(len(sats)):
        for old in range(len(old_sats)):
            for i in range(EACH if old_sats[old] == sats[k] else 0):
                sources[SHARED + EACH * k + i] = SHARED + EACH * old + i
    new_state, new_covariance = np.zeros(size), np.zeros((size, size))
    for i in range(size):
        if sources[i] >= 0:
            new_state[i] = state[sources[i]]
            for j in range(size):
                if sources[j] >= 0:
                    new_covariance[i, j] = covariance[sources[i], sources[j]]
    return new_state, new_covariance


@compiled
def _drift(
    state: Floats, covariance: Floats, index: int, sigma: float, lasts_s: float, step_s: float
) -> None:
    """Advance one Gauss-Markov state, with steady-state `sigma` and correlation time `lasts_s`."""
    kept = math.exp(-step_s / lasts_s) if covariance[index, index] else 0.0  # else it is new
    kalman.relax(state, covariance, index, kept, sigma**2 * (1.0 - kept**2))


@compiled
def _advance(
    state: Floats,
    covariance: Floats,
    sats: Integers,
    sights: Floats,
    table: Floats,
    last: Floats,
    slots: Integers,
    step_s: float,
    length_km: float,
    ionosphere_m: float,
    creep_m2_s: float,
) -> None:
    """The time update, in place, from the table `last` to `table`."""
    moved_m = changes(sats, table, last, slots)[1]
    for axis in range(3):
        covariance[axis, axis] += creep_m2_s * step_s
    # Weather differs more with distance, up to the size of its systems.
    apart = (min(length_km, 2 * _WEATHER_KM) / _WEATHER_KM) ** (1 / 3)
    _drift(
        state, covariance, WET_APART, 0.025 * math.sqrt(length_km / _WEATHER_KM), 86_400.0, step_s
    )
    _drift(state, covariance, WET_MEAN, 0.12, 86_400.0, step_s)
    _drift(state, covariance, TILT_EAST, 0.0005 * apart, 7200.0, step_s)
    _drift(state, covariance, TILT_NORTH, 0.0005 * apart, 7200.0, step_s)
    _drift(state, covariance, VERTICAL, 10.0, 86_400.0, step_s)
    _drift(state, covariance, GRADIENT, 3.0 * ionosphere_m, 4.0 * IONOSPHERE_S, step_s)
    for k in range(len(sats)):
        sight, at = sights[sats[k]], SHARED + EACH * k
        if np.isnan(sight[UP]):  # absent for now, so it drifts as if it were low
            wet, slant, orbit_m = 5.0, 2.5, _ORBIT_M
        else:
            wet, slant = sight[WET], sight[SLANT]
            orbit_m = _GEOSTATIONARY_ORBIT_M if sight[STILL] else _ORBIT_M
        orbit_m = _GLONASS_ORBIT_M if IS_GLONASS[sats[k]] else orbit_m
        own_m = math.hypot(orbit_m * length_km / _SATELLITE_RANGE_KM, _TURBULENCE_M * apart * wet)
        _drift(state, covariance, at + OWN_GEOMETRIC, own_m, _TURBULENCE_S, step_s)
        _drift(state, covariance, at + OWN_IONOSPHERE, ionosphere_m * slant, IONOSPHERE_S, step_s)
        # A plasma bubble takes one satellite far beyond what the others lead us to expect.
        expected_m2 = 2.0 * (ionosphere_m * slant) ** 2 * step_s / IONOSPHERE_S + (0.003 * wet) ** 2
        if moved_m[k] ** 2 > 9.0 * expected_m2:
            covariance[at, at] += 4.0 * moved_m[k] ** 2


@compiled
def _measure(
    state: Floats,
    covariance: Floats,
    sats: Integers,
    arcs_s: Floats,
    table: Floats,
    first_sights: Floats,
    second_sights: Floats,
    slots: Integers,
    step_s: float,
    code_scale: float,
) -> tuple[Integers, float]:
    """The measurement update, in place: each system's codes, and then its phases.

    Returns the satellites that slipped, and the codes' mean squared normalised innovation.
    """
    slipped, slips, misfit, codes = np.empty(len(sats), np.int64), 0, 1.0, 1.0
    columns, partials = np.zeros(_CLOCKS + 4, np.int64), np.zeros(_CLOCKS + 4)
    rows = np.zeros(len(sats), np.int64)
    for column in range(_CLOCKS):
        columns[column] = column
    for system in range(SYSTEMS):
        count = 0
        for k in range(len(sats)):
            rows[count] = k
            count += sats[k] // PER_SYSTEM == system and np.isfinite(table[sats[k], ARC])
        if not count:
            continue
        members, bands = rows[:count], (0, slots[system])
        _restart_clocks(state, covariance, sats, members, arcs_s, table, system, bands)
        for kind in (CODE_1, PHASE_1):
            if kind == CODE_1 and IS_GLONASS[sats[members[0]]]:
                continue
            for k in members:
                sat, at = sats[k], SHARED + EACH * k
                near, far = first_sights[sat], second_sights[sat]
                noise = 1.0 + 1.0 / near[UP] ** 2  # two receivers; half of it depends on elevation
                for band in range(1 + np.isfinite(table[sat, PHASE_2])):
                    dispersion = DISPERSIONS[system, bands[band]]
                    _fill(partials, near, far, dispersion if kind == CODE_1 else -dispersion)
                    columns[_CLOCKS], columns[_CLOCKS + 1] = at + OWN_IONOSPHERE, at + OWN_GEOMETRIC
                    columns[_CLOCKS + 2] = _CLOCKS + 1 + band if kind == CODE_1 else _CLOCKS
                    columns[_CLOCKS + 3] = at + AMBIGUITY + band
                    partials[_CLOCKS + 3] = WAVELENGTHS_M[system, bands[band]] * (kind == PHASE_1)
                    mean_m, variance = kalman.predict(state, covariance, columns, partials)
                    innovation_m = table[sat, kind + band] - mean_m
                    if kind == CODE_1:
                        noise_m2 = code_scale * _CODE_M**2 * noise
                        sigmas2 = innovation_m**2 / (variance + noise_m2)
                        if variance < noise_m2:
                            misfit, codes = misfit + min(sigmas2, 9.0), codes + 1.0
                        noise_m2 *= max(_CODE_LASTS_S / step_s, 1.0)
                        noise_m2 *= max(sigmas2 / _OUTLIER_SIGMAS**2, 1.0) ** 2
                    else:
                        noise_m2 = _PHASE_M**2 * noise * max(_PHASE_LASTS_S / step_s, 1.0)
                        if innovation_m**2 > _SLIP_SIGMAS**2 * (variance + noise_m2):
                            slipped[slips], arcs_s[sat] = sat, np.nan
                            slips += 1
                            break
                    variance += noise_m2
                    kalman.update(state, covariance, columns, partials, innovation_m, variance)
    return slipped[:slips], misfit / codes


@compiled
def _fill(partials: Floats, near: Floats, far: Floats, dispersion: float) -> None:
    """Fill in one observation's partial derivatives, all but the ambiguity's."""
    wet, slant = 0.5 * (near[WET] + far[WET]), 0.5 * (near[SLANT] + far[SLANT])
    partials[0], partials[1], partials[2] = -far[EAST], -far[NORTH], -far[UP]
    partials[WET_APART], partials[WET_MEAN] = wet, far[WET] - near[WET]
    partials[TILT_EAST], partials[TILT_NORTH] = wet * wet * far[EAST], wet * wet * far[NORTH]
    partials[VERTICAL] = dispersion * (far[SLANT] - near[SLANT])
    partials[GRADIENT] = dispersion * slant
    partials[_CLOCKS], partials[_CLOCKS + 1], partials[_CLOCKS + 2] = dispersion, 1.0, 1.0


@compiled
def _restart_clocks(
    state: Floats,
    covariance: Floats,
    sats: Integers,
    members: Integers,
    arcs_s: Floats,
    table: Floats,
    system: int,
    bands: tuple[int, int],
) -> None:
    """Start a system's clocks near their values, and the ambiguities of its new arcs."""
    clocks_m = np.full((3, len(members)), np.nan)
    for i, k in enumerate(members):
        row = table[sats[k]]
        clocks_m[1, i], clocks_m[2, i] = row[CODE_1], row[CODE_1 + 1]
        if abs(row[ARC] - arcs_s[sats[k]]) < SAME_ARC_S:
            cycles = state[SHARED + EACH * k + AMBIGUITY]
            clocks_m[0, i] = row[PHASE_1] - WAVELENGTHS_M[system, 0] * cycles
    for i in (2, 1, 0):
        clock_m = median(clocks_m[i])
        clock_m = state[_CLOCKS + 1] if np.isnan(clock_m) else clock_m
        kalman.restart(state, covariance, _CLOCKS + i, clock_m, _UNKNOWN_M2)
    for i, k in enumerate(members):
        if np.isnan(clocks_m[0, i]):
            arcs_s[sats[k]] = table[sats[k], ARC]
            for band in range(2):
                wavelength_m = WAVELENGTHS_M[system, bands[band]]
                cycles = (table[sats[k], PHASE_1 + band] - state[_CLOCKS]) / wavelength_m
                cycles = 0.0 if np.isnan(cycles) else cycles
                at = SHARED + EACH * k + AMBIGUITY + band
                kalman.restart(state, covariance, at, cycles, _UNKNOWN_M2 / wavelength_m**2)
