"""A surveyor's own base, live: how soon it is placed, what RTKLIB makes of it, and a knock.

python -m benchmarks.own_base --runs 4

All of it is simulated, and goes over loopback sockets through the service as `serve` runs it, on a
clock that skips the waits. The stations are 150 km apart, no stream is open at the start, and the
ionosphere is that of an equatorial evening at solar maximum, with plasma bubbles and no model.
The base stands at random inside a triangle, and tells a position 3 m off. Three rovers 3 km from it
are connected all along. Once it is placed, RTKLIB takes three sessions of five minutes from each,
and estimates the ionosphere except on VRS. Then the base is moved; every second one loses lock.
"""

import argparse
import asyncio
import datetime as dt
import logging
import math
import tempfile
from pathlib import Path

import numpy as np

from models import gpstime
from models.coordinates import offset, to_degrees
from ntrip import rtcm
from tests.authority import solve
from tests.own_base import (
    NAME,
    PushingBase,
    lattice_table,
    place_m,
    positions_told_m,
    until,
    write_config,
)
from tests.rbmc_ip import rbmc_ip
from vrs_server.clock import wall_clock_s
from vrs_server.network.corrected_epoch import Mode
from vrs_server.service.warmup import warm_up
from vrs_server.simulation.antennas import ANTENNAS
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World
from vrs_server.survey.adoption import shift_m
from vrs_server.survey.own_base_status import BaseState

SPACING_KM, ROVER_M, WRONG_M, MOVE_M = 150.0, 3000.0, 3.0, 0.2
EVENING = Weather(evening=1.0)
DUSK_S = gpstime.from_calendar(dt.datetime(2025, 3, 12, 23, 30))  # 20:06 by the sun
LONGEST_S, SESSION_S, SESSIONS = 7200.0, 300.0, 3
MOUNTPOINTS = "VRS", "PRS", "NEAR"


def direction(rng, length_m):
    vector = rng.normal(size=3)
    return (length_m * vector / np.linalg.norm(vector)).tolist()


def error_in_words(true_m, found_m):
    east_m, north_m, up_m = shift_m(true_m, found_m)
    return f"{100 * math.hypot(east_m, north_m):.1f} cm across and {100 * up_m:+.1f} cm in height"


def judge_rover(world, name, stream, position_m, span_s):
    """Kinematic RTKLIB on what a rover was sent, switched on anew for each session."""
    # A relay leaves the base's antenna in, so that rover has one of the same type.
    antenna = ANTENNAS["ground plane"] if name == "NEAR" else None
    receiver = Receiver(world, "ROVER", position_m, make=MAKES["pilot"], antenna=antenna)
    solutions, waits_s = [], []
    for start_s, data in zip(np.arange(*span_s, SESSION_S).tolist(), stream, strict=False):
        times_s = np.arange(math.ceil(start_s / 2) * 2, start_s + SESSION_S, 2.0).tolist()
        own = receiver.greeting(times_s[0]) + b"".join(map(receiver.transmit, times_s))
        session = solve(data, own, times_s[0], estimates_ionosphere=name != "VRS")
        waits_s += [next((f"{s.time_s - start_s:.0f}" for s in session if s.fixed), "never")]
        solutions += session
    fixed_m = [shift_m(position_m, each.position_m) for each in solutions if each.fixed]
    text = f"first fixes after {', '.join(waits_s)} s; {len(fixed_m)} of {len(solutions)} fixed"
    if fixed_m:
        errors_cm = 100 * np.array(fixed_m)
        across_cm, height_cm = np.hypot(*errors_cm[:, :2].T), np.abs(errors_cm[:, 2])
        text += (
            f"; median and worst {np.median(across_cm):.1f} and {across_cm.max():.1f} cm across, "
            f"{np.median(height_cm):.1f} and {height_cm.max():.1f} cm in height"
        )
    print(f"  RTKLIB on {name}: {text}")


