"""The main benchmark's scene: a country's stations, simulated, and rovers around them.

Each station is late by a steady 0 to 0.6 s. Rovers lie within 0.4° of random stations, 70 % on
`VRS`, 20 % on `VRS_MSM7` and 10 % on `VRS_LEGACY`.
"""

import csv
import datetime as dt
import math
import pickle
import random
from pathlib import Path
from typing import NamedTuple

from models import gpstime
from models.coordinates import from_degrees
from vrs_server.simulation.messages import RBMC_CADENCE
from vrs_server.simulation.world import Receiver, World

START_S = gpstime.from_calendar(dt.datetime(2025, 3, 12, 15, 21))
SETTLING_S = [*range(-1150, 0, 40)]
"""The epochs before the start, in which the network resolves. They are played without a pause."""
LONGEST_DELAY_S = 0.6
_SCATTER_DEG = 0.4
_MOUNTPOINTS = ["VRS"] * 7 + ["VRS_MSM7"] * 2 + ["VRS_LEGACY"]


class Site(NamedTuple):
    code: str
    lat_deg: float
    lon_deg: float
    is_legacy: bool
    delay_s: float


class Place(NamedTuple):
    """A rover. `master` is the index of its nearest station."""

    lat_deg: float
    lon_deg: float
    mountpoint: str
    master: int


def sites(table: Path | None, most: int | None = None) -> list[Site]:
    """The `most` southern stations of a list with `code`, `lat_deg`, `lon_deg` and `format_of_0`.

    Without a list they are 117 on a 140 km grid, a quarter of them legacy.
    """
    if table is None:
        rows = [
            (f"S{n:03}", -25 + 1.26 * (n // 11), -55 + 1.33 * (n % 11), n % 4 == 1)
            for n in range(117)
        ]
    else:
        rows = [
            (r["code"], float(r["lat_deg"]), float(r["lon_deg"]), r["format_of_0"] == "legacy")
            for r in csv.DictReader(table.read_text(encoding="utf-8").splitlines())
        ]
    rng = random.Random(0)
    rows = sorted(rows, key=lambda row: row[1])[:most]
    return [Site(*row, rng.uniform(0.0, LONGEST_DELAY_S)) for row in rows]


def places(stations: list[Site], count: int) -> list[Place]:
    rng, rovers = random.Random(1), []
    stations_m = [from_degrees(each.lat_deg, each.lon_deg, 400.0) for each in stations]
    for number in range(count):
        near = rng.choice(stations)
        lat_deg, lon_deg = (deg + rng.uniform(-_SCATTER_DEG, _SCATTER_DEG) for deg in near[1:3])
        here_m = from_degrees(lat_deg, lon_deg, 0.0)
        master = min(range(len(stations)), key=lambda n: math.dist(stations_m[n], here_m))
        rovers.append(Place(lat_deg, lon_deg, _MOUNTPOINTS[number % len(_MOUNTPOINTS)], master))
    return rovers


def streams(stations: list[Site], seconds: int, cache: Path | None = None) -> list[list[bytes]]:
    """By epoch and station: the RTCM of `SETTLING_S`, and then that of so many seconds.

    They take a while to simulate, so they are kept in the file `cache` if there is one.
    """
    epochs = len(SETTLING_S) + seconds
    if cache and cache.exists():
        kept_stations, kept = pickle.loads(cache.read_bytes())
        if kept_stations == stations and len(kept) >= epochs:
            return kept[:epochs]
    world = World(START_S)
    receivers = [
        Receiver(world, code, from_degrees(lat, lon, 400.0), is_legacy, cadence=RBMC_CADENCE)
        for code, lat, lon, is_legacy, _ in stations
    ]
    times_s = [START_S + second for second in (*SETTLING_S, *range(seconds))]
    data = [[each.transmit(time_s) for each in receivers] for time_s in times_s]
    for index, each in enumerate(receivers):
        data[0][index] = each.greeting(times_s[0], orbits=index == 0) + data[0][index]
    if cache:
        cache.write_bytes(pickle.dumps((stations, data)))
    return data
