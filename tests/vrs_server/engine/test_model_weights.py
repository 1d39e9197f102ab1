"""What one station makes of its own geometry-free phases, against the simulator's truth."""

import io

import numpy as np
import pytest
from pyrtcm import RTCMReader

from models.ionosphere.maps import MapIonosphere, VtecMaps
from models.observations import Epoch
from models.signals import IONOSPHERE_M_HZ2_PER_TECU, frequencies_hz
from tests.simulated import START_S
from tests.vrs_server.network.rig import SQUARE_KM, Rig
from vrs_server.simulation.weather import Weather

TRUE = Weather(night_tecu=30.0, afternoon_tecu=30.0, gradient_tecu_deg=0.8, travelling_tecu=0.0)


def alone(weather=TRUE, tecu=None):
    """One station, 60 km from its rover, with maps of `tecu(lat_deg)` if that is given."""
    rig = Rig({"HOME": (0, 0)}, at_km=(40, 45))
    rig.world.weather = weather
    if tecu:
        lats_deg, lons_deg = np.arange(-50.0, 11.0, 5.0), np.array([-180.0, 180.0])
        times_s = START_S + 60.0 * np.arange(-1, 120)
        grid = np.broadcast_to(tecu(lats_deg)[:, None], (len(times_s), len(lats_deg), 2))
        model = MapIonosphere(VtecMaps(times_s, lats_deg, lons_deg, grid, 350e3, 6371e3), "maps")
        rig.scene.stations.products.ionospheres = [model]
    return rig


@pytest.mark.parametrize(("times", "weight"), [(1.0, 1.0), (4.0, 0.25), (0.8, 1.0)], ids=str)
def test_a_model_is_weighed_to_the_gradients_that_the_station_sees(times, weight):
    rig = alone(tecu=lambda lat_deg: times * (30 + 0.8 * (lat_deg + 22))).run(70, 60.0)
    assert 0.85 * weight < rig.stations["HOME"].ionosphere_weight < 1.05 * weight


def test_a_model_with_the_right_level_and_a_false_gradient_does_no_harm():
    flat = Weather(night_tecu=30.0, afternoon_tecu=30.0, travelling_tecu=0.0)
    rigs = alone(flat, lambda lat_deg: 30 + 12 * np.clip(lat_deg + 22, -2.5, 30)), alone(flat)
    with_model_m, without_m = (rig.run(70, 60.0).error_m() for rig in rigs)
    assert rigs[0].stations["HOME"].ionosphere_weight < 0.1
    assert with_model_m < 1.05 * without_m


def test_a_weight_changes_without_a_step():
    rig = alone(tecu=lambda lat_deg: 4 * (30 + 0.8 * (lat_deg + 22))).run(58, 60.0)
    weights = [rig.run(1, 2.0).stations["HOME"].ionosphere_weight for _ in range(100)]
    assert weights[0] == 1.0 > weights[-1] + 0.03
    assert np.abs(np.diff(weights)).max() < 0.0034


def test_a_newer_issue_is_not_weighed_on_its_first_samples_alone():
    rig = alone(tecu=lambda lat_deg: 30 + 0.8 * (lat_deg + 22)).run(62, 60.0)
    false = alone(tecu=lambda lat_deg: 5 * (30 + 0.8 * (lat_deg + 22))).scene.stations.products
    rig.scene.stations.products.ionospheres = false.ionospheres
    assert rig.run(2, 60.0).stations["HOME"].ionosphere_weight == 1.0
    assert rig.run(12, 60.0).stations["HOME"].ionosphere_weight < 0.25


def disturb(receiver, sat, tecu):
    """Add `tecu(time_s)` to one satellite's slant TEC."""
    observe = receiver.observe

    def disturbed(time_s):
        cells = observe(time_s).cells
        delays_m = IONOSPHERE_M_HZ2_PER_TECU * tecu(time_s) / frequencies_hz(cells) ** 2
        cells["code_m"] += delays_m * (cells["sat"] == sat)
        cells["phase_m"] -= delays_m * (cells["sat"] == sat)
        return Epoch(time_s, cells)

    receiver.observe = disturbed


