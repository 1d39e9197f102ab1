"""One product's files on disk, as `FOLDER/v1/PRODUCT/YYYYMMDDHH-DIGEST/{FILE,origin.json}`.

An entry is built in a folder of its own and renamed into place, so it is whole or absent, and
two processes can share a cache. Only folders with names made here are ever removed.

A damaged entry is renamed, kept for a week, and fetched again. If the folder cannot be written,
updates go on in a temporary one.
"""

import contextlib
import hashlib
import re
import secrets
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from models import gpstime
from models.errors import InputError
from models.formats.atomic import atomic_write, move
from models.formats.files import InputFile, find_inputs
from vrs_server.downloads.transfer import Version

_FORMAT = "v1"
_ORIGIN = "origin.json"
_ENTRY = re.compile(r"\d{10}-[0-9a-f]{12}")
_LEFTOVERS_S = {"unfinished-*": gpstime.DAY_S, "damaged-*": gpstime.WEEK_S}
_MOST_UNPACKED_BYTES = 400_000_000


class Origin(BaseModel):
    """The content of `origin.json`: where a cached file came from, and its GPS times."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: str
    source: str
    time_s: float
    """The issue's start, the day or the forecast hour. The cache keeps one file for each."""
    updated_s: float
    valid_until_s: float | None = None
    issued_s: float = 0.0
    """The start of the model run, for a weather forecast."""
    recipe: str = ""
    """What a computed file depends on, so that it is made again when that changes."""
    version: Version = Version()


@dataclass(frozen=True, slots=True)
class Entry:
    """One cached file: its folder and its origin."""

    folder: Path
    origin: Origin

    @property
    def path(self) -> Path:
        return self.folder / self.origin.name

    def verified(self) -> InputFile:
        """The file, once its digest is checked against its folder's name. Raises InputError."""
        file, digest = examine(self.path)
        if not self.folder.name.endswith(digest):
            raise InputError(f"{self.path}: has changed since it was stored")
        return file


def file_name(published: str) -> str:
    """A published name without the characters that Windows forbids in a file's."""
    return re.sub(r'[<>:"\\|?*]', "_", published)


def examine(path: Path) -> tuple[InputFile, str]:
    """The file and a digest of its plain content, which packing it again does not change."""
    file, *others = find_inputs(path)
    if others:
        raise InputError(f"{path}: the archive holds more than one file")
    digest, size_bytes = hashlib.sha256(), 0
    with file.open() as stream:
        while block := stream.read(1 << 20):
            digest.update(block)
            size_bytes += len(block)
            if size_bytes > _MOST_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to over {_MOST_UNPACKED_BYTES / 1e6:g} MB")
    return file, digest.hexdigest()[:12]


class Cache:
    """One product's cache on disk. Every method may block."""

    def __init__(self, root: Path, product: str) -> None:
        self._home = root / _FORMAT / product
        self._spare: tempfile.TemporaryDirectory[str] | None = None
        self._undeletable: set[Path] = set()
        self._refusal = ""

    def entries(self) -> tuple[list[Entry], list[str]]:
        """The entries, newest first, and a message for each damaged one that was set aside."""
        entries, faults = [], []
        for folder in self._folders("*"):
            if _ENTRY.fullmatch(folder.name) and folder not in self._undeletable:
                try:
                    origin = Origin.model_validate_json((folder / _ORIGIN).read_bytes())
                    entries.append(Entry(folder, origin))
                except (OSError, ValidationError):
                    faults.append(self.set_aside(folder, f"{folder / _ORIGIN}: cannot be read"))
        entries.sort(key=lambda entry: (-entry.origin.time_s, -entry.origin.updated_s))
        return entries, faults

    @property
    def trouble(self) -> str | None:
        """A warning while an entry is in a temporary folder, and would not survive a restart."""
        if self._spare and any(Path(self._spare.name).iterdir()):
            return f"{self._home}: cannot be written: {self._refusal}; using a temporary folder"
        return None

    def workplace(self) -> Path:
        """A new folder to build an entry in; a temporary one if the cache cannot be written."""
        name = f"unfinished-{secrets.token_hex(4)}"
        try:
            (self._home / name).mkdir(parents=True)
        except OSError as error:
            self._refusal = error.strerror or str(error)
            self._spare = self._spare or tempfile.TemporaryDirectory(prefix="vrs-server-")
            (Path(self._spare.name) / name).mkdir(parents=True)
            return Path(self._spare.name) / name
        return self._home / name

    def commit(self, workplace: Path, origin: Origin, digest: str) -> Entry:
        """Turn a folder from `workplace` into an entry, replacing any other for the same time."""
        hour = f"{gpstime.to_calendar(origin.time_s):%Y%m%d%H}"
        entry = Entry(workplace.with_name(f"{hour}-{digest}"), origin)
        known = entry.folder.exists()
        if known:
            move(workplace / origin.name, entry.path)
        with atomic_write((entry.folder if known else workplace) / _ORIGIN) as stream:
            stream.write(origin.model_dump_json(indent=1).encode())
        if not known:
            move(workplace, entry.folder)
        for path in entry.folder.iterdir():
            if path.name not in (origin.name, _ORIGIN):  # the same content, by an earlier name
                path.unlink(missing_ok=True)
        self._undeletable.discard(entry.folder)
        for other in self._folders(f"{hour}-*"):
            if other != entry.folder and _ENTRY.fullmatch(other.name):
                self.remove(other)
        return entry

    def remove(self, folder: Path) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            self._undeletable.add(folder)

    def set_aside(self, folder: Path, cause: object) -> str:
        """Keeps a damaged entry for a week, to be looked at. Gives the message for it."""
        try:
            folder.rename(folder.with_name(f"damaged-{folder.name}-{secrets.token_hex(2)}"))
        except OSError:
            self._undeletable.add(folder)
        return f"set aside a damaged file of the cache: {cause}"

    def sweep(self) -> None:
        """Remove unfinished entries after a day, and damaged ones after a week."""
        for pattern, age_s in _LEFTOVERS_S.items():
            for folder in self._folders(pattern):
                with contextlib.suppress(OSError):
                    if folder.stat().st_mtime < time.time() - age_s:
                        shutil.rmtree(folder)

    def _folders(self, pattern: str) -> list[Path]:
        found: list[Path] = []
        for place in [self._home, *([Path(self._spare.name)] if self._spare else [])]:
            with contextlib.suppress(OSError):
                found += place.glob(pattern)
        return found
