"""The routes that tell the service's state.

Every route is a coroutine, so it reads that state between epochs and needs no lock.
"""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Query, Response, params
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from vrs_server.api import geojson, schema
from vrs_server.api.backend import Backend
from vrs_server.api.errors import refusals
from vrs_server.api.events import Event, EventQuery
from vrs_server.api.pacing import paced
from vrs_server.api.points import RoverPoints
from vrs_server.api.search import RoverQuery
from vrs_server.api.sky import Sky, Vtec
from vrs_server.history.answers import ServiceHistory, Span, StationHistory

_TOTAL = "X-Total-Count"
_COUNTED: dict[int | str, dict[str, Any]] = {
    200: {"headers": {_TOTAL: {"description": "Matches in all", "schema": {"type": "integer"}}}}
}
_FURTHEST_S = 48 * 3600
_Ahead = Annotated[int, Query(ge=-_FURTHEST_S, le=_FURTHEST_S, description="From the present")]
_Query = Annotated[RoverQuery, Query()]
_Code = Annotated[str, Path(max_length=100, description="The station's code")]
_Span = Annotated[Span, Query(description="The last 24 hours, or the last 7 days")]


class _GeoJson(JSONResponse):
    media_type = "application/geo+json"


def router(backend: Backend, operator: params.Depends) -> APIRouter:
    routes = APIRouter()

    @routes.get("/healthz", responses={503: {"model": schema.Probe}})
    async def health(response: Response) -> schema.Probe:
        """The process is alive: 503 for a minute after one of its tasks has died."""
        problem = backend.service.supervisor.problem
        response.status_code = 503 if problem else 200
        return schema.Probe(ok=not problem, detail=problem or "alive")

    @routes.get("/readyz", responses={503: {"model": schema.Probe}})
    async def readiness(response: Response) -> schema.Probe:
        """Rovers can be served: a station is online, or one would be opened for them."""
        verdict = backend.service.readiness()
        response.status_code = 200 if verdict.is_ready else 503
        return schema.Probe(ok=verdict.is_ready, detail=verdict.detail)

    @routes.get("/api/v1/status")
    async def status() -> schema.Status:
        """The service at a glance."""
        return await backend.status()

    @routes.get("/api/v1/stations", response_model=list[schema.StationStatus])
    async def stations() -> Response:
        """Every real station, online or not."""
        return Response(await _array(await backend.stations()), media_type="application/json")

    @routes.get(
        "/api/v1/stations.geojson",
        response_model=geojson.Features[schema.StationStatus],
        response_class=_GeoJson,
    )
    async def station_features() -> Response:
        """Every real station as a GeoJSON feature, for a GIS."""
        slices = paced(await backend.stations(), 16)
        return await _collection([geojson.of_station(s) async for some in slices for s in some])

    @routes.get("/api/v1/stations/{code}/sky", responses={404: {"description": "No such station"}})
    async def sky(code: _Code) -> Sky:
        """Where the station's usable satellites are."""
        if (found := await backend.sky(code)) is None:
            raise HTTPException(404, "code: no such station")
        return found

    @routes.get(
        "/api/v1/rovers",
        dependencies=[operator],
        response_model=list[schema.RoverStatus],
        responses=_COUNTED,
    )
    async def rovers(query: _Query) -> Response:
        """A page of the connected rovers, and why each gets no data if it does not."""
        page = await backend.rovers(query)
        return Response(
            await _array(page.rovers), 200, {_TOTAL: str(page.total)}, "application/json"
        )

    @routes.get(
        "/api/v1/rovers.geojson",
        dependencies=[operator],
        response_model=geojson.Features[schema.RoverStatus],
        response_class=_GeoJson,
        responses=_COUNTED,
    )
    async def rover_features(query: _Query) -> Response:
        """A page of the connected rovers as GeoJSON features, for a GIS."""
        page = await backend.rovers(query)
        slices = paced(page.rovers, 32)
        response = await _collection([geojson.of_rover(r) async for some in slices for r in some])
        response.headers[_TOTAL] = str(page.total)
        return response

    @routes.get("/api/v1/rovers/points", dependencies=[operator])
    async def points() -> list[RoverPoints]:
        """All rovers, packed for a map, by node. Up to 1 s old for each 1,000 on the node."""
        return await backend.points()

    @routes.get("/api/v1/network")
    async def network() -> schema.NetworkStatus:
        """The baselines between stations, and the ionosphere's activity."""
        return await backend.network()

    @routes.get("/api/v1/models")
    async def models() -> schema.Models:
        """The orbits, atmosphere models and antenna calibrations in force."""
        return await backend.models()

    @routes.get("/api/v1/vtec")
    async def vtec(ahead_s: _Ahead = 0) -> Vtec:
        """The ionosphere model's vertical TEC around the stations, now or at another time."""
        return await backend.vtec(ahead_s)

    @routes.get("/api/v1/events")
    async def events(query: Annotated[EventQuery, Query()]) -> list[Event]:
        """What happened to stations, products and the service, newest first.

        The last 5,000 are kept, also over a restart.
        """
        return await backend.events(query)

    @routes.get("/api/v1/availability", responses=refusals(503))
    async def availability(span: _Span = "day") -> ServiceHistory:
        """When the service itself was down, and how available each station was while it ran."""
        return await backend.service_history(span)

    @routes.get("/api/v1/stations/{code}/history", responses=refusals(404, 503))
    async def station_history(code: _Code, span: _Span = "day") -> StationHistory:
        """A station's outages, latency and satellites, and the fixed shares of its baselines."""
        if (found := await backend.station_history(span, code)) is None:
            raise HTTPException(404, "code: no such station")
        return found

    return routes


async def _array(items: Sequence[BaseModel]) -> str:
    """The items as a JSON array, written in slices. FastAPI would block the loop on a long list."""
    texts = [item.model_dump_json() async for some in paced(items, 32) for item in some]
    return f"[{','.join(texts)}]"


async def _collection(features: Sequence[BaseModel]) -> Response:
    text = f'{{"type":"FeatureCollection","features":{await _array(features)}}}'
    return Response(text, media_type=_GeoJson.media_type)
