"""A service without sockets that records simulated stations, on a clock that the test moves."""

import asyncio
import contextlib
import datetime as dt
import io

import httpx

from ntrip.rtcm import Framer
from tests.simulated import START_S
from tests.vrs_server.network.rig import SQUARE_KM, place
from vrs_server.api.app import create_app
from vrs_server.cli import app
from vrs_server.config import Config
from vrs_server.recording import recorder
from vrs_server.replay import jobs
from vrs_server.service.service import Service
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World

ANA, RUI = ("ana", "ana's secret"), ("rui", "rui's secret")


class Studio:
    def __init__(self, folder, codes=("HOME",), caster=None, files=(), **recording):
        weather = Weather(night_tecu=20.0, gradient_tecu_deg=0.8, travelling_tecu=0.0)
        self.world = World(START_S, weather=weather)
        self.receivers = {c: Receiver(self.world, c, place(*SQUARE_KM[c])) for c in codes}
        self.config = Config(
            recording_date=dt.date(2025, 3, 12),
            caster=caster or {"anonymous": True},
            api={"port": 0},
            files={"products": files},
            recording={"enabled": True, "folder": folder, **recording},
            sources=[{"kind": "push", "mountpoints": list(codes), "password": "secret"}],
        )
        self.time_s, self.service = START_S, None

    @contextlib.asynccontextmanager
    async def running(self):
        self.service, self._greeted = (
            Service.from_config(self.config, clock=lambda: self.time_s - START_S),
            False,
        )
        assert isinstance(self.service.recorder, recorder.Recorder)
        async with self.service.recorder.running():
            yield self.service

    def play(self, times_s):
        """The stations describe themselves only once, as do the satellites for each issue."""
        for self.time_s in times_s:
            for station, upstream in self.service.sources.upstreams.items():
                receiver = self.receivers[station.code]
                data = b"" if self._greeted else receiver.greeting(self.time_s)
                frames = Framer().feed(data + receiver.transmit(self.time_s))
                upstream.receive([f for f in frames if data or not _describes(f)])
            self._greeted = True


@contextlib.asynccontextmanager
async def serving(studio, times_s, working=True):
    async with studio.running() as service:
        studio.play(times_s)
    tasks = [asyncio.create_task(service.rinex_jobs.run())] if working else []
    transport = httpx.ASGITransport(create_app(service))
    try:
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            yield client
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def work_in_process(monkeypatch, may_work=lambda: True):
    """Has jobs done without the seconds that a child takes to start."""

    async def in_child(work, *limits):
        order, root, folder = work.args[:3]
        while not may_work():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        folder.mkdir(parents=True, exist_ok=True)
        return order.make(root, folder, lambda done: None)

    monkeypatch.setattr(jobs, "in_child", in_child)
    monkeypatch.setattr(jobs, "_LOOK_EVERY_S", 0.02)


def accounts(folder, monkeypatch):
    """A database with ANA's and RUI's logins."""
    database = folder / "vrs.db"
    for name, password in (ANA, RUI):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(password.encode())))
        words = ["users", "add", name, "--password-stdin", "--database", str(database)]
        app(words, standalone_mode=False)
    return database


def _describes(frame):
    return int.from_bytes(frame[3:5]) >> 4 in (1006, 1008, 1033)
