"""The history's size and cost at 117 stations, on made-up figures and simulated stations.

    python -m benchmarks.history [--days 9] [--worst] [--keep FILE]

`--worst` has every station drop out in every period, and every text at its longest.
"""

import argparse
import asyncio
import math
import random
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from models.coordinates import from_degrees
from ntrip.rtcm import Framer
from vrs_server.api.watcher import Watcher
from vrs_server.clock import wall_clock_s
from vrs_server.config import Config
from vrs_server.history import reading
from vrs_server.history.shares import Counts
from vrs_server.history.store import KEPT_EVENTS, Store
from vrs_server.history.tally import (
    ANY_STATION,
    PERIOD_S,
    Batch,
    Ending,
    Observed,
    Run,
    Standing,
    StoredEvent,
)
from vrs_server.service.service import Service
from vrs_server.service.warmup import warm_up
from vrs_server.simulation.world import Receiver, World

CODES = [f"S{number:03}" for number in range(117)]
# Each station has six neighbours, as in a full triangulation.
PAIRS = [[code, CODES[n - back]] for n, code in enumerate(CODES) for back in (1, 2, 3)]
HALF_S = PERIOD_S // 2  # two batches for each period, so that rows grow after they are written


def fill(store: Store, path: Path, days: int, is_worst: bool) -> None:
    chance, end_s = random.Random(1), int(time.time()) // PERIOD_S * PERIOD_S
    first_s, back_s = end_s - days * 86_400, dict.fromkeys(CODES, 0)
    cause = "x" * 1000 if is_worst else "stalled: no valid RTCM frame for 15 s"
    down, run_s = Observed(Standing.OFFLINE, cause), first_s
    for from_s in range(first_s, end_s, HALF_S):
        batch, to_s = Batch(), from_s + HALF_S
        if (from_s - first_s) % (2 * 86_400) // 3600 == 40:  # an hour's stop every other day
            run_s = to_s
            continue
        daily = math.sin(2 * math.pi * from_s / 86_400)
        for code in CODES:
            if chance.random() < 0.001:
                back_s[code] = from_s + chance.expovariate(1 / 3600)
            up = Observed(Standing.ONLINE, None, chance.uniform(0.3, 0.9), chance.randint(30, 38))
            batch.count(code, down if from_s < back_s[code] else up, up.standing, from_s, to_s - 9)
            last = down if is_worst or from_s < back_s[code] else up
            batch.count(code, last, last.standing, to_s - 9, to_s)
        batch.count(ANY_STATION, Observed(Standing.ONLINE), Standing.ONLINE, from_s, to_s)
        for pair in PAIRS:
            if is_worst or from_s >= max(back_s[code] for code in pair):
                fixed = int(300 * (0.8 + 0.15 * daily) * chance.uniform(0.9, 1.0))
                batch.count_baseline(pair, Counts(fixed, 300), to_s)
        run_s = from_s if is_worst else run_s
        batch.runs[run_s] = Run(run_s, to_s, Ending.STOPPED)
        count = KEPT_EVENTS // 1000
        batch.events = [StoredEvent(to_s, "station_offline", CODES[0], cause)] * count
        store.add(batch)
        if (to_s - first_s) % 86_400 == 0:
            print(f"day {(to_s - first_s) // 86_400}: {path.stat().st_size / 1e6:.1f} MB")


def time_answers(store: Store) -> None:
    one = partial(reading.station_history, code=CODES[0])
    for name, answer in (("all stations", reading.service_history), ("one station", one)):
        for span in ("day", "week"):
            began_s = time.thread_time()
            with store.opened() as database:
                found = answer(database, reading.Asked(span, int(time.time())))
            read_s = time.thread_time()
            text = found.model_dump_json()
            print(
                f"{name}, a {span}: {1000 * (read_s - began_s):.0f} ms in a thread, "
                f"{1000 * (time.thread_time() - read_s):.1f} ms on the loop, {len(text):,} bytes"
            )


async def time_looks() -> None:
    """The watcher on a service whose stations are all online, since its clock stands still."""
    source = {"kind": "push", "mountpoints": CODES, "password": "secret"}
    config = Config(caster={"anonymous": True}, sources=[source])
    service, world = Service.from_config(config, clock=lambda: 0.0), World(wall_clock_s())
    for n, upstream in enumerate(service.sources.upstreams.values()):
        place_m = from_degrees(-25 + n // 11 + n % 3 / 9, -55 + n % 11 + n // 11 % 2 / 2, 400.0)
        receiver, time_s = Receiver(world, CODES[n], place_m), wall_clock_s() // 1
        upstream.receive(Framer().feed(receiver.greeting(time_s) + receiver.transmit(time_s)))
    service.core.flush(0.0, wait=False)
    watcher, looks_s, events_s = Watcher(service), [], []
    for _ in range(15):
        await asyncio.sleep(1.0)
        for costs_s, look in ((looks_s, watcher.look), (events_s, watcher.event_log.look)):
            began_s = time.thread_time()
            look()
            costs_s.append(time.thread_time() - began_s)
    print(
        f"a look at {len(service.health.online())} stations online, once a second: "
        f"{1000 * statistics.median(looks_s):.2f} ms on the loop, "
        f"of which {1000 * statistics.median(events_s):.2f} ms are for the events"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=9)
    parser.add_argument("--worst", action="store_true")
    parser.add_argument("--keep", type=Path, help="Leave the history in this new file.")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists")
    with tempfile.TemporaryDirectory() as folder:
        store = Store(path := options.keep or Path(folder) / "history")
        fill(store, path, options.days, options.worst)
        time_answers(store)
    warm_up()
    asyncio.run(time_looks())


if __name__ == "__main__":
    main()
