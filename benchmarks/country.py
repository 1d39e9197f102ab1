"""The main benchmark: `serve` with a country's stations and rovers, beside a bare relay.

    python -m benchmarks.country [STATIONS_CSV] [--rovers 5000] [--seconds 60] [--casters 2]
                                 [--tree CHECKOUT] [--overload ROVERS RIVALS] [--cache FILE]

This process plays the simulated stations, as TCP sources, and the rovers, on loopback. It needs
Linux. A rover's epoch waits for the master's resolved neighbours that come within
`network_wait_s` after it. Latency runs from writing the last of those to reading the epoch's last
byte. The age runs from writing the master's own.

`--overload` first measures as usual. Then so many rovers are served for as long, while so many
processes that only spin share the service's core, and then all is as before for 12 s.
"""

import argparse
import contextlib
import gc
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import country_scene as scene
from benchmarks.country_rovers import HOST, Crowd
from benchmarks.country_servers import Servers
from benchmarks.engine_scene import machine
from models.formats.ionex_writer import write_ionex
from vrs_server.network.network import DEFAULT_WAIT_S
from vrs_server.service.listeners import make_room
from vrs_server.simulation.rbmc import forecast_maps

_STEADY_S, _JOINED_S, _AFTER_S = 6, 8, 12
_LATE_S = 2.0


