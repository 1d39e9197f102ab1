"""The position that a rover of `PRS` is told, and when it moves."""

import math

import numpy as np
import pytest

from models.coordinates import to_degrees
from ntrip.gga import Gga
from tests.authority import solve
from tests.bench import Bench, told_positions
from tests.simulated import HOME_M, START_S, decoded, east_of_home, log_of, seconds
from tests.vrs_server.network.rig import Rig, place, settled_rig
from vrs_server.config import Config
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.engine.pseudo_reference import Basis, Offset, Wanted
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver

PRS = Mountpoint(name="PRS", offset_km="auto")


def offsets_km(rover):
    """Each offset that it was told, in their order."""
    return [v.offset_m / 1000 for v in dict.fromkeys(each.virtual for each in rover.sink.epochs)]


@pytest.mark.parametrize(("setting", "away_km"), [(4, 4), (500, 12)])
def test_the_position_lies_toward_the_master_at_the_rovers_height(setting, away_km):
    bench = Bench(mountpoints=[Mountpoint(name="OWN", format="msm7", offset_km=setting)])
    line, rover_m = bench.connect("OWN"), east_of_home(12, up_m=400)
    bench.handler.position(line, Gga(*to_degrees(rover_m), 1, 12))
    bench.tick(30)
    [told_m] = set(told_positions(line.data))
    assert to_degrees(told_m)[2] == pytest.approx(to_degrees(rover_m)[2], abs=0.001)
    assert math.dist(told_m, rover_m) == pytest.approx(1000 * away_km, rel=0.001)
    assert math.dist(told_m, HOME_M) == pytest.approx(math.hypot(12e3 - 1e3 * away_km, 400), abs=20)
    log = log_of(Receiver(bench.scene.world, "ROVE", rover_m), seconds(30))
    fixes = [each for each in solve(line.data, log, START_S) if each.fixed]
    assert len(fixes) > 25
    assert max(math.dist(each.position_m, rover_m) for each in fixes) < 0.04


def test_rtklib_follows_a_move():
    bench = Bench()
    bench.scene.world.weather = Weather(night_tecu=3.0, travelling_tecu=0.0)
    line, rover_m = bench.connect("PRS", 15), east_of_home(15)
    bench.tick(70)
    first_m, second_m = dict.fromkeys(told_positions(line.data))
    assert math.dist(first_m, rover_m) == pytest.approx(15e3, rel=0.001)
    assert math.dist(second_m, rover_m) < 10e3
    restarts = [e.time_s - START_S for e in decoded(line.data) if not e.cells["lock_s"].any()]
    assert (len(decoded(line.data)), restarts) == (70, [0, 60])
    log = log_of(Receiver(bench.scene.world, "ROVE", rover_m), seconds(70))
    fixes = [each for each in solve(line.data, log, START_S) if each.fixed]
    assert len(fixes) > 60
    assert max(math.dist(each.position_m, rover_m) for each in fixes) < 0.05


async def test_the_api_shows_the_offset_the_roti_and_no_weight_without_a_model():
    bench = Bench(mountpoints=[Mountpoint(name="OWN", offset_km=7.5)])
    bench.connect("OWN", 20)
    for _ in range(7):
        bench.tick()
        bench.time_s += 29
    [rover], stations = [(await bench.get(f"/api/v1/{r}")).json() for r in ("rovers", "stations")]
    assert (rover["offset_km"], rover["offset_moves"]) == (7.5, 0)
    assert 0 < stations[0]["roti_tecu_min"] < 0.1
    assert len(stations[0]["roti_by_satellite"]) > 15
    assert (await bench.get("/api/v1/models")).json()["ionosphere"]["weights"] == {}


def test_it_moves_in_when_the_network_resolves_and_out_when_the_sky_turns_rough():
    rig = Rig()
    rover = rig.add_rover((25, 20), PRS)
    rig.run(40, 30.0)
    calm_km = offsets_km(rover)
    assert calm_km[0] == pytest.approx(32.0, abs=0.1)
    assert calm_km[-1] < 12
    assert len(calm_km) <= 3
    start_s, smooth = rig.time_s, rig.world.weather
    for _ in range(20):
        growing_tecu = 1.5 * (rig.time_s - start_s) / 600
        rig.world.weather = Weather(**vars(smooth) | {"travelling_tecu": growing_tecu})
        rig.run(1, 30.0)
    assert offsets_km(rover)[-1] > 1.7 * calm_km[-1]
    assert rover.offset_moves == len(offsets_km(rover)) - 1


def test_a_handover_keeps_the_position_and_the_locks():
    rig = settled_rig()
    rover = rig.add_rover((30, 25), PRS)
    rig.run(10).run(30, silent=["HOME"])
    assert rover.master.code != "HOME"
    assert len(offsets_km(rover)) == 1
    assert np.median(rover.sink.epochs[-1].epoch.cells["lock_s"]) > 35


def test_a_nearer_master_brings_the_position_within_its_own_distance():
    rig = Rig({"HOME": (0, 0), "NEAR": (50, 0)}, enabled=False)
    rover = rig.add_rover((45, 0), Mountpoint(name="OWN", offset_km=20))
    rig.run(3, silent=["NEAR"]).run(3)
    assert offsets_km(rover) == pytest.approx([20, 5], abs=0.01)
    assert math.dist(rover.virtual.position_m, place(50, 0)) < 1


@pytest.mark.parametrize(
    ("wanted_km", "basis", "is_fixed", "after_s"),
    [
        (18, Basis.MASTER, True, 10),
        (16, Basis.MASTER, False, None),
        (2, Basis.MASTER, True, None),
        (2, Basis.NETWORK, True, 120),
        (6, Basis.NETWORK, False, None),
        (4.5, Basis.MASTER, False, 120),
        (4.5, Basis.MASTER, None, None),
        (3, Basis.MASTER, None, 900),
    ],
)
def test_when_an_offset_of_10_km_moves(wanted_km, basis, is_fixed, after_s):
    offset = Offset.of(Wanted(10e3, Basis.MASTER, 100e3), 0.0)
    wanted = Wanted(1000 * wanted_km, basis, 100e3)
    times_s = (t for t in range(10, 3600, 10) if offset.review(wanted, t, is_fixed, True))
    assert next(times_s, None) == after_s


@pytest.mark.parametrize(
    "settings",
    [
        *({"offset_km": each} for each in (-1, "near", True, math.nan, [5], "5 km", 10**400)),
        {"offset_km": 5, "follow": True},
        {"offset_km": "auto", "format": "relay"},
    ],
    ids=lambda settings: str(settings)[:40],
)
def test_a_bad_offset_is_refused_by_name(settings):
    with pytest.raises(ValueError, match="offset_km"):
        Config(mountpoints=[{"name": "OWN", **settings}])


def test_a_network_that_is_lost_for_one_review_costs_no_move():
    network, alone = Wanted(5e3, Basis.NETWORK, 100e3), Wanted(30e3, Basis.MASTER, 100e3)
    offset = Offset.of(network, 0.0)
    turns = enumerate([alone, network, alone, alone], 1)
    assert [offset.review(each, 10.0 * n, True, True) for n, each in turns] == [None] * 3 + [alone]
