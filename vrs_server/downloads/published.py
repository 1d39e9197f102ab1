"""Products that are used as they are published: orbits, navigation, IONEX and ANTEX.

- Orbits: the newest ultra-rapid issue and the one before. ESA's, which is out first, gives way to
  the IGS's of the same hour. It fails if the newest starts over 36 h ago.
- Navigation: today's file, or yesterday's until that appears. It fails if its newest ephemeris is
  over 2 h old. BKG's file from streams has no Klobuchar terms, so the last two days are searched
  for a file that has them; finding none is no failure.
- IONEX: the best maps of each past day. It fails if neither of the last two days is there. They
  only train the forecast, and never reach the engine.
- ANTEX: refused if it spoils an antenna that the file held has sound, or has lost a tenth of its
  antennas. If it really did, delete the cache's `antex` folder.

A file must arrive whole, be of the right kind, cover the time that its name promises, and be no
older than the one held. A 404 for an issue that is not out yet is no failure.
"""

import abc
import itertools
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from models import gpstime
from models.errors import InputError
from models.formats.files import InputFile, Kind
from models.gpstime import DAY_S
from vrs_server.config.addresses import Address, expand
from vrs_server.config.downloads import DownloadsConfig
from vrs_server.config.models import Term
from vrs_server.downloads.cache import Entry, Origin, examine, file_name
from vrs_server.downloads.supply import HOUR_S, DailyMaps, Supply, save
from vrs_server.downloads.transfer import Fetcher, Version
from vrs_server.offload import in_thread
from vrs_server.products import Bundle, ProductStore

_ISSUE_EVERY_S = 6 * HOUR_S
_EPHEMERIS_REACH_S = 2 * HOUR_S
_KLOBUCHAR_DAYS = 2  # an older day's terms would expire before today ends

_Accept = Callable[[InputFile, Origin], tuple[Bundle, float | None]]


class Published(Supply):
    """A product that is downloaded, checked and cached without any conversion."""

    @abc.abstractmethod
    def _accept(self, file: InputFile, origin: Origin) -> tuple[Bundle, float | None]:
        """Read a download, giving its content and the GPS time at which its validity ends.

        Raises InputError if it must not replace the file in the cache.
        """

    async def _obtain(
        self,
        fetcher: Fetcher,
        addresses: Sequence[Address],
        time_s: float,
        is_optional: bool = False,
    ) -> bool:
        """Whether some address had a good file for that time, new or unchanged.

        If none had, that is a fault of the product unless the file `is_optional`.
        """
        faults: list[str] = []
        held = self._held(time_s)
        for address in addresses:
            with self._trying(address, faults):
                is_held = held is not None and held.origin.source == str(address)
                known = held.origin.version if held and is_held else Version()
                content, version = await fetcher.whole(address, known)
                if content is not None:
                    await self._take(content, address, time_s, version, self._accept)
                return True
        self._faults += [] if is_optional else faults
        return False

    async def _take(
        self, content: bytes, address: Address, time_s: float, version: Version, accept: _Accept
    ) -> None:
        """Add a download to the cache. Raises InputError if `accept` refuses it."""
        name, now_s = file_name(address.name), self._now_s()
        origin = Origin(
            name=name, source=str(address), time_s=time_s, updated_s=now_s, version=version
        )
        async with self._workplace(name) as path:
            await in_thread(self._admit, path, content, origin, accept)

    def _admit(self, path: Path, content: bytes, origin: Origin, accept: _Accept) -> None:
        if content[:256].lstrip().startswith(b"<"):
            raise InputError("is a web page, not data")
        save(path, content)
        bundle, until_s = accept(examine(path)[0], origin)
        self._add_to_cache(path, origin.model_copy(update={"valid_until_s": until_s}), bundle)


def _require_span(span_s: tuple[float, float], start_s: float, length_s: float) -> None:
    """Raise InputError unless a file covers `length_s` from `start_s`.

    An hour's slack is allowed, since producers differ on whether a span includes its ends.
    """
    if abs(span_s[0] - start_s) > HOUR_S + 60 or span_s[1] < start_s + length_s - HOUR_S - 60:
        first, last, promised = map(gpstime.to_text, (*span_s, start_s))
        raise InputError(f"holds {first} to {last}, not {length_s / HOUR_S:g} h from {promised}")


