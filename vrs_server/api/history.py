"""The rovers' past: their sessions, also as a CSV download, and the tries that were refused."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, params
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from models.errors import InputError
from ntrip.connection import Ending
from ntrip.gga import GgaProblem
from vrs_server.access.history import Archive, Selection, Visit, pages, select
from vrs_server.access.refusals import RefusalQuery, Refused
from vrs_server.access.spreadsheet import HEADER, csv_rows
from vrs_server.access.timeline import Fix, read_spans
from vrs_server.api.errors import fault
from vrs_server.api.pacing import paced
from vrs_server.service.service import Service

_TIME = "A day such as 2027-03-31, or an ISO time; UTC by default"
_User = Annotated[str | None, Query(max_length=64, description="Only this account's")]
_Since = Annotated[str | None, Query(description=_TIME)]
_Until = Annotated[str | None, Query(description=f"{_TIME}. Not included")]


class Span(BaseModel):
    """A part of a session in which the rover's state stayed the same."""

    fix: Fix = Field(description="What the rover had")
    start_s: float = Field(description="Seconds after connecting")
    end_s: float = Field(description="Seconds after connecting")


class Session(BaseModel):
    """One connection of a rover."""

    user: str = Field(description="The account, or on an anonymous caster the name that was sent")
    mountpoint: str = Field(description="The mountpoint that it used")
    node: str | None = Field(description="The cluster's node that served it")
    user_agent: str = Field(description="The first 64 characters of its NTRIP client's name")
    connected_at: dt.datetime = Field(description="When it connected")
    duration_s: float = Field(description="From connecting until it was last seen")
    closed: bool = Field(description="If not, it is open or its process died, and a minute behind")
    ending: Ending | None = Field(description="Why it ended, if that is known")
    gga_problem: GgaProblem | None = Field(description="Why its last GGA gave no position")
    epochs_sent: int = Field(description="How many epochs of corrections it was sent")
    epochs_fixed: int = Field(description="Sent while its latest GGA said RTK fixed")
    first_fix_s: float | None = Field(description="From connecting to its first RTK-fixed GGA")
    timeline: list[Span] = Field(description="To 2 s. Empty if an older release kept the session")


class Sessions(BaseModel):
    """The newest sessions that match."""

    kept: bool = Field(description="Whether this service keeps a history")
    sessions: list[Session] = Field(description="Newest first")


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter(dependencies=[operator])

    def archive() -> Archive | None:
        return service.listener.history.archive if service.listener.history else None

    @routes.get("/api/v1/refusals")
    async def refusals(query: Annotated[RefusalQuery, Query()]) -> list[Refused]:
        """Who got no stream since the start, and why. Newest first."""
        return await service.listener.refusals.find(query)

    @routes.get("/api/v1/sessions", responses={503: {"description": "The history cannot be read"}})
    async def sessions(
        user: _User = None,
        since: _Since = None,
        until: _Until = None,
        limit: Annotated[int, Query(ge=1, le=200, description="The most to give")] = 20,
    ) -> Sessions:
        """The connections that began in a span, newest first, with their fix timelines."""
        selection, kept = replace(_selection(user, since, until), newest=limit), archive()
        slices = paced(await kept.page(selection) if kept else (), 4)
        found = [_session(visit) async for some in slices for visit in some]
        return Sessions(kept=kept is not None, sessions=found)

    @routes.get(
        "/api/v1/history.csv",
        response_class=StreamingResponse,
        responses={
            200: {"content": {"text/csv": {"schema": {"type": "string"}}}},
            404: {"description": "This service keeps no history"},
            503: {"description": "The history cannot be read at present"},
        },
    )
    async def history(
        user: _User = None, since: _Since = None, until: _Until = None
    ) -> StreamingResponse:
        """The connections that began in a span, oldest first. Fixes are as the GGAs report.

        The file is UTF-8 with a byte order mark. Its columns are:

        - `user`, `mountpoint`, `node`, `connected_utc`, `last_seen_utc`, `duration_s`
        - `closed`: `no` while it is open, or if its process died
        - `bytes_sent`, `epochs_sent`: corrections, without the overhead of NTRIP and TLS
        - `epochs_fixed_by_gga`, `fixed_share_by_gga`: sent while its latest GGA said RTK fixed
        - `first_fix_s`: from connecting to the first such GGA
        """
        selection = _selection(user, since, until)
        if (kept := archive()) is None:
            raise HTTPException(404, "this service keeps no history")
        batches = pages(kept, selection)
        try:  # read before the status line is sent, so that a failure can still be a 503
            first: list[Visit] = await anext(batches, [])
        except InputError as error:
            raise HTTPException(503, str(error)) from None

        async def body() -> AsyncIterator[bytes]:
            yield HEADER + csv_rows(first)
            # A later fault breaks the connection, so that a part never passes for the whole.
            async for visits in batches:
                yield await asyncio.to_thread(csv_rows, visits)

        headers = {
            "Content-Disposition": 'attachment; filename="history.csv"',
            "Cache-Control": "no-store",
        }
        return StreamingResponse(body(), media_type="text/csv", headers=headers)

    return routes


def _selection(user: str | None, since: str | None, until: str | None) -> Selection:
    try:
        return select(user, since, until)
    except InputError as error:
        field, _, cause = str(error).partition(": ")
        raise fault(("query", field), cause) from None


def _session(visit: Visit) -> Session:
    duration_s = round(max(visit.seen_unix_s - visit.connected_unix_s, 0.0), 1)
    spans = read_spans(visit.timeline, duration_s)
    return Session(
        user=visit.user,
        mountpoint=visit.mountpoint,
        node=visit.node or None,
        user_agent=visit.user_agent,
        connected_at=dt.datetime.fromtimestamp(visit.connected_unix_s, dt.UTC),
        duration_s=duration_s,
        closed=visit.closed,
        ending=Ending(visit.ending) if visit.ending else None,
        gga_problem=GgaProblem(visit.gga_problem) if visit.gga_problem else None,
        epochs_sent=visit.epochs_sent,
        epochs_fixed=visit.epochs_fixed,
        first_fix_s=visit.first_fix_s,
        timeline=[Span(fix=fix, start_s=start_s, end_s=end_s) for fix, start_s, end_s in spans],
    )
