"""The service's SQLite file and its schema. To change the schema, append a migration."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from models.errors import InputError

_APPLICATION_ID = int.from_bytes(b"VRSs")
MIGRATIONS: list[tuple[str, ...]] = [
    (
        """CREATE TABLE users (
            name TEXT PRIMARY KEY NOT NULL,
            password_hash TEXT NOT NULL,
            max_connections INTEGER CHECK (max_connections > 0),
            mountpoints TEXT NOT NULL,
            expires_unix_s INTEGER
        )""",
        # Lets a running service notice a change without reading every user.
        "CREATE TABLE users_revision (tag INTEGER NOT NULL)",
        "INSERT INTO users_revision VALUES (random())",
        *(
            f"CREATE TRIGGER users_{change} AFTER {change} ON users "
            "BEGIN UPDATE users_revision SET tag = random(); END"
            for change in ("insert", "update", "delete")
        ),
    ),
    (
        """CREATE TABLE history (
            connected_unix_s REAL NOT NULL,
            id TEXT NOT NULL,
            seen_unix_s REAL NOT NULL,
            closed INTEGER NOT NULL,
            user TEXT NOT NULL,
            mountpoint TEXT NOT NULL,
            node TEXT NOT NULL,
            bytes_sent INTEGER NOT NULL,
            epochs_sent INTEGER NOT NULL,
            epochs_fixed INTEGER NOT NULL,
            first_fix_s REAL,
            UNIQUE (connected_unix_s, id)
        )""",
        "CREATE INDEX history_by_user ON history (user, connected_unix_s, id)",
    ),
    tuple(
        f"ALTER TABLE history ADD COLUMN {name} TEXT NOT NULL DEFAULT ''"
        for name in ("user_agent", "timeline", "gga_problem", "ending")
    ),
]
"""The statements that lead to version 1, 2, and so on."""


@contextlib.contextmanager
def transaction(
    path: Path, *, create: bool = False, oldest_version: int | None = None
) -> Iterator[sqlite3.Connection]:
    """Open the database, migrated to the present schema. Commits unless the block raises.

    If the file cannot be migrated, as on a full disk, a schema of `oldest_version` or later is
    accepted as it is.
    """
    try:
        if create:
            with contextlib.suppress(FileExistsError):
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
        address = f"{path.absolute().as_uri()}?mode=rw"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            try:
                _migrate(database, path)
            except sqlite3.OperationalError:
                if oldest_version is None or _version(database, path) < oldest_version:
                    raise
            with database:
                yield database
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot use the database: {cause}") from None


def _migrate(database: sqlite3.Connection, path: Path) -> None:
    if _version(database, path) == len(MIGRATIONS):
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        for migration in MIGRATIONS[_version(database, path) :]:  # another process may have won
            for statement in migration:
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def _version(database: sqlite3.Connection, path: Path) -> int:
    version, owner, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if (tables or version) and owner != _APPLICATION_ID:
        raise InputError(f"{path}: this database belongs to another program")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path}: written by a newer vrs-server (schema version {version}; "
            f"this one knows up to {len(MIGRATIONS)})"
        )
    return int(version)
