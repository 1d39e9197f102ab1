"""GLONASS integers between simulated receivers of unlike makes, against the simulator's truth.

    python -m benchmarks.glonass_simulated

Three stations run for two hours at 30 s from a cold start, at another time of day for each seed.
The shares are of the observations above 15° in the second hour. Wrong integers count throughout.
"""

import argparse
import datetime as dt
from collections import Counter

import numpy as np

from models import gpstime
from models.coordinates import from_degrees
from models.orbits.broadcast import BroadcastOrbits
from models.orbits.combined import Orbits
from models.signals import BANDS, LIGHT_M_S, PER_SYSTEM, System, frequencies_hz, satellite
from vrs_server.core.processor import Processor, network_for
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.master import MasterEpoch
from vrs_server.network.ambiguities import FIRST
from vrs_server.network.baseline import Baseline
from vrs_server.network.differences import ARC
from vrs_server.network.residuals import IS_GLONASS, UP
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World

DAY_S = gpstime.from_calendar(dt.datetime(2025, 3, 12))
EPOCHS, STEP_S = 240, 30
SKIES = {
    "calm": (Weather(), 3),
    "disturbed": (Weather(gradient_tecu_deg=0.8, travelling_tecu=0.2), 12),
    "evening": (Weather(evening=1.0), 23),
}
"""Each with the GPS hour at which its first seed starts."""


def true_cycles(receiver: Receiver, master: MasterEpoch) -> dict[int, int]:
    """The GLONASS L1 ambiguities, with the cycles that the engine has added to them."""
    raw = receiver.observe(master.time_s).cells
    raw_m = {(s, n): m for s, n, m in raw[["sat", "signal", "phase_m"]].tolist()}
    own = IS_GLONASS[master.cells["sat"]] & (BANDS[System.GLONASS, master.cells["signal"]] == 1)
    cells, drawn, cycles = master.cells[own], receiver.ambiguities(master.time_s), {}
    for cell, hz in zip(cells, frequencies_hz(cells), strict=True):
        sat, added_m = int(cell["sat"]), cell["phase_m"] - raw_m[cell["sat"], cell["signal"]]
        cycles.setdefault(sat, drawn[sat, 1] + round(added_m * hz / LIGHT_M_S))
    return cycles


def count(baseline: Baseline, truths: list[dict[int, int]], is_late: bool, counts: Counter) -> None:
    """An integer is wrong if its error on L1 differs from that of most satellites."""
    sats = np.flatnonzero(baseline.fixed & IS_GLONASS).tolist()
    errors = Counter(
        baseline.solution.integers[s, FIRST] - truths[1][s] + truths[0][s] for s in sats
    )
    counts["integers"] += max(errors.total() - 1, 0)
    counts["wrong"] += errors.total() - max(errors.values(), default=0)
    sample = baseline.sample
    high = np.isfinite(sample.table[:, ARC]) & (sample.ends[0].sights[:, UP] > HIGH_SINE) & is_late
    for sat in np.flatnonzero(high).tolist():
        counts[sat // PER_SYSTEM, "seen"] += 1
        counts[sat // PER_SYSTEM, "fixed"] += int(baseline.fixed[sat])


def run(weather: Weather, start_s: float, side_km: float, seed: int, counts: Counter) -> None:
    world = World(start_s, seed, weather)
    world.without_l2 = [satellite(System.GLONASS, number) for number in (6, 10, 23)]
    core = Processor(network_for(Products(Orbits(BroadcastOrbits([])))), strict=True)
    makes, receivers = np.random.default_rng(seed).choice(list(MAKES), 3, replace=False), {}
    for n, (east, north) in enumerate([(0.0, 0.0), (1.0, 0.0), (0.5, 0.87)]):
        place_m = from_degrees(-15.0 + north * side_km / 111, -50.0 + east * side_km / 107, 430.0)
        station = core.add_station(f"S{n}", reference_s=start_s)
        receivers[station] = Receiver(world, station.code, place_m, make=MAKES[makes[n]])
        station.describe(receivers[station].info)
    for index in range(EPOCHS):
        time_s = start_s + STEP_S * index
        core.receive(station, world.ephemerides(time_s), time_s)
        for each, receiver in receivers.items():
            core.receive(each, [receiver.observe(time_s)], time_s)
        core.flush(time_s, wait=False)
        truths = {each: true_cycles(receivers[each], each.latest) for each in receivers}
        for pair, baseline in core.network.baselines.items():
            if baseline.solution:
                count(baseline, [truths[each] for each in pair], 2 * index >= EPOCHS, counts)


def main(seeds: int) -> None:
    for name, (weather, hour) in SKIES.items():
        for side_km in (50, 150):
            counts = Counter()
            for seed in range(seeds):
                run(weather, DAY_S + 3600 * hour + 1800 * seed, side_km, seed + side_km, counts)
            gps, glonass = (
                counts[each, "fixed"] / counts[each, "seen"]
                for each in (System.GPS, System.GLONASS)
            )
            print(
                f"{name:10}{side_km:4} km  fixed: GPS {gps:.0%}, GLONASS {glonass:.0%};"
                f" {counts['wrong']} wrong of {counts['integers']:,}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    main(parser.parse_args().seeds)
