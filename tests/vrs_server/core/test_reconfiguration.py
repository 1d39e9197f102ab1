"""Stations and mountpoints that change while rovers are served."""

import gc
import weakref

import numpy as np
import pytest

from models.frames.frame import SIRGAS2000, Frame
from tests.bench import Bench
from tests.simulated import decoded
from tests.vrs_server.network.rig import place, settled_rig
from tests.vrs_server.network.test_network import NO_JUMP_M
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.datum import Datum


@pytest.mark.parametrize("code", ["HOME", "FARR"])
def test_removing_its_master_or_a_neighbour_costs_a_rover_no_epoch_and_no_lock(code):
    rig = settled_rig()
    rig.core.remove_station(rig.stations.pop(code), rig.time_s)
    rig.stations.setdefault("HOME", rig.stations["EAST"])  # the rig gives it the ephemerides
    rig.run(20, silent=["HOME"] * (code == "HOME"))
    assert np.diff([epoch.time_s for epoch in rig.epochs]).tolist() == [1] * 20
    high = rig.epochs[-1].cells[rig.epochs[-1].cells["cn0_dbhz"] > 39]
    assert high["lock_s"][high["sat"] // 64 != 1].min() > 20
    assert rig.largest_silent_jump_m() < NO_JUMP_M
    assert (rig.quality.stations, len(rig.network.baselines)) == (3, 3)


def test_a_new_station_that_is_nearer_takes_a_rover_only_with_its_locks():
    rig = settled_rig().run(4, 30.0)
    rig.receivers["NEAR"], rig.stations["NEAR"] = rig.scene.add("NEAR", place(30, 25))
    rig.epochs = rig.epochs[-1:]
    assert rig.run(2, 30.0).rover.master.code == "HOME"
    while rig.rover.master.code != "NEAR":
        assert len(rig.run(1, 30.0).epochs) < 40
    rig.run(2, 30.0)
    assert set(np.diff([epoch.time_s for epoch in rig.epochs])) == {30}
    for epoch in rig.epochs:
        high = epoch.cells[epoch.cells["cn0_dbhz"] > 39]
        assert high["lock_s"][high["sat"] // 64 != 1].min() > 0


def test_a_rover_whose_only_station_is_removed_takes_it_up_anew_when_it_is_added_again():
    bench = Bench()
    line = bench.connect("VRS", 20)
    bench.tick(3)
    (receiver, old), (_, other) = bench.members
    gone = weakref.ref(old)
    for station in (other, old):
        bench.core.remove_station(station, bench.time_s)
    assert bench.rovers[line].master is None
    new = bench.core.add_station("WEST", reference_s=bench.time_s)
    new.describe(receiver.info)
    bench.members = [(receiver, new)]
    line.take()
    bench.tick(3)
    assert (new.code, new.number) == ("WEST", 3)
    assert [epoch.cells["lock_s"].max() == 0 for epoch in decoded(line.data)] == [
        True,
        False,
        False,
    ]
    del old, station
    gc.collect()
    assert gone() is None


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        ({"elevation_mask_deg": 20.0}, "kept"),
        ({"format": "legacy"}, "restarted"),
        ({"offset_km": 5.0}, "restarted"),
        ({"format": "relay"}, "closed"),
        ({"name": "OTHER"}, "closed"),
    ],
)
def test_a_changed_mountpoint_keeps_its_rovers_where_it_can(change, outcome):
    bench = Bench(mountpoints=[Mountpoint(name="OWN")])
    line = bench.connect("OWN", 20)
    bench.tick(3)
    line.take()
    bench.core.offer([Mountpoint(**{"name": "OWN"} | change)], bench.core.datum)
    bench.tick()
    locks_s = [epoch.cells["lock_s"].max() for epoch in decoded(line.data)]
    assert ("closed" if not line.open else "kept" if locks_s[0] else "restarted") == outcome
    bench.handler.disconnected(line)
    assert not bench.core.rovers


def test_a_rover_is_closed_when_the_stations_change_their_frame_under_it():
    bench = Bench()
    virtual, relay = bench.connect("VRS", 20), bench.connect("NEAR", 20)
    bench.tick()
    mountpoints = list(bench.core.mountpoints.values())
    bench.core.offer(mountpoints, Datum(SIRGAS2000))
    assert virtual.open
    bench.core.offer(mountpoints, Datum(Frame("ITRF2020", 2026.0)))
    assert (virtual.open, relay.open) == (False, True)


def test_the_corrections_fade_when_the_last_neighbour_is_removed():
    rig = settled_rig()
    for code in set(rig.stations) - {"HOME"}:
        rig.core.remove_station(rig.stations.pop(code), rig.time_s)
    rig.run(2)
    assert rig.quality.stations == 1
    rig.run(130)
    assert rig.view.epoch.weight == 0.0
    assert rig.largest_silent_jump_m() < 0.03
