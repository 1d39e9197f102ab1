"""GLONASS against GPS on a virtual station at the place of a real one that is left out.

    python -m benchmarks.glonass ../shared/data

The truth is the left-out station's own L1 phases: the error of a double difference above 15° is its
distance from whole cycles. No baseline to that station is solved. GLONASS takes one number for the
whole day, the code-phase bias between the two receivers that fits best. It is printed, and should
be the difference of what their makes tell in 1230. The first 30 minutes are not judged.
"""

import argparse
import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.network_real import RECORDINGS, SETTLE_S
from models.compiled import Flags, Floats, Records
from models.signals import BANDS, LIGHT_M_S, PER_SYSTEM, System, frequencies_hz
from vrs_server.config.models import ModelsConfig
from vrs_server.core.processor import Processor, network_for
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.master import MasterEpoch
from vrs_server.network.monitor import double_differences
from vrs_server.products import ProductStore
from vrs_server.replay.offline_rover import OfflineRover, Request
from vrs_server.replay.rounds import play_round, prepared_rounds
from vrs_server.replay.timeline import Timeline

NETWORK, LEFT_OUT = "netherlands-2021-001", ("ROVN", "ZEGV")
BIASES_M = np.arange(-100.0, 100.0, 0.5)
FAR_M = 0.05


class Differences(NamedTuple):
    """Double differences on L1, virtual minus real station."""

    cycles: Floats
    cycles_per_m: Floats
    """What a code-phase bias adds to them."""
    wavelengths_m: Floats
    one_band: Flags


def first_band(cells: Records, system: System) -> dict[int, int]:
    """By satellite, its first cell with a code and a phase on L1."""
    own = (cells["sat"] // PER_SYSTEM == system) & (BANDS[system, cells["signal"]] == 1)
    rows = np.flatnonzero(own & np.isfinite(cells["phase_m"] + cells["code_m"]))[::-1]
    return dict(zip(cells["sat"][rows].tolist(), rows.tolist(), strict=True))


def high(master: MasterEpoch, system: System) -> set[int]:
    up = master.paths.directions[0, master.slots, 2]
    return {sat for sat, row in first_band(master.cells, system).items() if up[row] > HIGH_SINE}


def compare(made: Records, real: MasterEpoch, system: System) -> Differences | None:
    ours, theirs = first_band(made, system), first_band(real.cells, system)
    if len(sats := np.array(sorted(high(real, system) & set(ours)), np.int64)) < 2:
        return None
    rows = [theirs[sat] for sat in sats]
    virtual, own, slots = made[[ours[sat] for sat in sats]], real.cells[rows], real.slots[rows]
    # A receiver whose clock is ahead measures early, and the satellites move meanwhile.
    clock_m = np.median(virtual["code_m"] - own["code_m"])
    clocks_m = clock_m * (1.0 - real.paths.rates_m_s[0, slots] / LIGHT_M_S)
    per_m = frequencies_hz(own) / LIGHT_M_S
    cycles = (virtual["phase_m"] - own["phase_m"] - clocks_m) * per_m
    paired = made["sat"][(BANDS[system, made["signal"]] == 2) & np.isfinite(made["phase_m"])]
    one_band = ~np.isin(sats, paired)
    # A rover's reference satellite has both bands.
    pairs = double_differences(
        np.eye(len(sats)), sats, real.paths.directions[0, slots, 2] - one_band
    )
    return Differences(
        pairs @ cycles, pairs @ per_m, (pairs > 0) @ (1 / per_m), (pairs > 0) @ one_band
    )


def errors_m(found: Differences, bias_m: float) -> Floats:
    cycles = found.cycles - bias_m * found.cycles_per_m
    return (cycles - np.rint(cycles)) * found.wavelengths_m


def rms_mm(values_m: Floats) -> float:
    return 1000 * math.sqrt(np.mean(values_m**2))


def measure(folder: Path, code: str, enabled: bool) -> None:
    paths = [path for pattern in RECORDINGS[NETWORK] for path in sorted(folder.glob(pattern))]

    def timeline(wanted: list[Path], store: ProductStore, network) -> Timeline:
        return Timeline(network.stations, store, wanted, station_list=folder / "stations.csv")

    stations = sorted(folder.glob(RECORDINGS[NETWORK][0]))
    [own] = [path for path in stations if path.name.startswith(code.lower())]
    store = ProductStore(ModelsConfig())
    alone = timeline(
        [own, *(p for p in paths if p not in stations)], store, network_for(store.products)
    )
    real = {time_s: each[0][1] for time_s, each in prepared_rounds(alone) if each}

    store = ProductStore(ModelsConfig())
    network = network_for(store.products)
    network.enabled = enabled
    core = Processor(network, strict=True)
    rover = OfflineRover(core, Request(real[min(real)].info.position_m))
    found = {System.GPS: [], System.GLONASS: []}
    sent, seen, masters = Counter(), Counter(), Counter()
    for each in timeline([path for path in paths if path != own], store, network).rounds():
        play_round(core, each, rover.connect)
        for served in rover.take():
            epoch, view = served.made.epoch, served.made.view
            if epoch.time_s < min(real) + SETTLE_S or epoch.time_s not in real:
                continue
            masters[view.epoch.station.code] += 1
            for system, differences in found.items():
                owed = high(view.epoch.master, system)
                seen[system] += len(owed)
                sent[system] += len(owed & set(first_band(epoch.cells, system)))
                differences.append(compare(epoch.cells, real[epoch.time_s], system))

    print(f"{code} from {', '.join(masters)}, {'network' if enabled else 'forecast'} mode")
    for system, differences in found.items():
        every = Differences(*map(np.concatenate, zip(*filter(None, differences), strict=True)))
        bias_m = min(BIASES_M, key=lambda each_m: rms_mm(errors_m(every, each_m)))
        missed_m = errors_m(every, bias_m)
        line = (
            f"  {system.name:8}{sent[system] / seen[system]:.1%} sent,"
            f" L1 {rms_mm(missed_m):.1f} mm,"
            f" {np.mean(np.abs(missed_m) > FAR_M):.2%} of {len(missed_m):,} over {FAR_M} m"
        )
        if system is System.GLONASS:
            line += (
                f"; two bands {rms_mm(missed_m[~every.one_band]):.1f} mm,"
                f" one {rms_mm(missed_m[every.one_band]):.1f} mm; bias {bias_m:.1f} m"
            )
        print(line)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--forecast", action="store_true", help="leave the network out")
    options = parser.parse_args()
    for left_out in LEFT_OUT:
        measure(options.data / "rinex" / NETWORK, left_out, not options.forecast)
