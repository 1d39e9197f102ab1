"""How well the chosen streams surround the rovers, on a caster's real sourcetable.

python -m benchmarks.selection ../shared/data/rbmc/sourcetable.txt

A place is enclosed if, with every station streaming, it lies within the hull of its nearest station
and that station's neighbours. The hulls are judged with the network's own pairs of stations, not
with the model that made the choice. Errors are the kriging model's, not measured ones.

The rovers stand alone on a 0.4° grid, or several at random in one state, arriving one by one.
"""

import argparse
import math
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from models.coordinates import from_degrees
from models.observations import StationInfo
from models.sites import sites_at
from ntrip.sourcetable import parse_sourcetable
from vrs_server.engine.station import Station
from vrs_server.network import kriging
from vrs_server.network.layout import Layout
from vrs_server.network.topology import choose_pairs
from vrs_server.network.variograms import USUAL_SCALES
from vrs_server.service.offers import offers_of
from vrs_server.service.stream_choice import choose

REACH_M = 300e3
BRAZIL_DEG = (-34.0, 6.0), (-74.0, -34.0)
STATES_DEG = {  # boxes that lie mostly within the state
    "São Paulo": ((-23.6, -20.6), (-51.5, -46.5)),
    "Paraná": ((-26.0, -23.0), (-54.0, -49.5)),
}


class Table:
    """A sourcetable's stations, and what a set of them gives a rover."""

    def __init__(self, body):
        offers = offers_of(parse_sourcetable(body))
        self.places_m = [offer.position_m for offer in offers]
        self.legacy = {i for i, offer in enumerate(offers) if offer.mountpoints[0] in offer.legacy}
        self._sites, self._pairs = [sites_at(each) for each in self.places_m], {}

    def choose(self, rovers_m, limit, held=()):
        """The choice once it has settled, as when the service has looked a few times."""
        options = {"limit": limit, "reach_m": REACH_M, "legacy": self.legacy}
        for _ in range(20):
            choice = choose(rovers_m, self.places_m, [], held=sorted(held), **options)
            if choice.held == frozenset(held):
                return choice.held
            held = choice.held
        raise AssertionError("the choice does not settle")

    def nearest_three(self, rover_m):
        near = sorted(range(len(self.places_m)), key=lambda i: self._away_m(i, rover_m))
        return frozenset(i for i in near[:3] if self._away_m(i, rover_m) <= REACH_M)

    def judge(self, rover_m, chosen):
        """Whether it is served, inside its hull, and on an MSM master; and its error (m)."""
        master = min(chosen, key=lambda i: self._away_m(i, rover_m), default=None)
        if master is None or self._away_m(master, rover_m) > REACH_M:
            return False, False, False, math.nan
        others = [sum(pair) - master for pair in self._pairs_of(chosen) if master in pair]
        layout = Layout.of(self._sites[master][0], [self._sites[i][0] for i in others])
        place = layout.locate(sites_at(rover_m))[0]
        error_m = math.hypot(*kriging.errors_m(layout.nodes_km, place, USUAL_SCALES))
        is_inside = len(others) > 1 and bool((place[:2] == place[2:4]).all())
        return True, is_inside, master not in self.legacy, error_m

    def enclosed(self, places_m):
        every = frozenset(range(len(self.places_m)))
        return [each for each in places_m if self.judge(each, every)[1]]

    def _away_m(self, index, rover_m):
        return math.dist(self.places_m[index], rover_m)

    def _pairs_of(self, chosen):
        if chosen not in self._pairs:
            info = StationInfo()
            epochs = {
                Station("", i): SimpleNamespace(site=self._sites[i], info=info) for i in chosen
            }
            self._pairs[chosen] = [(a.number, b.number) for a, b in choose_pairs(epochs)]
        return self._pairs[chosen]


def grid_m(box_deg, step_deg):
    lats_deg, lons_deg = (np.arange(*span, step_deg).tolist() for span in box_deg)
    return [from_degrees(lat, lon, 0.0) for lat in lats_deg for lon in lons_deg]


def report(name, verdicts):
    served, inside, msm, errors_m = np.array(verdicts).T
    print(
        f"{name:46} served {served.mean():6.1%}  inside {inside.mean():6.1%}  "
        f"MSM master {msm.mean():6.1%}  mean error {100 * np.nanmean(errors_m):4.1f} cm"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sourcetable", type=Path)
    parser.add_argument("--places", type=int, default=4, help="streams to select")
    parser.add_argument("--draws", type=int, default=30, help="of the rovers in a state")
    arguments = parser.parse_args()
    table, limit = Table(arguments.sourcetable.read_bytes()), arguments.places
    rng = np.random.default_rng(0)

    points_m = table.enclosed(grid_m(BRAZIL_DEG, 0.4))
    print(f"One rover, at each of {len(points_m)} enclosed points of a 0.4° grid")
    report("  the three nearest", [table.judge(m, table.nearest_three(m)) for m in points_m])
    report("  chosen", [table.judge(m, table.choose([m], limit)) for m in points_m])

    print("Rovers at random enclosed points, which come one after another")
    for state, box_deg in STATES_DEG.items():
        points_m = table.enclosed(grid_m(box_deg, 0.1))
        for count, places in ((5, limit), (20, limit), (5, 2 * limit + 1), (20, 2 * limit + 1)):
            verdicts = []
            for _ in range(arguments.draws):
                rovers_m, chosen = [points_m[i] for i in rng.choice(len(points_m), count)], ()
                for present in range(1, count + 1):
                    chosen = table.choose(rovers_m[:present], places, chosen)
                verdicts += [table.judge(each, chosen) for each in rovers_m]
            report(f"  {count} in {state}, {places} places", verdicts)

    print("CPU time of one choice for 10,000 rovers all over the country")
    rovers_m = [
        from_degrees(*each, 0.0) for each in rng.uniform((-30, -58), (-4, -37), (10_000, 2))
    ]
    for places in (limit, 30, None):
        options = {"limit": places, "reach_m": REACH_M, "legacy": table.legacy}
        times_s = []
        for held in ((), table.choose(rovers_m, places)):
            began_s = time.process_time()
            choose(rovers_m, table.places_m, [], held=sorted(held), **options)
            times_s.append(time.process_time() - began_s)
        print(
            f"  {places or 'unlimited'} places: first {times_s[0]:.2f} s, then {times_s[1]:.2f} s"
        )


if __name__ == "__main__":
    main()
