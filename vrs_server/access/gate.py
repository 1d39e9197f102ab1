"""The caster's gate: throttle, then password, then the terms of the account.

- After 5 wrong guesses at one user from one address, attempts at it from there wait 2 s. Eight may
  wait, and the rest are closed. So guesses keep no account out from another address, but its rover
  competes with a flood from its own.
- After 100 wrong guesses from one address, its logins that need hashing wait 2 s, and 32 may wait.
  An IPv6 /64 is one address. The counts are forgotten after five quiet minutes.
- A login that is throttled or overloaded is closed without a status, because some rovers stop for
  good on a status and retry after a close.
- The accounts are looked at twice a second. While they are unreadable, those last read stay in
  force.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NoReturn

from models.errors import InputError
from ntrip.connection import Connection
from ntrip.limits import subscriber
from ntrip.request import Request
from ntrip.roles import Verdict
from ntrip.text import Tally
from ntrip.throttle import Throttle, fingerprint
from vrs_server.access.connection_limit import ConnectionLimit
from vrs_server.access.passwords import Verifier
from vrs_server.access.store import UserStore
from vrs_server.access.users import Directory, User

REFRESH_EVERY_S = 0.5
FREE_FAILURES_PER_ADDRESS = 100

log = logging.getLogger(__name__)


class AccountGate:
    """Decides whether a rover may connect, from its login and its account's limits."""

    def __init__(self, directory: Directory, verifier: Verifier, read_now: bool = True) -> None:
        self.users: Mapping[str, User] = directory.snapshot() if read_now else {}
        self.problem: str | None = None
        """Why the users cannot be read at present. Those last read stay in force."""
        self.verdicts: Counter[Verdict] = Counter()
        self._directory, self._verifier, self.limit = directory, verifier, ConnectionLimit()
        self._by_login = Throttle()
        self._by_address = Throttle(FREE_FAILURES_PER_ADDRESS, max_waiting=32)
        self._refreshing, self._refreshed_s = asyncio.Lock(), -math.inf
        self._refusals = Tally(log)

    async def run(self) -> NoReturn:
        """Follow changes to the accounts."""
        try:
            while True:
                await asyncio.sleep(REFRESH_EVERY_S)
                try:
                    await self._refresh()
                    self.limit.enforce(self.users)
                except Exception:  # one failure must not end the reviews
                    log.exception("could not review the users")
        finally:
            self._verifier.close()

    async def admit(self, request: Request, address: str) -> Verdict:
        """Judge a rover's request, count the verdict, and log a refusal."""
        verdict = await self._judge(request, subscriber(address))
        self.verdicts[verdict] += 1
        if verdict is not Verdict.GRANTED:
            # An unknown name may be a password typed into the wrong field.
            who = f"user {request.user!r}" if request.user in self.users else "no known user"
            reason = "throttled" if verdict is Verdict.LATER else verdict.name.replace("_", " ")
            self._refusals.note(f"refused {address} ({who}): {reason.lower()}")
        return verdict

    def entered(self, connection: Connection) -> None:
        self.limit.take(self.users[connection.request.user], connection)

    def left(self, connection: Connection) -> None:
        self.limit.release(connection)

    async def authenticate(self, name: str, password: str, address: str) -> Verdict:
        """Check a login for the API: the same throttles, but no mountpoint or connection limit."""
        user = await self._log_in(name, password, subscriber(address))
        return user if isinstance(user, Verdict) else Verdict.GRANTED

    @property
    def is_editable(self) -> bool:
        """Whether this process has the accounts' file. A caster node has only a copy of them."""
        return isinstance(self._directory, UserStore)

    async def edit(self, change: Callable[[UserStore], None]) -> None:
        """Change the accounts' file in a thread, and put the result in force. Raises InputError."""
        store = self._directory
        assert isinstance(store, UserStore)
        async with self._refreshing:
            # Raises if the file has vanished: a new one would lock every other user out.
            await asyncio.to_thread(store.snapshot)
            await asyncio.to_thread(change, store)
        await self._refresh()
        self.limit.enforce(self.users)

    async def _judge(self, request: Request, address: str) -> Verdict:
        user = await self._log_in(request.user, request.password, address)
        if isinstance(user, Verdict):
            return user
        if not user.may_use(request.mountpoint):
            return Verdict.WRONG_MOUNTPOINT
        if not await self.limit.find_room(user):
            return Verdict.IN_USE
        return Verdict.GRANTED if self.users.get(user.name) == user else Verdict.LATER

    async def _log_in(self, name: str, password: str, address: str) -> User | Verdict:
        if not name:
            return Verdict.BAD_LOGIN
        # Throttle before the cache, which would otherwise confirm a guess at any speed.
        login, guess = fingerprint(address, name), fingerprint(name, password)
        if (delay_s := self._by_login.delay_s(login, time.monotonic())) is None:
            return Verdict.LATER
        self._by_login.count(login, guess, time.monotonic())
        await asyncio.sleep(delay_s)

        if not self._verifier.recall(name, self._hash_of(name), password):
            await self._refresh()  # a user added a moment ago must not meet a 401
        user, password_hash = self.users.get(name), self._hash_of(name)
        if (right := await self._verify(name, password_hash, password, address)) is None:
            return Verdict.LATER
        if not (right and user):
            self._by_address.count(address, guess, time.monotonic())
            return Verdict.LATER if self.problem else Verdict.BAD_LOGIN
        self._by_login.forgive(login, guess)
        return Verdict.EXPIRED if user.has_expired() else user

    async def _verify(
        self, name: str, password_hash: str | None, password: str, address: str
    ) -> bool | None:
        """Check the password, or give None for "try later".

        An address with many failures is throttled, except for logins whose result is cached.
        """
        if self._verifier.recall(name, password_hash, password) is None:
            if (delay_s := self._by_address.delay_s(address, time.monotonic())) is None:
                return None
            await asyncio.sleep(delay_s)
        return await self._verifier.verify(name, password_hash, password, address)

    def _hash_of(self, name: str) -> str | None:
        return self.users[name].password_hash if name in self.users else None

    async def _refresh(self) -> None:
        asked_s = time.monotonic()
        async with self._refreshing:
            if self._refreshed_s > asked_s:  # one reading serves all who asked before it began
                return
            began_s = time.monotonic()
            try:
                self.users, self.problem = await asyncio.to_thread(self._directory.snapshot), None
            except InputError as error:
                if self.problem != str(error):
                    log.warning("%s; the users last read stay in force", error)
                self.problem = str(error)
            self._refreshed_s = began_s
