"""Jobs on the recordings: a bounded queue, worked off by one low-priority process at a time.

A job has the file `ID.json` and the folder `ID`, both in the recording's folder `rinex`. So it
outlasts a restart, and one that was under way begins again. It fails after five starts. A file that
is unreadable, or of a later format, is left alone with a warning.
"""

import asyncio
import contextlib
import logging
import math
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from models.errors import InputError
from models.formats.atomic import atomic_write
from vrs_server.config.recording import RecordingConfig
from vrs_server.offload import ChildStoppedError, in_child, in_thread
from vrs_server.replay.job import ID_BYTES, Job, Kinds, Made, Ordered, State, Work, pack, unpack

NICENESS = 10  # a tenth of a busy core
_PROGRESS = "progress"
_ANY_ID = "[0-9a-f]" * 2 * ID_BYTES
_MOST_STARTS, _STOPPING_S = 5, 5.0
_MOST_KEPT = 1000
_WALL_PER_CPU = 20  # twice what a job takes at a tenth of a core
_LOOK_EVERY_S = 0.5

log = logging.getLogger(__name__)


class BusyError(Exception):
    """The order is sound, but there is no room for it now."""


class Jobs:
    """The queue of virtual RINEX and surveys, and their files until they expire."""

    def __init__(self, config: RecordingConfig, kinds: Kinds) -> None:
        """Takes up the jobs of earlier runs. Nothing is written until a job is, or `run` runs."""
        self._root, self._limits = config.folder.absolute(), config.rinex
        self._home = self._root / "rinex"
        self._kinds, self._writing = kinds, asyncio.Lock()
        earlier = sorted(self._read_all(), key=lambda job: job.ordered_unix_s)
        self._jobs = {job.id: job for job in earlier}
        self._running: dict[str, asyncio.Task[None]] = {}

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

    async def submit(self, order: Ordered, owner: str | None) -> Job[Ordered, Any]:
        """Queue an order. Raises BusyError if the queue, or the owner's share of it, is full."""
        await self._save(job := self._admit(order, owner))
        return job

    def _admit(self, order: Ordered, owner: str | None) -> Job[Ordered, Any]:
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
        job = self._admit(order, owner)
        job.state, job.upload_bytes = State.UPLOADING, size_bytes
        try:
            await self._make_room()
            yield job
        except BaseException:
            await self.remove(job)
            raise
        job.state = State.QUEUED
        await self._save(job)

    def _uploads_bytes(self) -> int:
        return sum(job.upload_bytes for job in self if job.expires_unix_s is None)

    async def run(self) -> None:
        """Work off the queue until cancelled, which ends the running job's process."""
        await in_thread(self._clear)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._work(tasks))
            tasks.create_task(self._watch())

    async def _work(self, tasks: asyncio.TaskGroup) -> None:
        owner: str | None = None
        while True:
            queued = [job for job in self._jobs.values() if job.state is State.QUEUED]
            if job := min(queued, key=lambda job: job.owner == owner, default=None):  # take turns
                owner, self._running = job.owner, {job.id: tasks.create_task(self._do(job))}
                await asyncio.wait(self._running.values())
            else:
                await asyncio.sleep(_LOOK_EVERY_S)

    async def _do(self, job: Job[Any, Any]) -> None:
        job.state, job.starts, folder = State.RUNNING, job.starts + 1, self.folder_of(job)
        try:
            if job.starts > _MOST_STARTS:
                raise InputError(f"it was interrupted {_MOST_STARTS} times; order it again")
            await self._save(job)
            await self._make_room()
            cpu_s = 60 * self._limits.timeout_min
            work = partial(
                _make, job.order, self._root, folder, self.largest_file_bytes, os.getpid(), cpu_s
            )
            job.result = await in_child(work, _WALL_PER_CPU * cpu_s, NICENESS)
        except ChildStoppedError:  # Ctrl-C and systemd signal it together with the service
            job.state, job.progress = State.QUEUED, 0.0
            await asyncio.sleep(_STOPPING_S)
            return
        except asyncio.CancelledError:
            job.state, job.progress = State.QUEUED, 0.0
            raise
        except InputError as error:
            job.error = without_folders(str(error), self._root, folder)
        except Exception:
            log.exception("a job on the recordings failed")
            job.error = "internal error"
        state, progress = (State.DONE, 1.0) if job.result else (State.FAILED, job.progress)
        expires_unix_s = time.time() + 3600 * self._limits.keep_h
        ended = replace(job, state=state, progress=progress, expires_unix_s=expires_unix_s)
        await self._save(ended)  # first, since without its upload it could not begin again
        if not (job.result and job.result.size_bytes):
            await in_thread(shutil.rmtree, folder, ignore_errors=True)
        job.state, job.progress, job.expires_unix_s = state, progress, expires_unix_s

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
            if not ended or shares.total() + self._uploads_bytes() <= most_bytes:
                return
            await self.remove(max(ended, key=lambda job: shares[job.owner]))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            for job in list(self._jobs.values()):
                if job.expires_unix_s and job.expires_unix_s < time.time():
                    await self.remove(job)
                elif job.state is State.RUNNING:
                    with contextlib.suppress(OSError, ValueError):
                        told = await in_thread((self.folder_of(job) / _PROGRESS).read_text)
                        job.progress = max(job.progress, float(told))

    async def remove(self, job: Job[Any, Any]) -> None:
        """Forget a job, end its process if it is running, and remove its files."""
        self._jobs.pop(job.id, None)
        if task := self._running.get(job.id):
            task.cancel()
            await asyncio.wait([task])
        await self._on_disk(partial(self._delete, job))

    async def _save(self, job: Job[Any, Any]) -> None:
        def write() -> None:
            with contextlib.suppress(OSError):  # the write then names the cause
                self._home.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._file_of(job)) as stream:
                stream.write(pack(job, self._kinds))

        try:
            await self._on_disk(write)
        except InputError as error:
            log.warning("%s; a restart would lose that job", error)

    async def _on_disk(self, change: Callable[[], None]) -> None:
        """Changes are made whole and in order, so that no save brings back a removed job."""

        async def in_turn() -> None:
            async with self._writing:
                await in_thread(change)

        await asyncio.shield(in_turn())

    def _file_of(self, job: Job[Any, Any]) -> Path:
        return self._home / f"{job.id}.json"

    def _delete(self, job: Job[Any, Any]) -> None:
        with contextlib.suppress(OSError):
            self._file_of(job).unlink()
        shutil.rmtree(self.folder_of(job), ignore_errors=True)

    def _read_all(self) -> Iterator[Job[Any, Any]]:
        for path in self._home.glob(f"{_ANY_ID}.json"):
            try:
                job = unpack(path.stem, path.read_bytes(), self._kinds)
            except (OSError, InputError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                log.warning("%s: %s; that job is left alone, and not taken up", path, cause)
                continue
            if job.expires_unix_s is None:
                job.state, job.progress = State.QUEUED, 0.0
            yield job

    def _clear(self) -> None:
        """Remove the folders of no job. An upload may begin while this is under way."""
        with contextlib.suppress(OSError):
            for folder in self._home.glob(_ANY_ID):
                if folder.name not in self._jobs and not folder.with_suffix(".json").exists():
                    shutil.rmtree(folder, ignore_errors=True)


def without_folders(text: str, root: Path, folder: Path) -> str:
    """A message for a job's owner, who need not learn the server's folders."""
    return text.replace(f"{folder}{os.sep}", "").replace(str(root), "the recording")


def _make(
    order: Work[Made], root: Path, folder: Path, most_bytes: int, parent: int, cpu_s: float
) -> Made:
    """The child's work. It limits its file size and CPU time, and stops if `parent` has gone."""

    told_s = -math.inf

    def tell(fraction: float) -> None:
        nonlocal told_s
        if time.monotonic() - told_s < _LOOK_EVERY_S / 2:
            return
        told_s = time.monotonic()
        if sys.platform != "win32" and os.getppid() != parent:
            raise InputError("the service has gone")
        if time.process_time() > cpu_s:
            raise InputError(
                f"the computation was not done within {cpu_s:g} s of processor time; "
                "use a shorter span, or raise recording.rinex.timeout_min"
            )
        (folder / _PROGRESS).write_text(f"{fraction:.3f}")

    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for left in filter(Path.is_file, folder.iterdir()):  # by a start that was interrupted
            left.unlink()
    except OSError as error:
        raise InputError(f"the job's files cannot be written: {error.strerror}") from None
    tempfile.tempdir = str(folder)
    return order.make(root, folder, tell)
