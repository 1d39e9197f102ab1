"""Epochs and models through the wire format, into a caster node."""

import dataclasses
import random

import numpy as np
import pytest

from models.coordinates import to_degrees
from models.errors import InputError
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.maps import MapIonosphere
from models.troposphere.empirical import EmpiricalTroposphere, MappingFunction, ZenithModel
from models.troposphere.grid import GridTroposphere, ZenithGrid
from ntrip.gga import Gga
from tests.bench import Line
from tests.cluster import sloping_maps
from tests.simulated import START_S, decoded
from tests.vrs_server.network.rig import MSM7, Rig, place
from vrs_server.cluster.atmospheres import read_model, write_model
from vrs_server.cluster.caster import CasterNode
from vrs_server.cluster.content import ContentStore
from vrs_server.cluster.corrected_epochs import EpochHeader, read_epoch, write_epoch
from vrs_server.cluster.messages import Frames
from vrs_server.cluster.mirror import Mirrors, Reception
from vrs_server.cluster.wire import Reader, WireError
from vrs_server.config import Config
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.rovers import Collector
from vrs_server.engine.atmosphere import Atmosphere


class Wired:
    """A simulated network, and a caster node that gets its corrected epochs as bytes."""

    def __init__(self):
        self.rig, self.content, self.run = Rig(), ContentStore(), "a"
        self.rig.scene.stations.products.ionospheres = [MapIonosphere(sloping_maps(), "maps")]
        self.rig.core.on_epoch = self._publish
        config = Config(cluster={"nats": "nats://127.0.0.1:1"}, caster={"anonymous": True})
        self.node, self.queue = CasterNode(config, lambda: self.rig.time_s), []
        self.is_stalled = False

    def write(self, epoch):
        return write_epoch(epoch, self.run, self.rig.time_s, self.content.name)

    def read(self, data):
        reader = Reader(data)
        return read_epoch(reader.header(EpochHeader), reader, self.node.models, Mirrors().mirror)

    def add_rover(self, mountpoint=MSM7):
        rover = self.node.core.connect(Collector(rtcm=True), mountpoint, self.rig.time_s)
        self.node.core.fix_at(rover, place(25, 20), self.rig.time_s)
        return rover

    def resume(self):
        self.is_stalled = False
        while self.queue:
            self.node.receive(Reader(self.queue.pop(0)))

    def _publish(self, epoch):
        self.queue.append(self.write(epoch))
        for name in set(self.content.models) - self.node.models.keys():
            self.node.models[name] = read_model(self.content.get(name))
        if not self.is_stalled:
            self.resume()


@pytest.fixture
def wired():
    wired = Wired()
    wired.rig.settled()
    return wired


def masters(rover):
    return [each.view.epoch.station.code for each in rover.sink.epochs]


def test_a_node_sends_the_same_bytes_through_a_seamless_handover(wired):
    following = Mountpoint(name="OWN", format="msm7", follow=True)
    ours, theirs = wired.add_rover(following), wired.rig.add_rover((25, 20), following, rtcm=True)
    ours.virtual.station_id = theirs.virtual.station_id
    wired.rig.run(3)
    gga = Gga(*to_degrees(place(60, 5)), 1, 12)
    for rover, core in ((ours, wired.node.core), (theirs, wired.rig.core)):
        core.locate(rover, gga, wired.rig.time_s)
    wired.rig.run(12)
    assert masters(ours) == ["HOME"] * 3 + ["EAST"] * 12
    assert [each.rtcm for each in ours.sink.epochs] == [each.rtcm for each in theirs.sink.epochs]
    assert np.median(ours.sink.epochs[-1].epoch.cells["lock_s"]) == 14


def test_a_slip_in_missed_epochs_shows_as_a_lock_time_of_zero(wired):
    rover = wired.add_rover()
    sat = int(wired.rig.run(5).epochs[-1].cells["sat"][0])
    wired.rig.receivers["HOME"].slip(wired.rig.time_s + 2, sat, [7, 7, 7], flagged=True)
    wired.is_stalled = True
    wired.rig.run(20)
    wired.queue.clear()
    wired.resume()
    rover.sink.epochs.clear()
    wired.rig.run(30)
    cells = next(each.epoch.cells for each in rover.sink.epochs if sat in each.epoch.cells["sat"])
    assert set(cells["lock_s"][cells["sat"] == sat]) == {0}
    assert np.median(cells["lock_s"]) > 20


@pytest.mark.parametrize("stall_s", [6, 15])
def test_epochs_that_a_stalled_broker_held_up_reach_no_rover(wired, stall_s):
    rover = wired.add_rover()
    wired.rig.run(3)
    wired.is_stalled = True
    wired.rig.run(stall_s)
    rover.sink.epochs.clear()
    wired.resume()
    assert [wired.rig.time_s - each.epoch.time_s for each in rover.sink.epochs] == [2, 1, 0]
    wired.rig.run(3)
    assert masters(rover) == ["HOME"] * 6
    assert np.median(rover.sink.epochs[-1].epoch.cells["lock_s"]) == stall_s + 5


def test_another_run_of_ingest_restarts_every_arc(wired):
    rover = wired.add_rover()
    wired.rig.run(3)
    wired.run = "b"
    wired.rig.run(3)
    assert [each.epoch.cells["lock_s"].max() for each in rover.sink.epochs] == [0, 1, 2, 0, 1]


