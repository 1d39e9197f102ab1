"""Both roles in this process, over a real broker that wants TLS and a password."""

import asyncio
import base64
import contextlib
import json
import logging
import math
import re
import subprocess
import types
from dataclasses import replace
from time import time

import pytest
import trustme
from pydantic import ValidationError

from models.frames.velocity import VelocityGrid
from models.ionosphere.maps import MapIonosphere
from models.observations import StationInfo
from tests.bench import Line as RoverLine
from tests.cluster import DEPLOY, NATS_SERVER, PASSWORD, Rover, free_ports, sloping_maps
from tests.placements import PLACED_BASE
from tests.simulated import START_S
from tests.vrs_server.network.rig import Rig, place
from vrs_server.access.connection_limit import ConnectionLimit
from vrs_server.access.users import User
from vrs_server.api.error_grid import Area
from vrs_server.api.events import EventQuery, Kind
from vrs_server.api.search import RoverQuery
from vrs_server.cluster.atmospheres import write_model
from vrs_server.cluster.caster import CasterNode
from vrs_server.cluster.ingest import Ingest
from vrs_server.cluster.link import Link
from vrs_server.config import Config, load_config
from vrs_server.config.cluster import ClusterConfig
from vrs_server.history.tally import Observed, Standing
from vrs_server.service import frames as service_frames
from vrs_server.service.health import STANDING_BY


@pytest.fixture
def broker(tmp_path):
    authority, [port] = trustme.CA(), free_ports(1)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem = tmp_path / "nats.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    tls = "--tls", "--tlscert", pem, "--tlskey", pem, "--user", "vrs", "--pass", PASSWORD
    command = [NATS_SERVER, "-a", "127.0.0.1", "-p", str(port), *tls]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        address = {"nats": f"tls://127.0.0.1:{port}", "ca_file": tmp_path / "ca.pem"}
        yield address | {"user": "vrs", "password": PASSWORD}
        process.kill()


async def until(condition):
    for _ in range(3000):
        if result := condition():
            return result
        await asyncio.sleep(0.02)
    pytest.fail("it never happened")


@pytest.fixture
async def roles(broker):
    settings = {"cluster": broker, "caster": {"port": 0, "anonymous": True}}
    # The clocks stand still, so that one epoch keeps a station online and none grows stale.
    ingest = Ingest.from_config(
        Config(**settings, mountpoints=[{"name": "OWN"}]), clock=lambda: 0.0
    )
    node = CasterNode(Config(**settings), lambda: 0.0)
    async with ingest.running(), node.running() as port:
        await until(lambda: node.handler.has_mountpoint("OWN") and node.models)
        yield ingest, node, port


async def test_an_epoch_waits_for_its_model_however_large(roles):
    ingest, node, _ = roles
    rig, model = Rig(), MapIonosphere(sloping_maps(0.2), "fine maps")
    assert len(write_model(model)) > 3 * 2**20
    ingest.core.stations.products.ionospheres = [model]
    receiver, station = rig.receivers["HOME"], ingest.core.stations.add("HOME")
    events = [receiver.info, *rig.world.ephemerides(START_S), receiver.observe(START_S)]
    ingest.core.receive(station, events, 0.0)
    ingest.runner.flush()
    master = await until(lambda: next((each.latest for each in node.core.stations), None))
    assert [(each.name, w) for each, w in master.atmosphere.ionospheres] == [("fine maps", 1.0)]


async def test_ingest_learns_where_the_rovers_are_and_what_it_could_open_for_them(roles):
    ingest, node, port = roles
    rig = Rig()
    receiver, station = rig.receivers["HOME"], ingest.core.stations.add("HOME", StationInfo())
    events = [receiver.info, *rig.world.ephemerides(START_S), receiver.observe(START_S)]
    ingest.core.receive(station, events, 0.0)
    ingest.runner.flush()
    with contextlib.closing(Rover(port, (500, 0), "OWN")):
        [demand_m] = await until(ingest.demand)
        assert demand_m == pytest.approx(place(500, 0), abs=1000)
        assert [r.state for r in (await node.backend.rovers(RoverQuery())).rovers] == [
            "outside coverage"
        ]
        ingest.sources.covers = lambda position_m: True
        assert [r.state for r in (await node.backend.rovers(RoverQuery())).rovers] == [
            "no station online"
        ]


