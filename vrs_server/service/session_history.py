"""Writes the rovers' connections to the history in batches. A failure never affects a rover."""

import asyncio
import contextlib
import itertools
import logging
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping

from models.errors import InputError
from ntrip.text import one_line
from vrs_server.access.history import BATCH_ROWS, Archive, HistoryStore, Visit
from vrs_server.core.rovers import Collector, Rover

WRITE_EVERY_S = 2.0
CHECKPOINT_EVERY_S = 60.0  # what a crash can take from a connection that is still open
MOST_WAITING = 100_000
LAST_WRITE_S = 8.0  # under the 10 s that Docker gives a container to stop
_LONGEST_NAME = 64  # an anonymous caster accepts a user name of any length

log = logging.getLogger(__name__)


class SessionHistory:
    """Queues the connections that end, and writes them and the open ones to an `Archive`."""

    def __init__(self, archive: Archive, rovers: Mapping[int, Rover], node: str) -> None:
        self.archive = archive
        self.problem: str | None = None
        """Why the last write failed."""
        self.waiting: deque[Visit] = deque()
        self.lost = 0
        self._rovers, self._node, self._run = rovers, node, secrets.token_hex(6)
        self._writing = asyncio.Lock()

    def note_departure(self, rover: Rover) -> None:
        if isinstance(rover.sink, Collector):  # an own base's survey is no connection
            return
        if len(self.waiting) < MOST_WAITING:
            self.waiting.append(self._visit(rover, closed=True))
        else:
            self.lost += 1

    @contextlib.asynccontextmanager
    async def kept(self) -> AsyncIterator[None]:
        """Write for the length of the block, and once more after it."""
        task = asyncio.create_task(self._keep())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.write(), LAST_WRITE_S)
            if self.waiting:
                log.warning("the history lacks the end of %d connections", len(self.waiting))

    async def write(self, checkpoint: bool = False) -> None:
        """Write the ended connections. A checkpoint adds the open ones, and deletes the expired."""
        async with self._writing:
            if not (self.waiting or checkpoint or self.problem):
                return
            try:
                # Before writing, as it frees pages that a full disk cannot give.
                if (checkpoint or self.problem) and isinstance(self.archive, HistoryStore):
                    await self.archive.prune()
                await self._write_departed()
                if checkpoint or self.problem:  # only a write shows that a fault is over
                    await self._write_open()
            except Exception as error:
                if self.problem != str(error):
                    unforeseen = not isinstance(error, InputError)
                    log.warning("cannot write the history: %s", error, exc_info=unforeseen)
                self.problem = str(error)
            else:
                if self.problem:
                    log.info("the history is being written again")
                self.problem = None

    async def _keep(self) -> None:
        due_s = time.monotonic()
        while True:
            await asyncio.sleep(WRITE_EVERY_S)
            if checkpoint := time.monotonic() >= due_s:
                due_s = time.monotonic() + CHECKPOINT_EVERY_S
            await self.write(checkpoint)

    async def _write_departed(self) -> None:
        while batch := list(itertools.islice(self.waiting, BATCH_ROWS)):
            await self.archive.write(batch)
            for _ in batch:
                self.waiting.popleft()

    async def _write_open(self) -> None:
        rovers = [each for each in self._rovers.values() if not isinstance(each.sink, Collector)]
        for start in range(0, len(rovers), BATCH_ROWS):
            batch = rovers[start : start + BATCH_ROWS]
            await self.archive.write([self._visit(rover, closed=False) for rover in batch])

    def _visit(self, rover: Rover, closed: bool) -> Visit:
        return Visit(
            connected_unix_s=rover.client.connected_unix_s,
            id=f"{self._run}-{rover.id}",
            seen_unix_s=time.time(),
            closed=closed,
            user=one_line(rover.client.user[:_LONGEST_NAME]),
            mountpoint=rover.mountpoint.name,
            node=self._node,
            bytes_sent=rover.bytes_sent,
            epochs_sent=rover.epochs_sent,
            epochs_fixed=rover.epochs_fixed,
            first_fix_s=rover.first_fix_s,
        )
