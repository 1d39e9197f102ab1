import io

import pytest
from pyrtcm import RTCMReader

from models.coordinates import to_degrees
from models.observations import PhaseAlignment
from ntrip.gga import Gga
from ntrip.rtcm import Framer, ObservationFormat, encode_epoch, encode_position, message_type
from tests.bench import Bench, told_positions
from tests.simulated import HOME_M, START_S, decoded, east_of_home


@pytest.fixture
def bench():
    return Bench()


@pytest.mark.parametrize(
    ("mountpoint", "expected"),
    [
        ("VRS", {1074, 1084, 1094, 1124}),
        ("VRS_MSM7", {1077, 1087, 1097, 1127}),
        ("VRS_LEGACY", {1004, 1012}),
    ],
)
def test_each_mountpoint_sends_its_messages(bench, mountpoint, expected):
    line = bench.connect(mountpoint, 20)
    bench.tick(2)
    assert told_positions(line.take())[0] == pytest.approx(east_of_home(20), abs=1e-3)
    bench.tick()
    assert set(map(message_type, Framer().feed(line.take()))) == expected


def test_near_opens_with_the_real_position_and_then_relays_untouched(bench):
    bench.tick(2)
    line = bench.connect("NEAR", 70)
    assert told_positions(line.take()) == [pytest.approx(east_of_home(100), abs=1e-4)]
    bench.tick()
    assert line.take() == bench.sent["EAST"]


def test_the_virtual_position_stays_until_the_rover_has_moved_far(bench):
    line = bench.connect("VRS_MSM7", 20)
    bench.tick(3)
    first = bench.rovers[line].virtual
    bench.move(line, 21.9)
    assert bench.rovers[line].virtual is first
    line.take()
    bench.move(line, 22.1)
    bench.tick()
    assert bench.rovers[line].virtual.station_id != first.station_id
    assert told_positions(line.data) == [pytest.approx(east_of_home(22.1), abs=1e-3)]
    assert decoded(line.data)[0].cells["lock_s"].max() == 0


def test_a_dead_master_is_replaced_at_the_same_position_with_lock_times_reset(bench):
    line = bench.connect("VRS_MSM7", 20)
    bench.tick(3)
    line.take()
    bench.tick(5, silent=["WEST"])
    assert bench.rovers[line].master.code == "EAST"
    assert told_positions(line.data)[0] == pytest.approx(east_of_home(20), abs=1e-3)
    assert decoded(line.data)[0].cells["lock_s"].max() == 0


def test_a_station_that_is_always_late_is_still_the_master(bench):
    line = bench.connect("VRS", 20)
    bench.tick(10, late=["WEST"])
    assert bench.rovers[line].master.code == "WEST"
    assert len(decoded(line.data)) == 10


def test_near_opens_with_the_latest_position_only(bench):
    bench.tick()
    station = bench.members[0][1]
    bench.core.relay(station, [encode_position(1, east_of_home(0.002), virtual=False)])
    line = bench.connect("NEAR", 20)
    assert told_positions(line.data) == [pytest.approx(east_of_home(0.002), abs=1e-4)]


def test_station_messages_that_a_slow_rover_missed_are_sent_again(bench):
    line = bench.connect("VRS", 20)
    line.open = False
    bench.tick(3)
    line.open = True
    bench.tick()
    assert message_type(Framer().feed(line.data)[0]) == 1006


@pytest.mark.parametrize("height_m", [None, 9000.0, -500.0])
def test_a_missing_or_absurd_height_is_taken_from_nearby_stations(bench, height_m):
    line = bench.connect()
    bench.handler.position(line, Gga(-22.2, -51.3, height_m, 1, 12))
    bench.tick()
    assert to_degrees(told_positions(line.data)[0])[2] == pytest.approx(431.0, abs=0.1)


