"""RTKLIB, through its PyPI binding, as an outside authority and as a rover."""

import gzip
from typing import NamedTuple

import numpy as np
import pyrtklib as rtk

from models import gpstime
from models.signals import satellite_name

ALL_SYSTEMS = rtk.SYS_GPS | rtk.SYS_GLO | rtk.SYS_GAL | rtk.SYS_CMP


def doubles(values):
    array = rtk.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def numbers(array, count):
    return np.array([array[index] for index in range(count)])


def to_time(time_s):
    return rtk.gpst2time(int(time_s // gpstime.WEEK_S), time_s % gpstime.WEEK_S)


def to_seconds(time):
    return time.time - 315_964_800 + time.sec


def gunzipped(path, folder):
    plain = folder / path.stem
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    return str(plain)


def navigation(path, folder):
    nav = rtk.nav_t()
    assert rtk.readrnx(gunzipped(path, folder), 1, "", rtk.obs_t(), nav, rtk.sta_t()) == 1
    rtk.uniqnav(nav)
    return nav


def satellite_state(nav, sat, time_s, before_s=0.0):
    """Position, velocity and clock by broadcast ephemeris; None if there is no healthy one."""
    state, clock, health = rtk.Arr1Ddouble(6), rtk.Arr1Ddouble(2), rtk.Arr1Dint(1)
    time, number = to_time(time_s), rtk.satid2no(satellite_name(sat))
    sent = rtk.timeadd(time, -before_s)
    found = rtk.satpos(sent, time, number, 0, nav, state, clock, rtk.Arr1Ddouble(1), health)
    optional = 1 if satellite_name(sat)[0] == "J" else 0  # as in RTKLIB's `satexclude`
    return np.append(numbers(state, 6), clock[0]) if found and not health[0] & ~optional else None


class Solution(NamedTuple):
    time_s: float
    fixed: bool
    position_m: np.ndarray
    slips: int
    """How many of the base's satellites RTKLIB took to have slipped."""


def _epochs(decoder, stream):
    for byte in stream:
        if rtk.input_rtcm3(decoder, byte) == 1:
            records = rtk.Arr1Dobsd_t(decoder.obs.n)
            for index in range(decoder.obs.n):
                records[index] = decoder.obs.data[index]
            yield round(to_seconds(records[0].time), 1), records, decoder.obs.n


def _decoder(near_s):
    decoder = rtk.rtcm_t()
    rtk.init_rtcm(decoder)
    decoder.time = to_time(near_s)
    return decoder


def solve(base_stream, rover_stream, near_s, systems=ALL_SYSTEMS, estimates_ionosphere=False):
    """Kinematic RTK from two RTCM streams. The ephemerides come from the rover's."""
    base, rover, solver = _decoder(near_s), _decoder(near_s), rtk.rtk_t()
    options = rtk.prcopt_default
    options.mode, options.nf, options.navsys = rtk.PMODE_KINEMA, 2, systems
    options.modear, options.glomodear, options.refpos = 1, 0, rtk.POSOPT_RTCM
    options.tropopt = rtk.TROPOPT_SAAS
    options.ionoopt = rtk.IONOOPT_EST if estimates_ionosphere else rtk.IONOOPT_OFF
    rtk.rtkinit(solver, options)
    bases = {
        time_s: (records, count, numbers(base.sta.pos, 3))
        for time_s, records, count in _epochs(base, base_stream)
        if base.sta.pos[0]
    }
    solutions = []
    for time_s, records, count in _epochs(rover, rover_stream):
        if time_s not in bases:
            continue
        base_records, base_count, base_position_m = bases[time_s]
        both = rtk.Arr1Dobsd_t(count + base_count)
        sides = [(records, count), (base_records, base_count)]
        ordered = [
            (receiver, record)
            for receiver, (side, size) in enumerate(sides, start=1)
            for record in sorted((side[i] for i in range(size)), key=lambda each: each.sat)
        ]
        for index, (receiver, record) in enumerate(ordered):
            record.rcv = receiver
            both[index] = record
        for axis in range(3):
            solver.rb[axis] = base_position_m[axis]
        rtk.rtkpos(solver, both[0], len(ordered), rover.nav)
        slips = sum(base_records[i].LLI[0] & 1 for i in range(base_count))
        fixed = solver.sol.stat == rtk.SOLQ_FIX
        solutions.append(Solution(time_s, fixed, numbers(solver.sol.rr, 3), slips))
    return solutions
