"""The routes that list, add, change and remove the rovers' accounts.

An account is named in the query and not in the path, since a name may be `..` or hold a slash.

There is no cookie, so another site cannot send the token. A change is also refused if
`Sec-Fetch-Site` says that it comes from elsewhere, or, without a token, if `Origin` is not ours.
"""

import asyncio
import contextlib
import datetime as dt
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, params
from pydantic import BaseModel, ConfigDict, Field, field_validator

from models.errors import InputError
from vrs_server.access import terms
from vrs_server.access.gate import AccountGate
from vrs_server.access.operator import from_own_page
from vrs_server.access.passwords import hash_password
from vrs_server.access.store import UserStore
from vrs_server.access.users import User
from vrs_server.api.errors import SmallBodyRoute, fault, refusals
from vrs_server.api.pacing import paced
from vrs_server.service.service import Service

log = logging.getLogger(__name__)

_ROUTE = "/api/v1/accounts"
_Name = Annotated[str, Query(max_length=100, description="The account's user name")]


class Account(BaseModel):
    """An account's terms. Its password is stored only as a hash, which is never given out."""

    name: str = Field(description="The user name that its rovers send")
    max_connections: int | None = Field(description="How many may be open at once; null for any")
    mountpoints: list[str] = Field(description="Empty if it may use all")
    expires: dt.datetime | None = Field(description="When it stops working; null for never")
    expired: bool = Field(description="That time has passed")


class Accounts(BaseModel):
    """One page of the accounts, by name."""

    anonymous: bool = Field(description="This caster checks no login, and has no accounts")
    editable: bool = Field(description="False on a caster node: ingest has the accounts' file")
    total: int = Field(description="How many match in all")
    accounts: list[Account] = Field(description="Those on this page")


class AccountChange(BaseModel):
    """What to change in an account. A field that is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")

    password: str = Field(default="", repr=False, description="A new one closes its connections")
    max_connections: int | None = Field(
        default=None, ge=1, le=terms.MOST_CONNECTIONS, description="Null for no limit"
    )
    mountpoints: list[str] = Field(default=[], description="Empty for all")
    expires: str | None = Field(
        default=None,
        description="The last day (2027-03-31) or an ISO time, UTC by default. Null for never",
    )

    @field_validator("max_connections", mode="before")
    @classmethod
    def _no_flag(cls, value: object) -> object:
        if isinstance(value, bool):  # pydantic would take true for 1
            raise ValueError("give a whole number, or null for no limit")
        return value


class NewAccount(AccountChange):
    """An account to add. By default it has no limits."""

    name: str = Field(description="1 to 64 printable characters, with no space or colon")
    password: str = Field(repr=False, description="1 to 256 printable characters")


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter(route_class=SmallBodyRoute)
    guards = [operator, Depends(from_own_page(lambda: service.config.api))]
    refused = refusals(403, 404, 409, 413, 503)

    def editable_gate() -> AccountGate:
        if (gate := service.listener.gate) is None:
            raise HTTPException(409, "this caster is anonymous, so it has no accounts")
        if not gate.is_editable:
            raise HTTPException(409, "this is a caster node; change the accounts at ingest")
        return gate

    @routes.get(_ROUTE, dependencies=[operator])
    async def accounts(
        name: Annotated[str | None, Query(max_length=100, description="Only this one")] = None,
        search: Annotated[str, Query(max_length=100, description="Part of the name")] = "",
        limit: Annotated[int, Query(ge=0, le=200, description="The page's size")] = 50,
        offset: Annotated[int, Query(ge=0, le=2**31, description="Matches to skip")] = 0,
    ) -> Accounts:
        """The accounts and their terms."""
        gate = service.listener.gate
        users, words = gate.users if gate else {}, search.casefold()
        names = list(users) if name is None else [name] * (name in users)
        if words:
            names = [n async for some in paced(names, 2000) for n in some if words in n.casefold()]
        return Accounts(
            anonymous=gate is None,
            editable=bool(gate and gate.is_editable),
            total=len(names),
            accounts=[_shown(users[each]) for each in names[offset : offset + limit]],
        )

    @routes.post(_ROUTE, status_code=201, dependencies=guards, responses=refused)
    async def add_account(new: NewAccount) -> Account:
        """Add an account. Its rovers can connect at once."""
        gate = editable_gate()
        with _field("name"):
            name = terms.checked_name(new.name)
        user = _changed(User(name, ""), new, await _hashed(new))

        def add(store: UserStore) -> None:
            if name in store.snapshot():
                raise HTTPException(409, "name: there is an account of this name already")
            store.add(user)

        await gate.edit(add)
        log.info("user %r was added through the API", name)
        return _shown(user)

    @routes.patch(_ROUTE, dependencies=guards, responses=refused)
    async def change_account(name: _Name, change: AccountChange) -> Account:
        """Renew an account, or change its terms or password. Connections still allowed stay."""
        gate, password_hash, user = editable_gate(), await _hashed(change), User(name, "")

        def apply(store: UserStore) -> None:
            nonlocal user
            user = _changed(_existing(store, name), change, password_hash)
            store.set_terms(user, password_hash)

        await gate.edit(apply)
        fields = ", ".join(sorted(change.model_fields_set)) or "nothing"
        log.info("user %r was changed through the API: %s", name, fields)
        return _shown(user)

    @routes.delete(_ROUTE, status_code=204, dependencies=guards, responses=refused)
    async def remove_account(name: _Name) -> None:
        """Remove an account, and close its connections. Its past sessions stay."""
        await editable_gate().edit(lambda store: store.remove(_existing(store, name).name))
        log.info("user %r was removed through the API", name)

    return routes


@contextlib.contextmanager
def _field(name: str) -> Iterator[None]:
    """Turns a broken rule into the refusal of that field of the body."""
    try:
        yield
    except InputError as error:
        raise fault(("body", name), error) from None


def _existing(store: UserStore, name: str) -> User:
    if (user := store.snapshot().get(name)) is None:
        raise HTTPException(404, "name: there is no such account")
    return user


async def _hashed(change: AccountChange) -> str | None:
    if "password" not in change.model_fields_set:
        return None
    with _field("password"):
        return await asyncio.to_thread(hash_password, terms.checked_password(change.password))


def _changed(user: User, change: AccountChange, password_hash: str | None) -> User:
    given, names, end = change.model_fields_set, change.mountpoints, change.expires
    if "max_connections" in given:
        user = replace(user, max_connections=change.max_connections)
    if "mountpoints" in given:
        with _field("mountpoints"):
            user = replace(user, mountpoints=terms.parse_mountpoints(names) if names else ())
    if "expires" in given:
        with _field("expires"):
            user = replace(user, expires=None if end is None else terms.parse_expiry(end))
    return replace(user, password_hash=password_hash or user.password_hash)


def _shown(user: User) -> Account:
    return Account(
        name=user.name,
        max_connections=user.max_connections,
        mountpoints=list(user.mountpoints),
        expires=user.expires,
        expired=user.has_expired(),
    )
