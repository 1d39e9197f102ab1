"""The rovers' past connections in the SQLite file."""

import asyncio
import datetime as dt
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from pathlib import Path
from typing import Protocol

from models.errors import InputError
from vrs_server.access.database import transaction
from vrs_server.config.listeners import HistoryConfig

BATCH_ROWS = 500
"""The most rows in one transaction or cluster message, so that logins never wait long."""


@dataclass(frozen=True, slots=True)
class Visit:
    """One rover connection, as a row of the history. It is still open unless `closed`."""

    connected_unix_s: float
    id: str
    seen_unix_s: float
    closed: bool
    user: str
    mountpoint: str
    node: str
    bytes_sent: int
    epochs_sent: int
    epochs_fixed: int
    first_fix_s: float | None
    user_agent: str = ""
    """Empty in a row from before version 3 of the database, as are the rest."""
    timeline: str = ""
    """As `Timeline` writes it."""
    gga_problem: str = ""
    ending: str = ""


@dataclass(frozen=True, slots=True)
class Selection:
    """A query of the history. It goes by connection time, so adjoining spans share no row."""

    user: str | None = None
    since_unix_s: float = 0.0
    until_unix_s: float = 1e12
    after_id: str = ""
    """For paging: of the rows at exactly `since_unix_s`, only those with a later id match."""
    newest: int | None = None
    """Gives only this many, newest first."""


class Archive(Protocol):
    """A place where the history is stored. Both methods may raise InputError."""

    async def write(self, visits: Sequence[Visit]) -> None:
        """A visit replaces an earlier state of itself, so a batch may be sent twice."""

    async def page(self, selection: Selection) -> list[Visit]:
        """The first `BATCH_ROWS` connections that match, oldest first, or else the `newest`."""


_NAMES = [each.name for each in fields(Visit)]
_COLUMNS, _row = ", ".join(_NAMES), attrgetter(*_NAMES)
_WRITE = (
    f"INSERT INTO history ({_COLUMNS}) VALUES ({', '.join('?' * len(_NAMES))}) "
    "ON CONFLICT (connected_unix_s, id) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in _NAMES[2:])
    + " WHERE NOT closed"
)


class HistoryStore:
    """The `Archive` in the local SQLite file."""

    def __init__(self, path: Path, limits: HistoryConfig, create: bool = False) -> None:
        """Never `create` where accounts are in use: an empty file would lock every user out."""
        self._path, self._limits, self._create = path, limits, create

    async def write(self, visits: Sequence[Visit]) -> None:
        await asyncio.to_thread(self._write, visits)

    async def page(self, selection: Selection) -> list[Visit]:
        return await asyncio.to_thread(self._page, selection)

    async def prune(self) -> None:
        """Delete the connections that were last seen over `keep_days` ago."""
        # SQLite's lock has no queue, so pause between batches to let other writers in.
        while await asyncio.to_thread(self._prune_batch):  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    def _write(self, visits: Sequence[Visit]) -> None:
        with transaction(self._path, create=self._create) as database:
            database.executemany(_WRITE, map(_row, visits))
            database.execute(
                "DELETE FROM history WHERE rowid IN (SELECT rowid FROM history "
                "WHERE rowid <= (SELECT max(rowid) FROM history) - ? LIMIT ?)",
                (self._limits.max_rows, 2 * BATCH_ROWS),
            )

    def _prune_batch(self) -> bool:
        if not self._path.exists():
            return False
        with transaction(self._path) as database:
            deleted = database.execute(
                "DELETE FROM history WHERE rowid IN (SELECT rowid FROM history "
                "WHERE connected_unix_s < :oldest AND seen_unix_s < :oldest LIMIT :rows)",
                {"oldest": time.time() - 86_400 * self._limits.keep_days, "rows": BATCH_ROWS},
            )
            return deleted.rowcount == BATCH_ROWS

    def _page(self, selection: Selection) -> list[Visit]:
        if not self._path.exists():
            return []
        span = selection.since_unix_s, selection.after_id, selection.until_unix_s
        user = () if selection.user is None else (selection.user,)
        order = "ASC" if selection.newest is None else "DESC"
        with transaction(self._path) as database:
            rows = database.execute(
                f"SELECT {_COLUMNS} FROM history "
                "WHERE (connected_unix_s, id) > (?, ?) AND connected_unix_s < ? "
                f"{'AND user = ?' * len(user)} "
                f"ORDER BY connected_unix_s {order}, id {order} LIMIT ?",
                (*span, *user, min(selection.newest or BATCH_ROWS, BATCH_ROWS)),
            )
            return [
                Visit(connected_s, name, seen_s, bool(closed), *rest)
                for connected_s, name, seen_s, closed, *rest in rows
            ]


async def pages(archive: Archive, selection: Selection) -> AsyncIterator[list[Visit]]:
    """All matching connections, in batches. No lock is held while the caller reads one."""
    while visits := await archive.page(selection):
        yield visits
        last = visits[-1]
        selection = replace(selection, since_unix_s=last.connected_unix_s, after_id=last.id)


def select(user: str | None, since: str | None, until: str | None, prefix: str = "") -> Selection:
    """Parse an operator's query. `prefix` goes before a field's name in an error."""
    if user is not None and not user.isprintable():
        raise InputError(f"{prefix}user: a name has only printable characters")
    whole = Selection()
    since_s = _unix_s(since, f"{prefix}since") if since else whole.since_unix_s
    until_s = _unix_s(until, f"{prefix}until") if until else whole.until_unix_s
    if since and until and until_s <= since_s:
        raise InputError(f"{prefix}until: must be later than {prefix}since")
    return Selection(user, since_s, until_s)


def _unix_s(text: str, field: str) -> float:
    try:
        moment = dt.datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{field}: give a day such as 2027-03-31, or an ISO time") from None
