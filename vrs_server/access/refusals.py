"""The clients that lately got no stream, by account and cause.

- A name that is no account's is never kept: it may be a password typed into the wrong field.
- Anyone can cause these, so they stay in memory, and strangers push out only each other.
- The account is the one that the client named. Only some causes come after the password's check.

Each process keeps 8 kinds of refusal for each of the last 500 accounts, and 200 of strangers. A
mountpoint is shown only if it looks like one, and cannot be a part of the login.
"""

import datetime as dt
import enum
import heapq
import re
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter

from pydantic import BaseModel, Field

from ntrip.request import Request
from ntrip.roles import Refusal, Verdict
from vrs_server.access.gate import AccountGate
from vrs_server.access.users import User

MOST_ACCOUNTS, MOST_PER_ACCOUNT, MOST_OF_STRANGERS = 500, 8, 200
_LONGEST_TEXT = 64
_MOUNTPOINT = re.compile(r"[\w. -]{1,40}")


class LoginFault(enum.StrEnum):
    """Why the gate refused a login."""

    NO_LOGIN = "no_login"
    UNKNOWN_USER = "unknown_user"
    MISSPELT_USER = "misspelt_user"
    """The name differs from an account's only in letter case, or in spaces around it."""
    WRONG_PASSWORD = "wrong_password"
    EXPIRED = "expired"
    MOUNTPOINT_NOT_ALLOWED = "mountpoint_not_allowed"
    IN_USE = "in_use"
    THROTTLED = "throttled"
    ACCOUNTS_UNREADABLE = "accounts_unreadable"


_BY_VERDICT = {
    Verdict.BAD_LOGIN: LoginFault.WRONG_PASSWORD,
    Verdict.EXPIRED: LoginFault.EXPIRED,
    Verdict.WRONG_MOUNTPOINT: LoginFault.MOUNTPOINT_NOT_ALLOWED,
    Verdict.IN_USE: LoginFault.IN_USE,
    Verdict.LATER: LoginFault.THROTTLED,
}


class Refused(BaseModel):
    """The tries of one account, or of one stranger's address, that failed for one cause."""

    user: str | None = Field(description="Null unless it is an account's name")
    cause: LoginFault | Refusal = Field(description="Why it got no stream")
    mountpoint: str | None = Field(description="As asked for, if it looks like a mountpoint")
    tries: int = Field(description="How often this has happened")
    first_at: dt.datetime = Field(description="The time of the first try")
    last_at: dt.datetime = Field(description="The time of the last try")
    address: str = Field(description="Where the last try came from")
    user_agent: str = Field(description="The NTRIP client of the last try")
    node: str | None = Field(description="The cluster's node that refused it")


class RefusalQuery(BaseModel):
    """Which refusals to list."""

    user: str | None = Field(default=None, max_length=100, description="Only this account's")
    search: str | None = Field(
        default=None, max_length=100, description="Part of the user, address or user agent"
    )
    known: bool | None = Field(default=None, description="Only accounts', or only strangers'")
    limit: int = Field(default=50, ge=1, le=200, description="The most to give")


@dataclass(slots=True)
class _Entry:
    user: str | None
    cause: LoginFault | Refusal
    mountpoint: str | None
    first_unix_s: float
    last_unix_s: float = 0.0
    tries: int = 0
    address: str = ""
    user_agent: str = ""
    names: str = ""
    """What a search looks in."""


