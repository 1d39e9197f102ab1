"""`vrs-server replay` of the Dutch network's day, beside `rnx2rtkp` on one of its baselines.

    python -m benchmarks.replay_network [DATA_FOLDER]

Four stations give a virtual station at ROVN. RTKLIB solves ZEGV from DELF, kinematic, on GPS and
GLONASS. Both read plain RINEX, and both are timed as whole commands, in CPU time, as the
median of three.
"""

import gzip
import statistics
import sys
import tempfile
from pathlib import Path

import hatanaka

from benchmarks.engine_replay import REPLAY, run
from models.formats.station_list import read_stations

_CODES = "delf", "eijs", "wsra", "zegv"


def main(data: Path) -> None:
    source = data / "rinex/netherlands-2021-001"
    listed = read_stations(source / "stations.csv")
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), [f"{code}.21o" for code in _CODES]
        for code in _CODES:
            text = hatanaka.decompress(source / f"{code}0010.21d.gz")
            (folder / f"{code}.21o").write_bytes(text)
        orbits = []
        for path in sorted(source.glob("*.21[ng].gz")):
            (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
            orbits.append(path.stem)
        products = data / "antenna/ngs20_l1l2.atx.gz", "--stations", source / "stations.csv"
        place = "--xyz", *listed["ROVN"].position_m
        ours = *REPLAY, *files, *orbits, *products, *place, "--out", "vrs.rtcm3"
        base = "-r", *listed["DELF"].position_m
        theirs = "rnx2rtkp", "-p", 2, *base, "-o", "out.pos", "zegv.21o", "delf.21o", *orbits
        rounds_s = [[run(folder, *each)[0] for each in (ours, theirs)] for _ in range(3)]
    ours_s, theirs_s = map(statistics.median, zip(*rounds_s, strict=True))
    print(f"replay {ours_s:.1f} s, rnx2rtkp {theirs_s:.1f} s: {ours_s / theirs_s:.1f} times")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[2] / "shared/data").resolve())
