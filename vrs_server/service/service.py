"""The service as a whole: the core, its sources, and the caster in front of it."""

import asyncio
import contextlib
import logging
import ssl
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Literal, Self

from models import gpstime
from models.observations import Vector
from vrs_server.access.users import Directory
from vrs_server.clock import wall_clock_s
from vrs_server.config import Config
from vrs_server.core.datum import Datum
from vrs_server.core.processor import Processor, network_for
from vrs_server.downloads.scheduler import DownloadScheduler
from vrs_server.network.network import Network
from vrs_server.products import ProductStore
from vrs_server.recording.recorder import Recorder
from vrs_server.replay.jobs import Jobs
from vrs_server.replay.order import Order, Result
from vrs_server.service.caster import RoverHandler
from vrs_server.service.frames import read_datum
from vrs_server.service.health import Health, Readiness
from vrs_server.service.listeners import Listener
from vrs_server.service.reload import Reloader, Settings
from vrs_server.service.restart import Restart
from vrs_server.service.runner import Runner
from vrs_server.service.sources import Sources
from vrs_server.service.tasks import Job, Supervisor
from vrs_server.service.warmup import compile_network, warm_up
from vrs_server.survey.upload import Surveyed, Upload

log = logging.getLogger(__name__)

Origin = Literal["live", "replay", "simulated"]
_JOB_KINDS = {"rinex": (Order, Result), "survey": (Upload, Surveyed)}


