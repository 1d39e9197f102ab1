"""What the console's map is drawn on: the land, and the expected error over it."""

import functools
import gzip
import zlib
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from vrs_server import outline
from vrs_server.api.backend import Backend
from vrs_server.api.error_grid import Area, ErrorGrid


def router(backend: Backend) -> APIRouter:
    routes, (plain, packed) = APIRouter(), _outline()
    headers = {
        "ETag": f'W/"{zlib.crc32(plain):x}"',
        "Cache-Control": "no-cache",
        "Vary": "Accept-Encoding",
        "X-Content-Type-Options": "nosniff",
    }

    @routes.get("/api/v1/coverage")
    async def coverage(area: Annotated[Area, Query()]) -> ErrorGrid:
        """The expected error that a rover would have now, on a grid."""
        return await backend.coverage(area)

    @routes.get("/console/outline.json", include_in_schema=False)
    async def land(request: Request) -> Response:
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(None, 304, headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, "application/json")
        return Response(plain, 200, headers, "application/json")

    return routes


@functools.cache
def _outline() -> tuple[bytes, bytes]:
    """The file as it is, and compressed."""
    plain = outline.FILE.read_bytes()
    return plain, gzip.compress(plain, 4)
