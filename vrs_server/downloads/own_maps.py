"""The network's own VTEC maps, estimated from each finished day of its recording.

A day that gives no map is tried again only after a restart. The default forecaster then covers only
the nodes that the maps had; the base network covers their whole bounding box, including any gap
between distant stations.
"""

import datetime as dt
from collections.abc import Callable
from functools import partial
from pathlib import Path

from models import gpstime
from models.errors import InputError
from models.formats.ionex_writer import write_regional_ionex
from models.gpstime import DAY_S
from models.ionosphere.regional import estimate_maps
from models.ionosphere.surfaces import Shape
from vrs_server.config.downloads import DownloadsConfig
from vrs_server.downloads.cache import Origin
from vrs_server.downloads.supply import DailyMaps
from vrs_server.offload import in_child, in_thread
from vrs_server.products import Bundle, ProductStore
from vrs_server.recording.hours import list_hours
from vrs_server.recording.playback import prepared_epochs
from vrs_server.vtec.estimate import levelled_arcs

_SETTLING_S = 300.0  # for the day's last records to reach the disk


class OwnMaps(DailyMaps):
    """Estimates an IONEX file from each finished day of the recording."""

    NAME = "own_maps"

    def __init__(
        self,
        downloads: DownloadsConfig,
        store: ProductStore,
        now_s: Callable[[], float],
        recording: Path,
    ) -> None:
        super().__init__(downloads, store, now_s)
        self._recording = recording
        self._refusals: dict[float, str] = {}
        """Why a day gave no map, by its start. A finished day cannot change, so is tried once."""

    async def _renew(self) -> None:
        today_s = (self._now_s() - _SETTLING_S) // DAY_S * DAY_S
        oldest_s = today_s - self._downloads.ionex.history_days * DAY_S
        hours = await in_thread(list_hours, self._recording)
        recorded_s = {hour.start_s // DAY_S * DAY_S for hour in hours}
        days_s = sorted((each for each in recorded_s if oldest_s <= each < today_s), reverse=True)
        if not days_s:
            self._absence = "the recording holds no finished day"
        for day_s in days_s:
            if not self._held(day_s) and day_s not in self._refusals:
                await self._estimate(day_s)
        if days_s and days_s[0] in self._refusals:
            self._faults.append(self._refusals[days_s[0]])

    async def _estimate(self, day_s: float) -> None:
        day, settings = gpstime.to_calendar(day_s).date(), self._downloads.forecast
        name = f"own_{day:%j}0.{day:%y}i"
        try:
            async with self._workplace(name) as path:
                job = partial(_estimate, self._recording, day, settings.surface, path)
                stations = await in_child(job, settings.estimate_timeout_s)
                origin = Origin(
                    name=name,
                    source=f"the recording of {day}, stations: {stations}",
                    time_s=day_s,
                    updated_s=self._now_s(),
                )
                await in_thread(self._add_to_cache, path, origin, Bundle())
        except InputError as error:
            self._refusals[day_s] = f"{day}: {error}"


def _estimate(recording: Path, day: dt.date, surface: Shape, out: Path) -> int:
    """Write one day's IONEX, and give the number of stations used. Runs in a child process."""
    result = estimate_maps(levelled_arcs(prepared_epochs(recording, day)), surface)
    write_regional_ionex(out, result)
    return len(result.stations)
