"""The caster's listening port, with its accounts, TLS and session history."""

import asyncio
import contextlib
import dataclasses
import logging
import os
import ssl
import sys
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator

from models.errors import InputError
from ntrip.caster import Caster
from ntrip.limits import Limits
from ntrip.wire import Layers
from vrs_server.access.gate import AccountGate
from vrs_server.access.history import Archive, HistoryStore
from vrs_server.access.passwords import Verifier
from vrs_server.access.refusals import Refusals
from vrs_server.access.store import UserStore
from vrs_server.access.users import Directory
from vrs_server.config.listeners import CasterConfig
from vrs_server.core.processor import Processor
from vrs_server.service.caster import RoverHandler
from vrs_server.service.load import Load, LoadState
from vrs_server.service.session_history import SessionHistory
from vrs_server.service.sources import Sources
from vrs_server.service.unknown_mountpoints import UnknownMountpoints

_SPARE_DESCRIPTORS = 512  # for upstreams, the API, files, and clients being turned away
_MOST_NAMED = 5

log = logging.getLogger(__name__)


class Listener:
    """The NTRIP port that rovers and pushing bases connect to.

    It reads the users and the certificate when made, so that a fault shows before any port opens.
    """

    def __init__(
        self,
        config: CasterConfig,
        core: Processor,
        handler: RoverHandler,
        sources: Sources,
        users: Directory | None = None,
    ) -> None:
        """`users` replaces the database, as on a caster node, and is not read until later."""
        self._config, self._core, self._handler, self._sources = config, core, handler, sources
        self._layers = Layers(config.tls_context(), config.tls_required, config.proxy_protocol)
        self._caster: Caster | None = None
        self._has_database = users is None
        self.connections_limit = config.limits.connections
        self.history: SessionHistory | None = None
        self.gate: AccountGate | None = None
        if not config.anonymous:
            directory = users or UserStore(config.database)
            self.gate = AccountGate(directory, Verifier(), read_now=self._has_database)
        # An unknown name may be a password in the wrong field, unless no password is needed.
        self.load = Load()
        """New rovers are refused while this says so."""
        self.unknown_mountpoints = UnknownMountpoints(
            lambda name: name in self.gate.users if self.gate else bool(name),
            handler.has_mountpoint,
        )
        self.refusals = Refusals(self.gate, self.unknown_mountpoints.note, handler.has_mountpoint)

    def keep_history(self, node: str = "", archive: Archive | None = None) -> None:
        """Turn on the session history, if it is enabled. Call before `opened`.

        Without this call, as in a replay, no file is written.
        """
        config = self._config
        if config.history.enabled:
            archive = archive or HistoryStore(config.database, config.history, config.anonymous)
            self.history = SessionHistory(archive, self._core, node)
            self._core.on_departure = self.history.note_departure

    def take_up(self, config: CasterConfig, tls: ssl.SSLContext | None) -> None:
        """Put new limits and a new certificate in force, for the connections to come."""
        self._config, self._layers = config, Layers(tls, config.tls_required, config.proxy_protocol)
        if self._caster:
            self._caster.configure(self._fitted_limits(), self._layers)

    def _fitted_limits(self) -> Limits:
        limits = self._config.limits.in_force()
        self.connections_limit = make_room(limits.connections)
        return dataclasses.replace(limits, connections=self.connections_limit)

    def advice(self) -> list[str]:
        """What the operator should know at the start."""
        if self.gate and self._has_database and not self.gate.users:
            return [
                "There are no users, so every rover is refused. No restart is needed after:",
                f"  vrs-server users add NAME --database {self._config.database}",
            ]
        return self.warnings()

    def warnings(self) -> list[str]:
        """The accounts that are held to mountpoints which the caster does not have, and the own
        bases that are kept to accounts which it does not have."""
        users = self.gate.users.values() if self.gate and self._has_database else ()
        lacking: defaultdict[str, list[str]] = defaultdict(list)
        for user in users:
            for name in user.mountpoints:
                if not self._handler.has_mountpoint(name):
                    lacking[name].append(user.name)
        return [
            f"there is no mountpoint {name}, which is in the accounts of "
            + ", ".join(names[:_MOST_NAMED])
            + (f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else "")
            for name, names in lacking.items()
        ] + [
            f"there is no user {name!r}, which is among the users of {each.endpoint.mountpoint}"
            for each in self._sources.upstreams.values()
            for name in each.source.users
            if self.gate and name not in self.gate.users
        ]

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[int]:
        """Accept rovers and bases for the length of the block. Gives the port."""
        config = self._config
        caster = self._caster = Caster(
            self._handler,
            gate=self.gate,
            uploads=self._sources.uploads,
            limits=self._fitted_limits(),
            layers=self._layers,
            chunked=config.chunked,
            on_refusal=self.refusals.note,
            is_overloaded=lambda: self.load.state is LoadState.REFUSING,
        )
        with listening("the NTRIP caster", config.host, config.port):
            port = await caster.start(config.host, config.port)
        following = asyncio.create_task(self.gate.run()) if self.gate else None
        # The history closes last, so that it has the rovers that the caster hangs up on.
        async with self.history.kept() if self.history else contextlib.nullcontext():
            try:
                yield port
            finally:
                await caster.close()
                if following:
                    following.cancel()
                    await asyncio.wait([following])


def make_room(connections: int) -> int:
    """Raise the soft limit on open files for that many connections. Gives how many fit."""
    if sys.platform == "win32":
        return connections
    import resource

    wanted = connections + _SPARE_DESCRIPTORS
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (wanted if each == resource.RLIM_INFINITY else each for each in limits)
    if soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard), limits[1]))
            soft = min(wanted, hard)
    room = min(connections, max(soft - _SPARE_DESCRIPTORS, soft // 2))
    if room < connections:
        log.info("the limit on open files (%d) leaves room for %d connections", soft, room)
    return room


@contextlib.contextmanager
def listening(what: str, host: str, port: int) -> Iterator[None]:
    """Turns a failure to open a port into an error that says which."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        raise InputError(f"{what} cannot listen on {host}:{port}: {cause}") from None