class Run(contextlib.ExitStack):
    """One server with its stations and rovers."""

    def __init__(self, stations: list[scene.Site], data: list[list[bytes]]) -> None:
        super().__init__()
        self.stations, self.second, self.located = stations, 0, 0
        self._settling, self._data = data[: len(scene.SETTLING_S)], data[len(scene.SETTLING_S) :]
        self.sent_s = np.full((len(self._data), len(stations)), np.nan)
        self._listeners = [self.enter_context(socket.create_server((HOST, 0))) for _ in stations]
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        write_ionex(folder / "maps.inx", forecast_maps(scene.START_S), "simulated")
        ports = (listener.getsockname()[1] for listener in self._listeners)
        codes = (each.code for each in stations)
        self.servers = self.enter_context(Servers(folder, dict(zip(codes, ports, strict=True))))
        self.crowd = self.enter_context(contextlib.closing(Crowd()))
        self._links: list[socket.socket] = []
        self._began_s = self.behind_s = 0.0

    def accept(self) -> None:
        for listener in self._listeners:
            listener.settimeout(60)
            self._links.append(self.enter_context(listener.accept()[0]))
            self._links[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def settle(self) -> None:
        """Play the epochs before the start, each once the service has finished with the last."""
        for epoch in self._settling:
            for link, data in zip(self._links, epoch, strict=True):
                link.sendall(data)
                if epoch is self._settling[0]:
                    time.sleep(0.005)  # the first station brings the orbits
            before_s = None
            while before_s != (before_s := sum(self.servers.cpu_s().values())):
                time.sleep(0.1)

    def play(self, seconds: int) -> None:
        self._began_s = self._began_s or time.monotonic()
        order = sorted(range(len(self.stations)), key=lambda n: self.stations[n].delay_s)
        for second in range(self.second, self.second + seconds):
            for n in order:
                due_s = self._began_s + second + self.stations[n].delay_s
                self.crowd.listen(due_s, self.located)
                self.sent_s[second, n] = time.monotonic()
                self.behind_s = max(self.behind_s, self.sent_s[second, n] - due_s)
                self._links[n].sendall(self._data[second][n])
        self.second += seconds

    def join(self, rovers: list[scene.Place], is_relay: bool) -> None:
        """Connect the rovers, before any epoch. They do not tell their positions yet."""
        for number, each in enumerate(rovers):
            port = self.servers.ports[number % len(self.servers.ports)]
            mountpoint = str(each.master) if is_relay else each.mountpoint
            self.crowd.connect(port, mountpoint, each.lat_deg, each.lon_deg)
            if number % 100 == 99:
                self.crowd.listen(time.monotonic() + 0.05, 0)

    def locate(self, count: int) -> None:
        """The first so many rovers tell their positions, the new ones among them at once."""
        self.crowd.tell_positions(range(self.located, count))
        self.located = count

    def timed(self, seconds: int) -> tuple[slice, dict[str, float]]:
        """Play on. Gives those seconds, and the share of a core that each process took."""
        first, before_s, began_s = self.second, self.servers.cpu_s(), time.monotonic()
        self.play(seconds)
        took_s, after_s = time.monotonic() - began_s, self.servers.cpu_s()
        return slice(first, self.second), {n: (after_s[n] - before_s[n]) / took_s for n in after_s}

    def last_awaited(self) -> list[int]:
        """For each station, the last one that its epochs wait for; itself if none."""
        index = {each.code: n for n, each in enumerate(self.stations)}
        delays_s, last = [each.delay_s for each in self.stations], list(index.values())
        for edge in self.servers.get("network")["edges"]:
            ends = [index[code] for code in edge["stations"]]
            first, second = sorted(ends, key=delays_s.__getitem__)
            if edge["resolved"] and delays_s[second] - delays_s[first] <= DEFAULT_WAIT_S:
                last[first] = max(last[first], second, key=delays_s.__getitem__)
        return last


def measure(options: argparse.Namespace, is_relay: bool) -> dict[str, object]:
    stations = scene.sites(options.stations, options.first)
    most = options.rovers if is_relay or not options.overload else options.overload[0]
    rovers = scene.places(stations, most)
    seconds = _STEADY_S + _JOINED_S + options.seconds
    seconds += bool(options.overload) * (options.seconds + _AFTER_S)
    with Run(stations, scene.streams(stations, seconds, options.cache)) as run:
        if is_relay:
            run.servers.start_relay()
        else:
            run.servers.start_service(options.tree, options.casters)
        run.accept()
        run.join(rovers, is_relay)
        if not is_relay:
            run.settle()
        run.play(_STEADY_S)
        run.locate(options.rovers)
        run.play(_JOINED_S)
        span, cores = run.timed(options.seconds)
        figures: dict[str, object] = {"cores": cores, "peak_mb": run.servers.peak_mb()}
        after = None
        if options.overload and not is_relay:
            after = _overload(run, options, figures)
        run.crowd.listen(time.monotonic() + _LATE_S, run.located)
        last = list(range(len(stations)))
        if not is_relay:
            last, edges = run.last_awaited(), run.servers.get("network")["edges"]
            figures["resolved"] = f"{sum(each['resolved'] for each in edges)} of {len(edges)}"
            figures["called_offline"] = run.servers.log().count(" is offline")
            figures["tracebacks"] = run.servers.log().count("Traceback")
    # If this nears a second, the figures are those of a starved generator, not of the server.
    figures["generator_behind_s"] = run.behind_s
    if rovers:
        masters = [each.master for each in rovers]
        arrived_s, awaited_s = run.crowd.arrivals_s(seconds), run.sent_s[:, last][:, masters]
        ages_s, usual = arrived_s - run.sent_s[:, masters], slice(options.rovers)
        figures |= _latency((arrived_s - awaited_s)[span, usual], ages_s[span, usual])
        if after:
            figures |= _recovery(ages_s, after, options)
    return figures


def _latency(latencies_s: np.ndarray, ages_s: np.ndarray) -> dict[str, object]:
    waits_s = ages_s - latencies_s
    spans_ms = {"latency": 1000 * latencies_s, "wait": 1000 * waits_s, "age": 1000 * ages_s}
    return {"epochs": ages_s.size, "missed": int(np.isnan(ages_s).sum())} | {
        f"{name}_ms_p50_p99_max": np.nanpercentile(values, [50, 99, 100]).tolist()
        for name, values in spans_ms.items()
    }


def _overload(run: Run, options: argparse.Namespace, figures: dict[str, object]) -> slice:
    """Gives the seconds of the overload."""
    pid, core = run.servers.pids["service"], {max(os.sched_getaffinity(0))}
    with contextlib.ExitStack() as rivals:
        os.sched_setaffinity(pid, core)
        os.sched_setaffinity(0, os.sched_getaffinity(0) - core or core)
        for _ in range(options.overload[1]):
            spin = f"import time\nwhile time.monotonic() < {time.monotonic() + 900}: pass"
            rival = rivals.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
            rivals.callback(rival.kill)
            os.sched_setaffinity(rival.pid, core)
        run.locate(len(run.crowd))
        span, figures["overload_cores"] = run.timed(options.seconds)
    run.crowd.leave(options.rovers)
    run.located = options.rovers
    run.play(_AFTER_S)
    figures["load_at_the_end"] = run.servers.get("status")["load"]
    states = [line.partition("overloaded: ")[2] for line in run.servers.log().splitlines()]
    figures["states_logged"] = sorted(set(filter(None, states)))
    return span


def _recovery(ages_s: np.ndarray, span: slice, options: argparse.Namespace) -> dict[str, object]:
    shares = np.isfinite(ages_s[span]).mean(axis=0)
    after_s = ages_s[span.stop : span.stop + _AFTER_S, : options.rovers]
    abnormal = np.flatnonzero(np.isnan(after_s).any(axis=1))
    return {
        "overload_delivered": float(shares.mean()),
        "overload_delivered_worst_percentile": float(np.percentile(shares, 1)),
        "oldest_s": float(np.nanmax(ages_s)),
        "late": int((ages_s > _LATE_S).sum()),
        "none_missed_after_s": int(abnormal.max(initial=-1)) + 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", type=Path, nargs="?")
    parser.add_argument("--rovers", type=int, default=5000)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--first", type=int, help="use only so many stations, for a short run")
    parser.add_argument("--casters", type=int, default=0, help="run a cluster with so many nodes")
    parser.add_argument("--tree", type=Path, default=Path(__file__).parents[1])
    parser.add_argument("--overload", type=int, nargs=2, metavar=("ROVERS", "RIVALS"))
    parser.add_argument("--no-relay", action="store_true")
    parser.add_argument("--cache", type=Path, help="keep the simulated streams in this file")
    options = parser.parse_args()
    most = max(options.rovers, options.overload[0] if options.overload else 0) + 300
    if options.rovers < 0 or not 1 <= options.seconds <= 600:
        parser.error("give no negative number of rovers, and 1 to 600 seconds")
    if make_room(most) < most:
        parser.error("the limit on open files is too low for that many rovers; see ulimit -Hn")
    gc.disable()  # a pause here would be taken for the server's
    results = {"service": measure(options, is_relay=False)}
    if options.rovers and not options.no_relay:
        results["relay"] = measure(options, is_relay=True)
    print(f"SIMULATED, on {machine()}")
    for name, figures in results.items():
        rounded = json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 3))
        print(name, *(f"{key}: {value}" for key, value in rounded.items()), sep="\n  ")


if __name__ == "__main__":
    main()
