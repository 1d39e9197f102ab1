import copy
import datetime as dt

import numpy as np
import pytest

from models import gpstime
from models.coordinates import offset
from models.orbits.broadcast import BroadcastOrbits
from models.orbits.combined import Orbits
from tests.simulated import HOME_M, east_of_home
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.stations import Stations
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World
from vrs_server.survey.displacement import Verdict, compare
from vrs_server.survey.own_base_record import StoredPhases
from vrs_server.survey.watch import Anchors, Watch

EVENING_S = gpstime.from_calendar(dt.datetime(2025, 3, 13, 0, 50))


class Site:
    """A watched antenna under plasma bubbles, with held stations 75 and 110 km away."""

    def __init__(self, held=1, start_s=EVENING_S):
        self.world, self.time_s = World(start_s, weather=Weather(evening=1.0)), start_s
        self.products = Products(Orbits(BroadcastOrbits(self.world.ephemerides(start_s))))
        self.base = Receiver(self.world, "BASE", HOME_M, make=MAKES["pilot"])
        self.watch, self.stations, self.held = (
            Watch(self.products, HOME_M),
            Stations(self.products),
            {},
        )
        for code, distance_km in [("EAST", 75), ("WEST", -110)][:held]:
            receiver = Receiver(self.world, code, east_of_home(distance_km), make=MAKES["data"])
            self.held[receiver] = self.stations.add(code)
            self.held[receiver].describe(receiver.info)

    def step(self, step_s=1.0):
        """Gives whether the epoch was vouched for."""
        self.time_s += step_s
        self.watch.observe(self.base.observe(self.time_s), self.time_s)
        for receiver, station in self.held.items():
            master = self.stations.ingest(station, receiver.observe(self.time_s))
            self.watch.hear(station.code, master)
        return self.watch.is_steady

    def run(self, count, step_s=1.0):
        return [self.step(step_s) for _ in range(count)]


def test_a_still_antenna_raises_no_alarm_among_bubbles_and_slips():
    site = Site()
    for count, sat in enumerate(site.base.observe(EVENING_S).cells["sat"][::7].tolist()):
        site.base.slip(EVENING_S + 50 * count, sat, [1, 1])
    assert all(site.run(60, 10.0))
    assert not site.watch.has_moved


def test_new_ephemerides_are_no_move_without_any_held_station():
    site = Site(held=0)
    assert all(site.run(3))
    real = site.products.orbits.states
    steps_s = np.random.default_rng(0).normal(0.0, 1e-9, 512)

    def renewed(sats, time_s, before_s):
        states = real(sats, time_s, before_s)
        states[:, -1] += steps_s[sats]
        return states

    site.products.orbits.states = renewed
    assert all(site.run(8))


@pytest.mark.parametrize("held", [0, 1])
@pytest.mark.parametrize("move_m", [(0.2, 0.0, 0.0), (0.0, 0.0, -0.2), (0.0, 0.06, 0.0)])
def test_a_knock_is_withheld_at_once_and_measured(held, move_m):
    site = Site(held)
    assert all(site.run(3))
    site.base.stand_at(offset(HOME_M, *move_m))
    assert not any(site.run(6))
    assert site.watch.has_moved
    assert site.watch.moved_m == pytest.approx(move_m, abs=0.02)


def test_a_sway_that_ends_costs_only_its_epochs():
    site = Site()
    site.run(3)
    site.base.stand_at(offset(HOME_M, 0.1, 0.0, 0.0))
    assert not any(site.run(3))
    site.base.stand_at(HOME_M)
    assert all(site.run(8))


def test_a_slow_move_is_noticed_before_it_is_complete():
    site = Site()
    site.run(3)
    for count in range(1, 13):
        site.base.stand_at(offset(HOME_M, 0.0, 0.0, -0.01 * count))
        site.step(5.0)
    assert site.watch.has_moved


@pytest.mark.parametrize("move_m", [0.0, 0.2])
def test_after_a_loss_of_lock_only_an_unmoved_antenna_is_served_again(move_m):
    site = Site()
    site.run(3)
    site.base.lose_lock(site.time_s + 15)
    site.base.stand_at(offset(HOME_M, move_m, 0.0, 0.0))
    site.time_s += 15
    assert site.run(9, 2.0) == [not move_m] * 9
    assert site.watch.has_moved == bool(move_m)


def test_no_move_of_20_cm_passes_for_slips():
    site, rng = Site(), np.random.default_rng(1)
    site.run(2)
    site.base.lose_lock(site.time_s + 1)
    [before] = site.watch.anchors().phases.values()
    site.step()
    [after] = site.watch.anchors().phases.values()
    assert compare(before, after, HOME_M, 0.0).verdict is Verdict.SAME
    for direction in rng.normal(size=(40, 3)):
        moved = copy.deepcopy(after)
        moved.table_m[:] -= (after.directions @ direction * 0.2 / np.linalg.norm(direction))[
            :, None
        ]
        assert compare(before, moved, HOME_M, 0.0).verdict is not Verdict.SAME


def test_a_loss_of_lock_without_a_held_station_ends_as_lost():
    site = Site(held=0)
    site.run(3)
    site.base.lose_lock(site.time_s + 60)
    site.time_s += 60
    assert not any(site.run(8, 5.0))
    assert site.watch.is_lost
    assert not site.watch.has_moved


def test_a_held_station_that_moves_is_outvoted():
    site = Site(held=2)
    site.run(3)
    receiver = next(iter(site.held))
    receiver.stand_at(offset(receiver.position_m, 0.2, 0.0, 0.0))
    assert all(site.run(8, 2.0))


def test_a_rough_site_is_no_move():
    site = Site()
    site.watch = Watch(site.products, offset(HOME_M, 15.0, -10.0, 15.0))
    site.watch.sigma_m = 25.0
    assert all(site.run(20, 2.0))
    site.watch.position_m, site.watch.sigma_m = HOME_M, 0.05
    assert all(site.run(12, 10.0))


@pytest.mark.parametrize("move_m", [0.0, 0.2])
def test_stored_anchors_tell_a_later_watch_whether_the_antenna_stayed(move_m):
    site = Site()
    site.run(3)
    stored = {key: StoredPhases.of(each) for key, each in site.watch.anchors().phases.items()}
    former = Anchors(HOME_M, {key: each.phases() for key, each in stored.items()})
    site.watch, site.time_s = Watch(site.products, HOME_M, former), site.time_s + 300
    site.base.stand_at(offset(HOME_M, 0.0, move_m, 0.0))
    assert all(site.run(3))
    assert site.watch.has_returned == (not move_m)
