"""Restarts on real stations, against a network that never stopped; and how long a run-in takes.

python -m benchmarks.restart ../shared/data

The real epochs are sent as MSM7. Every 20 minutes a second core resumes from the first one's saved
state, 150 s after its last epoch: once as it is, and once with unflagged slips in the gap.
"""

import argparse
import itertools
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.network_real import RECORDINGS
from models.coordinates import from_degrees
from models.observations import Epoch
from models.signals import BANDS, LIGHT_M_S, PER_SYSTEM, frequencies_hz
from ntrip import rtcm
from tests.simulated import START_S
from vrs_server.config.models import ModelsConfig
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor, network_for
from vrs_server.engine.atmosphere import Products
from vrs_server.products import ProductStore
from vrs_server.recording.recent_input import RecentInput
from vrs_server.recording.saved_state import SavedState, SavedStation
from vrs_server.replay.rounds import prepared_rounds
from vrs_server.replay.timeline import Timeline
from vrs_server.service.runner import Runner
from vrs_server.service.warmup import warm_up
from vrs_server.simulation.world import Receiver, World

EVERY_S, GAP_S, JUDGED_EPOCHS = 1200, 150, 4
SLIPS = (1, 1), (3, 4), (4, 5), (7, 9), (-1, -1), (1, 0)  # on the first band, and on the others
SLIPPED_SHARE = 0.1
MOUNTPOINT = Mountpoint(name="VRS")


class Node:
    """A core on the data's own clock, which keeps its recent input."""

    def __init__(self, products, codes):
        self.time_s, self.core = 0.0, Processor(network_for(products), [MOUNTPOINT], strict=True)
        self.stations = {code: self.core.add_station(code) for code in codes}
        self.runner = Runner(self.core, lambda: self.time_s)
        self.runner.recent = RecentInput(self.core)

    def play(self, time_s, streams):
        self.time_s = time_s
        for code, data in streams.items():
            self.runner.receive_frames(self.stations[code], rtcm.Framer().feed(data), time_s)
        self.core.flush(time_s, wait=False)

    def state(self):
        kept = self.runner.recent.epochs(self.stations.values(), self.time_s - 60)
        stations = [
            SavedStation(code=each.code, stream="", mountpoint="", listed_m=None, epochs=epochs)
            for each, epochs in kept.items()
        ]
        return SavedState(stations=stations, products=[], kepler=[], glonass=[])

    def resume(self, state, time_s):
        """Gives the CPU time (s) of each step."""
        self.time_s, marks_s = time_s, [time.process_time()]
        self.runner.begin_resumption(state)
        while self.runner.is_running_in:
            self.runner.step_resumption()
            marks_s.append(time.process_time())
        return np.diff(marks_s)

    def is_corrected(self, code):
        epoch = self.core.masters.latest(self.stations[code], MOUNTPOINT.sent_systems)
        is_new = epoch and abs(epoch.master.time_s - self.time_s) < 1
        return bool(is_new and epoch.field.live and (not (t := epoch.transition) or t.to_network))


def stream(master, slips):
    """A prepared epoch as RTCM, with these cycles added by satellite."""
    cells = master.cells.copy()
    is_first = BANDS[cells["sat"] // PER_SYSTEM, cells["signal"]] == np.where(
        cells["sat"] // PER_SYSTEM == 4, 2, 1
    )
    cycles = np.array([slips.get(sat, (0, 0)) for sat in cells["sat"].tolist()])
    cells["phase_m"] += np.where(is_first, *cycles.T) * LIGHT_M_S / frequencies_hz(cells)
    return (
        rtcm.encode_position(1, master.info.position_m, virtual=False)
        + rtcm.encode_antenna(1, master.info.antenna)
        + rtcm.encode_epoch(rtcm.ObservationFormat.MSM7, Epoch(master.time_s, cells), 1)
    )