class Service:
    """`clock` is steady. A caster node gives the last three, which stand in for its own files."""

    has_sources = True

    def __init__(
        self,
        config: Config,
        network: Network,
        origin: Origin,
        clock: Callable[[], float] = time.monotonic,
        *,
        datum: Datum | None = None,
        users: Directory | None = None,
        is_settled: Callable[[float], bool] = lambda now_s: True,
    ) -> None:
        self.config, self.origin, self.clock = config, origin, clock
        self.core = Processor(
            network,
            config.mountpoints,
            move_distance_m=config.vrs.move_distance_m,
            datum=datum or read_datum(config),
            is_settled=is_settled,
        )
        self.runner, self.supervisor = Runner(self.core, clock), Supervisor()
        self.handler = RoverHandler(self.core, clock, login=not config.caster.anonymous)
        self.sources = Sources(config, self.runner, self.supervisor, self.demand)
        self.own_bases = self.sources.own_bases
        self.health = Health(self.runner, self.sources, self.demand)
        self.listener = Listener(config.caster, self.core, self.handler, self.sources, users)
        self.listener.load = self.runner.load
        self.reloader = Reloader(config, self._reload, self.has_sources)
        self.api_tls: ssl.SSLContext | None = None
        """The API's certificate, once a reload has read it again."""
        self.scheduler: DownloadScheduler | None = None
        self.recorder: Recorder | None = None
        self.rinex_jobs: Jobs | None = None
        self.history_file: Path | None = None
        """Where the stations' history and the events are kept; None keeps them in memory."""
        self._store: ProductStore | None = None
        self._restart: Restart | None = None
        self._is_compiled = True
        self._started_s = time.monotonic()

    @classmethod
    def from_config(
        cls, config: Config, origin: Origin = "live", clock: Callable[[], float] = time.monotonic
    ) -> Self:
        """Reads the files that the configuration names, and opens no socket yet."""
        store = ProductStore(config.models)
        store.install_files(config.files.products)
        network = network_for(store.products, config.vrs)
        service = cls(config, network, "replay" if config.recording_date else origin, clock)
        service._store = store
        if config.downloads.keeps_any:
            service.scheduler = DownloadScheduler(
                config.downloads, store, service.now_s, config.recording.folder
            )
        if config.recording.enabled:
            service._record(store)
        return service

    def _record(self, store: ProductStore) -> None:
        def filing_s() -> float:
            """Unlike `now_s`, this never steps back when a played log's first epoch comes."""
            day = self.config.recording_date
            return self.now_s() if self.core.newest_s or not day else gpstime.from_date(day)

        self.recorder = Recorder(self.config, store, self.clock, filing_s, self.core.datum.frame)
        self.sources.record(self.recorder)
        self.rinex_jobs = Jobs(self.config.recording, _JOB_KINDS)

    def keep_state(self) -> None:
        """Take up and keep own bases' coordinates, the history, and any saved state.

        Call it before `running`. Without it, as in a demo or a check, no file is read or written.
        """
        config, database = self.config, self.config.caster.database
        if config.recording_date:
            return
        self.own_bases.keep_in(database.parent / f"{database.name}.bases")
        self.history_file = database.parent / f"{database.name}.history"
        if self._store and config.restart.resume:
            path = config.restart.state_file or database.parent / f"{database.name}.state"
            self._restart = Restart(path, self.runner, self.sources, self._store)

    def warm_up(self) -> None:
        """Compile or load the kernels. At a first start, the network's follow while it serves."""
        needs_network = self._restart is not None and self._restart.has_state
        self._is_compiled = warm_up(may_leave_network=not needs_network)

    async def _finish_compiling(self) -> None:
        if not self._is_compiled:
            log.info("serving without the network until its kernels are compiled")
            self.runner.pause_network(True)
            await compile_network()
            self._is_compiled = True
            self.runner.pause_network(False)
            log.info("the network's kernels are compiled")

    async def _reload(self, settings: Settings) -> tuple[list[str], list[str]]:
        async with self.sources.at_rest():
            return self.take_up(settings), self.listener.warnings()

    def take_up(self, settings: Settings) -> list[str]:
        """Put reloaded settings in force. Gives what became of the streams, in words."""
        self.config, self.api_tls = settings.config, settings.api_tls
        self.listener.take_up(self.config.caster, settings.caster_tls)
        if not self.has_sources:
            return []
        if settings.datum.differs(old := self.core.datum):
            log.warning(
                "the stations' frame changes from %s to %s, and with it the coordinates of every "
                "rover whose mountpoint names no frame",
                old.frame,
                settings.datum.frame,
            )
        self.runner.offer(self.config.mountpoints, settings.datum)
        news = self.sources.adopt(settings.sources)
        if self._restart:
            self._restart.save_soon()
        return news

    def now_s(self) -> float:
        """The time for which products are wanted: the present, or that of the recording."""
        if (day := self.config.recording_date) is None:
            return wall_clock_s()
        return self.core.newest_s or gpstime.from_date(day) + gpstime.DAY_S / 2

    def demand(self) -> list[Vector]:
        """Where the rovers and own bases are that streams are selected for."""
        rovers_m = [rover.anchor_m for rover in self.core.rovers.values() if rover.anchor_m]
        return rovers_m + self.own_bases.demand()

    def readiness(self) -> Readiness:
        return self.health.readiness()

    @property
    def uptime_s(self) -> float:
        return time.monotonic() - self._started_s

    @property
    def accounts_problem(self) -> str | None:
        return self.listener.gate.problem if self.listener.gate else None

    @property
    def recording_problem(self) -> str | None:
        """Why the recording is incomplete at present, such as a full disk."""
        return self.recorder.problem if self.recorder else None

    def jobs(self) -> dict[str, Job]:
        """What runs beside the caster, by the name under which its death is reported."""
        optional = {
            "downloads": self.scheduler,
            "RINEX jobs": self.rinex_jobs,
            "saved state": self._restart,
        }
        jobs: dict[str, Job] = {
            "compilation": self._finish_compiling,
            "station review": self.runner.run,
            "sources": self.sources.run,
            "own bases": self.own_bases.run,
            "health": self.health.run,
            "reload": self.reloader.run,
        }
        return jobs | {name: each.run for name, each in optional.items() if each}

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[int]:
        """Serve rovers for the length of the block. Gives the caster's port."""
        async with self.listener.opened() as port:
            # The task first runs when the caller waits, by when the API has its port too. So a
            # second service that fails on either port writes no recording and no saved state.
            task = asyncio.create_task(self._work())
            try:
                yield port
            finally:
                task.cancel()
                await asyncio.wait([task])

    async def _work(self) -> None:
        async with self.recorder.running() if self.recorder else contextlib.nullcontext():
            await self.supervisor.keep_all(self.jobs())
