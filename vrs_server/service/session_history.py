"""Writes the rovers' connections to the history in batches. A failure never affects a rover.

Ended connections are written every 2 s, open ones every minute, and all of them at a stop. While
the disk is full, up to 100,000 ended ones wait in memory, and later ones are counted as lost.
"""

import asyncio
import contextlib
import itertools
import logging
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator

from models.errors import InputError
from ntrip.connection import Connection
from ntrip.text import one_line
from vrs_server.access.history import BATCH_ROWS, Archive, HistoryStore, Visit
from vrs_server.access.timeline import Fix, Timeline
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import RTK_FIXED, Collector, Rover

WRITE_EVERY_S = 2.0
SAMPLE_EVERY_S = 2.0
CHECKPOINT_EVERY_S = 60.0  # what a crash can take from a connection that is still open
MOST_WAITING = 100_000
LAST_WRITE_S = 8.0  # under the 10 s that Docker gives a container to stop
_LONGEST_NAME = 64  # an anonymous caster accepts a user name of any length
_BY_QUALITY = {RTK_FIXED: Fix.FIXED, 5: Fix.FLOAT}

log = logging.getLogger(__name__)


class SessionHistory:
    """Queues the connections that end, and writes them and the open ones to an `Archive`."""

    def __init__(self, archive: Archive, core: Processor, node: str) -> None:
        self.archive = archive
        self.problem: str | None = None
        """Why the last write failed."""
        self.waiting: deque[Visit] = deque()
        self.lost = 0
        self._rovers, self._node, self._run = core.rovers, node, secrets.token_hex(6)
        self._writing, self._masters = asyncio.Lock(), core.masters
        self._timelines: dict[int, Timeline] = {}

    def note_departure(self, rover: Rover) -> None:
        if isinstance(rover.sink, Collector):  # an own base's survey is no connection
            return
        if len(self.waiting) < MOST_WAITING:
            self.waiting.append(self._visit(rover, closed=True))
        else:
            self.lost += 1
        self._timelines.pop(rover.id, None)

    async def sample(self) -> None:
        """Add each rover's present state to its timeline, a batch in each turn of the loop."""
        rovers = list(self._rovers.values())
        for start in range(0, len(rovers), BATCH_ROWS):
            now_unix_s = time.time()
            for rover in rovers[start : start + BATCH_ROWS]:
                if rover.id in self._rovers and not isinstance(rover.sink, Collector):
                    self._sampled(rover, now_unix_s)
            await asyncio.sleep(0)

    @contextlib.asynccontextmanager
    async def kept(self) -> AsyncIterator[None]:
        """Write for the length of the block, and once more after it."""
        # Two tasks, so that a slow disk leaves no hole in the timelines.
        tasks = [asyncio.create_task(job()) for job in (self._keep, self._keep_sampling)]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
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

    async def _keep_sampling(self) -> None:
        while True:
            await asyncio.sleep(SAMPLE_EVERY_S)
            await self.sample()

    def _sampled(self, rover: Rover, now_unix_s: float) -> Timeline:
        if rover.gga is None:
            fix = Fix.NO_POSITION
        elif not self._masters.is_online(rover.master):
            fix = Fix.NO_CORRECTIONS
        elif isinstance(rover.sink, Connection) and rover.sink.gga_problem:
            fix = Fix.NO_POSITION
        else:
            fix = _BY_QUALITY.get(rover.gga.quality, Fix.NO_RTK)
        if (timeline := self._timelines.get(rover.id)) is None:
            timeline = self._timelines[rover.id] = Timeline(fix)
        elif fix is not timeline.latest:
            timeline.change(now_unix_s - rover.client.connected_unix_s, fix)
        return timeline

    async def _write_departed(self) -> None:
        while batch := list(itertools.islice(self.waiting, BATCH_ROWS)):
            await self.archive.write(batch)
            for _ in batch:
                self.waiting.popleft()

    async def _write_open(self) -> None:
        rovers = [each for each in self._rovers.values() if not isinstance(each.sink, Collector)]
        for start in range(0, len(rovers), BATCH_ROWS):
            batch = [each for each in rovers[start : start + BATCH_ROWS] if each.id in self._rovers]
            await self.archive.write([self._visit(rover, closed=False) for rover in batch])

    def _visit(self, rover: Rover, closed: bool) -> Visit:
        line, now_unix_s = rover.sink if isinstance(rover.sink, Connection) else None, time.time()
        return Visit(
            connected_unix_s=rover.client.connected_unix_s,
            id=f"{self._run}-{rover.id}",
            seen_unix_s=now_unix_s,
            closed=closed,
            user=one_line(rover.client.user[:_LONGEST_NAME]),
            mountpoint=rover.mountpoint.name,
            node=self._node,
            bytes_sent=rover.bytes_sent,
            epochs_sent=rover.epochs_sent,
            epochs_fixed=rover.epochs_fixed,
            first_fix_s=rover.first_fix_s,
            user_agent=one_line(rover.client.user_agent[:_LONGEST_NAME]),
            timeline=str(self._sampled(rover, now_unix_s)),
            gga_problem=(line.gga_problem or "") if line else "",
            ending=line.ending if line and closed else "",
        )
