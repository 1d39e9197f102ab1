"""`demo`: the real service on a simulated upstream caster, with simulated rovers."""

import asyncio
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from models.errors import InputError
from models.formats.ionex_writer import write_ionex
from ntrip.caster import Caster
from ntrip.rtcm import Framer
from vrs_server.api.backend import Backend
from vrs_server.api.reports import rovers
from vrs_server.cli.terminal import open_listeners, run_until_stopped, say
from vrs_server.clock import wall_clock_s
from vrs_server.config import Config, FilesConfig
from vrs_server.config.listeners import ApiConfig, CasterConfig
from vrs_server.config.recording import RecordingConfig
from vrs_server.config.sources import SourceConfig
from vrs_server.demo import rtk
from vrs_server.demo.rovers import SITES, SimulatedRover
from vrs_server.service.service import Service
from vrs_server.service.warmup import warm_up
from vrs_server.simulation.constellation import ISSUE_S
from vrs_server.simulation.rbmc import ROVER_LLH, SimulatedUpstream, forecast_maps, receivers
from vrs_server.simulation.world import World

_LOOPBACK = "127.0.0.1"
_REPORT_EVERY = 10
_PAST_S, _PAST_STEP_S = 1200, 60
_FLAKY_UP_S, _FLAKY_DOWN_S, _FLAKY_FOR_S = 10, 12, 86_400
_GUIDE = """
Attach your own rover with no login. It must send a position in western São Paulo:
  str2str -in ntrip://{host}:{port}/PRS -p {lat} {lon} {height} -n 1000 -out vrs.rtcm3
The satellites are made up, so a real receiver will take the stream but cannot fix on it.
Ctrl-C stops the demo.
"""


def demo(
    ntrip_port: Annotated[int, typer.Option(min=0, max=65_535, help="For rovers.")] = 2101,
    http_port: Annotated[
        int, typer.Option(min=0, max=65_535, help="For the console and the API.")
    ] = 8000,
    flaky: Annotated[
        str | None,
        typer.Option(metavar="STATION", help="Silence this station now and then, such as SJRP."),
    ] = None,
) -> None:
    """Run the service on simulated RBMC stations: no account, network or data files needed."""
    say("vrs-server demo: all data is SIMULATED (stations, rovers, satellites and atmosphere).")
    warm_up()
    rtk.warm_up()
    with tempfile.TemporaryDirectory(prefix="vrs-demo-") as folder:
        run_until_stopped(_run(ntrip_port, http_port, flaky, Path(folder)))


async def _run(ntrip_port: int, http_port: int, flaky: str | None, folder: Path) -> None:
    world = World(wall_clock_s() - _PAST_S)
    upstream = SimulatedUpstream(receivers(world))
    if flaky:
        _cut_now_and_then(upstream, flaky.upper())
    maps = folder / "simulated.inx"
    write_ionex(maps, forecast_maps(wall_clock_s()), "SIMULATED for the demo")
    caster = Caster(upstream)
    source_port = await caster.start(_LOOPBACK, 0)
    config = Config(
        caster=CasterConfig(
            host=_LOOPBACK, port=ntrip_port, anonymous=True, database=folder / "vrs.db"
        ),
        api=ApiConfig(host=_LOOPBACK, port=http_port),
        files=FilesConfig(products=(maps,)),
        recording=RecordingConfig(enabled=True, folder=folder / "recordings", max_gigabytes=0.5),
        sources=(
            SourceConfig(host=_LOOPBACK, port=source_port, mountpoints=list(upstream.mountpoints)),
        ),
    )
    service = Service.from_config(config, "simulated")
    service.listener.keep_history()
    backend, fleet = Backend(service), [SimulatedRover(world, site) for site in SITES]
    _run_the_past(backend, upstream)
    try:
        async with open_listeners(service, backend) as port:
            lat, lon, height = ROVER_LLH
            say(_GUIDE.format(host=_LOOPBACK, port=port, lat=lat, lon=lon, height=height))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(upstream.play())
                tasks.create_task(_report(service, fleet))
                for rover in fleet:
                    tasks.create_task(rover.run(_LOOPBACK, port))
    finally:
        await caster.close()


def _cut_now_and_then(upstream: SimulatedUpstream, code: str) -> None:
    stations = {receiver.code: receiver for receiver in upstream.mountpoints.values()}
    if code not in stations:
        raise InputError(f"--flaky: choose one of {', '.join(stations)}")
    now_s, starts_s = wall_clock_s(), range(_FLAKY_UP_S, _FLAKY_FOR_S, _FLAKY_UP_S + _FLAKY_DOWN_S)
    stations[code].outages_s = [(now_s + s, now_s + s + _FLAKY_DOWN_S) for s in starts_s]


def _run_the_past(backend: Backend, upstream: SimulatedUpstream) -> None:
    """Feed in twenty simulated minutes at once, so that the network starts with fixed ambiguities.

    The first ten are not recent any more, and so the baselines' colours leave them out.
    """
    service, now_s = backend.service, wall_clock_s() // 1
    for ago_s in range(_PAST_S, 0, -_PAST_STEP_S):
        time_s = now_s - ago_s
        has_orbits = ago_s == _PAST_S or time_s % ISSUE_S < _PAST_STEP_S
        for station, source in service.sources.upstreams.items():
            receiver = upstream.mountpoints[source.endpoint.mountpoint]
            data = receiver.greeting(time_s, orbits=has_orbits and station.number == 1)
            data += receiver.transmit(time_s)
            service.core.receive_frames(station, Framer().feed(data), service.clock(), time_s)
        service.core.flush(service.clock(), wait=False)
        baselines = service.core.network.baselines.values()
        backend.watcher.shares.note(baselines, service.clock() - ago_s)


async def _report(service: Service, fleet: Sequence[SimulatedRover]) -> NoReturn:
    """Tell of the first rover's stream now and then, and of every rover's changes of state."""
    told: dict[SimulatedRover, rtk.Status] = {}
    first, due_epochs = fleet[0], 1
    while True:
        await asyncio.sleep(1.0)
        for rover in fleet:
            if (found := rover.solution) and found.status is not told.get(rover, rtk.Status.SINGLE):
                told[rover] = found.status
                say(
                    f"simulated rover at {rover.site.name}, on {rover.site.mountpoint}: "
                    f"{found.status.name.lower()}, {rover.error_m:.3f} m from its true position"
                )
        if first.epochs >= due_epochs:
            due_epochs = first.epochs + _REPORT_EVERY
            for own in (each for each in rovers(service) if each.user == first.user):
                say(
                    f"built-in rover: epoch {first.epochs}, {own.satellites} satellites, "
                    f"{first.received_bytes / 1000:.1f} kB so far; virtual station "
                    f"{own.virtual_station_id} from {own.master}, {own.master_distance_km} km "
                    f"away; {own.mode} mode, expected error {own.expected_error_m} m (simulated)"
                )
