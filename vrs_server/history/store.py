"""The history's SQLite file. Every call blocks, so the service makes it in a thread.

The file is bounded by counts of periods, runs and events, and not by their age, so that a wrong
clock cannot empty it.
"""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Iterator
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

from models.errors import InputError
from vrs_server.history.tally import PERIOD_S, Batch, StationTally, StoredEvent

VERSION = 1
KEPT_PERIODS = 7 * 86_400 // PERIOD_S + 1
KEPT_RUNS = KEPT_EVENTS = 5000
_APPLICATION_ID = int.from_bytes(b"VRSh")
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
_TABLES = (
    "CREATE TABLE periods (period INTEGER PRIMARY KEY, start_s INTEGER NOT NULL UNIQUE)",
    """CREATE TABLE stations (
        period INTEGER, code TEXT, online_s INTEGER, offline_s INTEGER, drops INTEGER,
        offline_from_s INTEGER, offline_to_s INTEGER, cause TEXT,
        timed_s INTEGER, latency_sum_ms INTEGER, latency_max_ms INTEGER,
        satellites_sum INTEGER, satellites_min INTEGER,
        PRIMARY KEY (period, code)
    ) WITHOUT ROWID""",
    """CREATE TABLE baselines (
        period INTEGER, first TEXT, second TEXT, fixed INTEGER, seen INTEGER,
        PRIMARY KEY (period, first, second)
    ) WITHOUT ROWID""",
    "CREATE TABLE runs (start_s INTEGER NOT NULL UNIQUE, end_s INTEGER NOT NULL, ending TEXT)",
    "CREATE TABLE events (time_s REAL NOT NULL, kind TEXT, subject TEXT, detail TEXT)",
)
_COLUMNS = [each.name for each in fields(StationTally)]
_values_of = attrgetter(*_COLUMNS)
# How the sums of a period's later seconds join those that are stored.
_JOINED = dict.fromkeys(_COLUMNS, "{0} + excluded.{0}") | {
    "offline_from_s": "coalesce({0}, excluded.{0})",
    "offline_to_s": "coalesce(excluded.{0}, {0})",
    "cause": "coalesce(excluded.{0}, {0})",
    "latency_max_ms": "coalesce(max({0}, excluded.{0}), {0}, excluded.{0})",
    "satellites_min": "coalesce(min({0}, excluded.{0}), {0}, excluded.{0})",
}
_ADD_STATION = (
    f"INSERT INTO stations VALUES (?, ?{', ?' * len(_COLUMNS)}) "
    "ON CONFLICT (period, code) DO UPDATE SET "
    + ", ".join(f"{name} = {rule.format(name)}" for name, rule in _JOINED.items())
)
_ADD_BASELINE = (
    "INSERT INTO baselines VALUES (?, ?, ?, ?, ?) ON CONFLICT (period, first, second) DO UPDATE "
    "SET fixed = fixed + excluded.fixed, seen = seen + excluded.seen"
)


class Store:
    """The history in the file at `path`, or in memory. Its methods raise InputError.

    `few` limits how many events of some kinds are kept.
    """

    def __init__(self, path: Path | None, few: dict[str, int] | None = None) -> None:
        self._path, self._few, self._lock = path, few or {}, threading.Lock()
        self._memory: sqlite3.Connection | None = None

    @contextlib.contextmanager
    def opened(self) -> Iterator[sqlite3.Connection]:
        """A transaction. A damaged file is put aside, and the next call begins a new one."""
        with self._lock:
            try:
                with self._connection() as database, database:
                    self._prepare(database)
                    yield database
            except sqlite3.Error as error:
                is_damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
                raise self._error(f"{error}{self._put_aside() if is_damaged else ''}") from None

    def add(self, batch: Batch) -> None:
        """Store all of it, or none."""
        with self.opened() as database:
            starts_s = {key[0] for key in batch.stations} | {row[0] for row in batch.baselines}
            periods = {start_s: _period(database, start_s) for start_s in sorted(starts_s)}
            stations = batch.stations.items()
            database.executemany(
                _ADD_STATION,
                sorted((periods[s], code, *_values_of(t)) for (s, code), t in stations),
            )
            database.executemany(
                _ADD_BASELINE, sorted((periods[s], a, b, *n) for s, a, b, n in batch.baselines)
            )
            database.executemany("REPLACE INTO runs VALUES (?, ?, ?)", batch.runs.values())
            database.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", batch.events)
            oldest = max(periods.values(), default=0) - KEPT_PERIODS
            for table in ("periods", "stations", "baselines"):
                database.execute(f"DELETE FROM {table} WHERE period <= ?", (oldest,))
            _keep_newest(database, "runs", KEPT_RUNS)
            if batch.events:
                for kind, most in self._few.items():
                    _keep_newest(database, "events", most, f"kind = '{kind}'")
                _keep_newest(database, "events", KEPT_EVENTS)

    def events(self) -> list[StoredEvent]:
        """Newest first."""
        with self.opened() as database:
            rows = database.execute("SELECT * FROM events ORDER BY rowid DESC")
            return list(map(StoredEvent._make, rows))

    def _connection(self) -> contextlib.AbstractContextManager[sqlite3.Connection]:
        if self._path:
            return contextlib.closing(sqlite3.connect(self._path.absolute()))
        self._memory = self._memory or sqlite3.connect(":memory:", check_same_thread=False)
        return contextlib.nullcontext(self._memory)

    def _prepare(self, database: sqlite3.Connection) -> None:
        version, owner, tables = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if not (tables or version):
            database.execute("BEGIN IMMEDIATE")
            for statement in _TABLES:
                database.execute(statement)
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.commit()
        elif owner != _APPLICATION_ID:
            raise self._error("it belongs to another program; move it away")
        elif version != VERSION:
            raise self._error(f"it is of version {version}, and this release reads {VERSION}")

    def _put_aside(self) -> str:
        if self._path:
            aside = self._path.with_name(f"{self._path.name}.damaged-{time.time():.0f}")
            with contextlib.suppress(OSError):
                self._path.rename(aside)
                return f"; it becomes {aside.name}, and the history starts anew"
        return ""

    def _error(self, cause: str) -> InputError:
        """Without the folder, since anyone may ask the API for the history."""
        name = self._path.name if self._path else "memory"
        return InputError(f"the history cannot be kept in {name}: {cause}")


def _period(database: sqlite3.Connection, start_s: int) -> int:
    database.execute("INSERT OR IGNORE INTO periods (start_s) VALUES (?)", (start_s,))
    found = database.execute("SELECT period FROM periods WHERE start_s = ?", (start_s,))
    return int(found.fetchone()[0])


def _keep_newest(database: sqlite3.Connection, table: str, most: int, which: str = "true") -> None:
    first_gone = f"SELECT rowid FROM {table} WHERE {which} ORDER BY rowid DESC LIMIT 1 OFFSET ?"
    database.execute(f"DELETE FROM {table} WHERE {which} AND rowid <= ({first_gone})", (most,))