class Refusals:
    """One process's refusals. Without a gate there are no accounts, so no name is kept."""

    def __init__(
        self,
        gate: AccountGate | None,
        on_unknown_mountpoint: Callable[[Request, str], None],
        has_mountpoint: Callable[[str], bool],
    ) -> None:
        self.elsewhere: Callable[[RefusalQuery], Awaitable[list[Refused]]] | None = None
        """Gives those of a cluster's other processes."""
        self.node: str | None = None
        self._gate, self._on_unknown_mountpoint = gate, on_unknown_mountpoint
        self._has_mountpoint = has_mountpoint
        self._by_account: OrderedDict[str, OrderedDict[object, _Entry]] = OrderedDict()
        self._of_strangers: OrderedDict[object, _Entry] = OrderedDict()
        self._folded: tuple[Mapping[str, User] | None, dict[str, str]] = None, {}

    def note(self, reason: Refusal | Verdict, request: Request | None, address: str) -> None:
        """Take in one refusal, as the caster tells it."""
        if request and reason is Refusal.UNKNOWN_MOUNTPOINT:
            self._on_unknown_mountpoint(request, address)
        user = self._account_of(request.user) if request else None
        cause = reason if isinstance(reason, Refusal) else self._fault(reason, request, user)
        if cause is Refusal.NO_MOUNTPOINT and not user:  # anyone may read the sourcetable
            return
        if request and cause is Refusal.UNKNOWN_MOUNTPOINT and not seems_a_rover(request):
            return
        # A base that swaps the words of its SOURCE line gives its password as the mountpoint.
        mountpoint = (
            shown_mountpoint(request, self._has_mountpoint)
            if request and not request.upload
            else None
        )
        entries, most = self._of_strangers, MOST_OF_STRANGERS
        if user:
            entries, most = self._by_account.pop(user, OrderedDict()), MOST_PER_ACCOUNT
            self._by_account[user] = entries
            if len(self._by_account) > MOST_ACCOUNTS:
                self._by_account.popitem(last=False)
        key, now_unix_s = (cause, mountpoint, user or address), time.time()
        entry = entries[key] = entries.pop(key, _Entry(user, cause, mountpoint, now_unix_s))
        entry.tries, entry.last_unix_s, entry.address = entry.tries + 1, now_unix_s, address
        entry.user_agent = request.user_agent[:_LONGEST_TEXT] if request else ""
        entry.names = f"{user or ''}\n{address}\n{entry.user_agent}".casefold()
        if len(entries) > most:
            entries.popitem(last=False)

    def own(self, query: RefusalQuery) -> list[Refused]:
        """This process's, newest first."""
        if query.user is None:
            accounts = [] if query.known is False else list(self._by_account.values())
            groups = accounts if query.known else [*accounts, self._of_strangers]
        else:
            groups = [self._by_account.get(query.user, OrderedDict())]
        words = (query.search or "").casefold()
        found = [each for entries in groups for each in entries.values() if words in each.names]
        return list(map(self._shown, heapq.nlargest(query.limit, found, attrgetter("last_unix_s"))))

    async def find(self, query: RefusalQuery) -> list[Refused]:
        """The same, of the whole cluster."""
        others = await self.elsewhere(query) if self.elsewhere else []
        return heapq.nlargest(query.limit, self.own(query) + others, attrgetter("last_at"))

    def _account_of(self, name: str) -> str | None:
        """The account of that name, or else one that a phone's keyboard may have changed to it."""
        if not (name and self._gate):
            return None
        if name in (users := self._gate.users):
            return name
        if self._folded[0] is not users:  # the store hands out one object until the file changes
            self._folded = users, {each.casefold(): each for each in users}
        return self._folded[1].get(name.strip().casefold())

    def _fault(self, verdict: Verdict, request: Request | None, user: str | None) -> LoginFault:
        if verdict is Verdict.LATER and self._gate and self._gate.problem:
            return LoginFault.ACCOUNTS_UNREADABLE
        if verdict is Verdict.BAD_LOGIN and request and request.user != user:
            if user:
                return LoginFault.MISSPELT_USER
            return LoginFault.UNKNOWN_USER if request.user else LoginFault.NO_LOGIN
        return _BY_VERDICT[verdict]

    def _shown(self, entry: _Entry) -> Refused:
        return Refused(
            user=entry.user,
            cause=entry.cause,
            mountpoint=entry.mountpoint,
            tries=entry.tries,
            first_at=dt.datetime.fromtimestamp(entry.first_unix_s, dt.UTC),
            last_at=dt.datetime.fromtimestamp(entry.last_unix_s, dt.UTC),
            address=entry.address,
            user_agent=entry.user_agent,
            node=self.node,
        )


def seems_a_rover(request: Request) -> bool:
    """Whether the client is more likely a rover than a browser or a scanner."""
    return bool(request.user) or "ntrip" in request.user_agent.lower()


def shown_mountpoint(request: Request, has_mountpoint: Callable[[str], bool]) -> str | None:
    """The mountpoint asked for, if it looks like one and is not a part of the login."""
    name = request.mountpoint
    login = [each.strip() for each in (request.user, request.password) if each.strip()]
    # A password that names a mountpoint suggests that the two fields were swapped.
    is_swapped = has_mountpoint(request.password.strip()) and not has_mountpoint(name)
    is_secret = is_swapped or name.strip().casefold() in map(str.casefold, login)
    return name if _MOUNTPOINT.fullmatch(name) and not is_secret else None
