"""What an operator may type for an account. Each function raises InputError with the rule."""

import datetime as dt
import re
from collections.abc import Iterable

from models.errors import InputError

MOST_CONNECTIONS = 1_000_000
_MAX_PASSWORD_CHARACTERS = 256


def checked_name(name: str) -> str:
    if not (re.fullmatch(r"[^\s:]{1,64}", name) and name.isprintable()):
        raise InputError("a user name has 1 to 64 printable characters, and no space or colon")
    return name


def checked_password(password: str) -> str:
    if not (0 < len(password) <= _MAX_PASSWORD_CHARACTERS and password.isprintable()):
        raise InputError(f"a password has 1 to {_MAX_PASSWORD_CHARACTERS} printable characters")
    return password


def parse_mountpoints(given: Iterable[str], prefix: str = "") -> tuple[str, ...]:
    """One or more names in upper case. `prefix` goes before an error's text."""
    names = tuple(dict.fromkeys(" ".join(given).upper().replace(",", " ").split()))
    if not (names and all(re.fullmatch(r"[A-Z0-9_.-]+", each) for each in names)):
        raise InputError(f"{prefix}give a bare name, such as VRS")
    return names


def parse_expiry(text: str, prefix: str = "") -> dt.datetime:
    """A time in UTC. A bare day means its last second."""
    try:
        end = dt.datetime.fromisoformat(text)
        if len(text) <= len("2027-03-31"):
            end += dt.timedelta(hours=23, minutes=59, seconds=59)
        # The file holds whole seconds, and a later fraction of the year 9999 would round out of it.
        end = end.replace(microsecond=0)
        return end.astimezone(dt.UTC) if end.tzinfo else end.replace(tzinfo=dt.UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{prefix}give a day such as 2027-03-31, or an ISO time") from None
