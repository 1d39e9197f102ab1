"""The network in the simulator, where the truth is known. RTKLIB is the rover.

python -m benchmarks.network_simulated [integers] [failover] [evening] [--seeds N]

`integers` has one-hour runs on triangles of 30, 100, 175 and 248 km, with outages, flagged and
unflagged slips, and a legacy receiver in every other run; it counts fixed double differences at
every 30 s epoch. `failover` kills the master, or all stations but one, at 70 km spacing and 1 Hz.
`evening` has seven stations 150 km apart, from 20:00 to 23:00 local time.
"""

import argparse
import datetime as dt
import math
from collections import Counter

import numpy as np

from models import gpstime
from models.coordinates import from_degrees, to_degrees
from models.observations import Vector
from models.orbits.broadcast import BroadcastOrbits
from models.orbits.combined import Orbits
from models.signals import BANDS as SIGNAL_BANDS
from models.signals import LIGHT_M_S, PER_SYSTEM, System, frequencies_hz
from models.tides import tide_m
from ntrip.gga import Gga
from ntrip.rtcm import Framer
from tests.authority import solve
from tests.simulated import log_of
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor, network_for
from vrs_server.core.rovers import Collector, Rover
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.local_ionosphere import HIGH_SINE, L1_M_PER_TECU
from vrs_server.engine.master import trace
from vrs_server.engine.station import Station
from vrs_server.engine.virtual import VirtualStation, sites_of
from vrs_server.network.corrected_epoch import View
from vrs_server.network.monitor import double_differences
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World
from vrs_server.validation.report import on_l1_m

DAY_S = gpstime.from_calendar(dt.datetime(2025, 3, 12))
SLIPS = (1, 0, 0), (0, 1, 0), (1, 1, 1), (4, 3, 3), (5, 4, 4), (9, 7, 7), (77, 60, 57)
BANDS = {System.GPS: (1, 2, 5), System.GALILEO: (1, 5, 7), System.BEIDOU: (2, 6, 7)}
VRS = Mountpoint(name="VRS")


def place_m(east_km: float, north_km: float) -> Vector:
    return from_degrees(-22.12 + north_km / 110.7, -51.41 + east_km / 103.2, 430.0)


def hexagon_km(side_km: float) -> list[tuple[float, float]]:
    angles = np.arange(6) * math.tau / 6
    return [(0.0, 0.0), *zip(side_km * np.cos(angles), side_km * np.sin(angles), strict=True)]


