"""Taking up the configuration file again, while rovers are served.

Everything that can be refused is read and checked first, in a thread. It is then put in force
within one turn of the event loop, so a bad file changes nothing and no epoch sees half a change.

- Streams that stay keep their connections, and `max_streams` holds throughout. If it falls,
  selected streams close, masters last.
- A source's new `user`, `tls` or `ca_file` reconnects its streams, and another `host` or `port`
  makes them new stations. A new `password`, `revision` or `stall_timeout_s` is used from each
  stream's next connection. A base whose login has changed is closed.
- An own base's new `users` restarts its rovers' locks; a new `survey` or `antenna` also closes it.
- A station whose entry in the list has changed starts anew, and its baselines with it.
- A mountpoint's new interval or mask keeps its rovers' locks, and other changes restart them.
- Limits and certificates hold for new connections. Turning HTTPS on or off needs a restart.
- In a cluster each process reloads its own file, and the nodes follow ingest by themselves.
"""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

from models.errors import InputError
from vrs_server.config import Config, FilesConfig, load_config, with_sources
from vrs_server.config.changes import Changes, compare
from vrs_server.core.datum import Datum
from vrs_server.offload import in_thread
from vrs_server.service.frames import read_datum
from vrs_server.service.source_plan import SourcePlan, plan_sources

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Settings:
    """A configuration with the content of the files that it names, all checked."""

    config: Config
    sources: SourcePlan
    datum: Datum
    caster_tls: ssl.SSLContext | None
    api_tls: ssl.SSLContext | None
    broker_tls: ssl.SSLContext | None


class Outcome(NamedTuple):
    """What a reload did, in words for the operator."""

    changed: list[str]
    needs_restart: list[str]
    warnings: list[str]


class Reloader:
    """`take_up` puts settings in force, and gives what became of the streams, and any warnings.

    A caster node has no sources: its stations, mountpoints and frame come from ingest.
    """

    def __init__(
        self,
        config: Config,
        take_up: Callable[[Settings], Awaitable[tuple[list[str], list[str]]]],
        has_sources: bool,
    ) -> None:
        self.path: Path | None = None
        """The configuration file. A demo or a replay has none, and cannot reload."""
        self.attempts = 0
        self.problem: str | None = None
        """Why the last reload was refused."""
        self.last = Outcome([], [], [])
        """That of the last reload that was not."""
        self._config, self._take_up, self._has_sources = config, take_up, has_sources
        self._asked, self._busy = asyncio.Event(), asyncio.Lock()

    def ask(self) -> None:
        """Have `run` reload, as a signal does. It may be called before the service runs."""
        self._asked.set()

    async def run(self) -> NoReturn:
        while True:
            await self._asked.wait()
            self._asked.clear()
            with contextlib.suppress(InputError):  # it is in the log, and in `problem`
                await self.reload()

    async def reload(self) -> Outcome:
        """Raises InputError, with nothing changed, if a file is refused."""
        if (path := self.path) is None:
            raise InputError("this service was not started from a configuration file")
        async with self._busy:
            try:
                changes, settings = await in_thread(self._read, path)
            except InputError as error:
                log.error("not reloaded, and nothing has changed: %s", error)
                self.problem, self.attempts = f"not reloaded: {error}", self.attempts + 1
                raise
            streams, warnings = await self._take_up(settings)
            self._config, self.problem, self.attempts = settings.config, None, self.attempts + 1
            self.last = Outcome(changes.reloaded + streams, changes.needs_restart, warnings)
        log.info("reloaded %s: %s", path, "; ".join(self.last.changed) or "no setting has changed")
        if changes.needs_restart:
            log.warning("a restart is needed for %s", ", ".join(changes.needs_restart))
        for warning in warnings:
            log.warning("%s", warning)
        return self.last

    def _read(self, path: Path) -> tuple[Changes, Settings]:
        new, old = load_config(path), self._config
        if self._has_sources:
            with_sources(new, path)
        else:
            unused = {"mountpoints": old.mountpoints, "frames": old.frames}
            new = new.model_copy(update={"sources": (), "files": FilesConfig(), **unused})
        config = (changes := compare(old, new)).config
        sources, datum = plan_sources(config), read_datum(config) if self._has_sources else Datum()
        try:
            contexts = [each.tls_context() for each in (config.caster, config.api, config.cluster)]
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return changes, Settings(config, sources, datum, *contexts)
