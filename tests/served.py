"""The whole service on loopback ports, with simulated stations on a clock that the test moves."""

import asyncio
import contextlib
import datetime as dt
import functools

import httpx

from models.coordinates import to_degrees
from ntrip.gga import format_gga
from ntrip.request import Request, format_request
from ntrip.rtcm import Framer
from tests.simulated import START_S, Scene
from tests.vrs_server.network.rig import place
from vrs_server.access.passwords import hash_password
from vrs_server.access.store import UserStore
from vrs_server.access.users import User
from vrs_server.api.app import serving
from vrs_server.config import Config
from vrs_server.network.network import Network
from vrs_server.service.service import Service
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.world import Receiver

TOKEN = "a-token-of-some-length"
PASSWORD = "secret"
TRIANGLE_KM = {"HOME": (0, 0), "EAST": (70, 0), "NORD": (0, 70)}
LEGACY_KM = 420, 0
"""The station LONE, which sends 1004 and 1012 and is too far from the others for a baseline."""


@functools.cache
def _hash():
    return hash_password(PASSWORD)


def account(name, **terms):
    return User(name, _hash(), **terms)


def gga(at_km, quality=1):
    return format_gga(*to_degrees(place(*at_km)), dt.datetime.now(dt.UTC), quality)


async def until(condition):
    async with asyncio.timeout(30):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return result


class Served:
    def __init__(self, folder, *users, token=TOKEN):
        self.store, self.time_s, self.scene = UserStore(folder / "vrs.db"), START_S, Scene()
        self.store.add(*users)
        config = Config(
            caster={"port": 0, "database": self.store.path}, api={"port": 0, "token": token}
        )
        network = Network(self.scene.stations, wait_s=0.0)
        self.service = Service(config, network, "live", lambda: self.time_s)
        self.service.listener.keep_history()
        self.core, self.history = self.service.core, self.service.listener.history
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._members, self._lines = {}, []
        for code, at_km in (TRIANGLE_KM | {"LONE": LEGACY_KM}).items():
            make = MAKES["legacy" if code == "LONE" else "combined"]
            receiver = Receiver(self.scene.world, code, place(*at_km), make=make)
            station = self.core.add_station(code, reference_s=START_S)
            station.describe(receiver.info)
            self._members[station] = receiver

    @contextlib.asynccontextmanager
    async def running(self):
        async with self.service.running() as self.port, serving(self.service) as http_port:
            self.api = f"http://127.0.0.1:{http_port}"
            options = {"base_url": f"{self.api}/api/v1", "trust_env": False, "verify": False}
            async with httpx.AsyncClient(headers=self._headers, **options) as self.http:
                yield self
            for line in self._lines:
                line.close()

    async def get(self, route, **query):
        return (await self.http.get(route, params=query)).raise_for_status().json()

    async def tick(self, count=1, step_s=1.0, silent=()):
        for _ in range(count):
            self.time_s += step_s
            for station, receiver in self._members.items():
                if station.code not in silent:
                    frames = Framer().feed(receiver.transmit(self.time_s))
                    self.core.receive_frames(station, frames, self.time_s, None)
            self.core.flush(self.time_s, wait=False)
            await asyncio.sleep(0)

    async def dial(self, data):
        """The answer's first line, and the open connection."""
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        self._lines.append(writer)
        writer.write(data)
        return await reader.readline(), writer

    async def log_in(self, name, password=PASSWORD, mountpoint="VRS", sentence=b""):
        """The status, and the open connection."""
        request = Request(mountpoint, 1, name, password, "NTRIP FieldBook/2.1")
        answer, writer = await self.dial(format_request(request, "127.0.0.1", self.port, sentence))
        return b" ".join(answer.split()[:2]).decode().removeprefix("HTTP/1.0 "), writer

    async def rover(self, name, at_km=None, quality=5, mountpoint="VRS", sentence=b""):
        """Connects one, and gives its connection with `id` and `rover` set."""
        sentence = gga(at_km, quality) if at_km else sentence
        status, line = await self.log_in(name, PASSWORD, mountpoint, sentence)
        assert status == "ICY 200"
        line.id = max(self.core.rovers)
        line.rover = self.core.rovers[line.id]
        await until(lambda: line.rover.gga or not at_km)
        return line

    async def report(self, line, at_km, quality):
        line.write(gga(at_km, quality))
        await until(lambda: line.rover.gga and line.rover.gga.quality == quality)

    async def hang_up(self, line):
        line.transport.abort()
        await until(lambda: line.rover.sink.seems_dead)
        await self.tick()
        await until(lambda: line.id not in self.core.rovers)
        await self.history.write()