class Orbits(Published):
    """Ultra-rapid SP3 orbits. An issue is named for the start of its 48 h; 24 are observed."""

    NAME = "orbits"

    async def _renew(self) -> None:
        settings, now_s = self._downloads.orbits, self._now_s()
        start_s = (now_s - DAY_S) // _ISSUE_EVERY_S * _ISSUE_EVERY_S
        held_s = self.entries[0].origin.time_s if self.entries else -math.inf
        async with self._fetching(settings) as fetcher:
            # The issue held is included: a centre further down the list may have published first.
            while start_s >= held_s and start_s > now_s - 2 * DAY_S:
                addresses = [expand(template, start_s) for template in settings.addresses]
                held = self._held(start_s)
                if await self._obtain(fetcher, _better_than(held, addresses), start_s, bool(held)):
                    return
                start_s -= _ISSUE_EVERY_S

    def _accept(self, file: InputFile, origin: Origin) -> tuple[Bundle, float]:
        file.require(Kind.SP3)
        bundle = self._load(file)
        _require_span(bundle.precise[0].span_s, origin.time_s, 2 * DAY_S)
        return bundle, bundle.precise[0].span_s[1]

    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]:
        return entries[:2]  # the one before may have a satellite that the newest lacks

    def _shortfall(self) -> str | None:
        overdue_s = self._now_s() - DAY_S - 2 * _ISSUE_EVERY_S
        late = self.entries and self.entries[0].origin.time_s < overdue_s
        return super()._shortfall() or ("the next issue is overdue" if late else None)


class Navigation(Published):
    """The daily broadcast navigation file, which is fetched again as it grows during the day.

    A file merged from streams, as BKG's of the current day is, has no Klobuchar terms, since RTCM
    does not carry them. A finished day's file that has them is then kept beside it.
    """

    NAME = "navigation"

    def __init__(
        self, downloads: DownloadsConfig, store: ProductStore, now_s: Callable[[], float]
    ) -> None:
        super().__init__(downloads, store, now_s)
        self._refused: dict[tuple[float, str], Version] = {}
        """By day and source, the files that gave no Klobuchar terms, to fetch each only once."""
        self._refused_beside_s = -math.inf

    async def _renew(self) -> None:
        today_s = self._today_s()
        async with self._fetching(self._downloads.navigation) as fetcher:
            for day_s in (today_s, today_s - DAY_S):
                if await self._obtain(fetcher, self._addresses(day_s), day_s) or self._held(day_s):
                    break
            if self._store.settings.ionosphere is Term.AUTO:
                await self._follow_cache()
                await self._find_klobuchar(fetcher, today_s)

    def _addresses(self, day_s: float) -> list[Address]:
        addresses = [expand(template, day_s) for template in self._downloads.navigation.addresses]
        held = self._held(day_s)
        if held and day_s < self._today_s() and self._has_klobuchar(held):
            # Or the first address's file would take its place again, without the terms.
            addresses.sort(key=lambda address: str(address) != held.origin.source)
        return addresses

    async def _find_klobuchar(self, fetcher: Fetcher, today_s: float) -> None:
        """Fetch the latest finished day's file that has the terms, unless one as new is held.

        Finding none is no fault of the ephemerides. The models' report shows what is in force.
        """
        latest_s = self.entries[0].origin.time_s if self.entries else today_s
        if latest_s != self._refused_beside_s:  # one that ended too early to be the latest now does
            self._refused, self._refused_beside_s = {}, latest_s
        for day_s in (today_s - age * DAY_S for age in range(1, _KLOBUCHAR_DAYS + 1)):
            if any(e.origin.time_s >= day_s and self._has_klobuchar(e) for e in self.entries):
                return
            if held := self._held(day_s):
                self._refused[day_s, held.origin.source] = held.origin.version
            for address in self._addresses(day_s):
                version = self._refused.get((day_s, str(address)), Version())
                try:
                    content, version = await fetcher.whole(address, version)
                    if content is not None:
                        await self._take(content, address, day_s, version, self._accept_klobuchar)
                        return
                except InputError:
                    self._refused[day_s, str(address)] = version

    def _has_klobuchar(self, entry: Entry) -> bool:
        return bool(self._bundle_of(entry).klobuchars)

    def _accept_klobuchar(self, file: InputFile, origin: Origin) -> tuple[Bundle, float]:
        bundle, until_s = self._accept(file, origin)
        if not bundle.klobuchars:
            raise InputError("has no Klobuchar terms")
        return bundle, until_s

    def _accept(self, file: InputFile, origin: Origin) -> tuple[Bundle, float]:
        file.require(Kind.RINEX_NAVIGATION)
        bundle, day_s = self._load(file), origin.time_s
        toes_s = [ephemeris.toe_s for ephemeris in bundle.ephemerides]
        if (
            not toes_s
            or not day_s - _EPHEMERIS_REACH_S <= statistics.median(toes_s) <= day_s + DAY_S
        ):
            raise InputError(f"is not the navigation of {gpstime.to_calendar(day_s).date()}")
        held, newest_s = self._held(day_s), self._newest_s(bundle, day_s)
        is_latest = held in self.entries[:1]  # an earlier day's ephemerides are not missed
        if held and is_latest and newest_s < self._newest_s(self._bundle_of(held), day_s):
            raise InputError("is older than the file held")
        return bundle, newest_s + _EPHEMERIS_REACH_S

    def _newest_s(self, bundle: Bundle, day_s: float) -> float:
        """The newest time of ephemeris, ignoring a merged file's stray records from the future."""
        limit_s = min(self._now_s(), day_s + DAY_S) + _EPHEMERIS_REACH_S
        toes_s = (ephemeris.toe_s for ephemeris in bundle.ephemerides)
        return max((toe_s for toe_s in toes_s if toe_s <= limit_s), default=day_s)

    def _combine(self, entries: Sequence[Entry]) -> Bundle:
        # Pooling runs on the event loop, so it is spared the thousands that have expired.
        return super()._combine(entries).since(self._now_s() - 3 * _EPHEMERIS_REACH_S)

    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]:
        # Just after midnight, the new file does not have every satellite yet.
        count = 2 if self._now_s() % DAY_S < 2 * _EPHEMERIS_REACH_S else 1
        with_terms = next(filter(self._has_klobuchar, entries), None)
        return [each for at, each in enumerate(entries) if at < count or each is with_terms]


