"""The API's answers for the whole cluster. Ingest puts them together, and nodes ask it."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from pydantic import TypeAdapter

from models.coordinates import from_degrees
from vrs_server.api import schema
from vrs_server.api.backend import Backend
from vrs_server.api.conditions import with_conditions
from vrs_server.api.error_grid import Area, ErrorGrid
from vrs_server.api.events import Event, EventQuery
from vrs_server.api.points import RoverPoints
from vrs_server.api.search import RoverPage, RoverQuery
from vrs_server.api.sky import Sky, Vtec
from vrs_server.cluster.link import Absent, Link
from vrs_server.cluster.peers import Peers
from vrs_server.cluster.refusals import share_refusals
from vrs_server.core.rovers import RoverState
from vrs_server.history.answers import ServiceHistory, Span, StationHistory
from vrs_server.service.service import Service
from vrs_server.survey.own_base_status import BaseStatus

_Report = TypeVar("_Report")
_ROVERS, _POINTS = TypeAdapter(RoverPage), TypeAdapter(list[RoverPoints])
_VTEC, _EVENTS = TypeAdapter(Vtec), TypeAdapter(list[Event])
_SKY: TypeAdapter[Sky | None] = TypeAdapter(Sky | None)
_STATIONS = TypeAdapter(list[schema.StationStatus])
_ERRORS = TypeAdapter(ErrorGrid)
_BASES = TypeAdapter(list[BaseStatus])
_NETWORK, _MODELS = TypeAdapter(schema.NetworkStatus), TypeAdapter(schema.Models)
_SPAN: TypeAdapter[Span] = TypeAdapter(Span)
_AVAILABILITY = TypeAdapter(ServiceHistory)
_STATION_HISTORY: TypeAdapter[StationHistory | None] = TypeAdapter(StationHistory | None)


class _MemberBackend(Backend):
    def __init__(self, service: Service, link: Link, peers: Peers) -> None:
        super().__init__(service, service.config.cluster.node)
        self._link, self._peers = link, peers
        share_refusals(service.listener.refusals, link, peers, self._node)

    async def status(self) -> schema.Status:
        status, name = await super().status(), self.service.config.cluster.node
        nodes = [schema.Node(name=name, rovers=status.rovers, rovers_served=status.rovers_served)]
        for each in (peer.presence for peer in self._peers.alive()):
            nodes.append(schema.Node(name=each.node, rovers=each.rovers, rovers_served=each.served))
        status.node, status.nodes = name, sorted(nodes, key=lambda node: node.name)
        status.rovers = sum(node.rovers for node in nodes)
        status.rovers_served = sum(node.rovers_served for node in nodes)
        status.cluster_problem = self._link.problem
        return status


class IngestBackend(_MemberBackend):
    """The API backend at ingest: its own stations and models, and every node's rovers."""

    async def stations(self) -> list[schema.StationStatus]:
        stations, peers = await super().stations(), self._peers.alive()
        for station in stations:
            station.rovers += sum(peer.presence.by_master.get(station.code, 0) for peer in peers)
        return stations

    async def rovers(self, query: RoverQuery) -> RoverPage:
        """A page of all nodes' rovers. They are asked in turn, so only its rows are built."""
        page = await super().rovers(query)
        for peer in sorted(self._peers.alive(), key=lambda peer: peer.presence.node):
            offset, limit = max(query.offset - page.total, 0), query.limit - len(page.rovers)
            rest = query.model_copy(update={"offset": offset, "limit": limit})
            with contextlib.suppress(Absent):  # it has just died, and its rovers with it
                answer = await self._link.ask(peer.presence.run, _rovers_topic(rest))
                theirs = _ROVERS.validate_json(answer)
                page.total += theirs.total
                page.rovers += await with_conditions(self.service, theirs.rovers)
        for rover in page.rovers:  # only ingest knows the stations that it could open
            if rover.state is RoverState.OUTSIDE and self.service.sources.covers(
                from_degrees(rover.lat_deg or 0.0, rover.lon_deg or 0.0, 0.0)
            ):
                rover.state = RoverState.NO_STATION
        return page

    async def points(self) -> list[RoverPoints]:
        runs = [peer.presence.run for peer in self._peers.alive()]
        lists = await asyncio.gather(super().points(), *map(self._points_of, runs))
        return [points for each in lists for points in each]

    async def report(self, topic: str) -> bytes | None:
        """The JSON answer to a caster node's API request, or None for an unknown topic."""
        name, _, argument = topic.partition(" ")
        match name:
            case "rovers":
                query = RoverQuery.model_validate_json(argument)
                return _ROVERS.dump_json(await self.rovers(query))
            case "points":
                return _POINTS.dump_json(await self.points())
            case "sky":
                return _SKY.dump_json(await self.sky(argument))
            case "vtec":
                return _VTEC.dump_json(await self.vtec(int(argument)))
            case "coverage":
                return _ERRORS.dump_json(await self.coverage(Area.model_validate_json(argument)))
            case "events":
                wanted = EventQuery.model_validate_json(argument or "{}")
                return _EVENTS.dump_json(await self.events(wanted))
            case "availability":
                history = await self.service_history(_SPAN.validate_python(argument))
                return _AVAILABILITY.dump_json(history)
            case "station-history":
                span, _, code = argument.partition(" ")
                found = await self.station_history(_SPAN.validate_python(span), code)
                return _STATION_HISTORY.dump_json(found)
            case "stations":
                return _STATIONS.dump_json(await self.stations())
            case "bases":
                return _BASES.dump_json(await self.bases(argument or None))
            case "network":
                return _NETWORK.dump_json(await self.network())
            case "models":
                return _MODELS.dump_json(await self.models())
        return None

    async def _points_of(self, run: str) -> list[RoverPoints]:
        try:
            return _POINTS.validate_json(await self._link.ask(run, "points"))
        except Absent:  # it has died since it was last heard, and its rovers with it
            return []


