"""The simulated effect of the VTEC forecast on an L1 rover's position.

Real maps are the simulator's ionosphere, and the forecasts know only the days before. RTKLIB solves
30-minute static GPS L1 float sessions against a virtual station made from a master 90 km away.

    OPENBLAS_NUM_THREADS=1 python benchmarks/forecast_position.py IONEX_FOLDER [--days N]

There are 210 sessions by default: seven days, six times of day and five places, on random bearings.
Each begins with a new station, so its model is at face value, and only the first day of each
forecast is used. The truth is a smooth thin shell, with no bubbles or travelling disturbances.
"""

import argparse
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyrtklib as rtk

from models import gpstime
from models.compiled import Floats, Record
from models.coordinates import from_degrees, offset, to_degrees
from models.ionosphere.forecast import Forecaster, train_forecast
from models.ionosphere.maps import MapIonosphere
from models.ionosphere.shell import Ionosphere
from models.observations import Epoch, Vector
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor, network_for
from vrs_server.core.rovers import Collector
from vrs_server.engine.atmosphere import Products
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World
from vrs_server.vtec.files import find_vtec_files, read_vtec_files

PLACES_DEG = {
    "Manaus": (-3.1, -60.0),
    "Recife": (-8.1, -34.9),
    "Brasília": (-15.8, -47.9),
    "Presidente Prudente": (-22.1, -51.4),
    "Porto Alegre": (-30.0, -51.2),
}
HOURS_UT = 2, 6, 10, 14, 18, 22
BASELINE_M, HEIGHT_M = 90e3, 400.0
SESSION_S, STEP_S = 1800, 30
FIRST_DAY, EVERY_DAYS = 7, 4
MSM7 = Mountpoint(name="MSM7", format="msm7")


@dataclass(frozen=True)
class MappedWeather(Weather):
    truth: Ionosphere = field(kw_only=True)

    def slant_tecu(self, site: Record, directions: Floats, time_s: float) -> Floats:
        slant_tecu: Floats = self.truth.slant_tecu(np.array([site]), directions[None], time_s)[0]
        return slant_tecu


def virtual_stream(
    world: World, master: Receiver, epochs: list[Epoch], at_m: Vector, models: list[Ionosphere]
) -> bytes:
    """The RTCM of a virtual station at `at_m`, made from the master's epochs with these models."""
    core = Processor(network_for(Products(ionospheres=models)), [MSM7], strict=True)
    station, sink = core.add_station("MASTER"), Collector(rtcm=True)
    core.receive(station, [master.info, *world.ephemerides(world.start_s)], world.start_s)
    core.fix_at(core.connect(sink, MSM7, world.start_s), at_m, world.start_s)
    for epoch in epochs:
        core.receive(station, [epoch], epoch.time_s)
        core.flush(epoch.time_s)
    return b"".join(each.rtcm for each in sink.epochs)


