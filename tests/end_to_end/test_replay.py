"""`replay` on simulated logs, with RTKLIB as the rover. Needs nothing but PyPI."""

import datetime as dt
import gzip
import math

import numpy as np
import pytest

from models import gpstime
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.rinex_obs import ObservationReader
from models.observations import StationInfo
from ntrip.rtcm import Framer, message_type
from tests.authority import solve
from tests.simulated import HOME_M, START_S, decoded, east_of_home, log_of, seconds
from vrs_server.simulation.world import Receiver, World

ROVER_M = east_of_home(20, up_m=300)
HERE = "--xyz", *ROVER_M
EPHEMERIDES = {1019, 1020, 1042, 1045, 1046}


def without(stream, numbers):
    return b"".join(f for f in Framer().feed(stream) if message_type(f) not in numbers)


@pytest.fixture
def world():
    return World(START_S)


@pytest.fixture
def log(world, tmp_path):
    path = tmp_path / "home.log"
    path.write_bytes(log_of(Receiver(world, "HOME", HOME_M), seconds(30)))
    return path


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out/vrs.rtcm3"


def errors_m(solutions):
    return [math.dist(each.position_m, ROVER_M) for each in solutions if each.fixed]


@pytest.mark.parametrize("form", ["msm4", "msm5", "msm7", "legacy"])
def test_rtklib_fixes_on_every_format_across_the_week(cli, tmp_path, out, form):
    start_s = gpstime.from_calendar(dt.datetime(2025, 3, 15, 23, 59, 45))
    world, times_s = World(start_s), seconds(40, start_s)
    (tmp_path / "home").write_bytes(log_of(Receiver(world, "HOME", HOME_M), times_s))
    summary = cli("replay", tmp_path / "home", *HERE, "--out", out, "--format", form)
    assert "40 epochs, 2025-03-15 23:59:45 to 2025-03-16 00:00:24" in summary
    rover = log_of(Receiver(world, "ROVE", ROVER_M), times_s)
    solutions = solve(out.read_bytes(), rover, start_s)
    assert len(errors_m(solutions)) >= 36
    assert max(errors_m(solutions)) < 0.05
    assert sum(each.slips for each in solutions[1:]) == 0


def test_leaving_the_troposphere_out_costs_decimetres(cli, world, log, out):
    cli("replay", log, *HERE, "--out", out, "--troposphere", "none")
    solutions = solve(
        out.read_bytes(), log_of(Receiver(world, "ROVE", ROVER_M), seconds(30)), START_S
    )
    assert math.dist(solutions[-1].position_m, ROVER_M) > 0.15


def test_when_the_nearest_log_ends_the_next_takes_over_with_a_flagged_slip(cli, world, log, out):
    other = log.with_name("home.2.log")
    other.write_bytes(log_of(Receiver(world, "EAST", east_of_home(42)), seconds(60)))
    summary = cli("replay", other, log, *HERE, "--out", out, "--mode", "forecast")
    assert summary.count("master for 30 epochs") == 2
    solutions = solve(
        out.read_bytes(), log_of(Receiver(world, "ROVE", ROVER_M), seconds(60)), START_S
    )
    assert [index for index, each in enumerate(solutions) if each.slips] == [0, 30]
    assert len(errors_m(solutions)) >= 54
    assert max(errors_m(solutions)) < 0.05


def test_network_output_does_not_depend_on_what_comes_later(cli, world, tmp_path, out):
    places_m = {"HOME": HOME_M, "EAST": east_of_home(42), "WEST": east_of_home(-50)}
    outputs = []
    for count in (25, 40):
        for code, position_m in places_m.items():
            stream = log_of(Receiver(world, code, position_m), seconds(count, step_s=30))
            (tmp_path / code).write_bytes(stream)
        summary = cli("replay", *(tmp_path / code for code in places_m), *HERE, "--out", out)
        assert "Mode: network" in summary
        outputs.append(out.read_bytes())
    assert outputs[1].startswith(outputs[0])
    assert len(outputs[1]) > len(outputs[0])


def test_rinex_and_rtcm_output_hold_the_same(cli, log, out):
    log.write_bytes(gzip.compress(log.read_bytes()))
    cli("replay", log, *HERE, "--out", out)
    cli("replay", log, *HERE, "--out", out.with_suffix(".rnx"))
    reader = ObservationReader(*find_inputs(out.with_suffix(".rnx")), {})
    assert reader.info.position_m == pytest.approx(ROVER_M, abs=1e-4)
    for rinex, rtcm in zip(reader, decoded(out.read_bytes()), strict=True):
        assert rinex.time_s == rtcm.time_s
        for name in ("code_m", "phase_m", "rate_m_s"):
            assert rinex.cells[name] == pytest.approx(rtcm.cells[name], abs=1e-3)


