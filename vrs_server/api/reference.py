"""The API's OpenAPI description, completed so that the page at /docs is its whole reference."""

import ast
import asyncio
import enum
import inspect
import json
import re
from itertools import pairwise
from typing import Any

from fastapi import APIRouter, FastAPI, Response

from vrs_server.offload import in_thread

OVERVIEW = """\
The state of this service, its history, and jobs on its recordings. Rovers get their corrections
over NTRIP, on another port.

## Who may call

A route is open to anyone, unless it names one of these.

- **The operator** sends `Authorization: Bearer TOKEN`, with the setting `api.token`. If no token is
set, the operator is whoever calls on loopback with no proxy between, and others get a 403.
- **A rover's login** is sent as HTTP Basic, as by `curl -u USER`. It sees only its own jobs, and
the bases that it may use.

## Conventions

- A name ends in its unit: `_m`, `_km`, `_deg`, `_s`, `_h`. A share is from 0 to 1.
- A UTC time ends in `Z`. A GPS time has no zone, and is ahead of UTC by the leap seconds (18 s
since 2017).
- Heights are ellipsoidal, and south and west are negative. ECEF is X, Y and Z in metres.
- Later releases may add routes, fields and values, and remove none.
- In a cluster any node answers for the whole, by asking ingest. Jobs and changes to accounts must
go to ingest itself.

## Refusals

A refusal is JSON with the field `detail`, a sentence that names the cause. In a 422 for a
parameter or a field it is a list instead, with the `loc` and the `msg` of each fault.

- **400, 408, 411, 413**: the body is malformed, has stalled, lacks a `Content-Length`, or is too
large.
- **401**: the token or the login is missing or wrong.
- **403**: the caller is not on loopback and no token is set, or is a page of another site.
- **404**: there is no such thing, or it is not the caller's.
- **409**: the service or the job is not in a state to do this, as when nothing is being recorded.
- **422**: a value cannot be used.
- **429**: too many jobs or wrong logins. Try again after `Retry-After` seconds.
- **503**: the answer cannot be had at present, as when a node cannot reach ingest.
"""

# The first that matches a path is its group.
_GROUPS = {
    "Service": r"/(healthz|readyz|metrics|status|reload)$",
    "History": r"/(events|availability|history)$",
    "Stations and network": r"/(stations|network|coverage|models|vtec)\b",
    "Rovers and accounts": r"/(rovers|sessions|refusals|history\.csv|accounts)\b",
    "Virtual RINEX": r"/(rinex|position)\b",
    "Own bases": r"/(bases|surveys)\b",
    "Other": r"",
}
# Of FastAPI's own schemas for a 422.
_FAULT_FIELDS = {
    "detail": "Each value that cannot be used",
    "loc": "Where it is: `query`, `path` or `body`, and then its name",
    "msg": "What is wrong with it",
    "type": "The kind of fault, for a program",
}


def router(app: FastAPI) -> APIRouter:
    routes, text, building = APIRouter(include_in_schema=False), "", asyncio.Lock()

    @routes.get("/openapi.json")
    async def openapi() -> Response:
        nonlocal text
        async with building:  # it takes long enough to hold up an epoch
            text = text or await in_thread(lambda: json.dumps(described(app)))
        return Response(text, media_type="application/json")

    return routes


def described(app: FastAPI) -> dict[str, Any]:
    """FastAPI's description, with each route's group and the meanings of enumerated values."""
    whole = app.openapi()
    for path, operations in whole["paths"].items():
        group = next(name for name, pattern in _GROUPS.items() if re.search(pattern, path))
        for operation in operations.values():
            operation["tags"] = [group]
    whole["tags"] = [{"name": name} for name in _GROUPS]
    schemas = whole["components"]["schemas"]
    for name in ("HTTPValidationError", "ValidationError"):
        for field, schema in schemas[name]["properties"].items():
            schema["description"] = _FAULT_FIELDS.get(field, "Never sent")
    enums = {tuple(kind): kind for kind in enum.StrEnum.__subclasses__()}
    for schema in schemas.values():
        if kind := enums.get(tuple(schema.get("enum", [None]))):
            schema["x-enum-descriptions"] = _meanings(kind)
    return whole


def _meanings(kind: type[enum.StrEnum]) -> list[str]:
    """The docstring under each member, or nothing. Python keeps them only in the source."""
    found = {}
    for before, after in pairwise(ast.walk(ast.parse(inspect.getsource(kind)))):
        match before, after:
            case ast.Assign([ast.Name(name)]), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return [found.get(member.name, "") for member in kind]