class Ionex(Published, DailyMaps):
    """Published global ionosphere maps, one file for each past day."""

    NAME = "ionex"

    async def _renew(self) -> None:
        settings, today_s = self._downloads.ionex, self._today_s()
        async with self._fetching(settings) as fetcher:
            for age in range(1, settings.history_days + 1):
                day_s = today_s - age * DAY_S
                addresses = [expand(template, day_s) for template in settings.addresses]
                await self._obtain(fetcher, _better_than(self._held(day_s), addresses), day_s)

    def _accept(self, file: InputFile, origin: Origin) -> tuple[Bundle, None]:
        file.require(Kind.IONEX)
        maps = Supply._load(self, file).maps
        _require_span(maps[0].span_s, origin.time_s, DAY_S)
        return Bundle(), None


def _better_than(held: Entry | None, addresses: list[Address]) -> list[Address]:
    """The addresses listed before the cached file's, since they are in order of quality.

    Files are compared by name, so a mirror of the cached file does not count as better.
    """
    return list(
        itertools.takewhile(lambda a: not held or file_name(a.name) != held.origin.name, addresses)
    )


class Antex(Published):
    """The ANTEX file of antenna calibrations."""

    NAME = "antex"

    async def _renew(self) -> None:
        settings = self._downloads.antex
        async with self._fetching(settings) as fetcher:
            addresses = [expand(template, 0.0) for template in settings.addresses]
            if not await self._obtain(fetcher, addresses, 0.0) and self.entries:
                self._faults.append(self._absence)  # its name is fixed, so a missing file has moved

    def _accept(self, file: InputFile, origin: Origin) -> tuple[Bundle, None]:
        file.require(Kind.ANTEX)
        bundle, held = self._load(file), self._held(0.0)
        # On copies, so that a thousand patterns do not stay in memory.
        damaged = [name for name, each in bundle.antennas.items() if not replace(each).is_sound]
        known = self._bundle_of(held).antennas if held else {}
        # A station must not lose a calibration that it has.
        if any(known[name].is_sound for name in damaged if name in known):
            raise InputError(file.losses.warnings()[0])
        if held and held.origin.source == origin.source:
            new_s, old_s = origin.version.modified_unix_s, held.origin.version.modified_unix_s
            if new_s and old_s and new_s < old_s:
                raise InputError("is older than the file held")
            # ANTEX has no closing line, so a file cut between two antennas looks whole.
            count, before = len(bundle.antennas), len(known)
            if count < 0.9 * before:
                raise InputError(f"has {count} antennas, where the file held has {before}")
        return bundle, None

    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]:
        return entries[:1]
