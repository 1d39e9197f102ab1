"""Each real station served from each other one alone: its model's gain, and the error told.

    python -m benchmarks.errors_real ../shared/data

The errors are RMS values of L1 double differences above 15°, after the first 30 minutes, and the
truth is the baseline's fixed solution.
"""

import argparse
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.network_real import RECORDINGS, SETTLE_S, opened
from vrs_server.core.processor import Processor
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.virtual import VirtualStation
from vrs_server.network.baseline import Baseline
from vrs_server.network.baseline_corrections import gather
from vrs_server.network.corrected_epoch import CorrectedEpoch
from vrs_server.network.monitor import double_differences
from vrs_server.network.residuals import UP
from vrs_server.network.solution import DISPERSIVE
from vrs_server.replay.rounds import play_round
from vrs_server.validation.report import on_l1_m

_EVERY_S = 120


def squares_m2(baseline: Baseline, epoch: CorrectedEpoch) -> np.ndarray:
    """By double difference: the ionosphere with no model and with it, the L1 error, and as told."""
    up = baseline.sample.ends[0].sights[:, UP]
    sats = np.flatnonzero(baseline.fixed & (up > HIGH_SINE))
    pairs = double_differences(np.eye(len(sats)), sats, up[sats])
    truth = gather(baseline, epoch.station, sats)
    missed_m, modelled_m = pairs @ truth.leftovers_m, pairs @ truth.modelled_m
    rover = VirtualStation(0, baseline.other(epoch.station).info.position_m)
    told_m = epoch.without_network().slant_errors_m([rover], sats)[1][0]
    errors_m = (missed_m + modelled_m)[:, DISPERSIVE], missed_m[:, DISPERSIVE], on_l1_m(missed_m)
    return np.array([*np.square(errors_m), np.abs(pairs) @ np.square(told_m).sum(axis=0)])


def measure(folder: Path, patterns: tuple[str, ...]) -> None:
    network, timeline = opened(folder, patterns)
    core, from_s = Processor(network, strict=True), math.inf
    found, weights = defaultdict(list), defaultdict(list)
    for sent in timeline.rounds():
        play_round(core, sent)
        from_s = min(from_s, (time_s := sent[0][1].time_s) + SETTLE_S)
        if time_s < from_s or round(time_s) % _EVERY_S:
            continue
        for baseline in network.baselines.values():
            if baseline.is_resolved and abs(baseline.sample.time_s - time_s) < 0.1:
                for master in baseline.stations:
                    key = baseline.length_km, master.code, baseline.other(master).code
                    found[key].append(squares_m2(baseline, core.masters.latest(master)))
                    weights[key].append(master.ionosphere_weight or 0.0)
    print(folder.name)
    for key, each in sorted(found.items()):
        none_m, weighted_m, real_m, told_m = np.sqrt(np.concatenate(each, axis=1).mean(axis=1))
        print(
            f"  {key[2]} from {key[1]} {key[0]:4.0f} km: ionosphere {none_m:.3f} m, with the model "
            f"{weighted_m:.3f} ({weighted_m / none_m:.2f}, weight {np.mean(weights[key]):.2f}); "
            f"L1 {real_m:.3f}, told {told_m:.3f} ({told_m / real_m:.2f})"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    for name, patterns in RECORDINGS.items():
        measure(parser.parse_args().data / "rinex" / name, patterns)
