"""Who is calling, on the routes that take the operator or a rover's own login."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request, params
from fastapi.security import HTTPAuthorizationCredentials, HTTPBasic, HTTPBearer

from ntrip.request import parse_login
from ntrip.roles import Verdict
from vrs_server.service.service import Service


class _NamedBasic(HTTPBasic):
    """Names a rover's login in the OpenAPI description. It is read as the caster reads it."""

    async def __call__(self, request: Request) -> None:  # type: ignore[override]
        return None


Basic = Annotated[None, Depends(_NamedBasic(scheme_name="HTTPBasic"))]
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
Identify = Callable[[Request, Bearer, Basic], Awaitable[str | None]]


def identifying(service: Service, operator: params.Depends) -> Identify:
    """A FastAPI dependency that gives a rover's user name, or None for the operator."""
    check = operator.dependency
    assert check is not None

    async def identify(request: Request, bearer: Bearer, basic: Basic) -> str | None:
        if login := _login(request):
            return await _rover(service, *login, request.client.host if request.client else "")
        await check(request, bearer)
        return None

    return identify


def has_login(request: Request) -> bool:
    """Whether the request gives a rover's login, right or wrong."""
    return _login(request) is not None


def _login(request: Request) -> tuple[str, str] | None:
    return parse_login(request.headers.get("authorization", "").encode("latin-1"))


async def _rover(service: Service, name: str, password: str, address: str) -> str:
    """Check a login against the rovers' accounts, and give the user name."""
    verdict = Verdict.BAD_LOGIN
    if service.listener.gate:
        verdict = await service.listener.gate.authenticate(name, password, address)
    if verdict is Verdict.LATER:
        raise HTTPException(429, "Authorization: too many tries; wait", {"Retry-After": "10"})
    if verdict is not Verdict.GRANTED:
        detail = "Authorization: the user or the password is wrong, or the account has expired"
        raise HTTPException(401, detail, {"WWW-Authenticate": 'Basic realm="vrs-server"'})
    return name