class CasterBackend(_MemberBackend):
    """The API backend of a caster node, which asks ingest for all but the status."""

    def __init__(
        self, service: Service, link: Link, peers: Peers, problem: Callable[[], str | None]
    ) -> None:
        super().__init__(service, link, peers)
        self._problem = problem
        link.answer(peers.run_id, self._answer)

    async def status(self) -> schema.Status:
        status = await super().status()
        status.cluster_problem = status.cluster_problem or self._problem()
        return status

    async def stations(self) -> list[schema.StationStatus]:
        return await self._ask("stations", _STATIONS)

    async def bases(self, mountpoint: str | None) -> list[BaseStatus]:
        return await self._ask(f"bases {mountpoint or ''}", _BASES)

    async def rovers(self, query: RoverQuery) -> RoverPage:
        return await self._ask(_rovers_topic(query), _ROVERS)

    async def points(self) -> list[RoverPoints]:
        return await self._ask("points", _POINTS)

    async def sky(self, code: str) -> Sky | None:
        return await self._ask(f"sky {code}", _SKY)

    async def vtec(self, ahead_s: int) -> Vtec:
        return await self._ask(f"vtec {ahead_s}", _VTEC)

    async def events(self, query: EventQuery) -> list[Event]:
        return await self._ask(f"events {query.model_dump_json(exclude_defaults=True)}", _EVENTS)

    async def service_history(self, span: Span) -> ServiceHistory:
        return await self._ask(f"availability {span}", _AVAILABILITY)

    async def station_history(self, span: Span, code: str) -> StationHistory | None:
        return await self._ask(f"station-history {span} {code}", _STATION_HISTORY)

    async def coverage(self, area: Area) -> ErrorGrid:
        return await self._ask(f"coverage {area.model_dump_json()}", _ERRORS)

    async def network(self) -> schema.NetworkStatus:
        return await self._ask("network", _NETWORK)

    async def models(self) -> schema.Models:
        return await self._ask("models", _MODELS)

    async def _ask(self, topic: str, form: TypeAdapter[_Report]) -> _Report:
        return form.validate_json(await self._link.ask("ingest", topic))

    async def _answer(self, topic: str) -> bytes | None:
        """Answer ingest's request for this node's own rovers."""
        name, _, argument = topic.partition(" ")
        if name == "rovers":
            return _ROVERS.dump_json(await super().rovers(RoverQuery.model_validate_json(argument)))
        return _POINTS.dump_json(await super().points()) if name == "points" else None


def _rovers_topic(query: RoverQuery) -> str:
    return f"rovers {query.model_dump_json(exclude_defaults=True)}"
