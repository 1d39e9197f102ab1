"""The time from starting `serve` with no compiled kernel to a rover's first epoch.

    python -m benchmarks.first_start [CHECKOUT]

Two simulated stations send an epoch each second over TCP, on loopback.
"""

import argparse
import contextlib
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import country_scene as scene
from benchmarks.country import Run

_SECONDS = 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tree", type=Path, nargs="?", default=Path(__file__).parents[1])
    tree, stations = parser.parse_args().tree, scene.sites(None, 2)
    data = scene.streams(stations, _SECONDS)
    first = len(scene.SETTLING_S)
    data[first] = [greeting + epoch for greeting, epoch in zip(data[0], data[first], strict=True)]
    with tempfile.TemporaryDirectory() as cache, contextlib.ExitStack() as stack:
        run = stack.enter_context(Run(stations, data))
        os.environ["NUMBA_CACHE_DIR"], began_s = cache, time.monotonic()
        run.servers.start_service(tree, casters=0)
        run.accept()
        run.crowd.connect(run.servers.ports[0], "VRS", *scene.places(stations, 1)[0][:2])
        run.locate(1)
        run.play(_SECONDS)
        first_s = np.nanmin(run.crowd.arrivals_s(_SECONDS))
    print(f"{first_s - began_s:.1f} s to the first epoch, on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
