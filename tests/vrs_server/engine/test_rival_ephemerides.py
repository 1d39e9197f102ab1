from dataclasses import replace

import pytest

from models.signals import PER_SYSTEM, System
from tests.simulated import HOME_M, START_S, Scene
from vrs_server.engine.screening import MISFIT


class Site:
    """A station, and the ephemeris of one of the GPS satellites that it sees."""

    def __init__(self):
        self.scene, self.time_s = Scene(), START_S
        self.receiver, self.station = self.scene.add("HOME", HOME_M)
        self.pool = self.scene.stations.products.orbits.broadcast
        self.sat = int(self.next().sky.sats[0])
        self.sound = self.pool.choose(self.sat, START_S)

    def next(self, edit=lambda cells: None):
        self.time_s += 1
        edit((epoch := self.receiver.observe(self.time_s)).cells)
        return self.scene.stations.ingest(self.station, epoch)


@pytest.mark.parametrize("clock_s", [1e-4, 2.5e-7], ids=["30 km", "75 m"])
@pytest.mark.parametrize("toe_step_s", [0, 1], ids=["one toe", "a nearer toe"])
def test_the_ephemeris_that_fits_is_kept_however_often_the_other_comes(clock_s, toe_step_s):
    site = Site()
    bad = replace(site.sound, af0_s=site.sound.af0_s + clock_s)
    if toe_step_s:
        bad = replace(bad, toe_s=START_S + 2)
    for _ in range(3):
        site.pool.add(bad)
        assert site.sat in site.next().sky.sats
        assert site.pool.choose(site.sat, site.time_s) == site.sound
    assert (site.pool.rejected, site.station.dropped[MISFIT]) == ([bad], 0)


def test_a_new_upload_under_the_same_toe_is_taken():
    site = Site()
    site.pool.add(upload := replace(site.sound, af0_s=site.sound.af0_s + 5e-8, issue=99))
    site.next()
    assert site.pool.choose(site.sat, site.time_s) == upload


def test_a_bad_range_rejects_no_ephemeris():
    site = Site()
    site.pool.add(replace(site.sound, toe_s=site.sound.toe_s - 3600))

    def lie(cells):
        cells["code_m"][cells["sat"] == site.sat] += 300.0

    assert site.sat not in site.next(lie).sky.sats
    assert site.pool.rejected == []


def test_an_unhealthy_word_is_not_overruled_by_a_rival():
    site = Site()
    site.pool.add(replace(site.sound, af0_s=1e-3, health=1))
    assert site.sat not in site.next().sky.sats


def test_a_system_whose_ranges_are_of_another_second_is_dropped_whole():
    site = Site()

    def delay(cells):
        own = cells["sat"] // PER_SYSTEM == System.GLONASS
        cells["code_m"][own] += cells["rate_m_s"][own]

    assert System.GLONASS in site.next().sky.sats // PER_SYSTEM
    assert System.GLONASS not in site.next(delay).sky.sats // PER_SYSTEM
