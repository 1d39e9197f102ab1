import io
from dataclasses import replace

import numpy as np
import pytest
from pyrtcm import RTCMReader

from models.coordinates import offset
from models.observations import StationInfo
from tests.authority import solve
from tests.simulated import START_S, log_of
from tests.vrs_server.network.rig import SQUARE_KM, Rig, place, settled_rig
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.engine.slips import SlipDetector
from vrs_server.network.ambiguities import FIRST
from vrs_server.network.topology import check_closure

NO_JUMP_M = 0.035  # noise reaches this at 5°; the smallest slip is 19 cm


@pytest.fixture
def rig():
    return settled_rig()


@pytest.fixture
def withholding():
    """A network whose master alone has GLONASS."""
    return settled_rig("EAST", "NORD", "FARR")


def high_gps(rig):
    cells = rig.epochs[-1].cells
    return int(cells["sat"][np.argmax(cells["cn0_dbhz"] * (cells["sat"] < 64))])


def test_the_network_brings_decimetres_down_to_millimetres_and_says_so(rig):
    alone = Rig(enabled=False).settled()
    assert alone.error_m() > 0.03
    assert rig.error_m() < 0.012
    assert (rig.quality.mode, alone.quality.mode) == ("network", "forecast")
    assert rig.quality.error_m < 0.012 < 0.015 < alone.quality.error_m