def decoded(decoder: Any, stream: bytes, near_s: float) -> Iterator[list[Any]]:
    """RTKLIB's records for each epoch, valid until the next."""
    rtk.init_rtcm(decoder)
    decoder.time = rtk.gpst2time(int(near_s // gpstime.WEEK_S), near_s % gpstime.WEEK_S)
    for byte in stream:
        if rtk.input_rtcm3(decoder, byte) == 1:
            records = (decoder.obs.data[index] for index in range(decoder.obs.n))
            yield sorted(records, key=lambda record: record.sat)


def float_error_m(base_stream: bytes, rover_stream: bytes, at_m: Vector, near_s: float) -> float:
    """The 3-D error at the session's end, for a rover that stands at the virtual station."""
    base, rover, solver, options = rtk.rtcm_t(), rtk.rtcm_t(), rtk.rtk_t(), rtk.prcopt_default
    options.mode, options.nf, options.navsys = rtk.PMODE_STATIC, 1, rtk.SYS_GPS
    options.modear, options.refpos, options.elmin = 0, rtk.POSOPT_RTCM, math.radians(15.0)
    rtk.rtkinit(solver, options)
    sides = decoded(rover, rover_stream, near_s), decoded(base, base_stream, near_s)
    for rovers, bases in zip(*sides, strict=True):
        both = rtk.Arr1Dobsd_t(len(rovers) + len(bases))
        for index, record in enumerate(rovers + bases):
            record.rcv = 1 if index < len(rovers) else 2
            both[index] = record
        for axis in range(3):
            solver.rb[axis] = at_m[axis]
        rtk.rtkpos(solver, both[0], len(rovers) + len(bases), rover.nav)
    if solver.sol.stat != rtk.SOLQ_FLOAT:
        raise RuntimeError(f"RTKLIB has no float solution at {gpstime.to_text(near_s)}")
    error_m = math.dist([solver.sol.rr[axis] for axis in range(3)], at_m)
    rtk.rtkfree(solver)
    rtk.free_rtcm(base)
    rtk.free_rtcm(rover)
    return error_m


def session(
    world: World, at_m: Vector, bearing_rad: float, terms: dict[str, list[Ionosphere]]
) -> list[float]:
    """One session's error (m) with each ionosphere term, all on the same observations."""
    away_m = offset(at_m, BASELINE_M * math.sin(bearing_rad), BASELINE_M * math.cos(bearing_rad), 0)
    master = Receiver(world, "MASTER", from_degrees(*to_degrees(away_m)[:2], HEIGHT_M))
    rover = Receiver(world, "ROVER", at_m)
    times_s = [world.start_s + step_s for step_s in range(0, SESSION_S + 1, STEP_S)]
    epochs = [master.observe(time_s) for time_s in times_s]
    rover_stream = rover.greeting(world.start_s) + b"".join(map(rover.transmit, times_s))
    streams = (virtual_stream(world, master, epochs, at_m, models) for models in terms.values())
    return [float_error_m(stream, rover_stream, at_m, world.start_s) for stream in streams]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="consecutive days of IONEX, one a file")
    parser.add_argument("--days", type=int, help="score only so many days, for a short run")
    options = parser.parse_args()
    days = read_vtec_files(find_vtec_files([options.folder])).maps
    days.sort(key=lambda maps: maps.times_s[0])
    rng = np.random.default_rng(0)
    errors_m: dict[str, list[list[float]]] = {}
    for day in days[FIRST_DAY::EVERY_DAYS][: options.days]:
        truth = MapIonosphere(day, "truth")
        terms: dict[str, list[Ionosphere]] = {"none": []}
        for kind in (Forecaster.BASE, Forecaster.DEFAULT):
            model = train_forecast(days, kind=kind, issued_s=day.times_s[0] - 1.0)
            terms[kind] = [model.ionosphere(kind)]
        terms["true maps"] = [truth]
        midnight_s = day.times_s[0] // gpstime.DAY_S * gpstime.DAY_S
        for (place, place_deg), hour in itertools.product(PLACES_DEG.items(), HOURS_UT):
            weather = MappedWeather(truth=truth)
            world = World(midnight_s + 3600 * hour, int(rng.integers(2**31)), weather)
            at_m = from_degrees(*place_deg, HEIGHT_M)
            errors = session(world, at_m, rng.uniform(0.0, math.tau), terms)
            for group in (place, f"{hour:02d} UT", "all"):
                errors_m.setdefault(group, []).append(errors)

    print(f"{'Simulated 3-D RMS, m':22}{'sessions':>10}" + "".join(f"{name:>11}" for name in terms))
    for group in (*PLACES_DEG, *(f"{hour:02d} UT" for hour in HOURS_UT), "all"):
        rms_m = np.sqrt(np.mean(np.square(errors_m[group]), axis=0))
        print(f"{group:22}{len(errors_m[group]):10}" + "".join(f"{each:11.3f}" for each in rms_m))


if __name__ == "__main__":
    main()
