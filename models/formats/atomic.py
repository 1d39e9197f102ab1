"""Output files that are complete or absent."""

import contextlib
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from models.errors import InputError

_PAUSES_S = (0.05, 0.2, 0.5, 1.0)


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, replacing any file at `target`. Raises OSError.

    Windows refuses while either is open, as a virus scanner has each new file for a moment.
    """
    for pause_s in _PAUSES_S if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause_s)
    source.replace(target)


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A binary file that appears as `path` only if the block ends without an exception."""
    try:
        if path.exists() and not path.is_file():
            # A rename would replace the pipe or device itself. A folder fails here, up front.
            with path.open("wb") as out:
                yield out
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
        try:
            with partial.open("xb") as out:
                yield out
            move(partial, target)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
    except OSError as error:
        cause = error.strerror if path.parent.is_dir() else "its folder does not exist"
        if sys.platform == "win32" and isinstance(error, PermissionError):
            cause = f"{cause}; is it open in another program?"
        raise InputError(f"{path}: cannot be written: {cause or error}") from None
