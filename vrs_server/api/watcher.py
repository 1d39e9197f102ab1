"""Looks at the service once a second, for its events, its history and the recent fixed shares."""

import asyncio
import contextlib
import logging
import math
import time
from typing import NoReturn

from models.errors import InputError
from vrs_server.api import reports
from vrs_server.api.events import KEPT_OF_STRANGERS, Event, EventLog, Kind, events_of
from vrs_server.engine.station import Station
from vrs_server.history.journal import Journal
from vrs_server.history.shares import RecentShares
from vrs_server.history.store import Store
from vrs_server.history.tally import ANY_STATION, Ending, Observed, Standing
from vrs_server.offload import in_thread
from vrs_server.service.health import LONGEST_START_S, StationState
from vrs_server.service.service import Service
from vrs_server.version import __version__

log = logging.getLogger(__name__)

SAVE_EVERY_S = 30.0
_CLOSING_S = 5.0


class Watcher:
    """What the API knows of the service's past."""

    def __init__(self, service: Service) -> None:
        self.journal = Journal(Store(None), LONGEST_START_S)
        self.event_log = EventLog(service, lambda event: self.journal.batch.events.append(event))
        self.shares = RecentShares()
        self._service, self._counted_s = service, -math.inf

    async def run(self) -> None:
        """Watch until cancelled. A caster node has no stations, and asks ingest for all this."""
        if not self._service.has_sources:
            return
        few = {Kind.UNKNOWN_MOUNTPOINT.value: KEPT_OF_STRANGERS}
        self.journal.store = Store(self._service.history_file, few)
        self.event_log.events.extend(await in_thread(self._earlier_events))
        self.event_log.add(Kind.SERVICE_STARTED, "service", f"vrs-server {__version__}")
        try:
            await asyncio.gather(self._keep_looking(), self._keep_saving())
        finally:
            self.event_log.add(Kind.SERVICE_STOPPED, "service", None)
            self._count_baselines()
            self.journal.end(Ending.STOPPED)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.journal.save(), _CLOSING_S)

    def _earlier_events(self) -> list[Event]:
        try:
            return events_of(self.journal.store.events())
        except InputError as error:
            log.warning("%s", error)
            return []

    async def _keep_looking(self) -> NoReturn:
        while True:
            try:
                self.look()
            except Exception:  # one failure must not end the polling
                log.exception("could not look at the service")
            await asyncio.sleep(1.0)

    async def _keep_saving(self) -> NoReturn:
        """Apart from the looks, since a slow disk must not pass for a stall of the service."""
        while True:
            try:
                await self.journal.save()
            except Exception:
                log.exception("could not store the history")
            await asyncio.sleep(SAVE_EVERY_S)

    def look(self) -> None:
        service = self._service
        seen = {station.code: self._observe(station) for station in reports.public(service)}
        verdict = service.readiness()
        standing = Standing.ONLINE if verdict.is_ready else Standing.OFFLINE
        seen[ANY_STATION] = Observed(standing, verdict.detail.partition("; ")[2] or None)
        self.journal.look(seen, int(time.time()))
        if service.clock() - self._counted_s >= SAVE_EVERY_S:
            self._count_baselines()
        self.event_log.look()

    def _observe(self, station: Station) -> Observed:
        state = self._service.health.state_of(station)
        upstream = self._service.sources.upstream_of(station)
        if state is StationState.OFFLINE:
            return Observed(Standing.OFFLINE, reports.problem_of(station, upstream))
        if state is StationState.EPHEMERIDES:
            return Observed(Standing.ONLINE)
        if state is not StationState.ONLINE or station.latest is None:
            return Observed(Standing.IDLE)
        if station.exclusion:
            return Observed(Standing.OFFLINE, station.exclusion)
        latency_s = upstream.stream.timeliness.latency_s if upstream else None
        return Observed(Standing.ONLINE, None, latency_s, len(station.latest.sky.sats))

    def _count_baselines(self) -> None:
        self._counted_s, now_s = self._service.clock(), int(time.time())
        baselines = self._service.core.network.baselines.values()
        for baseline, counts in self.shares.note(baselines, self._counted_s).items():
            if not any(station.users for station in baseline.stations):
                codes = [station.code for station in baseline.stations]
                self.journal.batch.count_baseline(codes, counts, now_s)
