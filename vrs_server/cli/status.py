"""`status`: what a running service says of itself."""

import datetime as dt
import json
import ssl
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from models.errors import InputError
from models.formats.text import read_text
from ntrip.text import one_line
from vrs_server.cli.terminal import say, table
from vrs_server.config import Config
from vrs_server.config.errors import explain_setting, explain_syntax
from vrs_server.config.listeners import ApiConfig

if TYPE_CHECKING:
    import httpx

NOT_READY = 3
"""The exit status when it is not ready. 1 is any error, and 2 a mistake in the options."""
_TIMEOUT_S = 10.0
_OWN_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def status(
    config: Annotated[
        Path | None, typer.Option(help="The service's configuration. vrs.toml by default.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="Its API, instead of --config.")] = None,
    token: Annotated[
        str | None, typer.Option(envvar="VRS_TOKEN", help="The operator token.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the API's answers.")] = False,
) -> None:
    """Show a running service's state. Exits with 1 if it is unreachable, 3 if it is not ready.

    Only the count of fixed rovers needs the token, which the configuration can also supply. With
    --config, HTTPS accepts only the configured certificate; with --url, the system's authorities or
    SSL_CERT_FILE. No proxy is used.
    """
    if config and url:
        raise InputError("give --config or --url, not both")
    tls = ssl.create_default_context()
    if url is None:
        api = _api_section(config or Path("vrs.toml"))
        url, token = _address(api), token or (api.token and api.token.get_secret_value()) or None
        if api.tls_certificate:
            tls = _trusting(api.tls_certificate)
    answers = _ask(url, token, tls)
    try:
        lines, ready = list(_describe(answers)), answers["status"]["ready"]
    except (LookupError, TypeError, ValueError):
        raise InputError("the answer is not that of this version of vrs-server") from None
    say(json.dumps(answers, indent=2) if as_json else "\n".join(map(one_line, lines)))
    if not ready:
        raise typer.Exit(NOT_READY)


def _api_section(path: Path) -> ApiConfig:
    """Read only the `[api]` settings that a client needs: others may need secrets that we lack."""
    text = read_text(path)
    try:
        section = tomllib.loads(text).get("api", {})
    except (ValueError, RecursionError) as error:
        cause = (
            explain_syntax(error, text) if isinstance(error, ValueError) else "nested too deeply"
        )
        raise InputError(f"{path}: not valid TOML: {cause}") from None
    if not isinstance(section, dict):
        raise InputError(f"{path}: api: must be a section")
    address = {key: section[key] for key in ("host", "port") if key in section}
    try:
        api = Config.model_validate({"api": address}).api
    except ValidationError as error:
        raise InputError(f"{path}: {explain_setting(error, Config)}") from None
    try:
        token = ApiConfig(token=section.get("token")).token
    except ValidationError:  # such as a variable that is not set: most of the state needs no token
        token = None
    named = section.get("tls_certificate")
    certificate = path.parent / Path(str(named)).expanduser() if named else None
    return api.model_copy(update={"token": token, "tls_certificate": certificate})


def _address(api: ApiConfig) -> str:
    if not api.port:
        raise InputError("api.port is 0, so the port is not known; give --url")
    host, scheme = _OWN_ADDRESS.get(api.host, api.host), "https" if api.tls_certificate else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{api.port}"


def _trusting(certificate: Path) -> ssl.SSLContext:
    """A TLS context that trusts only the service's own certificate.

    The host name is not checked, since it is rarely the address that the service listens on.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    text = read_text(certificate)
    first = text[text.find(ssl.PEM_HEADER) :].partition(ssl.PEM_FOOTER)[0] + ssl.PEM_FOOTER
    try:
        context.load_verify_locations(cadata=first)
    except (ssl.SSLError, TypeError):
        raise InputError(f"{certificate}: not a PEM certificate") from None
    return context


def _ask(url: str, token: str | None, tls: ssl.SSLContext) -> dict[str, Any]:
    import httpx  # slow to import, and few commands need it

    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
        is_usable = base.scheme in ("http", "https") and base.host and not base.userinfo
    except (httpx.InvalidURL, ValueError):
        is_usable = False
    if not is_usable or not 0 < (base.port or 1) < 65_536:
        raise InputError("--url: give an address such as http://127.0.0.1:8000, without a login")
    # `serve` prints the address of the status route, so that is what gets pasted.
    base = base.copy_with(path=base.path.partition("/api/v1")[0], query=None, fragment=None)
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise InputError("--token: only printable ASCII can be sent, with no space at either end")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        with httpx.Client(
            base_url=base, headers=headers, verify=tls, timeout=_TIMEOUT_S, trust_env=False
        ) as client:
            answers = {"status": client.get("api/v1/status").raise_for_status().json()}
            for route in ("stations", "network", "models"):
                reply = client.get(f"api/v1/{route}")
                # A caster node that is cut off from ingest has only its status to give.
                answers[route] = (
                    None if reply.status_code == 503 else reply.raise_for_status().json()
                )
            return answers | {"rovers_fixed": _rovers_fixed(client, bool(token))}
    except httpx.HTTPStatusError as error:
        code = error.response.status_code
        cause = "the token is wrong or missing" if code == 401 else f"it answers HTTP {code}"
    except httpx.HTTPError as error:
        cause = f"unreachable: {one_line(str(error)) or type(error).__name__}"
    except ValueError:
        cause = "not a vrs-server"
    raise InputError(f"{base}: {cause}")


def _rovers_fixed(client: "httpx.Client", has_token: bool) -> int | None:
    reply = client.get("api/v1/rovers", params={"fixed": "true", "limit": 0})
    if reply.status_code in (403, 503) or (reply.status_code == 401 and not has_token):
        return None
    return int(reply.raise_for_status().headers.get("X-Total-Count", ""))


def _describe(answers: dict[str, Any]) -> Iterator[str]:
    own, network, fixed = answers["status"], answers["network"], answers["rovers_fixed"]
    # An earlier release lacks the fields that are read with `get`.
    verdict = "ready" if own["ready"] else "NOT READY: no station is online"
    verdict = "ready, standing by" if own.get("standing_by") else verdict
    verdict += "".join(f"; {cause}" for cause in own.get("readiness", "").split("; ")[1:])
    uptime = dt.timedelta(seconds=round(own["uptime_s"]))
    yield f"vrs-server {own['version']}, {own['origin']} data, up {uptime}: {verdict}"
    fixes = "fixes need the operator token" if fixed is None else f"{fixed} report a fix"
    yield f"Rovers    {own['rovers']} connected, {own['rovers_served']} served, {fixes}"
    yield f"Stations  {own['stations_online']} of {own['stations']} online"
    if network and network["enabled"]:
        resolved = sum(baseline["resolved"] for baseline in network["edges"])
        index = "".join(f", I95 {hour['i95_ppm']} ppm" for hour in network["i95"][-1:])
        yield f"Network   {resolved} of {len(network['edges'])} baselines resolved{index}"
    if count := own.get("unknown_mountpoint_requests"):
        last = f", lately {name!r}" if (name := own["last_unknown_mountpoint"]) else ""
        yield f"Refused   {count} requests for an unknown mountpoint{last}"
    for node in own["nodes"]:
        yield f"Node      {node['name']}: {node['rovers']} rovers"
    for product in answers["models"]["products"] if answers["models"] else ():
        state = f"renewed {product['updated']}" if product["updated"] else "none yet"
        failure = f"; FAILING: {product['error']}" if product["error"] else ""
        yield f"Product   {product['product']}: {state}{failure}"
    yield from (f"PROBLEM   {own[key]}" for key in own if key.endswith("_problem") and own[key])
    if own.get("needs_restart"):
        yield f"RESTART   is needed for {', '.join(own['needs_restart'])}"
    if answers["stations"]:
        yield ""
        heading = "STATION", "STATE", "LATENCY", "SATELLITES", "ROVERS", "PROBLEM"
        yield from table([heading, *map(_station, answers["stations"])])


def _station(station: dict[str, Any]) -> tuple[str, ...]:
    online, stream = station["online"], station["stream"]
    latency_s = stream["latency_s"] if stream and stream["connected"] else None
    return (
        station["code"],
        station.get("state", "online" if online else "offline"),
        "-" if latency_s is None else f"{latency_s:.2f} s",
        str(len(station["satellites"])) if online else "-",
        str(station["rovers"]),
        station["problem"] or station["warning"] or "",
    )
