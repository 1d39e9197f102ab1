"""The rovers' history as a CSV download."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, params
from fastapi.responses import StreamingResponse

from models.errors import InputError
from vrs_server.access.history import Visit, pages, select
from vrs_server.access.spreadsheet import HEADER, csv_rows
from vrs_server.api.errors import fault
from vrs_server.service.service import Service

_TIME = "A day such as 2027-03-31, or an ISO time; UTC by default"


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter(dependencies=[operator])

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
        user: Annotated[str | None, Query(max_length=64)] = None,
        since: Annotated[str | None, Query(description=_TIME)] = None,
        until: Annotated[str | None, Query(description=f"{_TIME}. Not included")] = None,
    ) -> StreamingResponse:
        """The connections that began in a span, oldest first. Fixes are as the GGAs report."""
        try:
            selection = select(user, since, until)
        except InputError as error:
            field, _, cause = str(error).partition(": ")
            raise fault(("query", field), cause) from None
        if (sessions := service.listener.history) is None:
            raise HTTPException(404, "this service keeps no history")
        batches = pages(sessions.archive, selection)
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
