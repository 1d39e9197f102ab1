"""The users in the SQLite file. Every method blocks."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path

from models.errors import InputError
from vrs_server.access.database import transaction
from vrs_server.access.users import User


class UserStore:
    """Reads and changes the accounts in the SQLite file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._users: Mapping[str, User] = {}
        self._revision: object = None

    def snapshot(self) -> Mapping[str, User]:
        """All users by name; none until the file is made. A file that vanishes is an error."""
        if self._revision is None and not self.path.exists():
            return self._users
        with transaction(self.path, oldest_version=1) as database:
            revision = database.execute("SELECT tag FROM users_revision").fetchall()
            if revision != self._revision:
                rows = database.execute(
                    "SELECT name, password_hash, max_connections, mountpoints, expires_unix_s "
                    "FROM users ORDER BY name"
                )
                self._users, self._revision = {row[0]: self._user(*row) for row in rows}, revision
        return self._users

    def add(self, *users: User) -> None:
        with transaction(self.path, create=True) as database:
            for user in users:
                if not database.execute(
                    "INSERT INTO users VALUES (?, ?, ?, ?, ?) ON CONFLICT (name) DO NOTHING",
                    (user.name, user.password_hash, *_terms(user)),
                ).rowcount:
                    raise InputError(f"there is a user {user.name!r} already")

    def remove(self, name: str) -> None:
        self._change(name, "DELETE FROM users WHERE name = ?")

    def set_password(self, name: str, password_hash: str) -> None:
        self._change(name, "UPDATE users SET password_hash = ? WHERE name = ?", password_hash)

    def set_terms(self, user: User, password_hash: str | None = None) -> None:
        """Store a user's limit, mountpoints and expiry. The password stays unless one is given."""
        statement = (
            "UPDATE users SET max_connections = ?, mountpoints = ?, expires_unix_s = ?, "
            "password_hash = coalesce(?, password_hash) WHERE name = ?"
        )
        self._change(user.name, statement, *_terms(user), password_hash)

    def _change(self, name: str, statement: str, *values: str | int | None) -> None:
        if self.path.exists():
            with transaction(self.path) as database:
                if database.execute(statement, (*values, name)).rowcount:
                    return
        raise InputError(f"{self.path}: there is no user {name!r}")

    def _user(
        self, name: str, hashed: str, limit: int | None, mountpoints: str, expires_s: int | None
    ) -> User:
        try:
            expires = None if expires_s is None else dt.datetime.fromtimestamp(expires_s, dt.UTC)
            return User(name, hashed, limit and int(limit), tuple(mountpoints.split()), expires)
        except (TypeError, ValueError, OverflowError, OSError):
            raise InputError(f"{self.path}: the record of user {name!r} is damaged") from None


def _terms(user: User) -> tuple[int | None, str, int | None]:
    expires_s = int(user.expires.timestamp()) if user.expires else None
    return user.max_connections, " ".join(user.mountpoints), expires_s
