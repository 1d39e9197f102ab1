import asyncio
import base64
import math

import numpy as np
import pytest
from pydantic import ValidationError

from models.coordinates import to_degrees
from models.ionosphere.maps import MapIonosphere, VtecMaps
from ntrip.gga import Gga
from tests.bench import Bench
from tests.simulated import START_S, east_of_home
from vrs_server.api.events import EventLog
from vrs_server.api.points import POINT, PointCache
from vrs_server.api.search import RoverQuery, find


@pytest.fixture
def bench():
    bench = Bench()
    bench.tick()
    ana = bench.connect("VRS", 10, "ana")
    bench.handler.position(ana, Gga(*to_degrees(east_of_home(10)), 4, 12))
    bench.connect("NEAR", 90, "Anabela")
    bench.connect("VRS", None, "rui")
    bench.connect("VRS", 450, "eva")
    bench.tick()
    return bench


@pytest.mark.parametrize(
    ("query", "total", "users"),
    [
        ("limit=2&offset=1", 4, ["Anabela", "rui"]),
        ("offset=9", 4, []),
        ("search=ANA", 2, ["ana", "Anabela"]),
        ("user=ana", 1, ["ana"]),
        ("mountpoint=near", 1, ["Anabela"]),
        ("master=west", 1, ["ana"]),
        ("state=outside+coverage", 1, ["eva"]),
        ("fixed=false&limit=1", 3, ["Anabela"]),
        ("id=3", 1, ["rui"]),
        ("id=3&node=elsewhere", 0, []),
    ],
)
async def test_rovers_are_filtered_and_then_paged(bench, query, total, users):
    answer = await bench.get(f"/api/v1/rovers?{query}")
    assert [rover["user"] for rover in answer.json()] == users
    assert answer.headers["x-total-count"] == str(total)


@pytest.mark.parametrize(
    ("route", "field"),
    [("rovers?limit=1001", "limit"), ("rovers?state=x", "state"), ("vtec?ahead_s=nan", "ahead_s")],
)
async def test_a_bad_request_names_its_field(bench, route, field):
    answer = await bench.get(f"/api/v1/{route}")
    assert (answer.status_code, answer.json()["detail"][0]["loc"]) == (422, ["query", field])


async def test_geojson_puts_longitude_first_and_keeps_rovers_without_a_position(bench):
    answer = await bench.get("/api/v1/rovers.geojson?limit=3")
    assert answer.headers["content-type"] == "application/geo+json"
    ana, _, rui = answer.json()["features"]
    lat_deg, lon_deg, _ = to_degrees(east_of_home(10))
    assert ana["geometry"] == {"type": "Point", "coordinates": [lon_deg, lat_deg]}
    assert (rui["geometry"], rui["properties"]["user"]) == (None, "rui")
    west, _ = (await bench.get("/api/v1/stations.geojson")).json()["features"]
    assert west["geometry"]["coordinates"][1] == pytest.approx(-22.12)


async def test_points_hold_each_rover(bench):
    [feed] = (await bench.get("/api/v1/rovers/points")).json()
    points = {row[0]: row[1:] for row in POINT.iter_unpack(base64.b64decode(feed["points"]))}
    assert points[1][:2] == pytest.approx(to_degrees(east_of_home(10))[:2])
    assert [points[n][2:] for n in (1, 2, 3, 4)] == [(0, 4, 1), (0, 1, 0), (1, 0, 0), (3, 1, 0)]
    assert math.isnan(points[3][0])


@pytest.mark.parametrize(
    "build",
    [lambda b: PointCache(b.core).read(None), lambda b: find(b.service, RoverQuery(), None)],
)
async def test_rovers_are_served_and_may_leave_while_an_answer_is_built(bench, build):
    lines = [bench.connect("VRS", 20) for _ in range(1500)]
    building = asyncio.create_task(build(bench))
    await asyncio.sleep(0)
    assert not building.done()
    for line in lines:
        bench.handler.disconnected(line)
    await building


@pytest.mark.parametrize("route", ["rovers.geojson", "rovers/points"])
async def test_every_form_of_the_rovers_needs_the_token(route):
    bench = Bench(api={"token": "a-token-of-some-length"})
    assert (await bench.get(f"/api/v1/{route}")).status_code == 401


async def test_vtec_is_that_of_the_first_model_that_holds(bench):
    def model(name, hours, tecu):
        times_s, lats_deg = START_S + 3600.0 * np.arange(hours + 1), np.array([-60.0, 0.0])
        field = np.broadcast_to(tecu + lats_deg[:, None] / 10, (hours + 1, 2, 2))
        maps = VtecMaps(times_s, lats_deg, np.array([-90.0, 0.0]), field, 450e3, 6371e3)
        return MapIonosphere(maps, name)

    bench.service.now_s = lambda: START_S
    bench.core.stations.products.ionospheres = [model("maps", 1, 20), model("forecast", 5, 40)]
    now, later, never = [
        (await bench.get(f"/api/v1/vtec?ahead_s={3600 * hours}")).json() for hours in (0, 4, 9)
    ]
    assert [each["models"] for each in (now, later, never)] == [["maps"], ["forecast"], []]
    expected_tecu = [40 + lat_deg / 10 for lat_deg in later["lats_deg"]]
    assert [row[3] for row in later["tecu"]] == pytest.approx(expected_tecu, abs=0.06)


async def test_a_silent_station_is_one_event_and_has_no_sky(bench):
    event_log = EventLog(bench.service)
    for _ in range(8):
        event_log.look()
        bench.tick(silent=["EAST"])
    assert [(e.kind, e.detail) for e in event_log.events if e.subject == "EAST"] == [
        ("station_offline", "fell silent"),
        ("station_online", None),
    ]
    west, east, other = [
        await bench.get(f"/api/v1/stations/{c}/sky") for c in ("WEST", "EAST", "X")
    ]
    assert 5 <= min(each["elevation_deg"] for each in west.json()["satellites"]) < 20
    assert (east.json(), other.status_code) == ({"satellites": []}, 404)


def test_a_station_that_is_not_back_just_after_a_restart_has_not_gone_offline(bench, monkeypatch):
    bench.tick(6, silent=["EAST"])
    event_log, kinds = EventLog(bench.service), []
    for uptime_s in (29.0, 31.0):
        monkeypatch.setattr(type(bench.service), "uptime_s", uptime_s)
        event_log.look()
        kinds.append([event.kind for event in event_log.events if event.subject == "EAST"])
    assert kinds == [[], ["station_offline"]]


async def test_tiles_open_the_policy_to_their_host_alone():
    bench = Bench(api={"tiles_url": "https://{s}.tiles.example/{z}/{x}/{y}.png"})
    policy = (await bench.get("/")).headers["content-security-policy"]
    assert "img-src 'self' data: https://*.tiles.example;" in policy
    with pytest.raises(ValidationError, match="tiles_url"):
        Bench(api={"tiles_url": "https://tiles.example; script-src */{z}"})