async def test_a_node_follows_ingests_reload_and_takes_up_its_own_limits(broker, tmp_path):
    def write(name, **settings):
        whole = {"cluster": broker, "caster": {"port": 0, "anonymous": True}} | settings
        text = "".join(f"{key} = {json.dumps(v, default=str)}\n" for key, v in whole.items())
        (path := tmp_path / name).write_text(re.sub(r'"(\w+)": ', r"\1 = ", text))
        return path

    def pushed(*codes, **more):
        source = {"kind": "push", "mountpoints": codes, "password": "x"}
        return write("ingest.toml", sources=[source], **more)

    def epoch(time_s):
        for station in ingest.core.stations:
            receiver = rig.receivers[station.code]
            events = [receiver.info, *rig.world.ephemerides(time_s), receiver.observe(time_s)]
            ingest.core.receive(station, events, 0.0)
        ingest.runner.flush()

    rig, paths = Rig(), (pushed("HOME", "EAST"), write("node.toml"))
    ingest = Ingest.from_config(load_config(paths[0]), clock=lambda: 0.0)
    node = CasterNode(load_config(paths[1]), lambda: 0.0)
    ingest.reloader.path, node.reloader.path = paths
    async with ingest.running(), node.running() as port:
        await until(lambda: len(node.core.stations) == 2 and node.models)
        epoch(START_S)
        with contextlib.closing(Rover(port, (10, 0))) as rover:
            [own] = await until(lambda: [r for r in node.core.rovers.values() if r.master])
            assert own.master.code == "HOME"
            pushed("EAST", mountpoints=[{"name": "VRS_MSM7", "format": "msm7"}, {"name": "NEW"}])
            await ingest.reloader.reload()
            await until(lambda: node.handler.has_mountpoint("NEW"))
            assert ([s.code for s in node.core.stations], own.master.code) == (["EAST"], "EAST")

            old = own.master
            x_m, y_m, z_m = old.info.position_m
            (tmp_path / "list.csv").write_text(f"station,x,y,z\nEAST,{x_m},{y_m},{z_m + 0.1}\n")
            pushed("EAST", files={"stations": "list.csv"})
            await ingest.reloader.reload()
            await until(lambda: old not in node.core.stations)
            write("node.toml", caster={"port": 1, "anonymous": True, "limits": {"connections": 9}})
            assert await node.reloader.reload() == (["caster.limits"], ["caster.port"], [])
            assert (node.listener.connections_limit, node.handler.has_mountpoint("PRS")) == (
                9,
                True,
            )
            epoch(START_S + 1)
            await until(lambda: [each for each in rover.epochs if each.time_s > START_S])


async def test_a_node_stands_by_while_ingest_does(roles):
    ingest, node, _ = roles
    assert not node.readiness().is_ready
    ingest.health.readiness = lambda: STANDING_BY
    await until(lambda: node.readiness() == STANDING_BY)
    node.link.problem = "no connection to NATS"
    assert not node.readiness().is_ready


async def test_a_message_of_another_version_is_named_in_the_log(roles, caplog):
    caplog.set_level(logging.INFO)
    roles[0].link.publish("stream", b"VRSC\x04\x00" + bytes(20))
    await until(lambda: "cluster format 4, and this process speaks 3" in caplog.text)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"password": "not-the-one"}, "uthorization"), ({"ca_file": None}, "CERTIFICATE")],
)
async def test_a_refusal_is_explained_without_the_password(broker, change, cause, caplog):
    link = Link(ClusterConfig(**broker | change))
    task = asyncio.create_task(link.run())
    await until(lambda: cause in link.problem)
    task.cancel()
    await asyncio.wait([task])
    assert cause in caplog.text
    assert (broker | change)["password"] not in caplog.text


async def test_a_cancellation_that_the_client_swallows_still_ends_the_link(broker, monkeypatch):
    async def deaf(*_, **__):
        asyncio.current_task().cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(1)
        raise ConnectionError

    monkeypatch.setattr("vrs_server.cluster.link.Client.connect", deaf)
    task = asyncio.create_task(Link(ClusterConfig(**broker)).run())
    await asyncio.wait([task], timeout=10)
    assert task.cancelled()


def test_a_login_in_the_address_is_refused_and_not_repeated():
    with pytest.raises(ValidationError, match="no login") as refusal:
        ClusterConfig(nats="nats://vrs:hunter2@127.0.0.1:4222")
    assert "hunter2" not in str(refusal.value)


class Line:
    address, request = "here", types.SimpleNamespace(user="solo", mountpoint="VRS")
    closed = False

    def __init__(self, seems_dead):
        self.seems_dead = seems_dead

    def close(self, ending):
        self.closed = True


@pytest.mark.parametrize(
    ("other_unix_s", "dead", "closed"),
    [(0.0, False, True), (1e12, False, False), (1e12, True, True)],
)
def test_of_two_nodes_that_gave_away_one_seat_the_later_or_dead_yields(other_unix_s, dead, closed):
    limit, user, line = ConnectionLimit(), User("solo", "hash", max_connections=1), Line(dead)
    limit.take(user, line)
    limit.elsewhere = lambda name: [other_unix_s]
    limit.enforce({"solo": user})
    assert line.closed is closed


