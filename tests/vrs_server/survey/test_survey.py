"""Surveys of simulated RTCM logs, whose true positions are known."""

import math

import numpy as np
import pytest

from models import gpstime
from models.coordinates import offset
from models.errors import InputError
from models.formats.sinex_writer import format_sinex
from models.formats.station_list import format_stations
from models.frames.frame import SIRGAS2000, Frame, to_year
from models.frames.transform import modelled_shift_m
from models.observations import StationInfo
from tests.simulated import HOME_M, START_S, east_of_home, log_of, seconds
from vrs_server.simulation.world import Receiver, World
from vrs_server.survey.adjustment import adjust, independent_by_day
from vrs_server.survey.baseline import DailyVector
from vrs_server.survey.campaign import Campaign
from vrs_server.survey.findings import conclude
from vrs_server.survey.published import read_catalogue

TRUE_M = {"HOME": HOME_M, "BASE": east_of_home(20), "EAST": east_of_home(50)}
TODAY = Frame("ITRF2020", to_year(START_S))


def in_sirgas(position_m):
    return tuple(position_m + modelled_shift_m(position_m, TODAY, SIRGAS2000))


def logs(folder, minutes, days=1):
    for day in range(days):
        start_s = START_S + day * gpstime.DAY_S
        for code in ("HOME", "BASE"):
            receiver = Receiver(World(start_s, seed=day), code, TRUE_M[code])
            log = log_of(receiver, seconds(2 * minutes, start_s, 30))
            (folder / f"{code}{day}.rtcm3").write_bytes(log)
    return sorted(folder.glob("*.rtcm3"))


def test_a_base_that_starts_metres_off_is_found_in_the_held_frame(tmp_path):
    start_m = {"HOME": in_sirgas(HOME_M), "BASE": offset(TRUE_M["BASE"], 9.0, -6.0, 14.0)}
    listed = tmp_path / "stations.csv"
    listed.write_bytes(format_stations({c: StationInfo(m) for c, m in start_m.items()}, SIRGAS2000))
    findings = Campaign(logs(tmp_path, 70, days=2), ["HOME"], listed, frame=SIRGAS2000).run()
    base, found_m = findings.found["BASE"], findings.stations["BASE"].position_m
    error_m = math.dist(found_m, in_sirgas(TRUE_M["BASE"]))
    assert error_m < min(0.02, 2 * math.hypot(*base.sigmas_m))
    assert base.days == 2
    assert 0 < max(base.repeatability_m) < 0.03

    solution = findings.stations, findings.covariance_m2, SIRGAS2000, findings.span_s
    (tmp_path / "snx").write_bytes(format_sinex(*solution, START_S))
    point = read_catalogue(tmp_path / "snx", None).points["BASE"]
    assert point.frame == SIRGAS2000
    assert math.dist(point.position_m, found_m) < 1e-6


def test_too_little_data_gives_no_number(tmp_path):
    paths = logs(tmp_path, 3)
    findings = Campaign(paths, ["HOME"]).run()
    assert list(findings.stations) == ["HOME"]
    assert findings.left_out["BASE"].startswith("too little data: 3 minutes in common; observe")
    with pytest.raises(InputError, match="no observations of PPTE"):
        Campaign(paths, ["PPTE"]).run()


@pytest.mark.parametrize("raised_m", [0.0, 0.3])
def test_an_antenna_set_up_anew_within_a_day_is_not_averaged(tmp_path, raised_m):
    world = World(START_S)
    times_s = seconds(44, step_s=30)
    (tmp_path / "HOME").write_bytes(log_of(Receiver(world, "HOME", HOME_M), times_s))
    before, after = (
        Receiver(world, "BASE", offset(TRUE_M["BASE"], 0, 0, up_m)) for up_m in (0, raised_m)
    )
    (tmp_path / "BASE").write_bytes(log_of(before, times_s[:15]) + log_of(after, times_s[29:]))
    campaign = Campaign([tmp_path / "HOME", tmp_path / "BASE"], ["HOME"])
    if raised_m:
        findings = campaign.run()
        assert not findings.found
        assert "an antenna may have moved" in findings.left_out["BASE"]
    else:
        assert math.hypot(*campaign.run().found["BASE"].difference_m) < 0.02


def test_a_station_out_of_reach_is_told_so(tmp_path):
    world, times_s = World(START_S), seconds(4, step_s=30)
    for code, km in (("HOME", 0), ("AWAY", 600)):
        (tmp_path / code).write_bytes(log_of(Receiver(world, code, east_of_home(km)), times_s))
    findings = Campaign(sorted(tmp_path.iterdir()), ["HOME"]).run()
    assert findings.left_out == {"AWAY": "no reference station within 500 km"}


def test_held_stations_that_disagree_end_a_short_survey(tmp_path):
    world, listed = World(START_S), tmp_path / "stations.csv"
    for code, position_m in TRUE_M.items():
        log = log_of(Receiver(world, code, position_m), seconds(30, step_s=30))
        (tmp_path / f"{code}.rtcm3").write_bytes(log)
    listed.write_bytes(format_stations({"EAST": StationInfo(in_sirgas(TRUE_M["EAST"]))}, None))
    with pytest.raises(InputError, match="the held stations disagree"):
        Campaign(sorted(tmp_path.glob("*.rtcm3")), ["HOME", "EAST"], listed).run()


def baseline(first, second, day=0, error_m=0.0):
    vector_m, time_s = np.subtract(TRUE_M[second], TRUE_M[first]), START_S + day * gpstime.DAY_S
    return DailyVector(
        (first, second), (time_s, time_s), vector_m + error_m, 1e-4 * np.eye(3), 1, None
    )


def sigma_m(baselines):
    independent = [each for day in independent_by_day(baselines).values() for each in day]
    return math.sqrt(adjust(independent, TRUE_M, ["HOME"]).block_m2("BASE")[0, 0])


def test_precision_grows_with_days_that_agree_and_not_with_repeated_data():
    one = [baseline("HOME", "BASE"), baseline("HOME", "EAST")]
    assert sigma_m([*one, baseline("BASE", "EAST")]) == pytest.approx(0.01)
    assert sigma_m([*one, baseline("HOME", "BASE", 1)]) == pytest.approx(0.01 / math.sqrt(2))
    assert sigma_m([*one, baseline("HOME", "BASE", 1, 0.04)]) == pytest.approx(0.02)


def concluded(baselines, places_m, held):
    in_use = {code: StationInfo(place_m) for code, place_m in places_m.items()}
    shifts_m = dict.fromkeys(places_m, np.zeros(3))
    return conclude(independent_by_day(baselines), in_use, shifts_m, held, str)


def test_held_stations_in_different_frames_are_refused_by_name():
    baselines = [baseline("HOME", "BASE"), baseline("BASE", "EAST")]
    assert concluded(baselines, TRUE_M, ["HOME", "EAST"]).found.keys() == {"BASE"}
    with pytest.raises(InputError, match="EAST in SIRGAS2000 and HOME in the ITRF"):
        concluded(baselines, TRUE_M | {"EAST": in_sirgas(TRUE_M["EAST"])}, ["HOME", "EAST"])


def test_days_between_which_the_antenna_moved_are_not_averaged():
    with pytest.raises(InputError, match="an antenna has moved"):
        concluded([baseline("HOME", "BASE"), baseline("HOME", "BASE", 1, 0.2)], TRUE_M, ["HOME"])
