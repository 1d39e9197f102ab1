"""The VTEC forecast, trained again whenever the history gains a day.

A replaced newest day or a changed setting trains it too. A forecast holds for 72 h from its last
map, so it bridges about two days without IONEX. Training runs in a child process of low priority.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from models import gpstime
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.ionex import read_ionex
from models.formats.vtec_model import read_vtec_model, write_vtec_model
from models.ionosphere.forecast import train_forecast
from models.region import Region
from vrs_server.config.downloads import DownloadsConfig, ForecastConfig
from vrs_server.downloads.cache import Entry, Origin, examine
from vrs_server.downloads.supply import Supply
from vrs_server.offload import in_child, in_thread
from vrs_server.products import ProductStore

_LATE_S = 3 * gpstime.DAY_S  # from the start of the newest day: the last two are missing
_FEWEST_DAYS = 2


class Forecast(Supply):
    """Trains the VTEC forecast on the published maps, or on the network's own."""

    NAME = "forecast"

    def __init__(
        self,
        downloads: DownloadsConfig,
        store: ProductStore,
        now_s: Callable[[], float],
        published: Supply | None,
        own: Supply | None,
    ) -> None:
        super().__init__(downloads, store, now_s)
        self._published, self._own = published, own

    def _history(self) -> tuple[list[Entry], bool]:
        """The maps to train on, and whether they are our own.

        The two kinds are never mixed, because their VTEC is offset from each other.
        """
        published, own = (each.entries if each else [] for each in (self._published, self._own))
        if not published:
            return own, True
        newest_s = published[0].origin.time_s
        late = newest_s < self._now_s() - _LATE_S
        if late and len(own) >= _FEWEST_DAYS and own[0].origin.time_s > newest_s:
            return own, True
        return published, False

    async def _renew(self) -> None:
        (history, is_own), settings = self._history(), self._downloads.forecast
        if not history:
            self._absence = "there are no IONEX maps to train on"
            return
        region, day_s = self._store.settings.region, history[0].origin.time_s
        # Final maps that replace rapid ones of days ago can wait for the next day's training.
        recipe = (
            f"{settings.kind} {settings.hidden} {region} {len(history)} {history[0].folder.name}"
        )
        held = self.entries[0] if self.entries else None
        if held and (held.origin.recipe == recipe or held.origin.time_s > day_s):
            return
        name = f"vtec-{gpstime.to_calendar(day_s + gpstime.DAY_S).date()}.json"
        paths = [entry.path for entry in reversed(history)]
        try:
            async with self._workplace(name) as path:
                job = partial(_train, paths, held.path if held else None, settings, region, path)
                until_s = await in_child(job, settings.timeout_s)
                origin = Origin(
                    name=name,
                    source=f"{name}, from own maps" if is_own else name,
                    time_s=day_s,
                    updated_s=self._now_s(),
                    valid_until_s=until_s,
                    recipe=recipe,
                )
                await in_thread(
                    lambda: self._add_to_cache(path, origin, self._load(examine(path)[0]))
                )
        except InputError as error:
            self._faults.append(f"training: {error}")

    def _worth_keeping(self, entries: list[Entry]) -> list[Entry]:
        return entries[:1]


def _train(
    maps: list[Path], last: Path | None, settings: ForecastConfig, region: Region, out: Path
) -> float:
    """Train and write a model, and give the GPS time when it expires. Runs in a child process.

    The model is issued at the last map, so stale maps cannot prolong it.
    """
    model = train_forecast(
        [read_ionex(*find_inputs(path)) for path in maps],
        kind=settings.kind,
        region=region,
        hidden=settings.hidden,
        previous=read_vtec_model(*find_inputs(last)) if last else None,
    )
    write_vtec_model(out, model)
    return model.valid_until_s
