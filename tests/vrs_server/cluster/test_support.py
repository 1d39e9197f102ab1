"""A support call is answered at any process of a cluster, whichever node the rover met."""

import httpx

from tests.cluster import Rover
from tests.served import account
from tests.simulated import START_S
from tests.vrs_server.cluster.test_roles import broker, until  # noqa: F401
from tests.vrs_server.network.rig import Rig
from vrs_server.access.store import UserStore
from vrs_server.api.app import create_app
from vrs_server.cluster.caster import CasterNode
from vrs_server.cluster.ingest import Ingest
from vrs_server.config import Config


def client_of(process):
    transport = httpx.ASGITransport(create_app(process, process.backend))
    return httpx.AsyncClient(transport=transport, base_url="http://localhost/api/v1")


async def test_refusals_accounts_and_conditions_cross_the_cluster(broker, tmp_path):  # noqa: F811
    def config(name):
        caster = {"port": 0, "database": tmp_path / f"{name}.db"}
        return Config(cluster=broker | {"node": name}, caster=caster)

    UserStore(tmp_path / "ingest.db").add(account("eva"))
    ingest = Ingest.from_config(config("ingest"), clock=lambda: 0.0)
    node, rig = CasterNode(config("north"), lambda: 0.0), Rig()
    at_ingest, at_node, ana = (
        client_of(ingest),
        client_of(node),
        {"name": "ana", "password": "secret"},
    )
    for each in ingest, node:
        each.keep_history()
    async with ingest.running(), node.running() as port:
        await until(
            lambda: node.listener.gate.users and node.peers.alive() and ingest.peers.alive()
        )
        refused = Rover(port)
        await until(lambda: refused.data)
        refused.close()
        for client in at_ingest, at_node:
            [found] = (await client.get("refusals")).json()
            assert (found["user"], found["cause"], found["node"]) == (None, "unknown_user", "north")

        assert "at ingest" in (await at_node.post("accounts", json=ana)).json()["detail"]
        assert (await at_ingest.post("accounts", json=ana)).status_code == 201
        await until(lambda: "ana" in node.listener.gate.users)
        listed = (await at_node.get("accounts")).json()
        assert (listed["total"], listed["editable"]) == (2, False)

        stations = [ingest.core.add_station(code, reference_s=START_S) for code in rig.receivers]
        for station, receiver in zip(stations, rig.receivers.values(), strict=True):
            station.describe(receiver.info)
            events = [*rig.world.ephemerides(START_S), receiver.observe(START_S)]
            ingest.core.receive(station, events, 0.0)
        ingest.core.flush(0.0, wait=False)
        rover = Rover(port, (-137, 10))
        await until(lambda: any(map(node.core.latest_for, node.core.rovers.values())))
        [found] = (await at_node.get("rovers")).json()
        assert (found["forecast_cause"], round(found["outside_network_km"])) == ("outside", 137)
        await node.listener.history.write(checkpoint=True)
        [session] = (await at_node.get("sessions?user=ana")).json()["sessions"]
        assert (session["node"], session["user_agent"], session["closed"]) == ("north", "", False)
        rover.close()
