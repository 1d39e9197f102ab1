"""Serves the console's files, under a policy that lets a browser load nothing else."""

from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, HTTPException, Response

from vrs_server.config.listeners import ApiConfig

_FOLDER = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}


def content_policy(config: ApiConfig) -> str:
    """The Content-Security-Policy header: only our own files, and the configured map tiles."""
    tiles = urlsplit(config.tiles_url or "")
    # Leaflet cancels a tile by giving it a blank data: image.
    images = f" data: {tiles.scheme}://{tiles.netloc.replace('{s}', '*')}" if tiles.netloc else ""
    return (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        f"img-src 'self'{images}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )


def router(config: ApiConfig) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    # Read once: no request touches the disk, or names a path on it.
    files = {
        path.relative_to(_FOLDER).as_posix(): (path.read_bytes(), _TYPES[path.suffix])
        for path in _FOLDER.rglob("*")
        if path.suffix in _TYPES
    }
    headers = {
        "Content-Security-Policy": content_policy(config),
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-cache",
    }

    @routes.get("/console/settings.json")
    async def settings() -> dict[str, str | None]:
        return {"tiles_url": config.tiles_url, "tiles_attribution": config.tiles_attribution}

    @routes.get("/console/{name:path}")
    async def file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        content, media_type = files[name]
        return Response(content, 200, headers, media_type)

    @routes.get("/")
    async def page() -> Response:
        return await file("index.html")

    @routes.get("/docs")
    async def api_reference() -> Response:
        return await file("docs.html")

    return routes
