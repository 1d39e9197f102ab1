"""The base class of the downloaded products: updating the cache, and putting it in force."""

import abc
import contextlib
import dataclasses
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from pathlib import Path
from typing import ClassVar

from models import gpstime
from models.errors import InputError
from models.formats.files import InputFile, find_inputs
from models.gpstime import DAY_S
from vrs_server.config.downloads import DownloadsConfig, ProductConfig
from vrs_server.downloads.cache import Cache, Entry, Origin, examine
from vrs_server.downloads.transfer import AbsentError, Fetcher
from vrs_server.offload import in_thread
from vrs_server.products import Bundle, ProductStore, log_losses

HOUR_S = 3600
_log = logging.getLogger(__name__)


class Supply(abc.ABC):
    """Keeps one product up to date, with the product store in step with the cache.

    A failure is reported in `error`, and never raised.
    """

    NAME: ClassVar[str]

    def __init__(
        self, downloads: DownloadsConfig, store: ProductStore, now_s: Callable[[], float]
    ) -> None:
        self.entries: list[Entry] = []
        """The cache entries in force, the newest first."""
        self.error: str | None = None
        self._downloads, self._store, self._now_s = downloads, store, now_s
        self._cache = Cache(downloads.folder, self.NAME)
        self._loaded: dict[str, Bundle] = {}
        self._faults: list[str] = []
        self._absence = ""

    @abc.abstractmethod
    async def _renew(self) -> None:
        """Store what is new in the cache, and note in `_faults` what went wrong."""

    @abc.abstractmethod
    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]: ...

    def _shortfall(self) -> str | None:
        """Why the entries are not enough, if they are not."""
        if not self.entries:
            return "none is at hand"
        until_s = self.entries[0].origin.valid_until_s
        if until_s is not None and until_s < self._now_s():
            return f"ran out at {gpstime.to_text(until_s)}"
        return None

    def _load(self, file: InputFile) -> Bundle:
        # A download that was cut can be fetched again, unlike a record that its producer spoilt.
        bundle = self._store.load([file], self._store.settings.region, strict=True)
        log_losses(bundle)
        return bundle

    def _combine(self, entries: Sequence[Entry]) -> Bundle:
        return Bundle.joined(map(self._bundle_of, entries))

    def _bundle_of(self, entry: Entry) -> Bundle:
        return self._loaded[entry.folder.name]

    def _today_s(self) -> float:
        return self._now_s() // DAY_S * DAY_S

    def _held(self, time_s: float) -> Entry | None:
        """The entry in force for that `Origin.time_s`, if there is one."""
        return next((entry for entry in self.entries if entry.origin.time_s == time_s), None)

    async def restore(self) -> None:
        """Put the cached files in force, without asking any server."""
        self._faults = []
        await self._guarded(self._follow_cache)
        self._conclude(self._faults)

    async def update(self) -> None:
        """Fetch or compute what is new, put it in force, and set `error`."""
        await self._guarded(self._follow_cache)  # another process may have changed it
        self._faults, self._absence = [], ""
        await self._guarded(self._renew)
        await self._guarded(self._follow_cache)
        causes = self._faults[:1]
        if shortfall := self._shortfall():
            causes = [shortfall, *(causes or [self._absence])]
        self._conclude([*causes, await in_thread(lambda: self._cache.trouble)])

    def _conclude(self, causes: Sequence[str | None]) -> None:
        error = " ".join("; ".join(filter(None, causes)).split()) or None
        if error and error != self.error:
            _log.warning("%s: %s", self.NAME, error)
        self.error = error

    async def _guarded(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            await step()
        except (InputError, OSError) as error:
            self._faults.append(str(error))
        except Exception as error:  # a fault of ours in one product must not stop the service
            _log.exception("%s: internal error", self.NAME)
            self._faults.append(f"internal error: {type(error).__name__}: {error}")

    async def _follow_cache(self) -> None:
        entries = await in_thread(self._read_cache)
        names = [entry.folder.name for entry in entries]
        if names != [entry.folder.name for entry in self.entries]:
            bundle = await in_thread(self._combine, entries)
            await in_thread(self._store.before_install, bundle)
            self._store.install(self.NAME, bundle)
            if entries:
                _log.info("%s: on %s", self.NAME, entries[0].origin.name)
        self.entries, self._loaded = entries, {name: self._loaded[name] for name in names}

    def _read_cache(self) -> list[Entry]:
        found, faults = self._cache.entries()
        sound: dict[float, Entry] = {}
        for entry in found:
            try:
                file = entry.verified()  # each time: maps and grids are read again later
                if entry.folder.name not in self._loaded:
                    self._loaded[entry.folder.name] = self._load(file)
                sound.setdefault(entry.origin.time_s, entry)
            except InputError as error:
                faults.append(self._cache.set_aside(entry.folder, error))
        kept = self._worth_keeping(list(sound.values()))
        for entry in found:
            if entry not in kept:
                self._cache.remove(entry.folder)
        self._cache.sweep()
        for fault in faults:
            _log.warning("%s: %s", self.NAME, fault)
        self._faults += faults
        return kept

    @contextlib.asynccontextmanager
    async def _fetching(self, settings: ProductConfig) -> AsyncIterator[Fetcher]:
        fetcher = await in_thread(Fetcher, settings.timeout_s, settings.max_megabytes)
        async with contextlib.aclosing(fetcher):
            yield fetcher

    @contextlib.contextmanager
    def _trying(self, source: object, faults: list[str]) -> Iterator[None]:
        """Notes why a source gave nothing, so that the next one can be tried."""
        try:
            yield
        except AbsentError as error:
            self._absence = self._absence or f"{source}: {error}"
        except InputError as error:
            faults.append(f"{source}: {error}")

    @contextlib.asynccontextmanager
    async def _workplace(self, name: str) -> AsyncIterator[Path]:
        """A path at which to build a new file. It is removed unless it is added to the cache."""
        folder = await in_thread(self._cache.workplace)
        try:
            yield folder / name
        except InputError as error:
            # The folder is about to go, and the caller names the source instead.
            cause = str(error).replace(f"{folder}{os.sep}", "").removeprefix(name)
            raise InputError(cause.lstrip(":, ")) from None
        finally:
            await in_thread(self._cache.remove, folder)

    def _add_to_cache(self, path: Path, origin: Origin, bundle: Bundle) -> None:
        entry = self._cache.commit(path.parent, origin, examine(path)[1])
        held = self._loaded.setdefault(entry.folder.name, bundle)
        files = find_inputs(entry.path)  # it was read in the workplace, which is gone
        held.readings = [dataclasses.replace(each, files=files) for each in held.readings]


class DailyMaps(Supply):
    """VTEC maps of past days. Only the forecast reads them, so the engine is given nothing."""

    def _load(self, file: InputFile) -> Bundle:
        return Bundle()

    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]:
        kept_s = self._downloads.ionex.history_days * DAY_S
        return [each for each in entries if each.origin.time_s > entries[0].origin.time_s - kept_s]

    def _shortfall(self) -> str | None:
        # Yesterday's maps come during the morning.
        late = self.entries and self.entries[0].origin.time_s < self._today_s() - 2 * DAY_S
        return "the maps of the last two days are missing" if late else super()._shortfall()


def save(path: Path, content: bytes) -> None:
    """Write a file and sync it to disk. Raises OSError."""
    try:
        with path.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        # Not an InputError: the next address would meet the same disk.
        raise OSError(f"{path.parents[1]}: cannot be written: {error.strerror}") from None