def test_the_fixed_integers_are_the_true_ones(rig):
    for (first, second), baseline in rig.network.baselines.items():
        a, b = (rig.receivers[each.code].ambiguities(rig.time_s) for each in (first, second))
        for system, band in ((0, 1), (2, 1), (4, 2)):
            sats = [sat for sat in np.flatnonzero(baseline.fixed) if sat // 64 == system]
            assert len(sats) >= 5
            datums = {baseline.solution.integers[s, FIRST] - b[s, band] + a[s, band] for s in sats}
            assert len(datums) == 1


def test_no_uncorrected_satellite_is_mixed_in_and_no_high_one_dropped(withholding):
    rig = withholding
    whole, sent = rig.view.epoch.master.cells, set(rig.epochs[-1].cells["sat"])
    assert 1 in set(whole["sat"] // 64)
    assert 1 not in {sat // 64 for sat in sent}
    assert set(whole["sat"][(whole["cn0_dbhz"] >= 38) & (whole["sat"] // 64 != 1)]) <= sent


def test_two_stations_are_a_network_along_their_line():
    rig = Rig({code: SQUARE_KM[code] for code in ("HOME", "EAST")}, at_km=(30, 0)).settled()
    assert rig.quality.mode == "network"
    assert rig.error_m() < 0.012


def test_far_outside_the_stations_it_is_the_forecast_alone():
    outside, alone = (Rig(at_km=(-70, -20), enabled=on).settled() for on in (True, False))
    assert outside.quality.mode == "forecast"
    assert all(
        np.array_equal(outside.epochs[-1].cells[name], alone.epochs[-1].cells[name])
        for name in ("sat", "code_m", "phase_m", "lock_s")
    )


def test_the_network_comes_in_without_a_jump():
    rig = Rig().run(360)
    assert rig.quality.mode == "network"
    assert rig.largest_silent_jump_m() < NO_JUMP_M


@pytest.mark.parametrize("silent", [["EAST"], ["EAST", "NORD", "FARR"]])
def test_neighbours_lost_and_back_cause_no_jump_and_no_gap(rig, silent):
    rig.run(130, silent=silent)
    assert rig.quality.mode == ("forecast" if len(silent) == 3 else "network")
    assert 1 in rig.epochs[-1].cells["sat"] // 64
    rig.run(120)
    assert len(rig.epochs) == 251
    assert rig.largest_silent_jump_m() < NO_JUMP_M
    assert rig.error_m() < 0.012


def test_satellites_that_the_network_withheld_come_back_with_a_lock_time_of_zero(withholding):
    rig = withholding.run(130, silent=["EAST", "NORD", "FARR"])
    cells = next(epoch.cells for epoch in rig.epochs if 1 in epoch.cells["sat"] // 64)
    assert cells["lock_s"][cells["sat"] // 64 == 1].max() == 0
    assert cells["lock_s"][cells["sat"] < 64].max() > 100


def test_a_rover_keeps_its_fix_when_the_master_dies_and_returns(rig):
    start_s, rover = rig.time_s + 1, rig.add_rover((25, 20), Mountpoint(name="VRS"), rtcm=True)
    rig.run(20).run(30, silent=["HOME"]).run(50)
    masters = [each.view.epoch.station.code for each in rover.sink.epochs]
    stream = [each.rtcm for each in rover.sink.epochs]
    assert masters[0] == masters[-1] == "HOME"
    assert masters[30] == "EAST"
    assert rig.largest_silent_jump_m() < NO_JUMP_M
    solutions = solve(
        b"".join(stream), log_of(rig.twin, (start_s + np.arange(100)).tolist()), START_S
    )
    errors_m = [np.linalg.norm(s.position_m - rig.virtual.position_m) for s in solutions if s.fixed]
    assert len(errors_m) >= 97
    assert max(errors_m) < 0.05
    cells = rig.epochs[-1].cells
    is_glonass = cells["sat"] // 64 == 1  # whose arcs a handover restarts
    assert cells["lock_s"][(cells["cn0_dbhz"] >= 39) & ~is_glonass].min() > 100  # all above 15°
    assert cells["lock_s"][is_glonass].max() < 50


def test_a_handover_without_fixed_baselines_restarts_every_lock_time():
    rig = Rig(enabled=False).settled().run(6, silent=["HOME"])
    assert rig.virtual.master.code == "EAST"
    assert rig.epochs[1].cells["lock_s"].max() == 0


@pytest.mark.parametrize("cycles", [(1, 0, 0), (1, 1, 1), (0, 0, 1), (9, 7, 7), (77, 60, 57)])
@pytest.mark.parametrize("code", ["HOME", "EAST"])
def test_an_unflagged_slip_never_reaches_the_rover_unflagged(rig, code, cycles):
    sat = high_gps(rig)
    rig.receivers[code].slip(rig.time_s + 3, sat, cycles)
    rig.run(40)
    assert rig.largest_silent_jump_m() < NO_JUMP_M
    assert rig.error_m() < 0.012
    cells = rig.epochs[-1].cells
    assert (cells["lock_s"][cells["sat"] == sat].min() < 40) == (code == "HOME")


def test_a_triangle_that_does_not_close_loses_that_satellite_on_every_side(rig):
    sat, sides = (
        high_gps(rig),
        [e for pair, e in rig.network.baselines.items() if pair[1].code != "FARR"],
    )
    assert check_closure(sides) == rig.network.misclosures == 0
    integers = sides[0].solution.integers.copy()
    integers[sat, FIRST] += 1
    sides[0].solution = replace(sides[0].solution, integers=integers)
    assert check_closure(sides) == 1
    rig.run(30)
    assert not any(baseline.fixed[sat] for baseline in sides)
    rig.run(120)
    assert all(baseline.fixed[sat] for baseline in sides)


def test_a_station_with_wrong_coordinates_is_taken_out():
    rig = Rig()
    rig.stations["HOME"].describe(StationInfo(offset(place(0, 0), 0.25, -0.2, 0.0)))
    rig.run(80, 30.0)
    assert [code for code, station in rig.stations.items() if station.exclusion] == ["HOME"]
    assert rig.virtual.master.code == "EAST"


def test_an_antenna_that_moves_is_taken_out(rig):
    rig.receivers["HOME"]._site = rig.scene.add("MOVED", offset(place(0, 0), 0.3, 0.0, 0.0))[
        0
    ]._site
    rig.run(60, 30.0)
    assert "antenna has moved" in rig.stations["HOME"].exclusion


def test_stations_with_different_uncalibrated_antennas_share_no_baseline():
    rig = Rig()
    rig.stations["EAST"].describe(StationInfo(antenna="TRM59800.00     NONE"))
    rig.run(2)
    assert {station.code for pair in rig.network.baselines for station in pair} == {
        "HOME",
        "NORD",
        "FARR",
    }


def test_an_epoch_waits_for_its_neighbours_but_not_for_long(rig):
    time_s = rig.time_s + 1
    for code in ("HOME", "EAST", "NORD"):
        rig.deliver(code, time_s, time_s)
    rig.core.on_epoch = (ready := []).append
    rig.flush(time_s + 0.2)
    assert (ready, rig.core.due_s) == ([], time_s + 0.25)
    rig.flush(time_s + 0.25)
    assert [len(each.neighbours) for each in ready] == [3, 3, 3]  # FARR's last epoch stands in
    for code in rig.stations:
        rig.deliver(code, time_s + 1, time_s + 1)
    rig.flush(time_s + 1)
    assert len(ready) == 3 + 4


def test_the_monitor_sees_the_simulated_gradient_and_the_error_at_an_inner_station():
    rig = Rig(SQUARE_KM | {"MIDL": (35, 40)}).run(30, 30.0)
    [index_ppm] = rig.network.i95.hourly_ppm().values()
    assert 1.0 < index_ppm < 6.0  # 0.8 TECU a degree is 1.2 ppm at the zenith
    errors_m = {s.code: node.leave_one_out_m for s, node in rig.network.nodes.items()}
    assert 0.001 < errors_m["MIDL"] < 0.7 * errors_m["HOME"]


@pytest.mark.parametrize("enabled", [True, False])
def test_the_expected_error_goes_out_as_1030_and_1031(enabled):
    rig = Rig(enabled=enabled).settled()
    stream = rig.view.residual_messages(rig.view.master, [rig.virtual]).tobytes()
    gps, *others = (message for _, message in RTCMReader(io.BytesIO(stream)))
    assert [each.identity for each in (gps, *others)] == ["1030", "1031"]
    assert (rig.virtual.station_id, 4 if enabled else 1, rig.time_s % 604_800) == (
        gps.DF003,
        gps.DF223,
        gps.DF224,
    )
    lowest_mm = min(getattr(gps, f"DF221_{n + 1:02d}") for n in range(gps.DF006))
    assert lowest_mm == pytest.approx(1000 * rig.quality.dispersive_m, rel=0.2)


@pytest.mark.parametrize("part", ["edge", "node"])
def test_a_fault_in_one_part_costs_no_other_station_an_epoch(rig, part, monkeypatch):
    def fail(*args):
        raise np.linalg.LinAlgError

    network, released = rig.network, []
    faulty = network.nodes[rig.stations["EAST"]]
    if part == "edge":
        monkeypatch.setattr(faulty.baselines[network.nodes[rig.stations["HOME"]]], "observe", fail)
    else:
        monkeypatch.setattr(faulty.interpolator, "update", fail)
    rig.core.on_epoch = lambda epoch: released.append(epoch.station.code)
    rig.run(3)
    assert [released.count(code) for code in rig.stations if code != "EAST"] == [3, 3, 3]
    monkeypatch.undo()
    assert rig.largest_silent_jump_m() < NO_JUMP_M
    assert rig.settled().error_m() < 0.012


@pytest.mark.parametrize("finder", ["station", "baselines"])
def test_a_slip_is_flagged_although_the_neighbours_come_late(rig, finder, monkeypatch):
    if finder == "baselines":
        monkeypatch.setattr(SlipDetector, "screen", lambda self, master, unbroken, orbits: unbroken)
    sat, start_s = high_gps(rig), rig.time_s
    rig.receivers["HOME"].slip(start_s + 3, sat, (9, 7, 7))
    for time_s in (start_s + np.arange(1, 7)).tolist():
        rig.deliver("HOME", time_s, time_s)
        rig.flush(time_s + 0.25)
        for code in ("EAST", "NORD", "FARR"):
            rig.deliver(code, time_s, time_s + 0.4)
        rig.flush(time_s + 0.4)
    locks_s = [(e.time_s - start_s, e.cells["lock_s"][e.cells["sat"] == sat]) for e in rig.epochs]
    old = [second for second, each in locks_s if each.any() and each.max() > 10]
    # The baselines can tell only once the neighbours' epoch is in.
    assert max(old) == (2 if finder == "station" else 3)
