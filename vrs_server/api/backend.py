"""Where the API's routes get their answers."""

from dataclasses import replace
from functools import partial

from vrs_server.api import reports, schema, search
from vrs_server.api.error_grid import Area, ErrorGrid, ErrorGrids
from vrs_server.api.events import Event, EventQuery
from vrs_server.api.points import PointCache, RoverPoints
from vrs_server.api.sky import Sky, Vtec, sky_of, vtec_of
from vrs_server.api.watcher import Watcher
from vrs_server.history import reading
from vrs_server.history.answers import ServiceHistory, Span, StationHistory
from vrs_server.service.service import Service
from vrs_server.survey.own_base_status import BaseStatus


class Backend:
    """Answers the API from this process's state. A cluster's subclasses ask the other nodes.

    A method raises InputError if its answer cannot be had at present.
    """

    def __init__(self, service: Service, node: str | None = None) -> None:
        self.service, self.watcher = service, Watcher(service)
        self._node, self._points = node, PointCache(service.core)
        self._errors = ErrorGrids(service)

    async def status(self) -> schema.Status:
        return reports.status(self.service)

    async def stations(self) -> list[schema.StationStatus]:
        return await reports.stations(self.service)

    async def bases(self, mountpoint: str | None) -> list[BaseStatus]:
        """The own base of that mountpoint, or else all, without the histories that are long."""
        found = self.service.own_bases.statuses(mountpoint)
        return list(map(_without_histories, found)) if mountpoint is None else found

    async def rovers(self, query: search.RoverQuery) -> search.RoverPage:
        return await search.find(self.service, query, self._node)

    async def points(self) -> list[RoverPoints]:
        return [await self._points.read(self._node)]

    async def network(self) -> schema.NetworkStatus:
        return await reports.network(self.service, self.watcher.shares)

    async def models(self) -> schema.Models:
        return reports.models(self.service)

    async def sky(self, code: str) -> Sky | None:
        return sky_of(self.service, code)

    async def vtec(self, ahead_s: int) -> Vtec:
        return await vtec_of(self.service, ahead_s)

    async def events(self, query: EventQuery) -> list[Event]:
        return self.watcher.event_log.find(query)

    async def service_history(self, span: Span) -> ServiceHistory:
        return await self.watcher.journal.read(reading.service_history, span)

    async def station_history(self, span: Span, code: str) -> StationHistory | None:
        """None if no station has that code, and none had it in the span."""
        read = partial(reading.station_history, code=code)
        found = await self.watcher.journal.read(read, span)
        is_known = any(station.code == code for station in reports.public(self.service))
        return found if is_known or (code and found.availability is not None) else None

    async def coverage(self, area: Area) -> ErrorGrid:
        return await self._errors.read(area)


def _without_histories(base: BaseStatus) -> BaseStatus:
    return replace(
        base,
        latest=base.latest and replace(base.latest, history=()),
        adopted=base.adopted and replace(base.adopted, history=()),
        earlier=tuple(replace(each, history=()) for each in base.earlier),
    )
