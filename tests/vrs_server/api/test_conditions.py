"""The causes of forecast mode that the browser's tests do not reach. The stations are simulated."""

from types import SimpleNamespace

import pytest

from models.observations import StationInfo
from tests.bench import Bench
from tests.simulated import START_S, east_of_home
from vrs_server.api import conditions
from vrs_server.core.masters import reach_of_m
from vrs_server.core.rovers import RoverState


async def told(bench):
    bench.tick(2)
    [rover] = (await bench.get("/api/v1/rovers")).json()
    return rover


async def test_the_cause_follows_the_network(monkeypatch):
    bench = Bench()
    bench.tick()
    bench.connect("VRS", -30)
    rover = await told(bench)
    assert (rover["forecast_cause"], rover["warming_up_s"]) == ("warming_up", 2)
    assert rover["outside_network_km"] == pytest.approx(30, abs=0.2)
    assert (rover["no_l2c"], rover["legacy_master"]) == ("master", False)
    monkeypatch.setattr(conditions, "WARM_UP_S", 3)
    rover = await told(bench)
    assert (rover["forecast_cause"], rover["warming_up_s"]) == ("unresolved", None)
    bench.core.network.is_paused = True
    assert (await told(bench))["forecast_cause"] == "warming_up"
    bench.core.network.enabled = False
    assert (await told(bench))["forecast_cause"] == "network_off"


async def test_a_rover_that_an_absent_station_would_enclose_is_not_outside(monkeypatch):
    bench = Bench()
    bench.core.add_station("GONE", reference_s=START_S).describe(StationInfo(east_of_home(-100)))
    monkeypatch.setattr(conditions, "REACH_KM", 10)
    bench.tick()
    bench.connect("VRS", -30)
    assert (await told(bench))["forecast_cause"] == "warming_up"
    monkeypatch.setattr(conditions, "WARM_UP_S", 1)
    assert (await told(bench))["forecast_cause"] == "neighbours_offline"


async def test_a_far_rover_is_outside_while_no_station_is_online_and_listed_ones_count():
    bench = Bench()
    bench.connect("VRS", 2000)
    [rover] = (await bench.get("/api/v1/rovers")).json()
    assert rover["state"] == RoverState.OUTSIDE
    table = SimpleNamespace(nearest_m=lambda _: 1_234_000.0, covers=lambda _: False)
    bench.service.sources.selectors.append(table)
    [rover] = (await bench.get("/api/v1/rovers")).json()
    assert rover["nearest_station_km"] == 1234


def test_the_reach_told_of_a_base_that_stands_alone_is_the_one_in_force():
    core = Bench().core
    reach_km = reach_of_m(True, core.stations.reach_m) / 1000
    base = SimpleNamespace(stands_alone=True, info=StationInfo(east_of_home(0)))
    reached = [core.masters.reaches(base, east_of_home(reach_km + km)) for km in (-0.1, 0.1)]
    assert reached == [True, False]