def test_the_first_station_back_after_a_silence_draws_no_rover(wired):
    rover = wired.add_rover()
    wired.rig.run(2).time_s += 20
    wired.rig.run(2, silent=["HOME"])
    assert rover.master.code == "HOME"
    wired.rig.run(2, silent=["HOME"])
    assert rover.master.code != "HOME"


def test_a_node_that_reads_only_once_a_second_still_changes_masters(wired):
    rover = wired.add_rover()
    wired.rig.run(8, silent=["HOME"])
    assert set(masters(rover)) - {"HOME"}


def test_a_relay_on_a_node_is_told_that_ingest_has_changed_the_stream(wired):
    line = Line("NEAR")
    wired.node.handler.connected(line)
    wired.node.handler.position(line, Gga(*to_degrees(place(5, 5)), 1, 12))
    for stream in (0, 0, 1, 1):
        wired.rig.run(1)
        header = Frames(run="a", code="HOME", after_s=wired.rig.time_s - 1, stream=stream)
        data = wired.rig.receivers["HOME"].transmit(wired.rig.time_s)
        wired.node.receive(Reader(header.pack(tail=data)))
    assert [e.cells["lock_s"].any() for e in decoded(line.data)][:2] == [True, True]
    assert not decoded(line.data)[2].cells["lock_s"].any()


def test_what_a_kernel_could_not_survive_is_refused(wired):
    epoch = wired.rig.core.masters.latest(wired.rig.stations["HOME"])
    master = epoch.master
    for values, index, wrong, complaint in [
        (master.sky.sats, 0, -1, "satellite is not known"),
        (master.cells["sat"], 0, -1, "cell has no satellite"),
        (master.cells["signal"], 0, 33, "signal is not known"),
        (master.sky.states, (0, 0), np.nan, "not finite"),
        (master.sky.states, (0, 0), 1e200, "orbit is absurd"),
        (master.site["sin_lat"], 0, 1e300, "angle is absurd"),
    ]:
        right, values[index] = values[index], wrong
        bare = dataclasses.replace(epoch.field, layers={}, live=None)
        with pytest.raises(WireError, match=complaint):
            wired.read(wired.write(dataclasses.replace(epoch, field=bare, neighbours={})))
        values[index] = right

    data, rng = wired.write(epoch), random.Random(0)
    with pytest.raises(WireError, match="cluster format 9, and this process speaks 3"):
        wired.read(data[:4] + b"\x09" + data[5:])
    for damaged in [data + b"\0", *(data[: rng.randrange(len(data))] for _ in range(100))]:
        with pytest.raises(WireError):
            wired.read(damaged)


def grid():
    axis_deg, rng = np.linspace(-60.0, -10.0, 6), np.random.default_rng(0)
    wet_m, terrain_m = rng.uniform(0.1, 0.3, (2, 6, 6)), rng.uniform(0, 100, (6, 6))
    times_s = START_S + np.array([-3600.0, 3600.0])
    zenith = ZenithGrid("made up", times_s, axis_deg, axis_deg, 2.1 + wet_m, wet_m, terrain_m, True)
    return GridTroposphere(zenith, MappingFunction.NIELL)


@pytest.mark.parametrize(
    "model",
    [
        grid(),
        EmpiricalTroposphere(ZenithModel.SAASTAMOINEN, MappingFunction.HERRING),
        MapIonosphere(sloping_maps(), "maps"),
        Klobuchar([1e-8] * 4 + [1e5] * 4, START_S),
    ],
    ids=lambda model: model.name,
)
def test_a_model_gives_the_same_delays_on_a_node(model):
    master = Rig().run(1).view.master

    def delays(each):
        lists = ([(each, 1.0)], []) if hasattr(each, "air") else ([], [(each, 1.0)])
        return sum(Atmosphere(START_S, *lists).along(master.site, master.paths.directions))

    assert delays(model).all()
    np.testing.assert_array_equal(delays(read_model(write_model(model))), delays(model))
    with pytest.raises(InputError):
        read_model(write_model(model)[:-1])


def test_a_model_that_would_be_read_back_as_another_is_not_sent():
    class Tuned(EmpiricalTroposphere):
        pass

    with pytest.raises(TypeError, match="Tuned"):
        write_model(Tuned())


def test_a_node_keeps_an_own_base_to_its_users_and_an_anonymous_node_serves_it_to_nobody():
    wired = Wired()
    home = next(each for each in wired.rig.core.stations if each.code == "HOME")
    home.users, home.is_own_base, home.stands_alone = frozenset({"ana"}), True, True
    wired.rig.run(2)
    assert "HOME" not in {each.code for each in wired.node.core.stations}
    caster = wired.node.config.caster.model_copy(update={"anonymous": False})
    wired.node.config = wired.node.config.model_copy(update={"caster": caster})
    wired.rig.run(2)
    mirror = next(each for each in wired.node.core.stations if each.code == "HOME")
    assert (mirror.users, mirror.is_own_base, mirror.stands_alone) == (home.users, True, True)


def test_a_backlog_that_grows_slowly_never_becomes_the_usual_delay():
    reception, sent_s = Reception(), np.arange(0, 20, 0.01)
    is_fresh = np.array([reception.hear(each_s, 1.2 * each_s) for each_s in sent_s])
    assert 0.2 * sent_s[is_fresh & (sent_s < 14)].max() == pytest.approx(2.0, abs=0.05)
