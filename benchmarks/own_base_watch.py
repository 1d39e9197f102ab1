"""The watch on an own base, on real stations: its false alarms, and the moves that it misses.

python -m benchmarks.own_base_watch ../shared/data

A real station stands for the base, and its nearest neighbour for the network. Every ten minutes a
copy of the watch gets the next epochs with something planted: a move of 20 cm in a random
direction, a loss of lock on every signal, or both.

One station, Belém by night, has no neighbour, and is left out of the trials of lost locks and
silences. The watch's noise allowance was set on these same recordings.
"""

import argparse
import copy
import math
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from benchmarks.network_real import RECORDINGS, opened
from models.observations import Epoch
from models.signals import LIGHT_M_S, SATELLITES, SIGNAL_SLOTS, frequencies_hz
from vrs_server.replay.rounds import prepared_rounds
from vrs_server.survey.watch import Watch

EVERY_S, JUDGED_S, MOVE_M = 600, 60, 0.2
SPAN_S = 4 * 3600  # within the hours for which the core keeps an ephemeris
PAIRS = {
    "netherlands-2021-001": [("ZEGV", "DELF"), ("ROVN", "WSRA"), ("EIJS", "ZEGV")],
    "basque-2026-120": [("SCOA", "PASA")],
    "catalonia-2002-030": [("EBRE", "BELL")],
    "rbmc-bele-2024-010": [("BELE", None)],
}
FILES = RECORDINGS | {"rbmc-bele-2024-010": ("BELE*.crx.gz", "BRDC*.rnx.gz")}
CASES = {  # whether it moves, whether it loses lock, and the epochs that it misses (s)
    "moved": (True, False, 0),
    "moved, lock lost": (True, True, 0),
    "lock lost": (False, True, 0),
    "lock lost for 2 min": (False, True, 120),
    "silent for 10 min": (False, False, 600),
}


def planted(master, move_m, cycles):
    cells = master.cells.copy()
    ranges_m = master.paths.directions[0, master.slots] @ move_m
    cells["code_m"] -= ranges_m
    cells["phase_m"] -= ranges_m
    cells["phase_m"] += cycles[cells["sat"], cells["signal"]] * LIGHT_M_S / frequencies_hz(cells)
    return Epoch(master.time_s, cells)


def feed(watch, epoch, held):
    watch.observe(epoch, epoch.time_s)
    if held:
        watch.hear("HELD", held)


def trial(watch, products, rounds, case, rng):
    """What a copy of the watch has concluded a minute after the case began, or its gap ended."""
    is_moved, is_slipped, gap_s = case
    watch, move_m = copy.deepcopy(watch, {id(products): products}), rng.normal(size=3)
    move_m *= is_moved * MOVE_M / np.linalg.norm(move_m)
    cycles = is_slipped * rng.integers(-50, 50, (SATELLITES, SIGNAL_SLOTS))
    for own, held in rounds:
        if gap_s <= own.time_s - rounds[0][0].time_s < gap_s + JUDGED_S - 1:
            feed(watch, planted(own, move_m, cycles), held)
            if watch.is_steady:
                return "served"
    return "moved" if watch.has_moved else "withheld"


def follow(products, rounds, rng):
    watch, counts, outcomes = None, Counter(), defaultdict(Counter)
    for index, (own, held) in enumerate(rounds):
        watch = watch or Watch(products, own.info.position_m)
        if round(own.time_s) % EVERY_S == 0 and watch.is_steady and index + 25 < len(rounds):
            for name, case in CASES.items():
                outcomes[name][trial(watch, products, rounds[index : index + 25], case, rng)] += 1
        feed(watch, Epoch(own.time_s, own.cells), held)
        counts.update(epochs=1, withheld=not watch.is_steady)
        counts.update(alarms=watch.has_moved, lost=watch.is_lost and not watch.has_moved)
        watch = None if watch.has_moved or watch.is_lost else watch
    print(f"  as it is: {dict(counts)}")
    for name, each in outcomes.items():
        print(f"  {name}: {dict(sorted(each.items()))}")


def main(data):
    for name, pairs in PAIRS.items():
        network, timeline = opened(data / "rinex" / name, FILES[name])
        rounds, first_s = [], math.inf
        for time_s, prepared in prepared_rounds(timeline):
            if time_s - (first_s := min(first_s, time_s)) > SPAN_S:
                break
            rounds.append({station.code: master for station, master in prepared})
        for base, held in pairs:
            print(f"{base} against {held or 'no station'}")
            own = [(each[base], each.get(held)) for each in rounds if base in each]
            follow(network.stations.products, own, np.random.default_rng(0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    main(parser.parse_args().data)
