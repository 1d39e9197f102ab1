"""The API's refusals: each names the field and the cause, and repeats no input as it came."""

import re
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException as AnyHttpError

from models.errors import InputError
from vrs_server.config.wording import cause_of
from vrs_server.replay.jobs import BusyError

_SMALL_BODY_BYTES = 4096
_OURS_FOR_THEIRS = {
    HTTPStatus.NOT_FOUND.phrase: "there is no such route; /docs and /openapi.json list them",
    HTTPStatus.METHOD_NOT_ALLOWED.phrase: "this route takes another method; see /docs",
    "There was an error parsing the body": "body: is not JSON in UTF-8",
}


def add_handlers(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def unavailable(request: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 503)

    @app.exception_handler(BusyError)
    async def busy(request: Request, error: BusyError) -> Response:
        return JSONResponse({"detail": str(error)}, 429, {"Retry-After": "60"})

    @app.exception_handler(AnyHttpError)
    async def refused(request: Request, error: AnyHttpError) -> Response:
        detail = _OURS_FOR_THEIRS.get(error.detail, error.detail)
        return JSONResponse({"detail": detail}, error.status_code, error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        faults: dict[tuple[str, ...], dict[str, Any]] = {}
        for each in error.errors():
            # What follows a field's name is the member of a union, and an index is JSON's.
            place = tuple(_plain(part) for part in each["loc"][:2] if isinstance(part, str))
            cause = _plain(cause_of(each))
            if place == ("body",) and each["type"].startswith("model"):
                cause = "must be a JSON object, sent as Content-Type: application/json"
            if place in faults:
                faults[place]["msg"] += f", or {cause.removeprefix('must be ')}"
            else:
                faults[place] = {"loc": place, "msg": cause, "type": each["type"]}
        return JSONResponse({"detail": list(faults.values())}, 422)


def fault(place: tuple[str, ...], cause: object) -> RequestValidationError:
    """The 422 for a value that has the right form and cannot be used, such as `("body", "end")`."""
    return RequestValidationError([{"loc": place, "msg": str(cause), "type": "value_error"}])


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These statuses, as a route's `responses`."""
    return {status: {"description": "Refused; `detail` says why."} for status in statuses}


def body_bytes(request: Request) -> int:
    """The size of the body, before it is read. The server delivers no more than is announced."""
    if "transfer-encoding" in request.headers:
        raise HTTPException(411, "body: send it with a Content-Length")
    return int(request.headers.get("content-length", 0))


class SmallBodyRoute(APIRoute):
    """A route that limits the request's size. FastAPI would read a body of any size."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            if body_bytes(request) > _SMALL_BODY_BYTES:
                raise HTTPException(413, f"body: is over {_SMALL_BODY_BYTES} bytes")
            return await handle(request)

        return guarded


def _plain(text: str) -> str:
    """Without lone surrogates, which a request's JSON can hold and an answer's UTF-8 cannot."""
    return re.sub("[\ud800-\udfff]", "?", text)
