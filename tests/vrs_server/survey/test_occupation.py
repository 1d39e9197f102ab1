"""A simulated base that follows a core, as the live service has it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from models.coordinates import offset
from models.errors import InputError
from models.observations import Epoch
from models.signals import BANDS, PER_SYSTEM
from tests.vrs_server.network.rig import Rig, place
from vrs_server.simulation.antennas import ANTENNAS
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.world import Receiver
from vrs_server.survey.occupation import Occupation
from vrs_server.survey.result import Status
from vrs_server.survey.static_file import concluded

BASE_M = place(9, 4)
ALONE = {"HOME": (0, 0)}


class Site:
    def __init__(self, places_km=ALONE, told_off_m=(2.0, -1.0, 2.0), true_m=BASE_M, **receiver):
        self.rig = Rig(places_km)
        self.rig.core.disconnect(self.rig.rover, 0.0)
        self.base = Receiver(self.rig.world, "BASE", true_m, **receiver)
        self.occupation = Occupation(self.rig.core, "BASE")
        told = replace(self.base.info, position_m=offset(true_m, *told_off_m))
        self.occupation.receive([told], 0.0)

    def play(self, minutes, step_s=30, silent=(), cells=lambda cells: cells, late_s=0.0):
        rig = self.rig
        for _ in range(round(60 * minutes / step_s)):
            for code in (code for code in rig.stations if code not in silent):
                epoch = rig.receivers[code].observe(rig.time_s)
                rig.core.receive(rig.stations[code], [epoch], rig.time_s)
            own = Epoch(rig.time_s + late_s, cells(self.base.observe(rig.time_s + late_s).cells))
            self.occupation.receive([own], rig.time_s)
            rig.core.flush(rig.time_s, wait=False)
            self.occupation.update(rig.time_s)
            rig.time_s += step_s
        return self.occupation.placement()

    def knock(self, *by_m):
        """The same receiver, with the same ambiguities and locks, a little further."""
        self.base = Receiver(self.rig.world, "BASE", offset(self.base.position_m, *by_m))

    def error_m(self, placed):
        return math.dist(placed.arp_m, self.base.position_m)


def test_a_base_kilometres_off_is_placed_after_five_minutes_despite_a_slip():
    site = Site(told_off_m=(4000.0, 0.0, -300.0), make=MAKES["combined"])
    high = site.base.observe(site.rig.time_s).cells
    site.base.slip(site.rig.time_s + 90, int(high["sat"][high["cn0_dbhz"].argmax()]), [1] * 3)
    early = site.play(4.5)
    assert (early.status, early.more_s) == (Status.INSUFFICIENT, 60)
    placed = site.play(2)
    assert placed.status is Status.FIXED
    assert site.error_m(placed) < 0.015
    assert placed.history[0].horizontal_95_m > 10 * placed.history[-1].horizontal_95_m


def test_tags_that_have_drifted_from_the_masters_are_paired():
    site = Site()
    assert site.error_m(site.play(5.5, late_s=0.06)) < 0.015


def test_more_epochs_in_the_same_time_make_it_no_surer():
    slow, fast = (Site(legacy=True).play(2, step_s) for step_s in (30, 2))
    assert fast.horizontal_95_m == pytest.approx(slow.horizontal_95_m, rel=0.2)


def test_a_knock_with_unbroken_phases_ends_the_result_at_once():
    site = Site()
    assert site.play(5.5).usable
    site.knock(0.06, -0.04, 0.0)
    assert not site.play(0.5).usable
    assert site.error_m(site.play(5)) < 0.015
    with pytest.raises(InputError, match=r"changes by 0\.07 m"):
        concluded(site.occupation)


def test_an_antenna_that_creeps_gives_no_position():
    site = Site()
    for _ in range(14):
        site.knock(0.02, 0.0, 0.0)
        site.play(0.5)
    with pytest.raises(InputError, match="not one static occupation"):
        concluded(site.occupation)


def test_a_file_that_ends_with_the_antenna_carried_off_keeps_its_static_part():
    site = Site()
    static = site.play(5.5)
    for _ in range(6):
        site.knock(1.0, 0.5, 0.0)
        site.play(0.5)
    placed = concluded(site.occupation)
    assert (placed.arp_m, placed.span_s) == (pytest.approx(static.arp_m, abs=1e-4), static.span_s)
    assert "the antenna moved" in placed.remarks[0].en


def test_the_result_holds_over_a_change_of_master():
    site = Site({"HOME": (0, 0), "EAST": (30, 0), "NORD": (0, 40)})
    site.play(4)
    placed = site.play(5, silent={"HOME"})
    assert site.occupation.rover.master.code == "EAST"
    assert placed.status is Status.FIXED
    assert site.error_m(placed) < 0.02
    assert [each.code for each in placed.references] == ["HOME", "EAST", "NORD"]


def test_an_antenna_without_a_calibration_is_inside_the_widened_uncertainty():
    site = Site(antenna=ANTENNAS["tall choke ring"])
    placed = site.play(6)
    assert placed.usable
    assert not placed.calibrated
    assert 0.14 < site.error_m(placed) < placed.vertical_95_m < 0.22
    assert placed.horizontal_95_m < 0.03


def test_one_frequency_far_from_the_master_is_told_why_it_gives_nothing():
    def upper_band(cells):
        return cells[np.isin(BANDS[cells["sat"] // PER_SYSTEM, cells["signal"]], [1])]

    placed = Site(true_m=place(120, 0), legacy=True).play(6, cells=upper_band)
    assert (placed.status, placed.more_s) == (Status.INSUFFICIENT, None)
    assert "Only one frequency" in placed.remarks[0].en
