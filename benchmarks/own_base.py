"""A surveyor's own base, live: how soon it is placed, what RTKLIB makes of it, and a knock.

python -m benchmarks.own_base --runs 4

All of it is simulated, and goes over loopback sockets through the service as `serve` runs it, on a
clock that skips the waits. The stations are 150 km apart, no stream is open at the start, and the
ionosphere is that of an equatorial evening at solar maximum, with plasma bubbles and no model.
The base stands at random inside a triangle, and tells a position 3 m off. Two rovers 3 km from it
are connected all along, to VRS and to NEAR. Every other run's base loses lock when it is moved.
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
from vrs_server.service.warmup import warm_up
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World
from vrs_server.survey.adoption import shift_m
from vrs_server.survey.own_base_status import BaseState

SPACING_KM, ROVER_M, WRONG_M, MOVE_M = 150.0, 3000.0, 3.0, 0.2
EVENING = Weather(evening=1.0)
DUSK_S = gpstime.from_calendar(dt.datetime(2025, 3, 12, 23, 30))  # 20:06 by the sun
LONGEST_S, WORK_S = 7200.0, 600.0


def direction(rng, length_m):
    vector = rng.normal(size=3)
    return (length_m * vector / np.linalg.norm(vector)).tolist()


def error_in_words(true_m, found_m):
    east_m, north_m, up_m = shift_m(true_m, found_m)
    return f"{100 * math.hypot(east_m, north_m):.1f} cm across and {100 * up_m:+.1f} cm in height"


def judge_rover(name, stream, receiver, span_s):
    """Kinematic RTKLIB on what the rover was sent, against the simulator's truth."""
    times_s = np.arange(math.ceil(span_s[0]), span_s[1]).tolist()
    own = receiver.greeting(times_s[0]) + b"".join(map(receiver.transmit, times_s))
    solutions = solve(stream, own, times_s[0])
    if not (fixed := [each for each in solutions if each.fixed]):
        print(f"  RTKLIB on {name}: no fix in {len(solutions)} epochs")
        return
    errors_cm = 100 * np.array([shift_m(receiver.position_m, each.position_m) for each in fixed])
    across_cm, height_cm = np.hypot(*errors_cm[:, :2].T), np.abs(errors_cm[:, 2])
    print(
        f"  RTKLIB on {name}: first fix after {fixed[0].time_s - span_s[0]:.0f} s, "
        f"{len(fixed)} of {len(solutions)} epochs fixed; median and worst error "
        f"{np.median(across_cm):.1f} and {across_cm.max():.1f} cm across, "
        f"{np.median(height_cm):.1f} and {height_cm.max():.1f} cm in height"
    )


def report_events(status, start_s):
    for event in status.events:
        print(f"  {(event.time_s - start_s) / 60:5.1f} min, {event.kind}: {event.text}")


async def run(folder, seed, weather):
    rng, start_s = np.random.default_rng(seed), DUSK_S + 1800.0 * (seed % 4)
    async with rbmc_ip(folder, lattice_table(SPACING_KM), start_s) as rbmc:
        rbmc.world = World(start_s, seed, weather)
        write_config(rbmc)
        shares = rng.dirichlet([3.0] * 3)
        east_km, north_km = SPACING_KM * shares @ [[0, 0], [1, 0], [0.5, math.sqrt(0.75)]]
        base = PushingBase(rbmc, place_m(east_km, north_km), direction(rng, WRONG_M))
        bearing_rad = rng.uniform(0, math.tau)
        away_m = ROVER_M * math.sin(bearing_rad), ROVER_M * math.cos(bearing_rad), 0.0
        receiver = Receiver(rbmc.world, "ROVER", offset(base.true_m, *away_m), make=MAKES["pilot"])
        async with rbmc.serving() as site, base.pushing(site.port):
            place = to_degrees(receiver.position_m)
            rovers = {name: await site.connect(*place, name) for name in ("VRS", "NEAR")}
            await work(site.service, base, rovers, receiver, rng, seed % 2 == 1)


async def work(service, base, rovers, receiver, rng, loses_lock):
    def status():
        return service.own_bases.statuses()[0]

    def is_master():
        return any(r.master and r.master.code == NAME for r in service.core.rovers.values())

    start_s, true_m = wall_clock_s(), base.true_m
    nearest_km = min(math.dist(true_m, place_m(*each)) for each in ((0, 0), (150, 0), (75, 130)))
    print(f"From {gpstime.to_text(start_s)}, {nearest_km / 1000:.0f} km from the nearest station")
    if await until(lambda: status().state is BaseState.PLACED, LONGEST_S) is None:
        print(f"  NOT placed in {LONGEST_S / 60:.0f} minutes: {status().detail}")
        report_events(status(), start_s)
        return
    placed_s, adopted = wall_clock_s(), status().adopted
    sent = {name: len(rover.data) for name, rover in rovers.items()}
    print(
        f"  placed after {(placed_s - start_s) / 60:.1f} minutes, {adopted.status}, "
        f"{error_in_words(true_m, adopted.arp_m)} off"
    )
    await asyncio.sleep(WORK_S)
    print(f"  {WORK_S / 60:.0f} minutes on: {error_in_words(true_m, status().adopted.arp_m)} off")
    streams = {name: rover.data for name, rover in rovers.items()}

    assert is_master()
    moved_s = wall_clock_s()
    base.move(*direction(rng, MOVE_M))
    if loses_lock:
        base.receiver.lose_lock(moved_s)
    member = next(each for each in service.core.stations if each.code == NAME)
    noticed_s = await until(lambda: status().events[-1].kind in ("moved", "doubted"), 300)
    print(
        f"  moved 20 cm, lock {'lost' if loses_lock else 'kept'}: noticed after {noticed_s} s; "
        f"{max(math.ceil(member.latest.time_s - moved_s), 0)} later epochs reached the core"
    )
    await asyncio.sleep(5)
    assert not is_master()
    report_events(status(), start_s)
    for name, rover in rovers.items():
        nearest_m = min(math.dist(base.rough_m, each) for each in positions_told_m(rover))
        print(f"  {name} was told no position within {nearest_m:.2f} m of the rough one")
        # It starts cold when the base is placed, with the station messages that it had by then.
        earlier = rtcm.Framer().feed(streams[name][: sent[name]])
        told = b"".join(f for f in earlier if rtcm.message_type(f) in rtcm.STATION_MESSAGES)
        judge_rover(name, told + streams[name][sent[name] :], receiver, (placed_s, moved_s))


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
