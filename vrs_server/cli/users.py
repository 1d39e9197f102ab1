"""`users add | edit | remove | list | passwd | history`. A service follows within a second."""

import asyncio
import contextlib
import re
import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated

import typer

from models.errors import InputError
from models.formats.atomic import atomic_write
from models.formats.text import read_text
from ntrip.text import decode_text
from vrs_server.access import terms
from vrs_server.access.history import HistoryStore, pages, select
from vrs_server.access.passwords import hash_password
from vrs_server.access.spreadsheet import HEADER, csv_rows
from vrs_server.access.store import UserStore
from vrs_server.access.terms import MOST_CONNECTIONS
from vrs_server.access.users import User
from vrs_server.cli.logs import warn
from vrs_server.cli.parsing import App
from vrs_server.cli.terminal import say, table
from vrs_server.config.listeners import DEFAULT_DATABASE, HistoryConfig
from vrs_server.config.mountpoints import DEFAULT_MOUNTPOINTS

app = App(help="Manage the rovers' accounts.")

_Name = Annotated[str, typer.Argument(help="The user name that the rover sends.")]
_Config = Annotated[Path, typer.Option(help="The configuration file, which names the database.")]
_Database = Annotated[Path | None, typer.Option(help="The database, instead of --config.")]
_Stdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password; do not prompt.")]
_DEFAULT_CONFIG = Path("vrs.toml")
_HEADING = "USER", "CONNECTIONS", "MOUNTPOINTS", "EXPIRES"


@app.command(epilog="users add ana --max-connections 2 --expires 2027-03-31")
def add(
    name: _Name,
    max_connections: Annotated[
        int | None, typer.Option(min=1, max=MOST_CONNECTIONS, help="At once. No limit by default.")
    ] = None,
    mountpoint: Annotated[
        list[str] | None, typer.Option(help="Allow only this one. May be repeated.")
    ] = None,
    expires: Annotated[
        str | None, typer.Option(help="The last day (2027-03-31), or an ISO time; UTC by default.")
    ] = None,
    password_stdin: _Stdin = False,
    config: _Config = _DEFAULT_CONFIG,
    database: _Database = None,
) -> None:
    """Add a user."""
    terms.checked_name(name)
    names = _mountpoints(mountpoint) if mountpoint else ()
    store = _store(config, database)
    end = None if expires is None else terms.parse_expiry(expires, "--expires: ")
    user = User(name, hash_password(_password(password_stdin)), max_connections, names, end)
    store.add(user)
    say(f"Added {name} to {store.path}.")
    _warn(user, config)


@app.command(epilog="users edit ana --expires never")
def edit(
    name: _Name,
    max_connections: Annotated[
        str | None, typer.Option(metavar="N", help="At once, or `any`.")
    ] = None,
    mountpoint: Annotated[
        list[str] | None, typer.Option(help="Allow only this one. May be repeated.")
    ] = None,
    all_mountpoints: Annotated[
        bool, typer.Option("--all-mountpoints", help="Allow every mountpoint again.")
    ] = False,
    expires: Annotated[
        str | None, typer.Option(help="The last day (2027-03-31), an ISO time, or `never`.")
    ] = None,
    config: _Config = _DEFAULT_CONFIG,
    database: _Database = None,
) -> None:
    """Change a user's terms. Those not named stay, as do connections that are still allowed."""
    if max_connections is None and expires is None and not (mountpoint or all_mountpoints):
        raise InputError("give --max-connections, --mountpoint, --all-mountpoints or --expires")
    if mountpoint and all_mountpoints:
        raise InputError("give --mountpoint or --all-mountpoints, not both")
    store = _store(config, database)
    if (user := store.snapshot().get(name)) is None:
        raise InputError(f"{store.path}: there is no user {name!r}")
    if max_connections is not None:
        user = replace(user, max_connections=_limit(max_connections))
    if mountpoint or all_mountpoints:
        user = replace(user, mountpoints=_mountpoints(mountpoint) if mountpoint else ())
    if expires is not None:
        end = None if expires.lower() == "never" else terms.parse_expiry(expires, "--expires: ")
        user = replace(user, expires=end)
    store.set_terms(user)
    say("\n".join(table([_HEADING, _row(user)])))
    _warn(user, config)


@app.command(epilog="users remove ana")
def remove(name: _Name, config: _Config = _DEFAULT_CONFIG, database: _Database = None) -> None:
    """Remove a user, and close its connections."""
    _store(config, database).remove(name)
    say(f"Removed {name}.")


