"""What an open console costs the rovers in the load benchmark.

    python -m benchmarks.console [--rovers 10000] [--seconds 120]
    python -m benchmarks.console --shading

A third process makes the console's requests for ten seconds in every twenty, so that both halves
meet the same machine. No browser runs: an operator's is on another machine.

`--shading` instead times the map's expected error over the main benchmark's 117 stations.
"""

import argparse
import asyncio
import contextlib
import functools
import gc
import itertools
import math
import multiprocessing
import socket
import time

import httpx
import numpy as np

from benchmarks import country_scene, load, load_servers
from benchmarks.engine_scene import START_S, machine, receivers
from models.coordinates import from_degrees
from vrs_server.api.error_grid import Area, ErrorGrids
from vrs_server.config import Config
from vrs_server.service.listeners import make_room
from vrs_server.service.service import Service
from vrs_server.simulation.world import Receiver, World

_TURN_S, _REFRESH_S, _SLOW_EVERY = 10.0, 2.0, 5
_ROUTES = "status", "stations", "rovers/points", "rovers?limit=25&fixed=false&search=ntrip"
_SLOW_ROUTES = "network", "models", "vtec"
_SHADING_EVERY, _STRIP = 30, {"rows": 15, "columns": 61}
_JOINING_PER_S, _SETTLING_EPOCHS = 1000, 5


class _Stamped(list):
    """A list of the master's epochs that notes when each is fetched, just before it is sent."""

    def __init__(self, epochs):
        super().__init__(epochs)
        self.sent_s = []

    def __getitem__(self, index):
        self.sent_s.append(time.monotonic())
        return super().__getitem__(index)


def _is_open(time_s):
    return time_s // _TURN_S % 2 == 1


def _strips(south_deg, north_deg, west_deg, east_deg):
    """The console's three requests for a view."""
    edges_deg = np.linspace(south_deg, north_deg, 4).tolist()
    return [
        Area(south_deg=low, north_deg=high, west_deg=west_deg, east_deg=east_deg, **_STRIP)
        for low, high in itertools.pairwise(edges_deg)
    ]


async def _time_shading():
    sites, now_s = country_scene.sites(None), country_scene.START_S
    service, world = Service.from_config(Config(), "simulated", lambda: now_s), World(now_s)
    core = service.core
    members = {
        core.add_station(code, reference_s=now_s): Receiver(
            world, code, from_degrees(lat_deg, lon_deg, 400.0), is_legacy
        )
        for code, lat_deg, lon_deg, is_legacy, _ in sites
    }
    core.receive(next(iter(members)), world.ephemerides(now_s), now_s)
    for _ in range(12):
        now_s += 60.0
        for station, receiver in members.items():
            core.receive(station, [receiver.info, receiver.observe(now_s)], now_s)
        core.flush(now_s, wait=False)
    resolved = sum(each.is_resolved for each in core.network.baselines.values())
    print(f"{len(sites)} simulated stations, {resolved} resolved baselines; {machine()}")
    lats_deg, lons_deg = [each.lat_deg for each in sites], [each.lon_deg for each in sites]
    strips = _strips(min(lats_deg), max(lats_deg), min(lons_deg), max(lons_deg))
    for _ in range(3):
        began_s, used_s = time.monotonic(), time.thread_time()
        for strip in strips:
            await ErrorGrids(service).read(strip)
        used_s, took_s = time.thread_time() - used_s, time.monotonic() - began_s
        print(f"one view: {used_s:.2f} s of CPU, spread over {took_s:.1f} s")


def _watch(port, answers, until_s):
    address, refreshes = f"http://{load_servers.HOST}:{port}/api/v1/", 0
    with httpx.Client(base_url=address, trust_env=False) as client:
        while time.monotonic() < until_s:
            if _is_open(time.monotonic()):
                with contextlib.suppress(httpx.TransportError):  # it is starting or has stopped
                    for route in _ROUTES + (() if refreshes % _SLOW_EVERY else _SLOW_ROUTES):
                        client.get(route).raise_for_status()
                        answers.value += 1
                    for strip in () if refreshes % _SHADING_EVERY else _strips(-24, -20, -54, -49):
                        query = strip.model_dump(exclude_none=True)
                        client.get("coverage", params=query).raise_for_status()
                        answers.value += 1
                refreshes += 1
            time.sleep(_REFRESH_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rovers", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--shading", action="store_true")
    options = parser.parse_args()
    if options.shading:
        asyncio.run(_time_shading())
        return
    count, seconds = options.rovers, options.seconds
    if not 20 <= seconds <= 900 or count < 1 or make_room(count) < count:
        parser.error("give 20 to 900 seconds, and as many rovers as ulimit -Hn allows")
    epochs = math.ceil(count / _JOINING_PER_S) + _SETTLING_EPOCHS + seconds
    *streams, master = (
        [sender.transmit(START_S + second) for second in range(epochs)]
        for sender in receivers(neighbours=True)
    )
    master, context = _Stamped(master), multiprocessing.get_context("spawn")
    with socket.create_server((load_servers.HOST, 0)) as placeholder:
        port = placeholder.getsockname()[1]
    answers, until_s = context.Value("i", 0), time.monotonic() + epochs + 200
    watcher = context.Process(target=_watch, args=(port, answers, until_s), daemon=True)
    watcher.start()
    gc.disable()  # a pause here would be taken for the server's
    server = functools.partial(load_servers.vrs, api_port=port)
    _, crowd = load.run(server, [*streams, master], count, seconds)
    assert watcher.is_alive(), "the API refused a request"
    watcher.kill()
    sent_s = np.array(master.sent_s[-seconds:])
    latencies_ms = 1000 * (crowd.arrived_s[-seconds:] - sent_s[:, None])
    print(f"{count} rovers, {answers.value} answers; {machine()}")
    for name, rows in (("closed", ~_is_open(sent_s)), ("open", _is_open(sent_s))):
        some_ms = latencies_ms[rows]
        p50_ms, p99_ms = np.nanpercentile(some_ms, [50, 99])
        missed = np.isnan(some_ms).sum()
        print(f"{name}: p50 {p50_ms:.1f} ms, p99 {p99_ms:.1f} ms, missed {missed}")


if __name__ == "__main__":
    main()
