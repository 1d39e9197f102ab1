"""The route that has the service take up its configuration file again."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, params
from pydantic import BaseModel, Field

from models.errors import InputError
from vrs_server.service.service import Service

_REFUSALS: dict[int | str, dict[str, Any]] = {
    409: {"description": "The service has no configuration file"},
    422: {"description": "A file was refused, and nothing has changed"},
}


class Reloaded(BaseModel):
    """What a reload did in this process."""

    changed: list[str] = Field(description="The settings and streams. Certificates are not listed")
    needs_restart: list[str] = Field(description="Settings that differ, and keep their old value")
    warnings: list[str] = Field(description="What is doubtful in the new settings")


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter()

    @routes.post("/api/v1/reload", dependencies=[operator], responses=_REFUSALS)
    async def reload(request: Request) -> Reloaded:
        """Take up the sources, mountpoints, station list, limits and certificates again."""
        if service.reloader.path is None:
            raise HTTPException(409, "this service was not started from a configuration file")
        # Any web page can have a browser post to loopback, but cannot have it send a token.
        if "origin" in request.headers and not service.config.api.token:
            raise HTTPException(403, "set api.token to reload from a browser")
        try:
            return Reloaded(**(await service.reloader.reload())._asdict())
        except InputError as error:
            raise HTTPException(422, str(error)) from None

    return routes
