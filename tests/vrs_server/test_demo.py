"""The demo's network without sockets: its rovers' solutions, and the expected error over it."""

import math
from dataclasses import replace

import httpx
import numpy as np
import pytest

from models.coordinates import from_degrees, offset
from models.orbits.broadcast import BroadcastOrbits
from models.orbits.combined import Orbits
from ntrip.gga import Gga, parse_gga
from ntrip.rtcm import Framer
from tests import authority
from tests.bench import Bench, Line
from tests.simulated import HOME_M, START_S, log_of, seconds
from vrs_server.api.app import create_app
from vrs_server.api.error_grid import Area, ErrorGrids
from vrs_server.api.reports import rovers
from vrs_server.config import Config
from vrs_server.demo.rovers import SITES, SimulatedRover
from vrs_server.demo.rtk import Status, solve
from vrs_server.service.service import Service
from vrs_server.simulation.rbmc import receivers
from vrs_server.simulation.world import Receiver, World


class Demo:
    def __init__(self):
        self.time_s, self.world = START_S, World(START_S)
        self.service = Service.from_config(Config(), "simulated", lambda: self.time_s)
        core = self.service.core
        self.members = [
            (each, core.add_station(each.code, reference_s=START_S))
            for each in receivers(self.world)
        ]
        core.receive(self.members[0][1], self.world.ephemerides(START_S), START_S)
        for _ in range(15):
            self.tick(60)

    def tick(self, step_s=1):
        self.time_s += step_s
        for receiver, station in self.members:
            events = [receiver.info, receiver.observe(self.time_s)]
            self.service.core.receive(station, events, self.time_s)
        self.service.core.flush(self.time_s, wait=False)

    def connect(self, mountpoint, gga):
        self.service.handler.connected(line := Line(mountpoint))
        self.service.handler.position(line, gga)
        return line


@pytest.fixture(scope="module")
def demo():
    return Demo()


def test_a_rover_reports_a_fix_only_while_it_receives_corrections(demo):
    rover = SimulatedRover(demo.world, SITES[0])
    alone = parse_gga(rover.gga(demo.time_s))
    assert (alone.quality, rover.error_m > 0.5) == (1, True)
    line = demo.connect("VRS", alone)
    demo.tick()
    assert parse_gga(rover.gga(demo.time_s)).quality == 1  # sent, and not yet received
    rover.receive(Framer().feed(line.take()))
    gga = parse_gga(rover.gga(demo.time_s))
    assert (gga.quality, gga.satellites) == (4, rover.solution.satellites)
    reported_m = from_degrees(gga.lat_deg, gga.lon_deg, gga.height_m)
    assert math.dist(reported_m, from_degrees(*SITES[0].llh)) < 0.03
    assert parse_gga(rover.gga(demo.time_s + 15)).quality == 1
    demo.service.handler.disconnected(line)


def test_a_solution_follows_the_base_and_agrees_with_rtklib():
    world, true_m = World(START_S), offset(HOME_M, 900.0, 400.0, 30.0)
    home, pole = Receiver(world, "HOME", HOME_M), Receiver(world, "POLE", true_m)
    orbits, times_s = Orbits(BroadcastOrbits(world.ephemerides(START_S))), seconds(3)
    own, base = pole.observe(times_s[-1]), home.observe(times_s[-1])

    def solved(cells=base.cells, told_m=HOME_M):
        return solve(
            own, offset(true_m, 5.0, -5.0, 15.0), replace(base, cells=cells), told_m, orbits
        )

    theirs = authority.solve(log_of(home, times_s), log_of(pole, times_s), START_S)[-1]
    assert (solved().status, theirs.fixed) == (Status.FIXED, True)
    assert math.dist(solved().position_m, theirs.position_m) < 0.01
    misled = solved(told_m=offset(HOME_M, 1.0, 0.0, 0.0))
    assert math.dist(misled.position_m, offset(true_m, 1.0, 0.0, 0.0)) < 0.01
    spoilt = base.cells.copy()
    spoilt["phase_m"] += np.random.default_rng(0).normal(0.0, 0.05, len(spoilt))
    assert solved(spoilt).status is Status.FLOAT
    assert solved(base.cells[:6]) is None


@pytest.mark.parametrize("mountpoint", ["VRS", "VRS_LEGACY"])
async def test_the_grid_has_what_a_rover_at_each_node_is_told(demo, mountpoint):
    area = Area(south_deg=-24.5, north_deg=-18.5, west_deg=-54.5, east_deg=-48.5, rows=6, columns=7)
    grid = await ErrorGrids(demo.service).read(area.model_copy(update={"mountpoint": mountpoint}))
    lines = [
        demo.connect(mountpoint, Gga(lat_deg, lon_deg, 450.0, 1, 12))
        for lat_deg in grid.lats_deg
        for lon_deg in grid.lons_deg
    ]
    told = rovers(demo.service)
    for line in lines:
        demo.service.handler.disconnected(line)
    assert {rover.mode for rover in told} == {"network", "forecast", None}
    shaded_m = [error_m for row in grid.expected_error_m for error_m in row]
    assert shaded_m == pytest.approx([rover.expected_error_m for rover in told], abs=0.00061)


ROUTE = "/api/v1/coverage?south_deg=-22.2&north_deg=-22&west_deg=-51.4&east_deg=-50.4"


async def test_the_grid_counts_no_station_that_is_offline_or_private():
    async def corners_m():
        return (await bench.get(f"{ROUTE}&rows=2&columns=2")).json()["expected_error_m"][0]

    bench = Bench()
    assert await corners_m() == [None, None]
    bench.tick(2)
    _, beside_east_m = await corners_m()
    bench.members[1][1].users = frozenset({"ana"})
    assert (await corners_m())[1] > 3 * beside_east_m
    bench.tick(30, silent=["WEST"])
    assert await corners_m() == [None, None]


async def test_a_bad_area_is_refused_and_a_relay_has_no_grid():
    transport = httpx.ASGITransport(create_app(Bench().service))
    async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
        for change, cause in (
            ("rows=200&columns=200", "at most 1024"),
            ("north_deg=-30", "less than north_deg"),
            ("west_deg=nan", "west_deg"),
        ):
            answer = await client.get(f"{ROUTE}&{change}")
            assert (answer.status_code, cause in answer.text) == (422, True)
        assert (await client.get(f"{ROUTE}&mountpoint=near")).json()["mountpoint"] is None
        land = await client.get("/console/outline.json")
        assert (land.headers["content-encoding"], land.json()["version"]) == ("gzip", 1)
        kept = {"If-None-Match": land.headers["etag"]}
        assert (await client.get("/console/outline.json", headers=kept)).status_code == 304
