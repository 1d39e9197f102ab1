"""The running service's history: it takes each look at the stations, and stores them in batches."""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import TypeVar

from models.errors import InputError
from vrs_server.history.answers import Span
from vrs_server.history.reading import Asked
from vrs_server.history.store import Store
from vrs_server.history.tally import Batch, Ending, Observed, Run, Standing
from vrs_server.offload import in_thread

LONGEST_STALL_S = 10
"""A longer wait between two looks is the service's own downtime."""
_LATE_S = 3  # after so long a wait, stations look silent only because their data is unread
_MOST_UNSAVED = 120  # an hour of batches
_REST_PER_READ = 4
_UNSEEN = Observed(Standing.IDLE)
_Answer = TypeVar("_Answer")

log = logging.getLogger(__name__)


class Journal:
    """`start_s` is how long after the service's start a station may take to come online."""

    def __init__(self, store: Store, start_s: float) -> None:
        self.store, self.batch, self._start_s = store, Batch(), start_s
        self.run: Run | None = None
        """The present one, up to the last look."""
        self._seen: dict[str, Observed] = {}
        self._unsaved: deque[Batch] = deque(maxlen=_MOST_UNSAVED)
        self._problem: str | None = None
        self._saving, self._reading, self._rested_s = asyncio.Lock(), asyncio.Lock(), 0.0

    def look(self, stations: Mapping[str, Observed], now_s: int) -> None:
        """Count the time since the last look, by how the stations stand now. Times are Unix."""
        if self.run and abs(now_s - self.run.end_s) > LONGEST_STALL_S:
            self.end(Ending.STALLED)
        run = self.run = self.run or Run(now_s, now_s)
        if now_s > run.end_s:
            before, self._seen = self._seen, {}
            is_late, is_starting = now_s - run.end_s >= _LATE_S, now_s - run.start_s < self._start_s
            for code, seen in stations.items():
                was = before.get(code, _UNSEEN)
                is_excused = is_late or (is_starting and was.standing is Standing.IDLE)
                if seen.standing is Standing.OFFLINE and is_excused:
                    seen = was
                self.batch.count(code, seen, was.standing, run.end_s, now_s)
                self._seen[code] = seen
            self.run = Run(run.start_s, now_s)

    def end(self, ending: Ending) -> None:
        """End the run at the last look."""
        if run := self.run:
            self.batch.runs[run.start_s] = run._replace(ending=ending)
        self.run, self._seen = None, {}

    async def save(self) -> None:
        """Store what has been gathered. What cannot be stored is tried again with the next."""
        if self.run:
            self.batch.runs[self.run.start_s] = self.run
        if len(self._unsaved) == _MOST_UNSAVED:  # without its runs, the loss would be downtime
            self._unsaved[1].runs = self._unsaved[0].runs | self._unsaved[1].runs
        self._unsaved.append(self.batch)
        self.batch = Batch()
        # A thread cannot be cancelled, and a batch that it has stored must not be stored again.
        await asyncio.shield(self._store_unsaved())

    async def _store_unsaved(self) -> None:
        async with self._saving:
            while self._unsaved:
                try:
                    await in_thread(self.store.add, batch := self._unsaved[0])
                except InputError as error:
                    if str(error) != self._problem:
                        log.warning("%s", error)
                    self._problem = str(error)
                    return
                if self._unsaved and self._unsaved[0] is batch:
                    self._unsaved.popleft()
            self._problem = None

    async def read(
        self, answer: Callable[[sqlite3.Connection, Asked], _Answer], span: Span
    ) -> _Answer:
        """An answer that is up to date. Raises InputError.

        Anyone may ask, so readers take turns, with rests that hold them to a fifth of a core.
        """

        def work(asked: Asked) -> tuple[_Answer, float]:
            with self.store.opened() as database:
                return answer(database, asked), time.thread_time()

        async with self._reading:
            await asyncio.sleep(self._rested_s - time.monotonic())
            if not self._problem:
                await self.save()
            found, used_s = await in_thread(work, Asked(span, int(time.time()), self._problem))
            self._rested_s = time.monotonic() + _REST_PER_READ * used_s
            return found
