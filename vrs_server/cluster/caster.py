"""The caster role: the service's own core and listener, fed by ingest rather than by streams."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping

from models.errors import InputError
from models.frames.velocity import VelocityGrid
from ntrip.rtcm import Framer
from ntrip.text import Tally
from vrs_server.access.users import User
from vrs_server.cluster.atmospheres import Model, read_model
from vrs_server.cluster.backends import CasterBackend
from vrs_server.cluster.content import ContentFetcher
from vrs_server.cluster.corrected_epochs import EpochHeader, read_epoch
from vrs_server.cluster.history import RemoteArchive
from vrs_server.cluster.link import Link
from vrs_server.cluster.messages import (
    Accounts,
    Catalogue,
    Frames,
    FromIngest,
    Heartbeat,
    read_grid,
)
from vrs_server.cluster.mirror import Mirrors, Reception
from vrs_server.cluster.peers import Peers
from vrs_server.cluster.wire import Kind, Reader
from vrs_server.config import Config, FilesConfig
from vrs_server.core.datum import Datum
from vrs_server.core.latency import JITTER_S
from vrs_server.network.network import Network
from vrs_server.service.health import STANDING_BY, Readiness
from vrs_server.service.reload import Settings
from vrs_server.service.service import Service
from vrs_server.service.tasks import Job

log = logging.getLogger(__name__)

INGEST_GONE_S = 1.5
_MOST_HELD = 3  # epochs of one station that wait for a model

_Held = tuple[EpochHeader, Reader, float]
"""An epoch that is not read yet, and when it arrived."""


class _ReceivedUsers:
    users: Mapping[str, User] | None = None

    def snapshot(self) -> Mapping[str, User]:
        if self.users is None:
            raise InputError("the accounts have not come from ingest yet")
        return self.users


class CasterNode(Service):
    """The service with no sources: its corrected epochs come from ingest."""

    has_sources = False

    def __init__(self, config: Config, clock: Callable[[], float] = time.monotonic) -> None:
        config = config.model_copy(update={"sources": (), "files": FilesConfig()})
        self._users, self._stations, self._reception = _ReceivedUsers(), Mirrors(), Reception()
        super().__init__(
            config,
            Network(self._stations, enabled=False),
            "live",
            clock,
            datum=Datum(),
            users=self._users,
            is_settled=lambda now_s: self._reception.is_settled(now_s),
        )
        self.link = Link(config.cluster)
        self.peers = Peers(self, self.link)
        self.backend = CasterBackend(self, self.link, self.peers, self._problem)
        self.models: dict[str, Model] = {}
        self._fetcher, self._tally = ContentFetcher(self.link), Tally(log)
        self._run: str | None = None
        self._heartbeat: Heartbeat | None = None
        self._catalogue = self._accounts = ""
        self._grid: tuple[str | None, VelocityGrid | None] = None, None
        self._held: dict[str, deque[_Held]] = {}
        self._listed: dict[str, int | None] = {}
        """The stations in this run of ingest's last catalogue, with their numbers."""
        self.link.listen("stream", self.receive)

    @property
    def accounts_problem(self) -> str | None:
        at_ingest = self._heartbeat.accounts_problem if self._heartbeat else None
        return super().accounts_problem or at_ingest

    @property
    def cluster_problem(self) -> str | None:
        return self.link.problem or self._problem()

    def readiness(self) -> Readiness:
        own, heartbeat = super().readiness(), self._heartbeat
        is_idle = heartbeat and heartbeat.standing_by and not self.cluster_problem
        return STANDING_BY if is_idle and not own.is_ready else own

    def take_up(self, settings: Settings) -> list[str]:
        self.link.use_certificates(settings.broker_tls)
        return super().take_up(settings)

    def keep_history(self) -> None:
        self.listener.keep_history(self.config.cluster.node, RemoteArchive(self.link))

    def jobs(self) -> dict[str, Job]:
        return super().jobs() | {"presence": self.peers.run}

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[int]:
        # The link outlives the listener, whose last connections must still reach ingest's history.
        link = asyncio.create_task(self.supervisor.keep("NATS link", self.link.run))
        try:
            async with super().running() as port:
                yield port
        finally:
            link.cancel()
            await asyncio.wait([link])

    def receive(self, reader: Reader) -> None:
        """Take in a message that ingest has published."""
        if reader.kind == Kind.EPOCH:
            header = reader.header(EpochHeader)
            if not self._admits(header):
                if header.run == self._run and (mirror := self._stations.by_code.get(header.code)):
                    mirror.heard_s = self.clock()  # the delay is not the station's
            # On an anonymous node a rover may give any name.
            elif not (header.users and self.config.caster.anonymous):
                held = self._held.setdefault(header.code, deque(maxlen=_MOST_HELD))
                if len(held) == _MOST_HELD:
                    self._tally.note(f"{header.code}: an epoch is lost for want of its models")
                held.append((header, reader, self.clock() - self._reception.held_up_s))
                self._serve_held(held)
        elif reader.kind == Kind.FRAMES:
            if self._admits(frames := reader.header(Frames)):
                station = self._stations.mirror(frames.code)
                if station.stream not in (None, frames.stream):
                    self.core.change_stream(station, self.clock())
                station.stream = frames.stream
                if frames.after_s >= station.floor_s:
                    self.core.relay(station, Framer().feed(reader.tail()))
                    self.runner.flush()
        elif self._admits(heartbeat := reader.header(Heartbeat)):
            self._catch_up(heartbeat)

    def _admits(self, header: FromIngest) -> bool:
        """Whether a message is fresh, and from the ingest that this node follows.

        Two ingests have different phases, so one is followed until it falls silent.
        """
        now_s = self.clock()
        if header.run != self._run:
            if now_s - self._reception.heard_s < INGEST_GONE_S:
                self._tally.note("ignoring another ingest while the first is heard")
                return False
            log.info("following ingest %s", header.run)
            self._run, self._held, self._reception = header.run, {}, Reception()
            self._listed, self._catalogue = {}, ""
            for mirror in self._stations.by_code.values():
                mirror.start_again()
        if not (is_fresh := self._reception.hear(header.sent_s, now_s)):
            self._tally.note("ignoring a message from ingest that was held up on the way")
        return is_fresh

    def _serve_held(self, held: deque[_Held]) -> None:
        while held:
            if lacking := held[0][0].models - self.models.keys():
                for name in lacking:
                    self._fetcher.fetch(name, read_model, self._use_model)
                return
            (header, reader, arrived_s), now_s = held.popleft(), self.clock()
            if now_s - arrived_s > JITTER_S + self._reception.held_up_s:
                self._tally.note(f"{header.code}: an epoch is lost for want of its models")
                continue
            epoch = read_epoch(header, reader, self.models, self._stations.mirror)
            if taken := self._stations.mirror(header.code).take(header, epoch, now_s):
                self._reception.note_epoch(now_s)
                self.core.accept(taken, arrived_s)
                self.runner.flush()
            else:
                self._tally.note(f"{header.code}: ignoring an epoch that is not after the last")

    def adopt(self, catalogue: Catalogue) -> None:
        """Take over ingest's mountpoints, frame and station descriptions."""
        if catalogue.grid != self._grid[0]:
            self._grid = catalogue.grid, read_grid(catalogue.grid) if catalogue.grid else None
        self.origin, self._stations.reach_m = catalogue.origin, catalogue.reach_m
        self.core.offer(catalogue.mountpoints, Datum(catalogue.frame, self._grid[1]))
        self._remove_unlisted(catalogue)
        for code, listing in catalogue.stations.items():
            station = self._stations.mirror(code)
            if not station.is_online(self.clock()):  # else its epochs bring fresher news
                station.info = listing.info
            frames = {kind: bytes.fromhex(frame) for kind, frame in listing.greeting.items()}
            self.core.description(station).frames = frames

    def _remove_unlisted(self, catalogue: Catalogue) -> None:
        """Remove the stations that ingest has removed, also if it has added them anew.

        One that no catalogue has listed yet stays, since its epochs can be the first to come.
        """
        before, self._listed = self._listed, {c: s.number for c, s in catalogue.stations.items()}
        for code, number in before.items():
            station = self._stations.mirror(code)
            if code not in self._listed or self._listed[code] not in (number, station.number):
                self._held.pop(code, None)
                self.runner.remove_station(station)

    def _catch_up(self, heartbeat: Heartbeat) -> None:
        self._heartbeat, fetch = heartbeat, self._fetcher.fetch
        if heartbeat.catalogue != self._catalogue:
            fetch(heartbeat.catalogue, lambda d: Reader(d).header(Catalogue), self._use_catalogue)
        if self.listener.gate and heartbeat.accounts != self._accounts:
            fetch(heartbeat.accounts, lambda d: Reader(d).header(Accounts), self._use_accounts)
        self.models = {name: each for name, each in self.models.items() if name in heartbeat.models}
        for name in heartbeat.models - self.models.keys():
            fetch(name, read_model, self._use_model)

    def _use_model(self, name: str, model: Model) -> None:
        self.models[name] = model
        log.info("got the model %s", model.name)
        for held in self._held.values():
            self._serve_held(held)

    # A slow fetch may end after that of its successor, and must then not be used.

    def _use_catalogue(self, name: str, catalogue: Catalogue) -> None:
        if self._heartbeat and name == self._heartbeat.catalogue:
            self._catalogue = name
            self.adopt(catalogue)

    def _use_accounts(self, name: str, accounts: Accounts) -> None:
        if self._heartbeat and name == self._heartbeat.accounts:
            self._accounts, self._users.users = name, {user.name: user for user in accounts.users}

    def _problem(self) -> str | None:
        if self.clock() - self._reception.heard_s > INGEST_GONE_S:
            return "ingest is not heard"
        return "waiting for a model from ingest" if any(self._held.values()) else None
