"""Changes of master inside a resolved network."""

import numpy as np
import pytest

from tests.vrs_server.network.rig import MSM7, place, settled_rig
from tests.vrs_server.network.test_network import NO_JUMP_M
from vrs_server.core import masters
from vrs_server.engine.virtual import Source


def median_lock_s(rover):
    return np.median(rover.sink.epochs[-1].epoch.cells["lock_s"])


def test_a_slow_rover_keeps_its_lock_times_beside_a_fast_one():
    rig = settled_rig()
    slow = rig.add_rover((25, 20), MSM7.model_copy(update={"name": "SLOW", "interval_s": 5}))
    rig.run(15).run(14, silent=["HOME"])
    assert slow.master.code == "EAST"
    assert median_lock_s(slow) == 25


def test_an_exception_in_a_handover_costs_the_lock_times_and_makes_no_silent_jump(monkeypatch):
    rig, plan = settled_rig(), masters.plan_handover
    other = rig.add_rover((26, 20))

    def half_a_plan(*arguments):
        sources, handover = plan(*arguments)
        return sources[:1], handover

    monkeypatch.setattr(masters, "plan_handover", half_a_plan)
    rig.run(5).run(5, silent=["HOME"])
    assert (rig.rover.master.code, other.master.code) == ("EAST", "EAST")
    assert median_lock_s(other) < 5
    assert rig.largest_silent_jump_m() < NO_JUMP_M


@pytest.mark.parametrize("slip_s", [3, 7])
def test_a_slip_that_the_rover_has_not_seen_is_not_carried_over(slip_s):
    rig = settled_rig()
    slow = rig.add_rover((25, 20), MSM7.model_copy(update={"name": "SLOW", "interval_s": 30}))
    rig.run(22)
    cells = slow.sink.epochs[-1].epoch.cells
    sat = cells["sat"][np.argmax(cells["cn0_dbhz"] * (cells["sat"] < 64))]
    rig.receivers["HOME"].slip(rig.time_s + slip_s, sat, [5, 5, 5], flagged=True)
    rig.run(20).run(10, silent=["HOME"])
    cells = slow.sink.epochs[-1].epoch.cells
    assert (slow.master.code, median_lock_s(slow)) == ("EAST", 30)
    assert cells["lock_s"][cells["sat"] == sat].tolist() == [0, 0, 0]


def test_a_rover_in_forecast_mode_sits_out_two_missed_epochs():
    rig = settled_rig("NORD", "FARR")
    glonass = rig.add_rover((25, 20), MSM7.model_copy(update={"name": "R", "systems": "R"}))
    rig.run(3).run(2, silent=["HOME"])
    assert (rig.rover.master.code, glonass.master.code) == ("EAST", "HOME")
    rig.run(1)
    assert median_lock_s(glonass) == 5


def test_the_return_to_the_nearest_master_costs_no_epoch():
    rig = settled_rig().run(3, silent=["HOME"])
    rig.epochs.clear()
    for time_s in (rig.time_s + np.arange(1, 40)).tolist():
        for code, late_s in (("HOME", 0.0), ("NORD", 0.0), ("FARR", 0.0), ("EAST", 0.9)):
            rig.deliver(code, time_s, time_s + late_s)
            rig.flush(time_s + max(late_s, 0.3 * (code == "FARR")))
    assert rig.rover.master.code == "HOME"
    assert np.diff([epoch.time_s for epoch in rig.epochs]).tolist() == [1.0] * 38


@pytest.mark.parametrize("may_be_another", [False, True])
def test_a_master_that_has_sent_nothing_costs_only_a_known_rover_no_lock(may_be_another):
    rig = settled_rig().run(5)
    virtual, home = rig.rover.virtual, rig.rover.master
    virtual.change_master(Source())
    if may_be_another:
        virtual.reconnect(is_sure=False)
    rig.core.masters.hand_over([virtual], home, MSM7.sent_systems)
    rig.run(1)
    assert rig.epochs[-1].cells["lock_s"].any() != may_be_another


def test_an_own_base_is_taken_at_once_and_left_without_its_ambiguities():
    rig = settled_rig()
    for code, km in ("NEW", (24, 20)), ("BASE", (28, 20)):
        rig.receivers[code], rig.stations[code] = rig.scene.add(code, place(*km))
    rig.stations["NEW"].stands_alone = rig.stations["BASE"].is_own_base = True
    assert rig.run(2).rover.master.code == "BASE"
    assert not any(rig.stations["NEW"] in pair for pair in rig.network.baselines)
    rig.core.remove_station(rig.stations.pop("NEW"), rig.time_s)
    rig.run(12, 30.0).run(5)
    assert rig.view.corrected
    rig.core.remove_station(rig.stations.pop("BASE"), rig.time_s)
    assert rig.run(1).rover.master.code == "HOME"
    assert not rig.epochs[-1].cells["lock_s"].any()