@app.command(epilog="users passwd ana")
def passwd(
    name: _Name,
    password_stdin: _Stdin = False,
    config: _Config = _DEFAULT_CONFIG,
    database: _Database = None,
) -> None:
    """Give a user a new password, and close its connections."""
    _store(config, database).set_password(name, hash_password(_password(password_stdin)))
    say(f"Changed the password of {name}.")


@app.command("list", epilog="users list")
def list_users(config: _Config = _DEFAULT_CONFIG, database: _Database = None) -> None:
    """Show the users and their terms."""
    say("\n".join(table([_HEADING, *map(_row, _store(config, database).snapshot().values())])))


@app.command(epilog="users history ana --since 2027-03-01 --out ana.csv")
def history(
    name: Annotated[str | None, typer.Argument(help="Only this user's.")] = None,
    since: Annotated[
        str | None, typer.Option(help="A day (2027-03-01), or an ISO time; UTC by default.")
    ] = None,
    until: Annotated[str | None, typer.Option(help="The same, and not included.")] = None,
    out: Annotated[Path | None, typer.Option(help="A file, instead of standard output.")] = None,
    config: _Config = _DEFAULT_CONFIG,
    database: _Database = None,
) -> None:
    """Export the rovers' connections as CSV, by when they began.

    Adjoining spans share no row. The console's /docs page explains the columns, under
    /api/v1/history.csv. A fix is the rover's own word, so a client that repeats one GGA shows a
    share of 0 or 1 whatever its receiver does.
    """
    if name and not name.isprintable():
        raise InputError("a user name has only printable characters")
    selection, path = select(name, since, until, "--"), _store(config, database).path
    if not path.exists():
        raise InputError(f"{path}: there is no such database, so no history")
    if out and out.exists() and out.samefile(path):
        raise InputError(f"--out {out}: that is the database")

    async def export(stream: IO[bytes]) -> None:
        batches = pages(HistoryStore(path, HistoryConfig()), selection)
        stream.write(HEADER + csv_rows(await anext(batches, ())))
        async for visits in batches:
            stream.write(csv_rows(visits))
        stream.flush()

    with atomic_write(out) if out else contextlib.nullcontext(sys.stdout.buffer) as stream:
        asyncio.run(export(stream))


def _row(user: User) -> tuple[str, ...]:
    end = f"{user.expires:%Y-%m-%d %H:%M} UTC" if user.expires else "never"
    end += " (expired)" if user.has_expired() else ""
    return user.name, str(user.max_connections or "any"), ",".join(user.mountpoints) or "all", end


def _warn(user: User, config: Path) -> None:
    """Tell of terms that keep the user out. They are stored, since either may be meant."""
    if user.has_expired():
        warn(f"{user.name} has expired already, at {user.expires:%Y-%m-%d %H:%M} UTC")
    offered = _offered(config)
    for name in user.mountpoints if offered else ():
        if name not in offered:
            warn(f"{config} has no mountpoint {name}; it has {', '.join(offered)}")


def _offered(config: Path) -> list[str]:
    """The configuration's mountpoints in upper case, or none if they cannot be read."""
    try:
        sections = tomllib.loads(read_text(config)).get("mountpoints", ())
        names = [each["name"] for each in sections] or [each.name for each in DEFAULT_MOUNTPOINTS]
        return [name.upper() for name in names]
    except (InputError, ValueError, LookupError, TypeError, AttributeError):
        return []


def _mountpoints(given: list[str]) -> tuple[str, ...]:
    return terms.parse_mountpoints(given, "--mountpoint: ")


def _limit(text: str) -> int | None:
    if text.lower() == "any":
        return None
    if not (re.fullmatch(r"[0-9]{1,7}", text) and 1 <= int(text) <= MOST_CONNECTIONS):
        raise InputError(f"--max-connections: give a number from 1 to {MOST_CONNECTIONS}, or any")
    return int(text)


def _store(config: Path, database: Path | None) -> UserStore:
    """The user store that `--database` names, or else the one in the configuration.

    Only that setting is read: the others may need secrets that this shell does not have.
    """
    if database:
        return UserStore(database)
    try:
        named = tomllib.loads(read_text(config)).get("caster", {}).get("database", DEFAULT_DATABASE)
        return UserStore(config.parent / Path(named).expanduser())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{config}: not valid TOML: {error}") from None
    except (AttributeError, TypeError):
        raise InputError(f"{config}: caster.database: give a file name") from None


def _password(from_stdin: bool) -> str:
    if from_stdin:
        password = decode_text(sys.stdin.buffer.readline()).removeprefix("\ufeff").rstrip("\r\n")
    else:
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    return terms.checked_password(password)
