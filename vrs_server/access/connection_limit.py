"""The connections of each user: the one place where they are counted.

After a mobile outage a rover's old socket is still open at our end. So at the limit a newcomer
replaces a connection that is half-closed, stuck, or (on Linux) silent for 3 s with data
unacknowledged. It waits 1.5 to 4.5 s for that evidence before it gets the 429. A dead connection to
which nothing is being sent is found only by TCP keep-alive, within two minutes.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from ntrip.connection import SILENT_S, Connection, Ending
from vrs_server.access.users import User

HEALTHY_AFTER_S = 1.5  # an epoch has been sent by then, and repeated if it went unanswered
_POLL_S = 0.25

log = logging.getLogger(__name__)


class ConnectionLimit:
    """Counts each user's open connections, and holds them to `max_connections`."""

    def __init__(self) -> None:
        self._held: dict[str, dict[Connection, tuple[str, float]]] = {}
        """By user, oldest first, with the password hash that let each one in, and when."""
        self.elsewhere: Callable[[str], Sequence[float]] = lambda name: ()
        """Gives the Unix time at which each of a user's connections on other nodes began."""

    def take(self, user: User, connection: Connection) -> None:
        self._held.setdefault(user.name, {})[connection] = user.password_hash, time.time()

    def release(self, connection: Connection) -> None:
        held = self._held.get(name := connection.request.user, {})
        held.pop(connection, None)
        if not held:
            self._held.pop(name, None)

    def limited(self, users: Mapping[str, User]) -> Iterator[tuple[str, float]]:
        """The user and Unix start time of each live connection that other nodes must count."""
        for name, held in self._held.items():
            if name in users and users[name].max_connections:
                yield from ((name, at_s) for each, (_, at_s) in held.items() if not each.seems_dead)

    async def find_room(self, user: User) -> bool:
        """Whether the user may open one more connection. A dead one is closed to make room.

        A rover can be back before its old connection shows as dead, so this waits some seconds
        before it refuses. After True, call `take` before any await.
        """
        began_s = time.monotonic()
        while user.max_connections:
            held, others = self._held.get(user.name, {}), self.elsewhere(user.name)
            if len(held) + len(others) < user.max_connections:
                break
            if dead := next((each for each in held if each.seems_dead), None):
                dead.close(Ending.REPLACED)
                await asyncio.sleep(0)  # it leaves first, so its virtual station can be resumed
                continue
            doubtful = others or any(each.unanswered_s for each in held)
            if time.monotonic() - began_s >= HEALTHY_AFTER_S + (SILENT_S if doubtful else 0.0):
                return False
            await asyncio.sleep(_POLL_S)
        return True

    def enforce(self, users: Mapping[str, User]) -> None:
        """Close the connections that would no longer be let in."""
        for name, held in self._held.items():
            user = users.get(name)
            expired = user is not None and user.has_expired()
            others_s = self.elsewhere(name) if user and user.max_connections else ()
            for place, (connection, (password_hash, taken_s)) in enumerate(held.items()):
                # Two nodes may admit a user's last connection at once. The later is closed, unless
                # the earlier is dead and has been replaced.
                ahead = sum(other_s < taken_s or connection.seems_dead for other_s in others_s)
                ending = Ending.ACCOUNT_CHANGED
                if user is None:
                    reason, ending = "was removed", Ending.ACCOUNT_REMOVED
                elif expired:
                    reason, ending = "has expired", Ending.ACCOUNT_EXPIRED
                elif user.password_hash != password_hash:
                    reason = "has a new password"
                elif not user.may_use(connection.request.mountpoint):
                    reason = "may no longer use its mountpoint"
                elif user.max_connections and place >= user.max_connections:
                    reason = "has a lower connection limit"
                elif user.max_connections and place + ahead >= user.max_connections:
                    reason, ending = "has its connections on other nodes", Ending.REPLACED
                else:
                    continue
                log.info("closing %s: user %r %s", connection.address, name, reason)
                connection.close(ending)