@pytest.mark.parametrize("places_km", [{"HOME": (0, 0)}, SQUARE_KM], ids=["alone", "network"])
def test_1030_and_the_roti_mark_the_satellite_in_a_bubble(places_km):
    rig = Rig(places_km).run(30, 30.0)
    cells, start_s = rig.epochs[-1].cells, rig.time_s
    sat = int(cells["sat"][np.argmax(cells["cn0_dbhz"] * (cells["sat"] < 64))])

    def bubble_tecu(time_s):
        return 2.0 * (np.cos((time_s - start_s) / 200) - 1.0)

    disturb(rig.receivers["HOME"], sat, bubble_tecu)
    rig.run(20, 30.0)
    stream = rig.view.residual_messages(rig.view.master, [rig.virtual]).tobytes()
    [gps, *_] = (message for _, message in RTCMReader(io.BytesIO(stream)))
    numbers = [f"{n + 1:02d}" for n in range(gps.DF006)]
    told_mm = {getattr(gps, f"DF009_{n}") - 1: getattr(gps, f"DF221_{n}") for n in numbers}
    assert told_mm.pop(sat) > 1.4 * np.median(list(told_mm.values()))

    roti = rig.stations["HOME"].weights.local.roti_tecu_min
    rates_tecu_min = 2 * np.diff(bubble_tecu(rig.time_s - 30.0 * np.arange(11)))
    assert roti.pop(sat) == pytest.approx(rates_tecu_min.std(), rel=0.2)
    assert np.median(list(roti.values())) < 0.06


def test_a_station_with_one_frequency_keeps_the_assumed_error():
    rig = alone()
    observe = rig.receivers["HOME"].observe

    def on_one_band(time_s):
        cells = observe(time_s).cells
        return Epoch(time_s, cells[frequencies_hz(cells) > 1.5e9])

    rig.receivers["HOME"].observe = on_one_band
    rig.run(20, 30.0)
    assert not rig.view.epoch.variograms.is_measured
    assert rig.quality.dispersive_m == pytest.approx(0.3 * 0.6 ** (5 / 6), rel=0.02)
    assert rig.stations["HOME"].weights.local.roti_tecu_min == {}


def test_an_outage_is_not_taken_for_a_change_of_the_ionosphere():
    steady, broken = alone().run(60, 30.0), alone().run(30, 30.0)
    broken.run(20, 30.0, silent=["HOME"]).run(10, 30.0)
    assert broken.quality.dispersive_m == pytest.approx(steady.quality.dispersive_m, rel=0.3)


def test_a_station_at_60_s_has_a_roti():
    assert len(alone().run(8, 60.0).stations["HOME"].weights.local.roti_tecu_min) > 15


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_satellite_that_keeps_losing_lock_does_not_keep_its_calm(everywhere):
    rig = alone().run(20, 30.0)
    receiver, weights = rig.receivers["HOME"], rig.stations["HOME"].weights
    high = rig.epochs[-1].cells[rig.epochs[-1].cells["cn0_dbhz"] > 44]
    rough, slipping = np.unique(high["sat"])[:2]
    disturb(
        receiver, rough, lambda time_s, start_s=rig.time_s: 3 * np.cos((time_s - start_s) / 200) - 3
    )
    observe = receiver.observe

    def losing_lock(time_s):
        cells = observe(time_s).cells
        cells["lock_s"][
            (frequencies_hz(cells) < 1.5e9) & (everywhere | (cells["sat"] == slipping))
        ] = 0
        return Epoch(time_s, cells)

    receiver.observe = losing_lock
    rig.run(21, 30.0)
    if everywhere:
        assert weights.errors_m_km is None
    else:
        assert weights.errors_m_km[slipping] == weights.errors_m_km[rough]
        assert weights.errors_m_km[rough] > 2 * np.median(weights.errors_m_km)
