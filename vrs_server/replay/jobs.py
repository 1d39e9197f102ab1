"""Jobs on the recordings: a bounded queue, worked off by one idle-priority process at a time."""

import asyncio
import contextlib
import enum
import logging
import math
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from models.errors import InputError
from vrs_server.config.recording import RecordingConfig
from vrs_server.offload import in_child, in_thread

NICENESS = 10  # a tenth of a busy core
_PROGRESS = "progress"
_ID_BYTES = 16
_MOST_KEPT = 1000
_LOOK_EVERY_S = 0.5

log = logging.getLogger(__name__)


class State(enum.StrEnum):
    """How far a job has come."""

    UPLOADING = "uploading"
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"


class BusyError(Exception):
    """The order is sound, but there is no room for it now."""


class Outcome(Protocol):
    """What a job gives. It is pickled."""

    @property
    def size_bytes(self) -> int:
        """The size of the files that it left in the job's folder."""


_Outcome = TypeVar("_Outcome", bound=Outcome, covariant=True)


class Work(Protocol[_Outcome]):
    """What a job does. It is pickled, and `make` runs in a child process."""

    def make(self, root: Path, folder: Path, on_progress: Callable[[float], None]) -> _Outcome:
        """Work on the recording at `root`, with the job's own files in `folder`."""


Ordered = TypeVar("Ordered", bound=Work[Any])
Made = TypeVar("Made", bound=Outcome)


@dataclass(eq=False)
class Job(Generic[Ordered, Made]):
    """One order, with its progress and result."""

    order: Ordered
    owner: str | None
    """A rover login, or None for the operator."""
    id: str = field(default_factory=lambda: secrets.token_hex(_ID_BYTES))
    state: State = State.QUEUED
    progress: float = 0.0
    error: str | None = None
    result: Made | None = None
    upload_bytes: int = 0
    expires_unix_s: float | None = None


