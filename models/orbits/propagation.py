"""Broadcast ephemerides to ECEF states, by each system's interface control document.

A state is the row x, y, z (m), vx, vy, vz (m/s), clock (s). The position is that of the antenna
phase centre, in the Earth-fixed frame of the same moment. The clock includes the relativistic
term and no group delay.
"""

import math
import struct
from operator import attrgetter

import numpy as np

from models import gpstime
from models.compiled import Floats, Integers, Record, Records, compiled
from models.coordinates import EARTH_ROTATION_RAD_S
from models.ephemeris import Ephemeris, GlonassEphemeris
from models.signals import LIGHT_M_S, System, number_of, system_of

STATE_SIZE = 7
CLOCK = 6

_KEPLER_FIELDS = (
    *("toe_s", "toc_s", "sqrt_a", "eccentricity", "m0_rad", "delta_n_rad_s", "omega0_rad"),
    *("omega_dot_rad_s", "perigee_rad", "i0_rad", "i_dot_rad_s", "cuc_rad", "cus_rad", "crc_m"),
    *("crs_m", "cic_rad", "cis_rad", "af0_s", "af1", "af2_per_s"),
)
ELEMENTS = np.dtype(
    [
        ("kind", np.int64),
        *((name, np.float64) for name in (*_KEPLER_FIELDS, "gm", "spin_rad_s", "toe_of_week_s")),
        ("vector", np.float64, 9),  # GLONASS position, velocity and lunisolar acceleration
    ]
)
"""Either kind of ephemeris as a record. All zeros is no ephemeris."""
_KEPLER, _BEIDOU_GEO, _GLONASS = 1, 2, 3
_RECORD = struct.Struct(f"=q{ELEMENTS.itemsize // 8 - 1}d")
_kepler_fields = attrgetter(*_KEPLER_FIELDS)

# Gravitational parameter (m³/s²) and Earth rotation rate, as each system defines them.
_CONSTANTS = {
    System.GPS: (3.986005e14, EARTH_ROTATION_RAD_S),
    System.QZSS: (3.986005e14, EARTH_ROTATION_RAD_S),
    System.GALILEO: (3.986004418e14, EARTH_ROTATION_RAD_S),
    System.BEIDOU: (3.986004418e14, 7.292115e-5),
}
_PZ90_GM, _PZ90_SPIN_RAD_S = 3.9860044e14, 7.292115e-5
_PZ90_RADIUS_M, _PZ90_J2 = 6_378_136.0, 1.0826257e-3
_GEO_TILT_RAD = math.radians(-5.0)
_LONGEST_STEP_S = 60.0
_HALF_STEP_S = 0.005  # for velocity by differences; biases the position by under 10 µm


def to_elements(ephemeris: Ephemeris) -> Record:
    if isinstance(ephemeris, GlonassEphemeris):
        kind, constants = _GLONASS, (0.0, 0.0, 0.0)
        known = {"toe_s": ephemeris.toe_s, "af0_s": ephemeris.clock_s, "af1": ephemeris.clock_rate}
        orbit = tuple(known.get(name, 0.0) for name in _KEPLER_FIELDS)
        vector = ephemeris.position_m + ephemeris.velocity_m_s + ephemeris.lunisolar_m_s2
    else:
        system, orbit, vector = system_of(ephemeris.sat), _kepler_fields(ephemeris), (0.0,) * 9
        beidou = system is System.BEIDOU
        kind = _BEIDOU_GEO if beidou and not 5 < number_of(ephemeris.sat) < 59 else _KEPLER
        of_week_s = (ephemeris.toe_s - beidou * gpstime.BEIDOU_LAG_S) % gpstime.WEEK_S
        constants = *_CONSTANTS[system], of_week_s
    packed = _RECORD.pack(kind, *orbit, *constants, *vector)
    return np.frombuffer(bytearray(packed), ELEMENTS)[0]


