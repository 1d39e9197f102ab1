"""A simulated base amid stations 150 km apart, in the equatorial evening, placed as it is live.

python -m benchmarks.survey_simulated [--seeds N]
"""

import argparse
import math
from dataclasses import replace

import numpy as np

from benchmarks.network_simulated import DAY_S, Scene, hexagon_km, place_m
from benchmarks.survey_real import MOVE_M, error_m
from models.coordinates import offset
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver, World
from vrs_server.survey.occupation import RUN_IN_S, Occupation
from vrs_server.survey.result import Status

START_S = DAY_S + 23 * 3600  # 20:00 local time
BASES = {"all systems": MAKES["combined"], "GPS and GLONASS": MAKES["legacy"]}
PLACES_KM = (74.0, 42.0), (40.0, 15.0)
LONGEST_S = 5400.0


def occupy(seed: int) -> list[tuple[str, float, Status, tuple[float, float], float]]:
    """For each base, its first result: the minutes, the status, its errors, and what was stated."""
    world = World(START_S + 1200 * (seed % 3), seed, Weather(evening=1.0))
    scene = Scene(world, [hexagon_km(150)[index] for index in (0, 1, 2, 3, 6)])
    scene.play((world.start_s + np.arange(0.0, RUN_IN_S, 30.0)).tolist())
    waiting, results = {}, []
    for name, make in BASES.items():
        for km in PLACES_KM:
            base, occupation = (
                Receiver(world, "BASE", place_m(*km), make=make),
                Occupation(scene.core, name),
            )
            occupation.receive(
                [replace(base.info, position_m=offset(base.position_m, *MOVE_M))], 0.0
            )
            waiting[occupation] = base
    for elapsed_s in np.arange(0.0, LONGEST_S, 30.0).tolist():
        time_s = world.start_s + RUN_IN_S + elapsed_s
        for occupation, base in waiting.items():
            occupation.receive([base.observe(time_s)], time_s)
        scene.play([time_s])
        for occupation in [each for each in waiting if each.update(time_s)]:
            if (placed := occupation.placement()).usable:
                errors_m = error_m(placed, waiting.pop(occupation).position_m)
                results.append(
                    (placed.name, elapsed_s / 60, placed.status, errors_m, placed.horizontal_95_m)
                )
                occupation.close(time_s)
        if not waiting:
            break
    return results + [(each.name, math.inf, Status.INSUFFICIENT, (0, 0), 0) for each in waiting]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    results = [each for seed in range(parser.parse_args().seeds) for each in occupy(seed)]
    for name in BASES:
        _, minutes, statuses, errors_m, stated_m = zip(
            *(r for r in results if r[0] == name), strict=True
        )
        print(
            f"Simulated, {name}: placed after {sorted(minutes)} min; "
            f"{statuses.count(Status.FIXED)} of {len(statuses)} fixed;",
            "worst {:.3f} m across and {:.3f} m in height;".format(*np.max(errors_m, axis=0)),
            f"{np.sum(np.array(errors_m)[:, 0] < stated_m)} inside the 95 % radius",
        )