def test_a_rover_that_left_gets_nothing_more(bench):
    line = bench.connect("VRS", 20)
    bench.tick()
    bench.handler.disconnected(line)
    assert line.take()
    bench.tick()
    assert not line.data
    assert not bench.rovers


async def test_the_api_says_why_a_rover_gets_nothing(bench):
    lines = [bench.connect("VRS", distance_km) for distance_km in (None, 20, 450)]

    async def states():
        return [rover["state"] for rover in (await bench.get("/api/v1/rovers")).json()]

    assert await states() == ["no position yet", "no station online", "outside coverage"]
    bench.tick()
    assert await states() == ["no position yet", "served", "outside coverage"]
    assert [bool(line.data) for line in lines] == [False, True, False]


async def test_the_api_is_alive_at_once_and_ready_with_the_first_station(bench):
    assert (await bench.get("/healthz")).status_code == 200
    assert (await bench.get("/readyz")).status_code == 503
    assert (await bench.get("/api/v1/models")).json()["orbits"]["satellites"]["GPS"] == 0
    bench.connect("VRS", 20)
    bench.tick(silent=["EAST"])
    assert (await bench.get("/readyz")).status_code == 200
    status = (await bench.get("/api/v1/status")).json()
    assert (status["stations"], status["stations_online"], status["rovers_served"]) == (2, 1, 1)
    west, east = (await bench.get("/api/v1/stations")).json()
    assert (west["online"], west["rovers"], east["problem"]) == (True, 1, "no observations yet")
    assert west["position"]["lat_deg"] == pytest.approx(-22.12)
    models = (await bench.get("/api/v1/models")).json()
    assert models["troposphere"]["in_use"] == {"WEST": "Hopfield + GPT + GMF"}
    assert models["ionosphere"]["in_use"] == {"WEST": "none"}


async def test_every_route_has_a_typed_answer(bench):
    paths = (await bench.get("/openapi.json")).json()["paths"]
    assert {"/healthz", "/readyz", "/api/v1/status", "/api/v1/rovers"} <= set(paths)
    for route, path in paths.items():
        for operation in path.values():
            [success] = [each for code, each in operation["responses"].items() if code[0] == "2"]
            for media_type, content in success.get("content", {}).items():
                assert "$ref" in str(content) or "json" not in media_type, route


@pytest.mark.parametrize(
    ("settings", "indicators"),
    [({}, (1, 1, 1)), ({"format": "legacy"}, (1, 1, 0)), ({"systems": "EC"}, (0, 0, 1))],
)
def test_1006_claims_only_the_systems_that_are_sent(settings, indicators):
    bench = Bench(mountpoints=[{"name": "OWN", **settings}])
    line = bench.connect("OWN", 20)
    bench.tick()
    _, position = next(iter(RTCMReader(io.BytesIO(line.data))))
    assert indicators == (position.DF022, position.DF023, position.DF024)


@pytest.mark.parametrize(
    ("form", "declared", "told", "l2_codes"),
    [("msm7", 2, 1, 2), ("legacy", 0, 0, 2), ("legacy", 1, 1, 2), ("legacy", 2, 1, 1)],
)
def test_the_quarter_cycle_indicator_is_read_and_told(form, declared, told, l2_codes):
    bench = Bench()
    line, (receiver, station) = bench.connect("VRS_LEGACY", 20), bench.members[0]
    epoch = receiver.observe(START_S)
    epoch.cells["signal"][(epoch.cells["sat"] < 10) & (epoch.cells["signal"] == 10)] = 17
    data = encode_position(1, HOME_M, virtual=False, alignment=PhaseAlignment(declared))
    data += encode_epoch(ObservationFormat(form), epoch, 1)
    bench.service.runner.receive_frames(station, Framer().feed(data), None)
    _, position = next(iter(RTCMReader(io.BytesIO(line.data))))
    cells = decoded(line.data)[0].cells
    assert told == position.DF364
    assert len(set(cells["signal"][cells["sat"] < 64].tolist()) - {2}) == l2_codes
