"""The share of real observations above 15° that each baseline fixes, after the first 30 minutes.

python -m benchmarks.network_real ../shared/data
"""

import argparse
import math
from pathlib import Path

from models.signals import System
from vrs_server.config.models import ModelsConfig
from vrs_server.core.processor import Processor, network_for
from vrs_server.network.network import Network
from vrs_server.products import ProductStore
from vrs_server.replay.rounds import play_round
from vrs_server.replay.timeline import Timeline

SETTLE_S = 1800
NGS = "../../antenna/ngs20_l1l2.atx.gz"
RECORDINGS = {
    "netherlands-2021-001": ("*.21d.gz", "*.21[ng].gz", NGS),
    "basque-2026-120": ("*.rnx.gz", "*.atx.gz"),
    "catalonia-2002-030": ("*.02?.gz", NGS),
}


def opened(folder: Path, patterns: tuple[str, ...]) -> tuple[Network, Timeline]:
    store = ProductStore(ModelsConfig())
    network = network_for(store.products)
    paths = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    listed = next(folder.glob("stations.csv"), None)
    return network, Timeline(network.stations, store, paths, station_list=listed)


def measure(folder: Path, patterns: tuple[str, ...]) -> None:
    network, timeline = opened(folder, patterns)
    core, from_s = Processor(network, strict=True), math.inf
    for sent in timeline.rounds():
        play_round(core, sent)
        from_s = min(from_s, sent[0][1].time_s + SETTLE_S)
        if sent[0][1].time_s < from_s - 0.5:
            for baseline in network.baselines.values():
                baseline.counts[:] = 0
    print(f"{folder.name}: {network.misclosures} misclosures")
    for (first, second), baseline in sorted(
        network.baselines.items(), key=lambda e: e[1].length_km
    ):
        shares = [
            f"{System(system).name} {fixed / total:.1%} of {total:,}"
            for system, (fixed, total) in enumerate(baseline.counts.tolist())
            if total
        ]
        print(f"  {first.code}-{second.code} {baseline.length_km:4.0f} km  {', '.join(shares)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    for name, patterns in RECORDINGS.items():
        measure(parser.parse_args().data / "rinex" / name, patterns)
