"""Requests for mountpoints that the caster does not have, which are mostly typing mistakes."""

import logging
from collections.abc import Callable

from ntrip.request import Request
from ntrip.text import Tally
from vrs_server.access.refusals import seems_a_rover, shown_mountpoint

log = logging.getLogger(__name__)


class UnknownMountpoints:
    """Logs and counts those requests. `is_user` says whether a user name may be logged."""

    def __init__(
        self, is_user: Callable[[str], bool], has_mountpoint: Callable[[str], bool]
    ) -> None:
        self.count = 0
        self.latest: str | None = None
        """The last name that a rover, rather than a browser or a scanner, seems to have meant."""
        self._is_user, self._tally = is_user, Tally(log)
        self._has_mountpoint = has_mountpoint

    def note(self, request: Request, address: str) -> None:
        self.count += 1
        who = f"user {request.user[:64]!r}" if self._is_user(request.user) else "no known user"
        name = shown_mountpoint(request, self._has_mountpoint)
        asked = repr(name) if name else "of that name, which may hold a password"
        self._tally.note(f"refused {address} ({who}): no mountpoint {asked}")
        if seems_a_rover(request) and name:
            self.latest = name