class Scene:
    """Simulated stations that feed a core. The one at index `legacy` sends 1004 and 1012."""

    def __init__(self, world: World, places_km: list[tuple[float, float]], legacy: int = -1):
        orbits = BroadcastOrbits(world.ephemerides(world.start_s))
        self.network = network_for(Products(Orbits(orbits)))
        self.core, self.receivers = Processor(self.network, [VRS], strict=True), {}
        for n, km in enumerate(places_km):
            station = self.core.add_station(f"S{n}", reference_s=world.start_s)
            self.receivers[station] = Receiver(world, station.code, place_m(*km), n == legacy)
            station.describe(self.receivers[station].info)

    def play(self, times_s: list[float], live: bool = False) -> None:
        """Flush once an epoch as replay does, or if `live` after each read and after the wait."""
        for time_s in times_s:
            for station, receiver in self.receivers.items():
                if frames := Framer().feed(receiver.transmit(time_s)):
                    self.core.receive_frames(station, frames, time_s, None)
                    if live:
                        self.core.flush(time_s)
            self.core.flush(time_s + 0.5 * live, wait=live)

    def connect(self, position_m: Vector, now_s: float, live: bool = False) -> Rover:
        """A rover whose epochs gather in `sink.epochs`. A `live` one sends its position as GGA."""
        rover = self.core.connect(Collector(rtcm=True), VRS, now_s)
        if live:
            self.core.locate(rover, Gga(*to_degrees(position_m), 1, 12), now_s)
        else:
            self.core.fix_at(rover, position_m, now_s)
        return rover

    def _true_cycles(self, station: Station) -> dict[tuple[int, int], int]:
        """The ambiguities in the station's latest prepared epoch, by satellite and band.

        They include the whole cycles by which the engine has brought each phase near its code.
        """
        receiver, time_s, cells = (
            self.receivers[station],
            station.latest.time_s,
            station.latest.cells,
        )
        cycles, raw = receiver.ambiguities(time_s), receiver.observe(time_s).cells
        raw_m = {(s, n): m for s, n, m in raw[["sat", "signal", "phase_m"]].tolist()}
        rows = cells[["sat", "signal", "phase_m"]].tolist()
        for (sat, signal, phase_m), hz in zip(rows, frequencies_hz(cells).tolist(), strict=True):
            if math.isfinite(added := (phase_m - raw_m[sat, signal]) * hz / LIGHT_M_S):
                cycles[sat, int(SIGNAL_BANDS[sat // PER_SYSTEM, signal])] += round(added)
        return cycles

    def count_integers(self, time_s: float, counts: Counter[str]) -> None:
        """Count this epoch's fixed double differences, and the wrong ones among them.

        One is wrong if its error on either band differs from that of most of its system.
        """
        truths = {each: self._true_cycles(each) for each in self.receivers if each.latest}
        for (first, second), baseline in self.network.baselines.items():
            if not (baseline.solution and baseline.sample and baseline.sample.time_s == time_s):
                continue
            for system, bands in BANDS.items():
                one, two, offsets = bands[0], bands[baseline.solution.slots[system]], Counter()
                for sat in np.flatnonzero(baseline.fixed).tolist():
                    if sat // PER_SYSTEM == system:
                        n1, n2 = (
                            truths[second][sat, b] - truths[first][sat, b] for b in (one, two)
                        )
                        offsets[tuple(baseline.solution.integers[sat] - (n1 - n2, n1))] += 1
                if offsets:
                    counts["fixed"] += offsets.total() - 1
                    counts["wrong"] += offsets.total() - max(offsets.values())

    def fixed_share(self) -> np.ndarray:
        return sum(baseline.counts.sum(axis=0) for baseline in self.network.baselines.values())


def integers(seeds: int = 8) -> None:
    """Three stations run for an hour at 30 s from a cold start. In odd seeds one is legacy."""
    for side_km in (30, 100, 175, 248):
        counts, share = Counter[str](), np.zeros(2)
        for seed in range(seeds):
            rng, start_s = np.random.default_rng(seed), DAY_S + 3 * 3600 * seed
            weather = Weather(
                gradient_tecu_deg=rng.uniform(0, 1), travelling_tecu=0.05 * (seed % 5)
            )
            world = World(start_s, seed + side_km, weather)
            scene = Scene(world, hexagon_km(side_km)[:3], legacy=2 if seed % 2 else -1)
            for receiver in scene.receivers.values():
                gap_s = start_s + rng.uniform(600, 3000)
                receiver.outages_s.append((gap_s, gap_s + rng.uniform(30, 300)))
                for sat in rng.choice(world.constellation.sats, 30):
                    cycles = SLIPS[rng.integers(len(SLIPS))][: 2 if sat < 2 * PER_SYSTEM else 3]
                    if sat in dict(receiver.ambiguities(start_s).keys()):
                        receiver.slip(
                            start_s + rng.uniform(0, 3600), sat, cycles, rng.random() < 0.3
                        )
            for time_s in (start_s + 30.0 * np.arange(120)).tolist():
                scene.play([time_s])
                scene.count_integers(time_s, counts)
            share += scene.fixed_share()
        print(
            f"{side_km} km: {counts['wrong']:,} of {counts['fixed']:,} fixed double differences "
            f"wrong; {share[0] / share[1]:.1%} fixed above 15°"
        )


def score(world: World, position_m: Vector, base: bytes, times_s: list[float]) -> Counter[str]:
    """Count RTKLIB's epochs by outcome. A fix is wrong if 10 cm off, or 20 cm in height."""
    log, counts = log_of(Receiver(world, "ROVER", position_m), times_s), Counter[str]()
    for solution in solve(base, log, times_s[0]):
        error_m = solution.position_m - position_m
        up_m = error_m @ position_m / np.linalg.norm(position_m)
        wrong = abs(up_m) > 0.2 or error_m @ error_m - up_m**2 > 0.1**2
        counts["float" if not solution.fixed else "wrong" if wrong else "fixed"] += 1
    return counts + Counter(unserved=len(times_s) - counts.total())


def failover(seeds: int = 3) -> None:
    """Stations are 70 km apart, at night. After 20 of the rover's 60 s some stop for good."""
    position_m, start_s = place_m(25, 10), DAY_S + 6 * 3600
    settling_s = (start_s + np.append(np.arange(0, 600, 30.0), np.arange(600, 610))).tolist()
    times_s = (start_s + np.arange(610.0, 670.0)).tolist()
    for name, dead in (("nothing", 0), ("the master", 1), ("all but one", 3)):
        for path, live in (("replay", False), ("the live path", True)):
            outcomes = []
            for seed in range(seeds):
                world = World(start_s, seed)
                scene = Scene(world, hexagon_km(70)[:3] + hexagon_km(70)[-1:])
                for receiver in list(scene.receivers.values())[:dead]:
                    receiver.outages_s.append((times_s[20], math.inf))
                scene.play(settling_s, live)
                rover = scene.connect(position_m, times_s[0], live)
                scene.play(times_s, live)
                base = b"".join(each.rtcm for each in rover.sink.epochs)
                outcomes.append(dict(score(world, position_m, base, times_s)))
            print(f"killing {name}, through {path}: {outcomes}")


def evening(seeds: int = 1) -> None:
    """Stations are 150 km apart, from 20:00 to 23:00 local time; the rover is amid three."""
    start_s, middle_km = DAY_S + 23 * 3600, (74.0, 42.0)
    times_s = (start_s + 30.0 * np.arange(420)).tolist()
    for strength in (1.0, 0.0):
        for seed in range(seeds):
            world, counts = World(start_s, seed, Weather(evening=strength)), Counter[str]()
            for enabled in (False, True):
                scene = Scene(world, hexagon_km(150))
                scene.network.enabled = enabled
                rover = scene.connect(place_m(*middle_km), start_s)
                virtual, epochs = rover.virtual, rover.sink.epochs
                scene.play(times_s[:60])
                epochs.clear()
                base, ratios, modes = b"", [], Counter[str]()
                for time_s in times_s[60:]:
                    scene.play([time_s])
                    scene.count_integers(time_s, counts)
                    while epochs:
                        _, view, rtcm, _ = epochs.popleft()
                        base += rtcm
                        modes[view.epoch.quality(virtual).mode.value] += 1
                        ratios.append(judge(world, view, virtual))
                errors_m, told_m = both_m = np.concatenate(ratios, axis=1)
                rms_m, told_rms_m = np.sqrt(np.mean(both_m**2, axis=1))
                print(
                    f"evening={strength:g} seed {seed} {dict(modes)}: "
                    f"{dict(score(world, virtual.position_m, base, times_s[60:]))}; "
                    f"L1 error {rms_m:.3f} m, told {told_rms_m:.3f}, "
                    f"{np.mean(np.abs(errors_m) < 2 * told_m):.0%} within twice that"
                )
            fixed, total = scene.fixed_share()
            print(
                f"  baselines {fixed / total:.1%} fixed; "
                f"{counts['wrong']} of {counts['fixed']} wrong"
            )


def judge(world: World, view: View, virtual: VirtualStation) -> np.ndarray:
    """The errors of the L1 double differences above 15°, and their expected errors, in metres."""
    epoch, time_s = view.epoch, view.epoch.master.time_s
    master, sites = view.master, np.concatenate([view.master.site, sites_of([virtual])])
    paths, slots = trace(sites, master.sky, master.atmosphere), np.unique(master.slots)
    true_m = [
        world.weather.delays_m(site, directions, time_s)
        - L1_M_PER_TECU * world.weather.slant_tecu(site, directions, time_s)
        - directions @ tide_m(site, time_s)
        for site, directions in zip(sites, paths.directions, strict=True)
    ]
    missed_m = paths.geometric_m - paths.ranges_m - L1_M_PER_TECU * paths.tecu - true_m
    errors_m = missed_m[1] - missed_m[0]
    if view.corrected:
        errors_m += epoch.weight * on_l1_m(epoch.field.at(sites[1:], master.sky.sats)[0])
    slots = slots[paths.directions[1, slots, 2] > HIGH_SINE]
    up = paths.directions[1, slots, 2]
    pairs = double_differences(np.eye(len(slots)), master.sky.sats[slots], up)
    told_m = epoch.slant_errors_m([virtual], master.sky.sats[slots])[1][0]
    variances_m2 = np.square(told_m).sum(axis=0)
    return np.array([pairs @ errors_m[slots], np.sqrt(np.abs(pairs) @ variances_m2)])


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (integers, failover, evening)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(benchmarks)}; default: all")
    parser.add_argument("--seeds", type=int, help="default: 8, 3 and 1")
    options = parser.parse_args()
    if unknown := set(options.names) - set(benchmarks):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    for name, benchmark in benchmarks.items():
        if name in options.names or not options.names:
            print(f"Simulated: {benchmark.__doc__}")
            benchmark(options.seeds) if options.seeds else benchmark()