async def test_the_status_says_why_the_accounts_cannot_be_read(broker, tmp_path):
    config = Config(cluster=broker, caster={"port": 0, "database": tmp_path / "vrs.db"})
    ingest, node = Ingest.from_config(config), CasterNode(config)
    async with node.running():
        await until(lambda: "not come from ingest" in (node.accounts_problem or ""))
        async with ingest.running():
            await until(lambda: node.accounts_problem is None)
            (tmp_path / "vrs.db").write_bytes(b"not a database" * 100)
            await until(lambda: node.accounts_problem)
            for role in (ingest, node):
                assert "cannot use the database" in (await role.backend.status()).accounts_problem


def test_the_deployed_configurations_are_valid_and_agree(monkeypatch):
    for name in ("VRS_TOKEN", "NATS_PASSWORD", "RBMC_USER", "RBMC_PASSWORD"):
        monkeypatch.setenv(name, "sixteen-characters")
    ingest, caster = (load_config(DEPLOY / name) for name in ("vrs.toml", "caster.toml"))
    assert ingest.cluster == caster.cluster
    assert caster.caster.proxy_protocol


async def test_a_page_of_rovers_runs_across_the_nodes(roles):
    ingest, node, _ = roles
    for role, users in ((ingest, "ab"), (node, "cde")):
        for user in users:
            role.handler.connected(RoverLine("OWN", user))
    await until(lambda: sum(peer.presence.rovers for peer in ingest.peers.alive()) == 3)
    for offset, users in ((1, "bc"), (3, "de")):
        page = await node.backend.rovers(RoverQuery(offset=offset, limit=2))
        assert (page.total, "".join(rover.user for rover in page.rovers)) == (5, users)
    assert (await node.backend.rovers(RoverQuery(user="d"))).total == 1
    assert [len(base64.b64decode(each.points)) for each in await node.backend.points()] == [32, 48]
    ingest.core.stations.add("HOME")
    assert [bool(await node.backend.sky(code)) for code in ("HOME", "AWAY")] == [True, False]
    assert (await node.backend.vtec(0)).models == []
    watcher = ingest.backend.watcher
    for subject in ("HOME", "AWAY"):
        watcher.event_log.add(Kind.STATION_ONLINE, subject, None)
    assert [e.subject for e in await node.backend.events(EventQuery(subject="HOME"))] == ["HOME"]
    for ago_s in (50, 48):
        watcher.journal.look(
            {"HOME": Observed(Standing.ONLINE, None, 0.25, 9)}, int(time()) - ago_s
        )
    assert [each.code for each in (await node.backend.service_history("week")).stations] == ["HOME"]
    assert 0.25 in (await node.backend.station_history("day", "HOME")).latencies_s
    assert await node.backend.station_history("day", "AWAY") is None
    area = Area(south_deg=-23, north_deg=-21, west_deg=-52, east_deg=-50, rows=3, columns=2)
    assert (await node.backend.coverage(area)).lats_deg == [-23, -22, -21]
    base = replace(PLACED_BASE, users=frozenset({"ana"}))
    ingest.own_bases.statuses = lambda mountpoint=None: [base]
    assert await node.backend.bases("OBRA") == [base]
    assert [(each.users, each.adopted.history) for each in await node.backend.bases(None)] == [
        ({"ana"}, ())
    ]


async def test_a_node_delivers_a_frame_by_what_ingest_knows(broker, monkeypatch, tmp_path):
    nodes = {(i, j): (0.01, 0.02) for i in (0, 1) for j in (0, 1)}
    grid = VelocityGrid((-60.0, -90.0), (60.0, 60.0), nodes)
    monkeypatch.setattr(service_frames, "read_velocity_grid", lambda path: grid)
    (tmp_path / "grid").touch()
    settings = {"cluster": broker, "caster": {"port": 0, "anonymous": True}}
    frames = {"streams": "SIRGAS2000", "velocities": tmp_path / "grid"}
    config = Config(**settings, frames=frames, mountpoints=[{"name": "NOW", "frame": "ITRF2020"}])
    ingest, node = Ingest.from_config(config), CasterNode(Config(**settings))
    [now] = config.mountpoints
    assert node.core.datum.shift_m(now, place(0, 0), START_S) is None
    async with ingest.running(), node.running():
        await until(lambda: node.handler.has_mountpoint("NOW"))
    theirs, ours = (each.core.datum.shift_m(now, place(0, 0), START_S) for each in (ingest, node))
    assert math.hypot(*theirs) > 0.5
    assert ours == pytest.approx(theirs, abs=1e-6)
