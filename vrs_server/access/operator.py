"""The guard of the API routes that name or locate rovers, or change the service.

With a token, they answer only to it, on loopback too. Without one, they answer only on loopback, to
requests whose `Host` is loopback and that have no forwarding header. That keeps out DNS rebinding
and most reverse proxies, but not one that rewrites `Host` and adds no header.
"""

import hmac
import re
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ntrip.limits import is_loopback
from vrs_server.config.listeners import ApiConfig

_PROXY_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def operator_only(settings: Callable[[], ApiConfig]) -> Callable[..., Awaitable[None]]:
    """A FastAPI dependency that admits only the operator.

    A configured token is always required, on loopback too. Without one, only local requests pass.
    """

    async def check(request: Request, bearer: _Bearer) -> None:
        if (config := settings()).token:
            given = bearer.credentials if bearer else ""
            if not hmac.compare_digest(given.encode(), config.token.get_secret_value().encode()):
                detail = "send the operator token as `Authorization: Bearer TOKEN`"
                raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        elif not (is_loopback(config.host) and _is_local(request)):
            raise HTTPException(403, "set api.token to see rovers from another machine")

    return check


def from_own_page(settings: Callable[[], ApiConfig]) -> Callable[[Request], Awaitable[None]]:
    """A FastAPI dependency that refuses what another site's page has a browser send.

    Such a page cannot send the token. But without a token, the operator is whoever is on loopback,
    as is every page in the operator's browser. Behind a proxy, which needs a token, the Host header
    may not be the one that the browser sent.
    """

    async def check(request: Request) -> None:
        origin, host = request.headers.get("origin"), request.headers.get("host")
        is_foreign = origin is not None and origin != f"{request.url.scheme}://{host}"
        site = request.headers.get("sec-fetch-site", "same-origin")
        if site != "same-origin" or (is_foreign and not settings().token):
            raise HTTPException(403, "Origin: only this service's own console may change accounts")

    return check


def _is_local(request: Request) -> bool:
    """Whether the request names a loopback host and shows no sign of a proxy.

    The peer's address is not enough: a reverse proxy, or a web page whose name was rebound to
    loopback, also connects locally.
    """
    host = re.sub(r":\d+$", "", request.headers.get("host", "")).strip("[]")
    return is_loopback(host) and not any(name in request.headers for name in _PROXY_HEADERS)
