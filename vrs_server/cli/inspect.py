"""`inspect`: what a stream carries, and whether it will do as a reference station."""

import asyncio
import datetime as dt
import itertools
import json
import logging
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from models.errors import InputError
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.station_list import read_stations
from models.positions import parse_llh
from ntrip.gga import MAX_HEIGHT_M
from ntrip.rtcm import message_type
from ntrip.text import one_line
from vrs_server.cli.terminal import run_until_stopped, say
from vrs_server.cli.values import ReadAs
from vrs_server.config.models import ModelsConfig
from vrs_server.inspection.address import looks_like_address, parse_address
from vrs_server.inspection.capture import Capture, LiveCapture, LogCapture
from vrs_server.inspection.census import Census
from vrs_server.inspection.trial import Trial
from vrs_server.products import ProductStore

_EXIT_STATUS = {"fit": 0, "unfit": 3, "undecided": 4}
_JSON_VERSION = 1
_LISTEN_S, _LONGEST_LISTEN_S = 30.0, 3600.0


def inspect(
    # A list, since the parser would quote a surplus argument, with any password in it.
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE|URL",
            help="An RTCM 3 log, ntrip://USER:PASSWORD@HOST:PORT/MOUNTPOINT, ntrips://… or "
            "tcp://HOST:PORT. NTRIP_USER and NTRIP_PASSWORD can hold the login instead.",
        ),
    ],
    seconds: Annotated[
        float | None, typer.Option(help="How much to look at.", show_default="30; all of a log")
    ] = None,
    orbits: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE|URL", help="Navigation, SP3 or RTCM with ephemerides."),
    ] = None,
    llh: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="LAT LON H", help="Sent as GGA, for a VRS mountpoint."),
        ReadAs(parse_llh),
    ] = None,
    date: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="Of a log, also if a stream plays it."),
    ] = None,
    stations: Annotated[Path | None, typer.Option(help="A station list.")] = None,
    revision: Annotated[int, typer.Option(min=1, max=2, help="Of NTRIP.")] = 2,
    ca_file: Annotated[Path | None, typer.Option(help="Certificates to trust for TLS.")] = None,
    messages: Annotated[
        bool, typer.Option("--messages", help="Print each message decoded, before the report.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a stream carries, and whether it will do as a reference station.

    Exits with 0 if it will, 3 if it will not, and 4 if that cannot be told without --orbits.

    It reports the messages and their intervals, the signals, position, antenna, receiver, gaps and
    latency. The verdict is the engine's own, with the default settings. RBMC's stations usually
    need --orbits, which may also be an address, and may be repeated. Each address takes one of the
    account's streams. In an address, write a % of the login as %25.

    It listens for 30 s unless --seconds says otherwise, and Ctrl-C ends that early. The check of
    the position finds errors of tens of metres; centimetres need `stations survey`. For a base that
    pushes, inspect a relay mountpoint of the service.

    It connects once, and exits with 1 if nothing comes for 15 s. The report of --json has a
    `version`, which is 1. An http:// or https:// address is a caster on port 80 or 443.
    """
    # These bring in pyrtcm, which no other command needs.
    from vrs_server.cli.inspect_text import describe
    from vrs_server.inspection.report import contents_of
    from vrs_server.inspection.verdict import judge

    _check(sources, seconds, llh)
    [source], day = sources, date.date() if date else None
    listed = read_stations(stations) if stations else {}
    login = os.environ.get("NTRIP_USER", ""), os.environ.get("NTRIP_PASSWORD", "")
    streams = {
        text: LiveCapture(
            replace(parse_address(text, *login), revision=revision, ca_file=ca_file), day
        )
        for text in (source, *(orbits or ()))
        if looks_like_address(text) and not os.path.exists(text)  # noqa: PTH110, as Path's may raise
    }
    files = [f for text in orbits or () if text not in streams for f in find_inputs(Path(text))]
    store = _store_of(files)
    pool, span_s = store.products.orbits.broadcast, store.products.orbits.span_s()
    others: list[Capture] = [LogCapture(f.path, None, None) for f in files if f.kind is Kind.OTHER]
    near_s = (
        sum(span_s) / 2 if span_s else next((o.reference_s for o in others if o.is_dated), None)
    )
    live = streams.pop(source, None)
    capture: Capture = live or LogCapture(Path(source), day, near_s)
    if stations and capture.code not in listed:
        raise InputError(f"{stations}: has no row for {capture.code}")
    show = _printer(as_json) if messages else lambda frame: None
    if live or streams:
        _listen(live, list(streams.values()), seconds or _LISTEN_S, llh, show)
    for other in (*others, *streams.values()):
        if not Census(other, pool, math.inf).with_ephemeris:
            raise InputError(f"--orbits: {other.name}: has no ephemerides")

    census = Census(capture, pool, math.inf if live else seconds or math.inf)
    if messages and not live:
        for frame, _ in itertools.islice(capture.arrivals(), census.frames):
            show(frame)
    logging.disable(logging.WARNING)  # the report tells what the core would log
    try:
        trial = Trial(capture, census, store.products, listed.get(capture.code))
    finally:
        logging.disable(logging.NOTSET)
    contents = contents_of(capture, census, trial)
    judgement = judge(capture, census, trial, contents)
    if as_json:
        report = {"version": _JSON_VERSION, **asdict(judgement), **asdict(contents)}
        say(json.dumps(report, indent=None if messages else 2))
    else:
        say("\n" * messages + "\n".join(map(one_line, describe(contents, judgement))))
    raise typer.Exit(_EXIT_STATUS[judgement.verdict])


def _check(sources: list[str], seconds: float | None, llh: Sequence[float] | None) -> None:
    if len(sources) > 1:
        raise InputError(
            "give one file or address; ephemerides go after --orbits, and a list after --stations"
        )
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError("--seconds: give a time above zero")
    if llh and not (abs(llh[0]) <= 90 and abs(llh[1]) <= 180 and abs(llh[2]) <= MAX_HEIGHT_M):
        raise InputError(
            "--llh: give a latitude and a longitude in degrees, and a height in metres"
        )


def _store_of(files: list[InputFile]) -> ProductStore:
    """The orbits of those files that are not RTCM."""
    for file in files:
        if file.kind not in (Kind.RINEX_NAVIGATION, Kind.SP3, Kind.OTHER):
            raise InputError(f"--orbits: {file.name}: holds no orbits, but {file.kind.value}")
    store = ProductStore(ModelsConfig())
    store.install("files", store.load([file for file in files if file.kind is not Kind.OTHER]))
    return store


def _listen(
    station: LiveCapture | None,
    others: list[LiveCapture],
    duration_s: float,
    llh: tuple[float, float, float] | None,
    show: Callable[[bytes], None],
) -> None:
    """Listen to all the streams at once. Ctrl-C ends that early, and keeps what has come."""
    if duration_s > _LONGEST_LISTEN_S:
        raise InputError(f"--seconds: a stream is followed for {_LONGEST_LISTEN_S:g} s at most")

    async def together() -> None:
        jobs = [each.listen(duration_s) for each in others]
        await asyncio.gather(*jobs, *([station.listen(duration_s, llh, show)] if station else []))

    run_until_stopped(together())
    if station and not station.tap.size_bytes:
        raise InputError(f"{station.name}: stopped before any data came")


def _printer(as_json: bool) -> Callable[[bytes], None]:
    from vrs_server.inspection.decoding import fields_of

    def show(frame: bytes) -> None:
        number, fields = message_type(frame), fields_of(frame)
        if as_json:
            say(json.dumps({"message": number, "fields": fields}))
        else:
            say(one_line(f"{number}: " + ", ".join(f"{k}={v}" for k, v in fields.items())))

    return show
