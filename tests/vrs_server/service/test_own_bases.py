"""Own bases over sockets. Most tests script the survey's result, which has its own tests."""

import asyncio
import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest

from models.antenna import NULL_ANTENNA
from models.coordinates import offset, to_degrees
from models.errors import InputError
from models.observations import StationInfo
from ntrip import rtcm
from ntrip.rtcm.framing import framed
from tests.own_base import (
    NAME,
    PushingBase,
    lattice_table,
    place_m,
    positions_told_m,
    until,
    write_config,
)
from tests.placements import placement
from tests.rbmc_ip import EPHEMERIDES, LOGIN, rbmc_ip
from vrs_server.clock import wall_clock_s
from vrs_server.config import load_config
from vrs_server.recording.playback import Playback
from vrs_server.recording.span import WHOLE
from vrs_server.replay.from_recording import from_recording
from vrs_server.replay.offline_rover import Request
from vrs_server.replay.order import Order
from vrs_server.service.service import Service
from vrs_server.survey import own_base
from vrs_server.survey.own_base_status import BaseState
from vrs_server.survey.result import Status, as_matrix

TRUE_M = place_m(15.0, 10.0)
ROVER_M = offset(TRUE_M, 3000.0, 0.0, 0.0)
PLACED, CHECKING = BaseState.PLACED, BaseState.CHECKING


class Scene:
    """A base, and one pinned station 18 km from it. Both send every 5 s."""

    def __init__(self, rbmc):
        self.rbmc, self.base, self.result = rbmc, PushingBase(rbmc, TRUE_M), None
        rbmc.interval_s = 5
        self.configure()

    def configure(self, base="", records=False):
        write_config(self.rbmc, base)
        text = self.rbmc.config_path.read_text(encoding="utf-8")
        text = text.replace("select = true", "").replace('BKG0"]', 'BKG0", "SP050"]')
        if records:
            text = text.replace("\n[recording]\n", "\n[recording]\nenabled = true\n")
        self.rbmc.config_path.write_text(text, encoding="utf-8")

    @contextlib.asynccontextmanager
    async def serving(self):
        async with self.rbmc.serving() as self.site, self.base.pushing(self.site.port):
            self.site.service.reloader.path = self.rbmc.config_path
            yield self.site

    @property
    def status(self):
        return self.site.service.own_bases.statuses()[0]

    @property
    def kinds(self):
        return [event.kind for event in self.status.events]

    @property
    def masters(self):
        return {rover.master.code for rover in self.site.service.core.rovers.values()}

    def connect(self, mountpoint="VRS"):
        return self.site.connect(*to_degrees(ROVER_M), mountpoint)

    async def place(self, sigma_m=0.005, wrong_m=0.0, **changes):
        """Have the survey give this result, and wait until rovers can have it."""
        await until(lambda: self.site.service.own_bases.upstream(NAME).station.info.antenna, 15)
        await asyncio.sleep(5)
        arp_m = offset(self.base.true_m, wrong_m, 0.0, 0.0)
        covariance_m2 = as_matrix(sigma_m**2 * np.eye(3))
        self.result = placement(arp_m=arp_m, covariance_m2=covariance_m2, frame=None, **changes)
        before = self.status.events
        assert await until(lambda: self.status.events != before, 30) is not None
        await asyncio.sleep(11)
        assert self.status.state is PLACED


@pytest.fixture
async def scene(tmp_path, monkeypatch):
    class Scripted:
        problem = rover = None

        def __init__(self, *_, **__):
            self.position_m = scene.base.rough_m

        def placement(self):
            return scene.result

        def close(self, now_s):
            scene.result = None

        receive = update = lambda *_: True

    monkeypatch.setattr(own_base, "Occupation", Scripted)
    monkeypatch.setattr(own_base, "_FLOAT_WAIT_S", 5.0)
    async with rbmc_ip(tmp_path, lattice_table(50.0)) as rbmc:
        yield (scene := Scene(rbmc))


def nearest_told_m(rover, position_m):
    return min(math.dist(position_m, each) for each in positions_told_m(rover))