class Jobs:
    """The queue of virtual RINEX and surveys, and their files until they expire."""

    def __init__(self, config: RecordingConfig) -> None:
        self._root, self._limits = config.folder.absolute(), config.rinex
        self._home = self._root / "rinex"
        self._jobs: dict[str, Job[Any, Any]] = {}

    def get(self, job_id: str) -> Job[Any, Any] | None:
        return self._jobs.get(job_id)

    def __iter__(self) -> Iterator[Job[Any, Any]]:
        """Oldest first."""
        return iter(self._jobs.values())

    def folder_of(self, job: Job[Any, Any]) -> Path:
        return self._home / job.id

    @property
    def largest_file_bytes(self) -> int:
        """A quarter of the space. Half is for files kept and uploaded, and the rest for a spool."""
        return int(self._limits.max_megabytes * 1e6) // 4

    def submit(self, order: Ordered, owner: str | None) -> Job[Ordered, Any]:
        """Queue an order. Raises BusyError if the queue, or the owner's share of it, is full."""
        limits = self._limits
        waiting = [job for job in self._jobs.values() if job.expires_unix_s is None]
        if owner is not None and sum(job.owner == owner for job in waiting) >= limits.max_per_user:
            raise BusyError(f"you have {limits.max_per_user} jobs waiting; let one finish first")
        if len(waiting) >= limits.max_waiting:
            raise BusyError(f"{len(waiting)} jobs are waiting; try again later")
        job: Job[Ordered, Any] = Job(order, owner)
        self._jobs[job.id] = job
        return job

    @contextlib.asynccontextmanager
    async def uploading(
        self, order: Ordered, owner: str | None, size_bytes: int
    ) -> AsyncIterator[Job[Ordered, Any]]:
        """A place in the queue, and room in the job's folder, while the block stores its input.

        The job is queued when the block ends, and dropped if that raises. Raises BusyError.
        """
        if self._uploads_bytes() + size_bytes > self.largest_file_bytes:
            raise BusyError("other uploads fill the space for them; try again later")
        job = self.submit(order, owner)
        job.state, job.upload_bytes = State.UPLOADING, size_bytes
        try:
            await self._make_room()
            yield job
        except BaseException:
            await self._remove(job)
            raise
        job.state = State.QUEUED

    def _uploads_bytes(self) -> int:
        return sum(job.upload_bytes for job in self if job.expires_unix_s is None)

    async def run(self) -> None:
        """Work off the queue until cancelled, which ends the running job and removes every file."""
        await in_thread(self._clear)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._work())
                tasks.create_task(self._watch())
        finally:
            self._jobs.clear()
            await in_thread(self._clear)

    async def _work(self) -> None:
        owner: str | None = None
        while True:
            queued = [job for job in self._jobs.values() if job.state is State.QUEUED]
            if job := min(queued, key=lambda job: job.owner == owner, default=None):  # take turns
                owner = job.owner
                await self._do(job)
            else:
                await asyncio.sleep(_LOOK_EVERY_S)

    async def _do(self, job: Job[Any, Any]) -> None:
        job.state, folder = State.RUNNING, self.folder_of(job)
        try:
            await self._make_room()
            work = partial(
                _make, job.order, self._root, folder, self.largest_file_bytes, os.getpid()
            )
            job.result = await in_child(work, 60 * self._limits.timeout_min, NICENESS)
        except InputError as error:
            job.error = without_folders(str(error), self._root, folder)
        except Exception:
            log.exception("a job on the recordings failed")
            job.error = "internal error"
        if not (job.result and job.result.size_bytes):
            await in_thread(shutil.rmtree, folder, ignore_errors=True)
        job.state, job.progress = (State.DONE, 1.0) if job.result else (State.FAILED, job.progress)
        job.expires_unix_s = time.time() + 3600 * self._limits.keep_h

    async def _make_room(self) -> None:
        """Remove ended jobs until their files and the waiting uploads fit in half the space.

        The owner who uses the most space loses their oldest, so nobody can push out others' files.
        """
        most_bytes = 2 * self.largest_file_bytes
        while True:
            ended = [job for job in self._jobs.values() if job.expires_unix_s]
            shares: Counter[str | None] = Counter()
            for job in ended:
                size_bytes = job.result.size_bytes if job.result else 0
                shares[job.owner] += max(size_bytes, most_bytes // _MOST_KEPT, 1)
            if shares.total() + self._uploads_bytes() <= most_bytes:
                return
            await self._remove(max(ended, key=lambda job: shares[job.owner]))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            for job in list(self._jobs.values()):
                if job.expires_unix_s and job.expires_unix_s < time.time():
                    await self._remove(job)
                elif job.state is State.RUNNING:
                    with contextlib.suppress(OSError, ValueError):
                        told = await in_thread((self.folder_of(job) / _PROGRESS).read_text)
                        job.progress = max(job.progress, float(told))

    async def _remove(self, job: Job[Any, Any]) -> None:
        self._jobs.pop(job.id, None)
        await in_thread(shutil.rmtree, self.folder_of(job), ignore_errors=True)

    def _clear(self) -> None:
        """Remove the folders of no job. An upload may begin while the first call is under way."""
        with contextlib.suppress(OSError):
            for folder in self._home.glob("[0-9a-f]" * 2 * _ID_BYTES):
                if folder.name not in self._jobs:
                    shutil.rmtree(folder, ignore_errors=True)


def without_folders(text: str, root: Path, folder: Path) -> str:
    """A message for a job's owner, who need not learn the server's folders."""
    return text.replace(f"{folder}{os.sep}", "").replace(str(root), "the recording")


def _make(order: Work[Made], root: Path, folder: Path, most_bytes: int, parent: int) -> Made:
    """The child's work. It limits the process's file size, and stops if `parent` has gone."""

    told_s = -math.inf

    def tell(fraction: float) -> None:
        nonlocal told_s
        if time.monotonic() - told_s < _LOOK_EVERY_S / 2:
            return
        told_s = time.monotonic()
        if sys.platform != "win32" and os.getppid() != parent:
            raise InputError("the service has gone")
        (folder / _PROGRESS).write_text(f"{fraction:.3f}")

    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the job's files cannot be written: {error.strerror}") from None
    tempfile.tempdir = str(folder)
    return order.make(root, folder, tell)