@compiled
def _kepler(e: Record, age_s: float) -> tuple[float, float, float, float]:
    """Position and clock, `age_s` after the time of ephemeris."""
    axis_m = e.sqrt_a**2
    mean_rad = e.m0_rad + (math.sqrt(e.gm / axis_m**3) + e.delta_n_rad_s) * age_s
    anomaly_rad = mean_rad
    for _ in range(20):
        miss_rad = anomaly_rad - e.eccentricity * math.sin(anomaly_rad) - mean_rad
        anomaly_rad -= miss_rad / (1.0 - e.eccentricity * math.cos(anomaly_rad))
        if abs(miss_rad) < 1e-9:  # Newton's last step has squared this
            break
    sin_e, cos_e = math.sin(anomaly_rad), math.cos(anomaly_rad)
    along_rad = e.perigee_rad + math.atan2(
        math.sqrt(1.0 - e.eccentricity**2) * sin_e, cos_e - e.eccentricity
    )
    sin_2, cos_2 = math.sin(2.0 * along_rad), math.cos(2.0 * along_rad)
    along_rad += e.cus_rad * sin_2 + e.cuc_rad * cos_2
    radius_m = axis_m * (1.0 - e.eccentricity * cos_e) + e.crs_m * sin_2 + e.crc_m * cos_2
    tilt_rad = e.i0_rad + e.i_dot_rad_s * age_s + e.cis_rad * sin_2 + e.cic_rad * cos_2

    node_rad = e.omega0_rad + e.omega_dot_rad_s * age_s - e.spin_rad_s * e.toe_of_week_s
    in_plane_m, across_m = radius_m * math.cos(along_rad), radius_m * math.sin(along_rad)
    x_m = in_plane_m * math.cos(node_rad) - across_m * math.cos(tilt_rad) * math.sin(node_rad)
    y_m = in_plane_m * math.sin(node_rad) + across_m * math.cos(tilt_rad) * math.cos(node_rad)
    z_m = across_m * math.sin(tilt_rad)
    if e.kind == _BEIDOU_GEO:
        sin_g, cos_g = math.sin(_GEO_TILT_RAD), math.cos(_GEO_TILT_RAD)
        y_m, z_m = y_m * cos_g + z_m * sin_g, z_m * cos_g - y_m * sin_g
    sin_t, cos_t = math.sin(e.spin_rad_s * age_s), math.cos(e.spin_rad_s * age_s)

    clock_age_s = age_s + (e.toe_s - e.toc_s)
    clock_s = e.af0_s + (e.af1 + e.af2_per_s * clock_age_s) * clock_age_s
    clock_s -= 2.0 * math.sqrt(e.gm) * e.sqrt_a * e.eccentricity * sin_e / LIGHT_M_S**2
    return x_m * cos_t + y_m * sin_t, y_m * cos_t - x_m * sin_t, z_m, clock_s


@compiled
def _glonass_rates(state: Floats, vector: Floats, rates: Floats) -> None:
    radius2 = state[0] ** 2 + state[1] ** 2 + state[2] ** 2
    central = -_PZ90_GM / (radius2 * math.sqrt(radius2))
    oblate = 1.5 * _PZ90_J2 * central * _PZ90_RADIUS_M**2 / radius2
    pull = central + oblate * (1.0 - 5.0 * state[2] ** 2 / radius2)
    spin = _PZ90_SPIN_RAD_S
    rates[0], rates[1], rates[2] = state[3], state[4], state[5]
    rates[3] = (pull + spin**2) * state[0] + 2.0 * spin * state[4] + vector[6]
    rates[4] = (pull + spin**2) * state[1] - 2.0 * spin * state[3] + vector[7]
    rates[5] = (pull + 2.0 * oblate) * state[2] + vector[8]


@compiled
def _glonass(e: Record, age_s: float, state: Floats) -> None:
    """Fill in `state` by integrating the broadcast state over `age_s` (classical Runge-Kutta)."""
    steps = int(abs(age_s) / _LONGEST_STEP_S) + 1
    step_s = age_s / steps
    trial, slopes = np.empty(6), np.zeros((5, 6))
    for i in range(6):
        state[i] = e.vector[i]
    for _ in range(steps):
        for stage, share in enumerate((0.0, 0.5, 0.5, 1.0)):
            for i in range(6):
                trial[i] = state[i] + share * step_s * slopes[stage, i]
            _glonass_rates(trial, e.vector, slopes[stage + 1])
        for i in range(6):
            middle = slopes[2, i] + slopes[3, i]
            state[i] += step_s / 6.0 * (slopes[1, i] + 2.0 * middle + slopes[4, i])
    state[CLOCK] = e.af0_s + e.af1 * age_s


@compiled
def propagate(elements: Records, rows: Integers, time_s: float, before_s: Floats) -> Floats:
    """The state of each of `elements[rows]` at `time_s - before_s`; NaN without an ephemeris.

    The time comes in two parts because one float cannot hold it to a nanosecond.
    """
    states = np.full((len(rows), STATE_SIZE), np.nan)
    for k in range(len(rows)):
        e = elements[rows[k]]
        age_s = (time_s - e.toe_s) - before_s[k]
        if e.kind == _GLONASS:
            _glonass(e, age_s, states[k])
        elif e.kind != 0:
            early, late = _kepler(e, age_s - _HALF_STEP_S), _kepler(e, age_s + _HALF_STEP_S)
            for i in range(3):
                states[k, i] = 0.5 * (early[i] + late[i])
                states[k, 3 + i] = (late[i] - early[i]) / (2.0 * _HALF_STEP_S)
            states[k, CLOCK] = 0.5 * (early[3] + late[3])
    return states