async def test_a_base_is_placed_against_the_streams_that_open_for_it(tmp_path):
    async with rbmc_ip(tmp_path, lattice_table(40.0)) as rbmc:
        write_config(rbmc)
        rbmc.interval_s, base = 10, PushingBase(rbmc, TRUE_M)
        base.receiver.position_m = 0.0, 0.0, 0.0
        async with rbmc.serving() as site, base.pushing(site.port):
            statuses = site.service.own_bases.statuses
            assert await until(lambda: statuses()[0].is_in_network, 1500)
            assert math.dist(statuses()[0].adopted.arp_m, TRUE_M) < 0.04
            assert rbmc.open >= {EPHEMERIDES, "SP050", "SP060", "SP090"}
            await asyncio.sleep(35)
            core = site.service.core
            assert any(NAME in (a.code, b.code) for a, b in core.network.baselines)
            assert not core.rovers


async def test_nobody_gets_the_rough_position_and_a_knock_ends_the_service(scene, tmp_path):
    scene.configure(records=True)
    base, transmit = scene.base, scene.base.receiver.transmit
    proprietary = framed((4072 << 12).to_bytes(3) + b"rough")
    physical = rtcm.encode_physical_station(base.receiver.station_id, 1, base.rough_m)
    base.receiver.transmit = lambda time_s: proprietary + physical + transmit(time_s)
    async with scene.serving() as site:
        rovers = [await scene.connect(name) for name in ("VRS", "NEAR")]
        await asyncio.sleep(30)
        assert (scene.status.state, scene.masters) == (BaseState.PLACING, {"SP05"})
        await scene.place()
        assert scene.masters == {NAME}
        assert scene.status.adopted.shift_m == pytest.approx(
            np.subtract(TRUE_M, base.rough_m), abs=1e-3
        )
        [member] = (each for each in site.service.core.stations if each.code == NAME)
        assert site.service.sources.upstream_of(member).connected

        moved_s = wall_clock_s()
        base.move(0.0, 0.2, 0.0)
        await asyncio.sleep(20)
        assert (scene.kinds, scene.masters) == (["placed", "moved"], {"SP05"})
        assert member.latest.time_s < moved_s
        await scene.place()
        assert scene.status.events[-1].shift_m == pytest.approx((0.0, 0.2, 0.0), abs=1e-3)
        assert scene.masters == {NAME}
        [earlier] = scene.status.earlier
        assert earlier.arp_m == TRUE_M
        assert earlier.rough_arp_m == pytest.approx(base.rough_m, abs=1e-3)
        for rover in rovers:
            assert nearest_told_m(rover, TRUE_M) < 1e-3
            assert nearest_told_m(rover, base.rough_m) > 2.5
            assert proprietary not in rover.data
    played = from_recording(Playback(tmp_path / "recordings", WHOLE), Request(ROVER_M))
    masters_m = {each.made.view.master.info.position_m for each in played}
    assert {TRUE_M, base.true_m} < masters_m
    assert len(masters_m) == 3


async def test_a_float_stands_alone_and_its_refinement_restarts_every_phase(scene):
    async with scene.serving() as site:
        await scene.place(0.03, wrong_m=0.05, status=Status.FLOAT)
        rovers = [await scene.connect(name) for name in ("VRS", "NEAR")]
        await asyncio.sleep(15)
        assert scene.masters == {NAME}
        assert not (scene.status.is_in_network)
        assert not (site.service.core.network.baselines)
        for rover in rovers:
            assert rover.decoded()[-1].cells["lock_s"].min() > 0
            rover.data = b""
        await scene.place()
        assert (scene.kinds, scene.masters) == (["placed", "refined"], {NAME})
        assert site.service.core.network.baselines
        for rover in rovers:
            assert any(not epoch.cells["lock_s"].any() for epoch in rover.decoded())


async def test_stored_coordinates_serve_only_once_the_phases_confirm_them(scene):
    async with scene.serving():
        await scene.place()
    scene.result = None
    scene.base.receiver.position_m = offset(TRUE_M, 300.0, 0.0, 0.0)
    await asyncio.sleep(35)
    async with scene.serving():
        assert (scene.status.code, scene.status.adopted.arp_m) == (None, TRUE_M)
        assert await until(lambda: scene.status.state is PLACED, 45)
        assert (scene.kinds, len(scene.status.rough)) == (["placed", "confirmed"], 2)
    told_m, scene.base.receiver.position_m = scene.base.receiver.position_m, ROVER_M
    scene.base.move(0.2, 0.0, 0.0)
    scene.base.receiver.lose_lock(wall_clock_s())
    async with scene.serving():
        await scene.connect("NEAR")
        assert await until(lambda: scene.status.code, 40) is None
        assert (scene.status.state, scene.masters) == (CHECKING, {"SP05"})
        assert scene.status.adopted.rough_arp_m == pytest.approx(told_m, abs=1e-3)
        await scene.place()
        assert (scene.kinds[-1], len(scene.status.rough)) == ("placed", 1)


