"""Password hashing with Argon2id, kept off the event loop.

- A verdict is remembered under a keyed hash that includes the stored hash, so a new password
  voids it. Equal logins that arrive together share one verification.
- An unknown user takes the same path and the same time as a wrong password.
- Addresses take turns at the threads, so that one cannot keep the others waiting.

The cost (7 MiB, 5 passes, 1 lane) is one of OWASP's minimum settings. After a restart every account
pays it once, but a faster hash would be as much faster for someone who has stolen the database.
"""

import asyncio
import os
from collections import OrderedDict, deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import argon2

from ntrip.throttle import fingerprint

MAX_QUEUED = 20_000
MAX_QUEUED_PER_ADDRESS = 2000
MAX_REMEMBERED = {True: 100_000, False: 10_000}  # apart, so that guesses evict no honest login

_HASHER = argon2.PasswordHasher(time_cost=5, memory_cost=7168, parallelism=1)


def hash_password(password: str) -> str:
    return _HASHER.hash(password)


def matches(password_hash: str | None, password: str) -> bool:
    """Whether the password fits the hash. None, for an unknown user, takes as long to fail."""
    if password_hash is None:
        hash_password(password)
        return False
    try:
        return _HASHER.verify(password_hash, password)
    except (argon2.exceptions.VerificationError, ValueError):
        return False


class Verifier:
    """Checks passwords in a pool of threads, and caches the results."""

    def __init__(self, threads: int | None = None) -> None:
        self._idle = threads or min(4, os.cpu_count() or 1)
        self._pool = ThreadPoolExecutor(self._idle, "passwords")
        self._known: dict[bool, OrderedDict[bytes, None]] = {
            verdict: OrderedDict() for verdict in MAX_REMEMBERED
        }
        self._pending: dict[bytes, asyncio.Future[bool]] = {}
        self._queues: OrderedDict[str, deque[tuple[bytes, str | None, str]]] = OrderedDict()

    def recall(self, name: str, password_hash: str | None, password: str) -> bool | None:
        """The cached result for this login, or None if there is none."""
        key = fingerprint(name, password_hash or "", password)
        for verdict, known in self._known.items():
            if key in known:
                known.move_to_end(key)
                return verdict
        return None

    async def verify(
        self, name: str, password_hash: str | None, password: str, address: str
    ) -> bool | None:
        """Whether the password is right, or None if too many checks are waiting."""
        if (verdict := self.recall(name, password_hash, password)) is not None:
            return verdict
        key = fingerprint(name, password_hash or "", password)
        if key not in self._pending:
            queued = len(self._queues.get(address, ()))
            if len(self._pending) >= MAX_QUEUED or queued >= MAX_QUEUED_PER_ADDRESS:
                return None
            self._pending[key] = asyncio.get_running_loop().create_future()
            self._queues.setdefault(address, deque()).append((key, password_hash, password))
            self._start_next()
        # A rover that gives up waiting finds the verdict ready when it tries again.
        return await asyncio.shield(self._pending[key])

    def close(self) -> None:
        self._queues.clear()
        self._pool.shutdown(wait=False)

    def _start_next(self) -> None:
        if self._idle and self._queues:
            address, queue = self._queues.popitem(last=False)
            key, password_hash, password = queue.popleft()
            if queue:
                self._queues[address] = queue
            self._idle -= 1
            loop = asyncio.get_running_loop()
            job = loop.run_in_executor(self._pool, matches, password_hash, password)
            job.add_done_callback(partial(self._finish, key))

    def _finish(self, key: bytes, job: asyncio.Future[bool]) -> None:
        self._idle += 1
        self._start_next()
        waiting = self._pending.pop(key)
        if error := job.exception():
            waiting.set_exception(error)
            return
        known = self._known[job.result()]
        known[key] = None
        if len(known) > MAX_REMEMBERED[job.result()]:
            known.popitem(last=False)
        waiting.set_result(job.result())