async def run(folder, seed, weather):
    rng, start_s = np.random.default_rng(seed), DUSK_S + 1800.0 * (seed % 4)
    async with rbmc_ip(folder, lattice_table(SPACING_KM), start_s) as rbmc:
        rbmc.world = World(start_s, seed, weather)
        write_config(rbmc)
        corners_km = SPACING_KM * np.array([[0, 0], [1, 0], [0.5, math.sqrt(0.75)]])
        place_km = rng.dirichlet([3.0] * 3) @ corners_km
        nearest_km = np.linalg.norm(corners_km - place_km, axis=1).min()
        print(f"From {gpstime.to_text(start_s)}, {nearest_km:.0f} km from the nearest station")
        base = PushingBase(rbmc, place_m(*place_km), direction(rng, WRONG_M))
        bearing_rad = rng.uniform(0, math.tau)
        east_m, north_m = ROVER_M * math.sin(bearing_rad), ROVER_M * math.cos(bearing_rad)
        rover_m = offset(base.true_m, east_m, north_m, 0.0)
        async with rbmc.serving() as site, base.pushing(site.port):
            rovers = {name: await site.connect(*to_degrees(rover_m), name) for name in MOUNTPOINTS}
            if await place(site.service, base):
                span_s, streams = await work(site, rovers)
                await knock(site.service, base, direction(rng, MOVE_M), seed % 2 == 1)
                for name, stream in streams.items():
                    judge_rover(rbmc.world, name, stream, rover_m, span_s)
            for event in status(site.service).events:
                print(f"  {(event.time_s - start_s) / 60:5.1f} min, {event.kind}: {event.text}")
        told_m = set().union(*map(positions_told_m, rovers.values()))
        nearest_m = min(math.dist(base.rough_m, each) for each in told_m)
        print(f"  of all positions told, the nearest to the rough one is {nearest_m:.2f} m from it")


def status(service):
    return service.own_bases.statuses()[0]


def masters(service):
    rovers = (each for each in service.core.rovers.values() if each.client.user)
    return {each.master.code for each in rovers if each.master}


async def place(service, base):
    took_s = await until(lambda: status(service).state is BaseState.PLACED, LONGEST_S)
    if took_s is None:
        print(f"  NOT placed in {LONGEST_S / 60:.0f} minutes: {status(service).detail}")
        return False
    adopted = status(service).adopted
    error = error_in_words(base.true_m, adopted.arp_m)
    print(f"  placed after {took_s / 60:.1f} minutes, {adopted.status}, {error} off")
    return True


async def work(site, rovers):
    """The span of the sessions, and each rover's stream in each, after its station messages."""
    start_s, streams = wall_clock_s(), {name: [] for name in rovers}
    corrected = asyncio.create_task(until(lambda: is_corrected(site), SESSIONS * SESSION_S - 2))
    for _ in range(SESSIONS):
        before = {name: rover.data for name, rover in rovers.items()}
        await asyncio.sleep(SESSION_S)
        for name, rover in rovers.items():
            frames = rtcm.Framer().feed(before[name])
            told = [each for each in frames if rtcm.message_type(each) in rtcm.STATION_MESSAGES]
            streams[name].append(b"".join(told[-8:]) + rover.data[len(before[name]) :])
    print(f"  seconds until its rovers had the network's corrections too: {await corrected}")
    return (start_s, wall_clock_s() - 1), streams


def is_corrected(site):
    return masters(site.service) == {NAME} and set(site.modes()) == {Mode.NETWORK}


async def knock(service, base, move_m, loses_lock):
    print(f"  by now it is {error_in_words(base.true_m, status(service).adopted.arp_m)} off")
    assert masters(service) == {NAME}
    member, moved_s = next(s for s in service.core.stations if s.code == NAME), wall_clock_s()
    base.move(*move_m)
    if loses_lock:
        base.receiver.lose_lock(moved_s)
    took_s = await until(lambda: status(service).events[-1].kind in ("moved", "doubted"), 300)
    print(
        f"  moved 20 cm, lock {'lost' if loses_lock else 'kept'}: noticed after {took_s} s; "
        f"{max(math.ceil(member.latest.time_s - moved_s), 0)} later epochs reached the core"
    )
    await asyncio.sleep(5)
    assert NAME not in masters(service)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first run")
    parser.add_argument("--calm", action="store_true", help="a quiet ionosphere instead")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    warm_up()
    for seed in range(arguments.first, arguments.first + arguments.runs):
        with tempfile.TemporaryDirectory() as name:
            asyncio.run(run(Path(name), seed, Weather() if arguments.calm else EVENING))
