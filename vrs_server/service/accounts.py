"""An account at an upstream caster, and its limit on open streams.

A connection counts towards the limit from before it opens until a while after it has closed,
because a caster notices a close late. So the limit holds however streams are opened and closed. A
caster that takes over 2 s to notice, as over a dead link, may still count it and refuse the next.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import NoReturn

from models.errors import InputError
from ntrip.client import NtripError, follow
from vrs_server.config.sources import SourceConfig
from vrs_server.service.tasks import Supervisor
from vrs_server.service.upstream import Upstream

CLOSE_NOTICED_S = 2.0

AccountKey = tuple[str, int, str]
"""The host, port and user."""


class _SettingsChangedError(Exception):
    """A connection has ended whose successor needs other settings."""


class Account:
    """The sources that share a host, port and user, and so one `max_streams`."""

    def __init__(self, sources: Sequence[SourceConfig], supervisor: Supervisor) -> None:
        self.name = _name(sources)
        self.pinned: list[Upstream] = []
        self._supervisor, self._counted, self._freed = supervisor, 0, asyncio.Event()
        self.configure(sources)

    def configure(self, sources: Sequence[SourceConfig]) -> None:
        """Take sources that have passed `check_limit`. Open connections go on counting."""
        self.sources, self._limit = sources, _limit(sources)
        self.spare = None if self._limit is None else self._limit - _pinned(sources)
        """How many streams may be open beside the pinned ones; None if there is no limit."""
        self._freed.set()

    @contextlib.asynccontextmanager
    async def place(self) -> AsyncIterator[None]:
        """Wait until the limit allows another stream, and count one for the length of the block."""
        while self._limit and self._counted >= self._limit:
            self._freed.clear()
            await self._freed.wait()
        self._counted += 1
        try:
            yield
        finally:
            asyncio.get_running_loop().call_later(CLOSE_NOTICED_S, self._release)

    def _release(self) -> None:
        self._counted -= 1
        self._freed.set()

    def open(self, upstream: Upstream) -> None:
        """Keep a stream open, reconnecting until its `close`."""
        title, job = f"stream {upstream.station.code}", partial(self._follow, upstream)
        upstream.task = asyncio.create_task(self._supervisor.keep(title, job))

    async def _follow(self, upstream: Upstream) -> NoReturn:
        def fail(error: NtripError) -> None:
            upstream.fail(error)
            if (endpoint, timeout_s) != (upstream.endpoint, upstream.source.stall_timeout_s):
                raise _SettingsChangedError

        while True:
            endpoint, timeout_s = upstream.endpoint, upstream.source.stall_timeout_s
            try:
                await follow(
                    endpoint,
                    upstream.receive,
                    fail,
                    stall_timeout_s=timeout_s,
                    framer_factory=upstream.new_framer,
                    permit=self.place,
                )
            except _SettingsChangedError:
                continue
            except Exception as error:
                upstream.fail(NtripError(f"internal error ({type(error).__name__}); see the log"))
                raise


def check_limit(sources: Sequence[SourceConfig]) -> None:
    """Raises InputError if one account's sources do not fit its `max_streams`."""
    limit, pinned = _limit(sources), _pinned(sources)
    if limit and pinned > limit:
        raise InputError(
            f"sources: {pinned} mountpoints are pinned at {_name(sources)}, "
            f"but max_streams allows the account {limit}"
        )
    if limit == pinned and any(each.select for each in sources):
        raise InputError(
            f"sources: the pinned mountpoints at {_name(sources)} leave none of max_streams "
            "to select; pin fewer, or set select = false"
        )


def _name(sources: Sequence[SourceConfig]) -> str:
    return f"{sources[0].host}:{sources[0].port}"


def _limit(sources: Sequence[SourceConfig]) -> int | None:
    return min((each.max_streams for each in sources if each.max_streams), default=None)


def _pinned(sources: Sequence[SourceConfig]) -> int:
    return sum(len(each.mountpoints) for each in sources)