async def test_a_private_base_is_kept_to_its_users_also_over_a_reload_and_in_files(scene, tmp_path):
    scene.configure('users = ["ana"]', records=True)
    async with scene.serving() as site:
        await scene.connect()
        await scene.place()
        assert scene.masters == {"SP05"}
        assert "there is no user 'ana'" in site.service.listener.warnings()[0]
        scene.configure(f'users = ["ana", "{LOGIN[0]}"]', records=True)
        await site.service.reloader.reload()
        await asyncio.sleep(11)
        assert (scene.masters, scene.kinds) == ({NAME}, ["placed"])
        assert not site.service.core.network.baselines
        scene.rbmc.write_config()
        await site.service.reloader.reload()
        assert not site.service.own_bases.statuses()
        assert NAME not in {station.code for station in site.service.core.stations}
    for user in ("ana", "bia"):
        order = Order(ROVER_M, wall_clock_s() - 60, wall_clock_s(), 5, "3", user=user)
        remarks = order.make(tmp_path / "recordings", tmp_path, lambda done: None).remarks
        assert (NAME in " ".join(remarks)) == (user == "ana")


async def test_an_unknown_antenna_is_not_named_another_is_surveyed_and_silence_is_no_fault(scene):
    receiver = scene.base.receiver
    known, receiver.info = receiver.info, replace(receiver.info, antenna="UNHEARD OF")
    async with scene.serving() as site:
        await scene.place(0.09, calibrated=False)
        rover = await scene.connect("NEAR")
        await asyncio.sleep(6)
        assert {each.antenna for each in rover.decoded(StationInfo)} == {None, NULL_ANTENNA}
        receiver.info = known
        await asyncio.sleep(15)
        assert (scene.status.state, scene.masters) == (CHECKING, {"SP05"})
        await scene.place()
        scene.base.receiver.outages_s.append((wall_clock_s(), math.inf))
        await asyncio.sleep(62)
        assert scene.status.state is BaseState.OFFLINE
        assert [each.code for each in site.service.health.stations()] == ["SP05"]


@pytest.mark.parametrize(
    ("content", "stays"), [(b"vrs-server-bases 2\n{}", True), (b"vrs-server-bases 1\n{", False)]
)
async def test_a_file_that_cannot_be_used_is_never_overwritten(tmp_path, content, stays):
    (path := tmp_path / "vrs.db.bases").write_bytes(content)
    (tmp_path / "vrs.toml").write_text(PUSH + "survey = true")
    service = Service.from_config(load_config(tmp_path / "vrs.toml"))
    service.keep_state()
    service.own_bases.upstream(NAME).base.dispute("something to save", is_certain=True)
    task = asyncio.create_task(service.own_bases.run())
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert (path.read_bytes() == content) == stays
    assert content in [each.read_bytes() for each in tmp_path.glob("vrs.db.bases*")]


PUSH = '[[sources]]\nkind = "push"\npassword = "x"\nmountpoints = ["FARM"]\n'
TCP = '[[sources]]\nkind = "tcp"\nhost = "127.0.0.1"\nport = 9\nmountpoints = ["farm"]\n'


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[sources]]\nhost = "a"\nselect = true\nsurvey = true', 'survey needs kind = "push"'),
        (PUSH + 'users = ["ana"]', "users needs survey = true"),
        (PUSH + 'antenna = "TRM57971.00"', "antenna needs survey = true"),
        (PUSH + 'survey = true\nantenna = "Zéphyr"', "type and radome as ANTEX does"),
        (f'caster.anonymous = true\n{PUSH}survey = true\nusers = ["ana"]', "may give any name"),
        (f"{TCP}{PUSH}survey = true", "also names another station"),
        (f'files.stations = "stations.csv"\n{PUSH}survey = true', "FARM has coordinates here"),
    ],
)
def test_settings_that_cannot_hold_are_refused(tmp_path, text, complaint):
    (tmp_path / "stations.csv").write_text("station,x,y,z\nFARM,{},{},{}\n".format(*TRUE_M))
    (tmp_path / "vrs.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        Service.from_config(load_config(tmp_path / "vrs.toml"))
