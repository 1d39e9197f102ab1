"""Bases that push their streams to our caster.

A base pushes with Rev1 SOURCE or Rev2 POST. Rev1 has no user name, so the password is what protects
a mountpoint. A second push is refused while the first delivers, and replaces it after 3 s of
silence.
"""

import asyncio
import hashlib
import hmac
from collections.abc import Callable, Iterable
from typing import NoReturn

from ntrip.errors import NtripError
from vrs_server.service.upstream import Upstream

SILENT_S = 3.0
"""A push with no valid frame for this long may be replaced: its base has probably reconnected."""
_SWEEP_EVERY_S = 0.5


class Upload:
    """One connection of a base. Once it has ended, further data is ignored."""

    def __init__(
        self, upstream: Upstream, close: Callable[[], None], clock: Callable[[], float]
    ) -> None:
        self.is_open = True
        self._upstream, self._close, self._clock = upstream, close, clock
        self._framer, self._heard_s = upstream.new_framer(), clock()

    @property
    def silence_s(self) -> float:
        return self._clock() - self._heard_s

    def feed(self, data: bytes) -> None:
        if self.is_open and (frames := self._framer.feed(data)):
            self._heard_s = self._clock()
            self._upstream.receive(frames)

    def ended(self) -> None:
        self._end("the base ended its push")

    def drop(self, reason: str) -> None:
        self._end(reason)
        self._close()

    def _end(self, reason: str) -> None:
        if self.is_open:
            self.is_open = False
            self._upstream.fail(NtripError(reason))


class Uploads:
    """The mountpoints that bases may push to, each fed by at most one connection."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._upstreams: dict[str, Upstream] = {}
        self._latest: dict[Upstream, Upload] = {}
        self._clock = clock

    def offer(self, upstreams: Iterable[Upstream]) -> None:
        """Take pushes to these mountpoints from now on."""
        self._upstreams = {each.endpoint.mountpoint.upper(): each for each in upstreams}
        for upstream in self._upstreams.values():
            if not upstream.connected:
                upstream.last_error = upstream.last_error or "waiting for the base to push"

    def drop(self, upstream: Upstream, reason: str) -> None:
        """Hang up on the base that pushes this stream, if one does."""
        if (upload := self._latest.pop(upstream, None)) and upload.is_open:
            upload.drop(reason)

    def accept(
        self, mountpoint: str, user: str, password: str, close: Callable[[], None]
    ) -> Upload | None:
        """Start an upload. Gives None for a wrong login, or a mountpoint unknown or being fed."""
        if (upstream := self._upstreams.get(mountpoint.upper())) is None:
            return None
        login = upstream.endpoint
        # Rev1 has no user name to give.
        is_user = _same(user, login.user) or not (user and login.user)
        if not (_same(password, login.password) and is_user):
            return None
        if (first := self._latest.get(upstream)) and first.is_open:
            if first.silence_s < SILENT_S:
                return None
            first.drop("a silent push was replaced by a new one")
        self._latest[upstream] = Upload(upstream, close, self._clock)
        return self._latest[upstream]

    def drop_stalled(self) -> None:
        for upstream, upload in self._latest.items():
            timeout_s = upstream.source.stall_timeout_s
            if upload.is_open and upload.silence_s > timeout_s:
                upload.drop(f"stalled: no valid RTCM frame for {timeout_s:g} s")

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(_SWEEP_EVERY_S)
            self.drop_stalled()


def _same(given: str, secret: str) -> bool:
    """Compare in a time that tells nothing of the secret, not even its length."""
    one, other = (hashlib.sha256(text.encode(errors="surrogatepass")) for text in (given, secret))
    return hmac.compare_digest(one.digest(), other.digest())
