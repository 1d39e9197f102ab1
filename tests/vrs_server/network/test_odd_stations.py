"""Networks that are not a tidy square of like receivers."""

from dataclasses import replace

import numpy as np
import pytest

from models.coordinates import offset
from models.observations import StationInfo
from tests.vrs_server.network.rig import SQUARE_KM, Rig, place, settled_rig
from tests.vrs_server.network.test_network import NO_JUMP_M
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver


def make_legacy(rig, *codes):
    for code in codes:
        rig.receivers[code] = Receiver(rig.world, code, place(*SQUARE_KM[code]), legacy=True)
    return rig


def assert_sound(rig, error_m=0.012):
    assert all(
        np.isfinite(e.cells[name]).all() for e in rig.epochs for name in ("code_m", "phase_m")
    )
    assert rig.largest_silent_jump_m() < NO_JUMP_M
    assert rig.error_m() < error_m


def systems(rig):
    return set((rig.epochs[-1].cells["sat"] // 64).tolist())


def test_a_system_that_only_one_far_side_neighbour_has_is_not_mixed_in():
    rig = Rig(SQUARE_KM | {"WEST": (-60, 0)})
    make_legacy(rig, "EAST", "NORD", "FARR").settled()
    assert rig.quality.mode == "network"
    assert systems(rig) == {0, 1}


def test_one_legacy_neighbour_among_several_costs_no_system():
    rig = make_legacy(Rig(), "FARR").settled()
    assert systems(rig) == {0, 1, 2, 4}
    assert_sound(rig)


def test_a_receiver_next_listener_says_nothing_of_the_sky_far_away():
    pair = {"HOME": (0, 0), "NEXT": (-0.002, 0)}
    both, alone = (Rig(pair, (30, 0), enabled=on).settled() for on in (True, False))
    assert all(baseline.is_resolved for baseline in both.network.baselines.values())
    assert both.quality.mode == "forecast"
    assert both.quality.error_m == pytest.approx(alone.quality.error_m, rel=0.05)
    assert systems(both) == systems(alone)


def test_two_receivers_on_one_antenna_do_no_harm():
    assert_sound(Rig(SQUARE_KM | {"SAME": (0, 0), "ALSO": (70, 0)}).settled().run(5))


def test_a_slower_neighbour_causes_no_jump():
    rig = Rig()
    rig.world.weather = Weather(travelling_tecu=1.0)
    rig.run(30, 30.0)
    for code in ("HOME", "NORD", "FARR"):  # these three go on at 1 Hz
        rig.stations[code]._steps_s.extend([1.0] * 5)  # taken up at the next epoch
    rig.epochs.clear()
    for _ in range(2):
        rig.run(29, silent=["EAST"]).run(1)
    assert len(rig.view.epoch.neighbours) == 3
    assert rig.largest_silent_jump_m() < NO_JUMP_M


def test_a_neighbour_that_comes_in_bursts_causes_no_jump():
    rig = settled_rig()
    for _ in range(4):
        rig.run(7, silent=["EAST"])
        for late_s in range(6, -1, -1):
            rig.deliver("EAST", rig.time_s - late_s, rig.time_s)
    assert_sound(rig.run(1))


def test_the_network_returns_after_an_hour_without_any_station():
    rig = settled_rig()
    rig.time_s += 3600
    assert_sound(rig.settled())


def test_a_neighbour_that_tells_a_new_position_causes_no_jump():
    rig = settled_rig()
    rig.stations["EAST"].describe(StationInfo(offset(place(70, 0), 0.004, 0.0, 0.0)))
    assert_sound(rig.run(60), error_m=0.02)


def test_a_sky_rougher_than_the_spacing_raises_the_expected_error():
    ring = {f"R{n}": (150 * np.cos(n * np.pi / 3), 150 * np.sin(n * np.pi / 3)) for n in range(6)}
    rig = Rig({"HOME": (0, 0)} | ring, at_km=(60, 40))
    rig.world.weather = Weather(travelling_tecu=0.3)  # waves of 230 and 410 km
    epoch = rig.run(40, 30.0).view.epoch
    smooth = replace(epoch, variograms=epoch.variograms._replace(roughness=1.0))
    assert rig.quality.error_m > 1.3 * smooth.quality(rig.virtual).error_m


def test_a_satellite_that_is_not_fixed_is_promised_only_the_forecast():
    rig = settled_rig()
    epoch, sats = rig.view.epoch, np.unique(rig.view.master.cells["sat"])
    floats = {s: each._replace(fixed=each.fixed & False) for s, each in epoch.neighbours.items()}
    unfixed = replace(epoch, neighbours=floats)
    known_m, unknown_m = (e.slant_errors_m([rig.virtual], sats)[1][0] for e in (epoch, unfixed))
    assert np.median(unknown_m[1] / known_m[1]) > 1.5


def test_what_was_measured_under_a_calm_sky_is_not_promised_when_it_turns_rough():
    rig = Rig()
    rig.world.weather = Weather(travelling_tecu=0.0)
    calm_m = rig.settled().run(1, 30.0, silent=["EAST", "NORD", "FARR"]).quality.error_m
    rig.world.weather = Weather(travelling_tecu=0.5)
    rig.run(20, 30.0, silent=["EAST", "NORD", "FARR"])
    assert rig.quality.error_m > 3 * calm_m


def test_two_receivers_on_one_antenna_make_a_baseline(caplog):
    rig = Rig(SQUARE_KM | {"TWIN": SQUARE_KM["HOME"]}).settled()
    assert "starts again" not in caplog.text
    assert_sound(rig)


def test_beside_a_legacy_station_the_systems_that_it_lacks_are_promised_less():
    rig = Rig({"HOME": (0, 0), "EAST": (70, 0), "WEST": (-70, 0), "NORD": (0, 70)}, (5, 30))
    rig.receivers["NORD"] = Receiver(rig.world, "NORD", place(0, 70), legacy=True)
    rig.settled()
    epoch, rows = rig.view.epoch, rig.against_twin(rig.epochs[-1])
    found_m, told_m = {}, {}
    for system in (0, 2):
        high = {
            s: v for (s, band), v in rows.items() if (s // 64, band) == (system, 1) and v[3] > 39
        }
        cycles = np.array([v[0] / v[1] for v in high.values()])
        cycles -= cycles[np.argmax([v[3] for v in high.values()])]
        found_m[system] = 0.19 * np.sqrt(np.mean((cycles - np.round(cycles)) ** 2))
        slant_m = epoch.slant_errors_m([rig.virtual], np.array(list(high)))[1][0]
        told_m[system] = np.sqrt(np.square(slant_m).sum(axis=0).mean())
    assert found_m[2] > 3 * found_m[0]
    assert told_m[2] > max(2 * told_m[0], found_m[2] / 2)
    as_if_alike = replace(epoch, field=replace(epoch.field, measured=None)).quality(rig.virtual)
    assert rig.quality.error_m > 1.3 * as_if_alike.error_m
