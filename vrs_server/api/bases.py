"""Surveyors' own bases: their progress, coordinates and reports.

A base that is kept to some accounts is shown only to those and to the operator.
"""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response, params
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from models import gpstime
from models.observations import Vector
from vrs_server.api.backend import Backend
from vrs_server.api.callers import Basic, Bearer, has_login, identifying
from vrs_server.api.errors import refusals
from vrs_server.api.pacing import paced
from vrs_server.api.placement import (
    LanguageQuery,
    Shift,
    SurveyResult,
    TypedHeight,
    antenna_height_m,
    report_response,
    result_of,
    shift_of,
)
from vrs_server.api.reports import position_of
from vrs_server.api.schema import GpsTime, Position
from vrs_server.survey.own_base_report import (
    earlier_placements,
    placement_to_report,
    rough_placements,
)
from vrs_server.survey.own_base_status import BaseState, BaseStatus, EventKind
from vrs_server.survey.report import Language

_Name = Annotated[str, Path(max_length=100, description="That of the base's stream")]
_LOGIN_OPTIONAL: dict[str, Any] = {"security": [{}]}
_STRANGER = ""  # no account has this name


class RoughSpan(BaseModel):
    """A time for which a base told one rough position, and the shift for that time's points."""

    start: GpsTime = Field(description="When it first told that position")
    end: GpsTime = Field(description="When it last told it")
    shift: Shift = Field(description="For the points measured in that time")


class OwnBaseEvent(BaseModel):
    """A change in a base's coordinates, or in the trust in them."""

    time: GpsTime = Field(description="In the GPS time scale")
    kind: EventKind = Field(description="What happened")
    detail: str = Field(description="The figures or the cause, in English")
    shift_m: Vector | None = Field(description="East, north and up, from the coordinates before")


class OwnBase(BaseModel):
    """The state of one base of a source with `survey = true`."""

    mountpoint: str = Field(description="That of its stream")
    code: str | None = Field(description="Its code as a rover's master, while it can be one")
    state: BaseState = Field(description="Only a base that is `placed` serves rovers")
    detail: str = Field(description="The reason for `state`, in English")
    private: bool = Field(description="It is kept to some accounts")
    in_network: bool = Field(description="False if it serves only the rovers near it, alone")
    position: Position | None = Field(description="For a map: it may be tens of metres off")
    observed_s: float = Field(description="By the survey in progress")
    latest: SurveyResult | None = Field(description="The survey in progress")
    adopted: SurveyResult | None = Field(description="The coordinates in force, or being checked")
    adopted_at: GpsTime | None = Field(description="In the GPS time scale")
    rough: list[RoughSpan] = Field(description="Oldest first. Empty if the told position wanders")
    earlier: list[SurveyResult] = Field(description="Where it stood before, newest first")
    events: list[OwnBaseEvent] = Field(description="Newest first")


def router(backend: Backend, operator: params.Depends) -> APIRouter:
    routes = APIRouter(prefix="/api/v1/bases", responses=refusals(401, 429, 503))
    identify = identifying(backend.service, operator)

    async def anyone(request: Request, bearer: Bearer, basic: Basic) -> str | None:
        """As `identify`, but whoever is neither the operator nor gives a login is a stranger."""
        try:
            return await identify(request, bearer, basic)
        except HTTPException:
            if has_login(request):
                raise
            return _STRANGER

    caller = Depends(anyone)

    async def shown(user: str | None, mountpoint: str | None = None) -> list[BaseStatus]:
        found = await backend.bases(mountpoint)
        return [base for base in found if user is None or not base.users or user in base.users]

    async def find(mountpoint: str, user: str | None) -> BaseStatus:
        if not (found := await shown(user, mountpoint)):
            raise HTTPException(404, "mountpoint: there is no such base, or it needs your login")
        return found[0]

    @routes.get("", openapi_extra=_LOGIN_OPTIONAL)
    async def bases(
        user: Annotated[str | None, caller], language: LanguageQuery = "en"
    ) -> list[OwnBase]:
        """The own bases. One that is kept to some accounts is shown to those and the operator."""
        return [_described(base, language) async for [base] in paced(await shown(user), 1)]

    @routes.get("/{mountpoint}", responses=refusals(404), openapi_extra=_LOGIN_OPTIONAL)
    async def base(
        mountpoint: _Name, user: Annotated[str | None, caller], language: LanguageQuery = "en"
    ) -> OwnBase:
        """One base's progress and coordinates."""
        return _described(await find(mountpoint, user), language)

    @routes.get(
        "/{mountpoint}/report",
        response_class=HTMLResponse,
        responses=refusals(404, 409),
        openapi_extra=_LOGIN_OPTIONAL,
    )
    async def base_report(
        mountpoint: _Name,
        user: Annotated[str | None, caller],
        language: LanguageQuery = "en",
        typed_height: Annotated[TypedHeight, Query(alias="antenna_height_m")] = None,
        earlier: Annotated[int, Query(ge=0, description="1 is the place before this one")] = 0,
    ) -> Response:
        """The printable report of the coordinates in force, or else of the survey in progress."""
        found = await find(mountpoint, user)
        if earlier > len(found.earlier):
            raise HTTPException(404, f"earlier: the base has {len(found.earlier)} earlier places")
        placed = earlier_placements(found)[earlier - 1] if earlier else placement_to_report(found)
        if placed is None:
            raise HTTPException(409, f"mountpoint: the base has no solution yet; {found.detail}")
        if (height_m := antenna_height_m(typed_height)) is not None:
            placed = replace(placed, eccentricity_m=(0.0, 0.0, height_m))
        return report_response(placed, language)

    return routes


def _described(base: BaseStatus, language: Language) -> OwnBase:
    reported = placement_to_report(base)
    latest = base.latest if base.adopted else reported
    return OwnBase(
        mountpoint=base.mountpoint,
        code=base.code,
        state=base.state,
        detail=base.detail,
        private=bool(base.users),
        in_network=base.is_in_network,
        position=position_of(base.position_m) if base.position_m else None,
        observed_s=base.observed_s,
        latest=result_of(latest, language) if latest else None,
        adopted=result_of(reported, language) if base.adopted and reported else None,
        adopted_at=gpstime.to_calendar(round(base.adopted_s)) if base.adopted_s else None,
        rough=[
            RoughSpan(
                start=gpstime.to_calendar(round(told.from_s)),
                end=gpstime.to_calendar(round(told.until_s)),
                shift=shift,
            )
            for told, placed in rough_placements(base)
            if (shift := shift_of(placed))
        ],
        earlier=[result_of(each, language) for each in earlier_placements(base)],
        events=[
            OwnBaseEvent(
                time=gpstime.to_calendar(round(each.time_s)),
                kind=each.kind,
                detail=each.text,
                shift_m=each.shift_m,
            )
            for each in reversed(base.events)
        ],
    )