def test_a_corrupt_frame_costs_that_frame_only(cli, log, out):
    frames = Framer().feed(log.read_bytes())
    at = [i for i, frame in enumerate(frames) if message_type(frame) == 1097][10]
    frames[at] = frames[at][:40] + bytes([frames[at][40] ^ 1]) + frames[at][41:]
    log.write_bytes(b"".join(frames))
    assert "bytes outside valid frames" in cli("replay", log, *HERE, "--out", out)
    systems = [set(epoch.cells["sat"] // 64) for epoch in decoded(out.read_bytes())]
    assert systems == [{0, 1, 2, 4}] * 10 + [{0, 1, 4}] + [{0, 1, 2, 4}] * 19
    assert np.min(decoded(out.read_bytes())[11].cells["lock_s"]) > 10


def test_a_station_list_and_a_stream_of_ephemerides_supply_what_a_log_lacks(cli, log, out):
    stream = log.read_bytes()
    log.write_bytes(without(stream, EPHEMERIDES | {1006, 1008, 1033}))
    orbits, stations = log.with_name("orbits"), log.with_name("stations.csv")
    orbits.write_bytes(without(stream, set(range(1000, 1300)) - EPHEMERIDES))
    stations.write_text("station,x,y,z,antenna\nHome,{},{},{},LEIAR10 NONE\n".format(*HOME_M))
    summary = cli("replay", log, orbits, "--stations", stations, *HERE, "--out", out)
    assert "30 epochs" in summary
    assert "NOT removed" in summary
    antennas = {info.antenna for info in decoded(out.read_bytes(), StationInfo) if info.antenna}
    assert antennas == {"LEIAR10         NONE"}


@pytest.mark.parametrize(
    ("damage", "words", "complaint"),
    [
        (lambda s: without(s, {1006}), HERE, "home.log: no station position"),
        (lambda s: without(s, EPHEMERIDES), HERE, "home.log: .*does not tell its date"),
        (lambda s: without(s, EPHEMERIDES), (*HERE, "--date", "2025-03-12"), "log: no ephemerides"),
        (lambda s: without(s, EPHEMERIDES), (*HERE, "--date", "2025-03-14"), "wrong.*a Wednesday"),
        (bytes, (*HERE, "--date", "2025-03-19"), "home.log: --date .* starts on 2025-03-12"),
        (lambda s: gzip.compress(s)[:-3000], HERE, "home.log: .*(cut|truncated)"),
        (lambda s: b"", HERE, "home.log: is empty"),
        (lambda s: b"Dear surveyor,\n", HERE, "home.log: not RTCM"),
        (bytes, ("--llh", 22.1, 51.4, 400), "km from the nearest station, HOME"),
        (bytes, ("--llh", -122.1, -51.4, 400), "--llh: not a place"),
        (bytes, ("--xyz", -22.1, -51.4, 400), "--xyz: not a place"),
        (bytes, (), "--xyz or --llh"),
    ],
)
def test_bad_input_is_named_and_leaves_the_old_output(cli, log, out, damage, words, complaint):
    log.write_bytes(damage(log.read_bytes()))
    out.write_text("earlier work")
    with pytest.raises(InputError, match=complaint):
        cli("replay", log, *words, "--out", out)
    assert [path.read_text() for path in out.parent.iterdir()] == ["earlier work"]


def test_an_error_is_one_line_and_a_failing_exit_status(shell):
    result = shell("replay", "absent.rtcm3", *HERE, "--out", "vrs.rnx")
    assert result.returncode == 1
    assert result.stderr == "error: absent.rtcm3: cannot be read: No such file or directory\n"


def test_rinex_has_one_offset_where_rtcm_has_each_move(cli, world, tmp_path, out):
    log, rinex = tmp_path / "long.log", out.with_suffix(".rnx")
    log.write_bytes(log_of(Receiver(world, "HOME", HOME_M), seconds(20, step_s=30)))
    summary = cli("replay", log, *HERE, "--out", out, "--offset-km", "auto")
    assert "to 20.0 km toward the master, at 2 positions in turn" in summary
    summary = cli("replay", log, *HERE, "--out", rinex, "--offset-km", "auto")
    away_km = math.dist(ObservationReader(*find_inputs(rinex), {}).info.position_m, ROVER_M) / 1000
    assert 1 < away_km < 10
    line = f"Offset: {away_km:.1f} km toward the master"
    assert line in summary
    assert line in rinex.read_text()
    assert rinex.read_text().count("APPROX POSITION") == 1
    with pytest.raises(InputError, match='--offset-km: give "auto", or kilometres'):
        cli("replay", log, *HERE, "--out", out, "--offset-km", "far")