def compare(steady, resumed, counts):
    """Count the satellites that both have fixed, and those on which their integers differ."""
    for code in steady.stations:
        counts["masters"] += steady.is_corrected(code)
        counts["corrected"] += steady.is_corrected(code) and resumed.is_corrected(code)
    for pair, own in steady.core.network.baselines.items():
        other = resumed.core.network.between(*(resumed.stations[each.code] for each in pair))
        if not (own.solution and abs(own.sample.time_s - steady.time_s) < 1):
            continue
        counts["fixed"] += own.fixed.sum()
        if other and other.solution and other.sample.time_s == own.sample.time_s:
            one_m, other_m = (each.standing.leftovers_m for each in (own, other))
            sats = np.flatnonzero(own.fixed & other.fixed)
            counts["both"] += len(sats)
            for system in set(sats // PER_SYSTEM):
                apart_m = (one_m - other_m)[sats[sats // PER_SYSTEM == system]]
                apart_m -= np.sort(apart_m, axis=0)[len(apart_m) // 2]
                counts["differ"] += (np.abs(apart_m) > 0.03).any(axis=1).sum()


def real(folder, patterns, hours):
    store, rng = ProductStore(ModelsConfig()), np.random.default_rng(0)
    stations = network_for(store.products).stations
    paths = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    timeline = Timeline(stations, store, paths, station_list=folder / "stations.csv")
    codes = [station.code for station in stations]
    steady, trials, first_s = Node(store.products, codes), [], None
    counts = {"as it is": Counter(), "with slips": Counter()}
    for time_s, prepared in prepared_rounds(timeline):
        time_s, first_s = float(round(time_s)), first_s or round(time_s)
        if time_s - first_s > 3600 * hours:
            break
        steady.play(time_s, {station.code: stream(master, {}) for station, master in prepared})
        for name, back_s, node, slips in trials:
            if back_s <= time_s <= back_s + 30 * JUDGED_EPOCHS:
                node.play(time_s, {s.code: stream(m, slips.get(s.code, {})) for s, m in prepared})
                if time_s > back_s:
                    compare(steady, node, counts[name])
        if time_s % EVERY_S == 0 and time_s - first_s >= EVERY_S:
            slips = {
                station.code: {
                    sat: SLIPS[rng.integers(len(SLIPS))]
                    for sat in master.sky.sats.tolist()
                    if rng.random() < SLIPPED_SHARE
                }
                for station, master in prepared
            }
            counts["with slips"]["slips"] += sum(map(len, slips.values()))
            trials = [
                (name, time_s + GAP_S, Node(store.products, codes), each)
                for name, each in zip(counts, ({}, slips), strict=True)
            ]
            for name, back_s, node, _ in trials:
                node.resume(steady.state(), back_s)
                counts[name]["restarts"] += 1
    for name, each in counts.items():
        print(
            f"{folder.name}, {name}: {each['restarts']} restarts, {each['slips']} slips; "
            f"network mode {each['corrected']} of {each['masters']}; "
            f"{each['both']:,} of {each['fixed']:,} fixed again, {each['differ']} differ"
        )


def run_in(rows, columns):
    """An hour of simulated stations 140 km apart."""
    world, products = World(START_S), Products()
    receivers = [
        Receiver(world, f"{row}-{column}", from_degrees(-28 + 1.3 * row, -56 + 1.4 * column, 400))
        for row, column in itertools.product(range(rows), range(columns))
    ]
    node = Node(products, [each.code for each in receivers])
    node.core.network.enabled = False
    for time_s in (
        START_S + 60.0 * np.arange(min(61, max(800 // len(receivers), 15) + 1))
    ).tolist():
        for ephemeris in world.ephemerides(time_s):
            products.orbits.broadcast.add(ephemeris)
        node.play(time_s, {each.code: each.transmit(time_s) for each in receivers})
    state = node.state()
    steps_s = Node(products, node.stations).resume(state, time_s + GAP_S)
    print(
        f"{len(receivers)} simulated stations: {len(state.pack()) / 1e6:.2f} MB of epochs, run in "
        f"with {steps_s.sum():.1f} s of CPU, in steps of at most {1000 * steps_s.max():.0f} ms"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--hours", type=float, default=6.0, help="of each recording")
    arguments = parser.parse_args()
    warm_up()
    for name, patterns in RECORDINGS.items():
        real(arguments.data / "rinex" / name, patterns, arguments.hours)
    run_in(2, 2)
    run_in(9, 13)
