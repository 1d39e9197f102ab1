"""CPTEC's weather forecasts: the fields that the delays need, kept as small zenith grids.

Each forecast hour comes from the latest run that has it, so a run that is half published is used
as far as it goes.

The fields are fetched by HTTP Range, at the offsets in the `.inv` beside each file. A server that
ignores Range is read once through. Runs up to three days old are tried.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from models import gpstime
from models.errors import InputError
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.grib import wanted_field
from models.formats.zenith_grids import read_zenith_grids, write_zenith_grid
from models.region import Region
from vrs_server.config.addresses import Address, expand
from vrs_server.downloads.cache import Entry, Origin, examine, file_name
from vrs_server.downloads.supply import HOUR_S, Supply, save
from vrs_server.downloads.transfer import Fetcher, Span, Version
from vrs_server.offload import in_child, in_thread
from vrs_server.products import Bundle

_OLDEST_RUN_S = 3 * gpstime.DAY_S
_MOST_FAULTS = 3  # each may cost tens of megabytes, and their cause is likely the same
_INTEGRATION_S = 900.0
_INVENTORY_LINE = re.compile(r"[\d.]+:(\d{1,15}):[dD]=(\d{8,14}):")


def wanted_spans(inventory: bytes, run_s: float) -> list[Span]:
    """The byte ranges of the needed GRIB fields by a wgrib inventory, adjacent ones joined."""
    run = f"{gpstime.to_calendar(run_s):%y%m%d%H}"
    wanted: dict[int, bool] = {}
    for line in inventory.decode("latin-1").strip().splitlines():
        if not (match := _INVENTORY_LINE.match(line)):
            raise InputError("its .inv is no wgrib inventory, or is cut short")
        if run not in match[2][:10]:
            raise InputError(f"its .inv is of another run, {match[2]}")
        # Fields that share a message share an offset.
        wanted[int(match[1])] = wanted.get(int(match[1]), False) or wanted_field(line)
    starts = sorted(wanted)
    spans: list[Span] = []
    for index, start in enumerate(starts):
        if wanted[start]:
            first = spans.pop()[0] if spans and spans[-1][1] == start else start
            spans.append((first, starts[index + 1] if index + 1 < len(starts) else None))
    if not spans:
        raise InputError("its .inv lists no height, temperature or humidity")
    return spans


class Weather(Supply):
    """Downloads GRIB forecasts, and caches a grid of zenith delays for each forecast hour."""

    NAME = "weather"

    async def _renew(self) -> None:
        settings = self._downloads.weather
        step_s = settings.step_h * HOUR_S
        last = math.ceil((self._now_s() + settings.ahead_h * HOUR_S) / step_s)
        async with self._fetching(settings) as fetcher:
            for step in range(int(self._now_s() // step_s), last + 1):
                if len(self._faults) < _MOST_FAULTS:
                    await self._obtain(fetcher, float(step * step_s))

    async def _obtain(self, fetcher: Fetcher, valid_s: float) -> None:
        for run_s in self._newer_runs_s(valid_s):
            faults: list[str] = []
            for template in self._downloads.weather.addresses:
                address = expand(template, run_s, valid_s)
                with self._trying(address, faults):
                    return await self._take(fetcher, address, run_s, valid_s)
            self._faults += faults[:1]
        return None

    def _newer_runs_s(self, valid_s: float) -> Iterator[float]:
        every_s, now_s = self._downloads.weather.run_every_h * HOUR_S, self._now_s()
        held = self._held(valid_s)
        oldest_s = max(now_s - _OLDEST_RUN_S, held.origin.issued_s if held else 0.0)
        run_s = min(now_s, valid_s) // every_s * every_s
        while run_s > oldest_s:
            yield run_s
            run_s -= every_s

    async def _take(self, fetcher: Fetcher, address: Address, run_s: float, valid_s: float) -> None:
        inventory, _ = await fetcher.whole(address.with_suffix(".inv"), Version())
        spans = await in_thread(wanted_spans, inventory or b"", run_s)
        fields = await fetcher.spans(address, spans)
        region = self._store.settings.region
        origin = Origin(
            name=file_name(address.with_suffix(".zenith").name),
            source=str(address),
            time_s=valid_s,
            updated_s=self._now_s(),
            valid_until_s=valid_s,
            issued_s=run_s,
            recipe=str(region),
        )
        async with self._workplace(file_name(address.name)) as grib:
            path = grib.with_name(origin.name)
            await in_thread(save, grib, fields)
            await in_child(partial(_integrate, grib, valid_s, region, path), _INTEGRATION_S)
            await in_thread(lambda: self._add_to_cache(path, origin, self._load(examine(path)[0])))

    def _load(self, file: InputFile) -> Bundle:
        """Only check that the file can be read. `_combine` makes one model of all the hours."""
        read_zenith_grids([file])
        return Bundle()

    def _combine(self, entries: Sequence[Entry]) -> Bundle:
        files = [file for entry in reversed(entries) for file in find_inputs(entry.path)]
        return self._store.load(files, self._store.settings.region, strict=True)

    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]:
        # An extra hour, for the engine to fade out of.
        oldest_s = self._now_s() - (self._downloads.weather.step_h + 1) * HOUR_S
        region = str(self._store.settings.region)
        return [e for e in entries if e.origin.time_s >= oldest_s and e.origin.recipe == region]


def _integrate(grib: Path, valid_s: float, region: Region, out: Path) -> None:
    """Integrate a GRIB file to zenith delays, and write them to `out`. Runs in a child process."""
    file, _ = examine(grib)
    file.require(Kind.GRIB)
    grid, *others = read_zenith_grids([file], region=region)
    if others or len(grid.times_s) > 1 or abs(grid.times_s[0] - valid_s) > 60:
        found, promised = gpstime.to_text(grid.times_s[0]), gpstime.to_text(valid_s)
        raise InputError(f"holds the weather of {found}, not that of {promised} alone")
    grib.unlink()
    write_zenith_grid(out, grid)
