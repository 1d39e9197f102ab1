"""Short occupations of real stations, placed as `stations survey` does and held against the lists.

python -m benchmarks.survey_real DATA [ROW ...] [--minutes N] [--verbose]

DATA is the folder of real recordings. Each session is cut from the station's file, with the
header's position moved 3 m. The held stations' files begin 40 minutes earlier, if the set allows.

The allowance for long-lived orbit errors, and the doubt after a loss of lock, both answer faults
that were seen on EBRE, so its rows are no independent test.
"""

import argparse
import math
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.coordinates import local_axes, offset, to_geodetic
from models.formats.files import find_inputs
from models.formats.station_list import format_stations, read_stations
from models.observations import Vector
from vrs_server.survey.campaign import Campaign
from vrs_server.survey.result import Placement, Status

RUN_IN_MIN = 40
MOVE_M = 1.8, -1.6, 1.8
# The hour, minute and second of an epoch record, in RINEX 2 or 3.
EPOCH = re.compile(
    rb"^(?:> \d{4}| \d\d)(?: [ \d]\d){2} ([ \d]\d) ([ \d]\d) ([ \d]\d\.\d{7})  [01]", re.M
)


class Row(NamedTuple):
    folder: str
    code: str
    minutes: int
    first_min: int
    """The minute of the day at which the first session starts."""
    across_m: float
    height_m: float


ROWS = {
    "ROVN": Row("netherlands-2021-001", "ROVN", 20, RUN_IN_MIN, 0.02, 0.04),
    "ZEGV": Row("netherlands-2021-001", "ZEGV", 20, RUN_IN_MIN, 0.02, 0.04),
    "SCOA": Row("basque-2026-120", "SCOA", 20, 600, 0.03, math.inf),
    "EBRE": Row("catalonia-2002-030", "EBRE", 180, 0, 0.05, 0.10),
    "EBRE-later": Row("catalonia-2002-030", "EBRE", 180, RUN_IN_MIN, 0.05, 0.10),
}


class Observations:
    """A RINEX file of one day, as its header and the text of each epoch."""

    def __init__(self, path: Path) -> None:
        with find_inputs(path)[0].open() as stream:
            text = b"".join(stream)
        found = list(EPOCH.finditer(text))
        ends = [each.start() for each in found[1:]] + [len(text)]
        self.header = text[: found[0].start()]
        self.epochs = [
            (
                60 * int(each[1]) + int(each[2]) + round(float(each[3])) / 60,
                text[each.start() : end],
            )
            for each, end in zip(found, ends, strict=True)
        ]

    def move(self) -> None:
        line = re.search(rb"(?m)^(.{42}).{18}APPROX POSITION XYZ", self.header)
        moved_m = offset(tuple(map(float, line[1].split())), *MOVE_M)
        self.header = self.header.replace(line[1], b"%14.4f%14.4f%14.4f" % moved_m)

    def write(self, path: Path, start_min: float, end_min: float) -> Path:
        kept = (text for minute, text in self.epochs if start_min <= minute < end_min)
        path.write_bytes(self.header + b"".join(kept))
        return path


def error_m(placed: Placement, true_m: Vector) -> tuple[float, float]:
    """Across, and in height."""
    east_m, north_m, up_m = local_axes(*to_geodetic(true_m)[:2]) @ np.subtract(placed.arp_m, true_m)
    return math.hypot(east_m, north_m), abs(up_m)


def sessions(data: Path, row: Row, scratch: Path):
    """Each session's first minute, placement (None if refused) and true position."""
    folder = data / "rinex" / row.folder
    listed = read_stations(folder / "stations.csv")
    files = {path: path.name[:4].upper() for path in sorted(folder.glob("*.gz"))}
    observed = {code: Observations(path) for path, code in files.items() if code in listed}
    products = [path for path, code in files.items() if code not in listed]
    if not any(".atx" in path.name for path in products):
        products.append(data / "antenna/ngs20_l1l2.atx.gz")
    held = {code: info for code, info in listed.items() if code != row.code}
    (scratch / "held.csv").write_bytes(format_stations(held, None))
    observed[row.code].move()
    last_min = max(minute for minute, _ in observed[row.code].epochs)
    for start_min in range(row.first_min, round(last_min + 1) - row.minutes + 1, row.minutes):
        paths = [
            each.write(
                scratch / f"{code}.rnx",
                start_min - RUN_IN_MIN * (code in held),
                start_min + row.minutes,
            )
            for code, each in observed.items()
        ]
        findings = Campaign([*paths, *products], list(held), scratch / "held.csv").run()
        yield start_min, findings.placements.get(row.code), listed[row.code].position_m


def measure(data: Path, name: str, row: Row, verbose: bool) -> None:
    results, count = [], 0
    with tempfile.TemporaryDirectory() as scratch:
        for start_min, placed, true_m in sessions(data, row, Path(scratch)):
            count += 1
            if placed and placed.usable:
                stated_m = placed.horizontal_95_m, placed.vertical_95_m
                results.append((placed.status is Status.FIXED, *error_m(placed, true_m), *stated_m))
            if verbose and placed:
                print(
                    f"  {start_min // 60:02}:{start_min % 60:02} {placed.status}",
                    "error {:.3f} {:.3f} m,".format(*error_m(placed, true_m)),
                    f"stated {placed.horizontal_95_m:.3f} {placed.vertical_95_m:.3f}",
                    flush=True,
                )
    table = np.array(results).reshape(-1, 5)
    fixed, errors_m, stated_m = table[:, 0] > 0, table[:, 1:3], table[:, 3:]
    near = (errors_m <= (row.across_m, row.height_m)).all(axis=1)
    print(
        f"{name}, {row.minutes} min: {count} sessions, {len(table)} with a result, "
        f"{fixed.sum()} fixed, {near.sum()} within {row.across_m} and {row.height_m} m, "
        f"{(fixed & near).sum()} both"
    )
    if len(table):
        print(
            "  worst {:.3f} m across and {:.3f} m in height;".format(*errors_m.max(axis=0)),
            f"worst fix {np.hypot(*errors_m[fixed].T).max(initial=0):.3f} m;",
            "median 95 % uncertainty {:.3f} and {:.3f} m;".format(*np.median(stated_m, axis=0)),
            "inside it {} and {}".format(*(errors_m <= stated_m).sum(axis=0)),
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; default: all")
    parser.add_argument("--minutes", type=int, help="another length for the sessions")
    parser.add_argument("--verbose", action="store_true", help="print each session")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    for name in options.rows or ROWS:
        row = ROWS[name]._replace(minutes=options.minutes or ROWS[name].minutes)
        measure(options.data, name, row, options.verbose)
