"""The saved state's file: read before the start, resumed from, and kept up to date.

It is written every 30 s and at a stop. At the start the ports open, and the core runs through it
after waiting up to 10 s for the downloaded ANTEX file; until then no rover is served. A file that
is damaged, of another version, ahead of the clock or over 200 s behind the first live epoch gives a
cold start. Some other file that has its name is left alone.
"""

import asyncio
import contextlib
import hashlib
import logging
from pathlib import Path
from typing import NoReturn

from models.ephemeris import GlonassEphemeris, KeplerEphemeris
from models.errors import InputError
from models.formats.atomic import atomic_write
from ntrip.client import Endpoint
from vrs_server.clock import wall_clock_s
from vrs_server.engine.station import Station
from vrs_server.offload import in_thread
from vrs_server.products import ProductStore
from vrs_server.recording.recent_input import RecentInput
from vrs_server.recording.resumption import LONGEST_GAP_S
from vrs_server.recording.saved_state import (
    LARGEST_BYTES,
    SavedState,
    SavedStation,
    is_saved_state,
    unpack,
)
from vrs_server.service.runner import Runner
from vrs_server.service.sources import Sources

log = logging.getLogger(__name__)

SAVE_EVERY_S = 30.0
_PRODUCTS_WAIT_S, _LOOK_EVERY_S = 10.0, 0.05
_CLOSING_S = 5.0
_EPHEMERIS_AGE_S = 2 * 3600.0


class Restart:
    """Keeps the network's recent input in a file. Nothing is written until `run` is running."""

    def __init__(self, path: Path, runner: Runner, sources: Sources, store: ProductStore) -> None:
        self._path, self._runner, self._sources, self._store = path, runner, sources, store
        self._recent = runner.recent = RecentInput(runner.core)
        self._state, self._problem = self._read(), ""
        self._is_due = asyncio.Event()

    @property
    def has_state(self) -> bool:
        """Whether there is a saved state that `run` has yet to try."""
        return self._state is not None

    def save_soon(self) -> None:
        """Save without waiting for the usual time, as when the stations have changed."""
        self._is_due.set()

    async def run(self) -> NoReturn:
        """Resume, and then save now and then and when cancelled. Start it before any data comes."""
        state, self._state = self._state, None
        if state and (state := self._adopt(state)):
            await self._resume(state)
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._is_due.wait(), SAVE_EVERY_S)
                self._is_due.clear()
                await self._save(self._snapshot())
        finally:
            state = self._snapshot()  # at once, since the streams are being released
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._save(state), _CLOSING_S)

    def _read(self) -> SavedState | None:
        try:
            with self._path.open("rb") as stream:
                return unpack(stream.read(LARGEST_BYTES))
        except FileNotFoundError:
            return None
        except OSError as error:
            cause = f"cannot be read: {error.strerror}"
        except InputError as error:
            cause = str(error)
        log.warning("%s: %s; the network starts cold", self._path, cause)
        return None

    def _adopt(self, state: SavedState) -> SavedState | None:
        """The part of it that comes from streams which we still have, with those opened again."""
        if not 0 <= (age_s := wall_clock_s() - state.time_s) <= LONGEST_GAP_S:
            when = f"{age_s:,.0f} s old" if age_s > 0 else "ahead of the clock"
            log.info("%s: is %s; the network starts cold", self._path, when)
            return None
        stations = []
        for saved in state.stations:
            if station := self._station_for(saved):
                stations.append(saved.model_copy(update={"code": station.code}))
                self._recent.start_from(station, saved.epochs)
            else:
                log.info("%s: its stream is not among the sources now", saved.code)
        return state.model_copy(update={"stations": stations}) if stations else None

    def _station_for(self, saved: SavedStation) -> Station | None:
        for station, upstream in self._sources.upstreams.items():
            if _digest(upstream.endpoint) == saved.stream and not upstream.source.survey:
                return station
        for selector in self._sources.selectors:
            is_its = _digest(selector.source.endpoint(saved.mountpoint)) == saved.stream
            if (
                is_its
                and saved.listed_m
                and (new := selector.reopen(saved.mountpoint, saved.listed_m))
            ):
                return new.station
        return None

    async def _resume(self, state: SavedState) -> None:
        log.info("resuming %d stations from %s", len(state.stations), self._path)
        self._runner.begin_resumption(state)
        # An antenna calibration that came later would restart every arc.
        for _ in range(round(_PRODUCTS_WAIT_S / _LOOK_EVERY_S)):
            if self._store.bundles.keys() >= set(state.products):
                break
            await asyncio.sleep(_LOOK_EVERY_S)
        while self._runner.is_running_in:
            self._runner.step_resumption()
            await asyncio.sleep(0)

    async def _save(self, state: SavedState | None) -> None:
        if state is None:
            return
        try:
            await in_thread(self._write, state)
            self._problem = ""
        except InputError as error:
            if str(error) != self._problem:
                log.warning("%s; a restart would be cold", error)
            self._problem = str(error)

    def _snapshot(self) -> SavedState | None:
        upstreams = self._sources.upstreams
        # A stream that has been released must not be opened again.
        wanted = [station for station, each in upstreams.items() if each.is_wanted]
        if not (kept := self._recent.epochs(wanted, wall_clock_s() - LONGEST_GAP_S)):
            return None
        first_s = min(epochs[0].time_s for epochs in kept.values())
        pool = self._store.products.orbits.broadcast.since(first_s - _EPHEMERIS_AGE_S)
        return SavedState(
            stations=[
                SavedStation(
                    code=station.code,
                    stream=_digest(upstreams[station].endpoint),
                    mountpoint=upstreams[station].endpoint.mountpoint,
                    listed_m=upstreams[station].promised_m,
                    epochs=epochs,
                )
                for station, epochs in kept.items()
            ],
            products=[name for name, each in self._store.bundles.items() if each.antennas],
            kepler=[each for each in pool if isinstance(each, KeplerEphemeris)],
            glonass=[each for each in pool if isinstance(each, GlonassEphemeris)],
        )

    def _write(self, state: SavedState) -> None:
        with contextlib.suppress(OSError), self._path.open("rb") as stream:
            if not is_saved_state(stream.read(64)):
                raise InputError(f"{self._path}: is some other file, and is left alone")
        with atomic_write(self._path) as stream:
            stream.write(state.pack())


def _digest(endpoint: Endpoint) -> str:
    address = f"{endpoint.host.lower()}:{endpoint.port}/{endpoint.mountpoint}"
    return hashlib.sha256(address.encode()).hexdigest()[:16]
