"""Which stations are joined by a baseline, and the checks that take more than one baseline."""

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from models.antenna import antenna_key, is_null_antenna
from models.compiled import Flags, Floats, Integers, compiled
from models.coordinates import local_axes
from models.observations import StationInfo
from models.signals import PER_SYSTEM
from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.station import Station
from vrs_server.network.ambiguities import FIRST, WIDE
from vrs_server.network.baseline import Baseline

LONGEST_KM = 250.0
_SECTORS, _NEAREST = 6, 4


def antenna_left(info: StationInfo) -> str:
    """The antenna whose pattern is still in a station's data, or "ideal" if it was removed.

    Unless two stations agree in it, their difference holds centimetres of antenna that would be
    taken for atmosphere.
    """
    return "ideal" if is_null_antenna(info.antenna or "") else antenna_key(info.antenna or "")


def choose_pairs(epochs: Mapping[Station, MasterEpoch]) -> dict[tuple[Station, Station], float]:
    """The pairs of stations to join by a baseline, with their lengths in km.

    Each station takes its four nearest, and the nearest in each of six directions, among those
    within `LONGEST_KM` that have the same `antenna_left`.
    """
    stations = sorted(epochs, key=lambda station: station.number)
    places_km = np.array([epochs[s].site.item(0)[:3] for s in stations]).reshape(-1, 3) / 1000
    antennas = [antenna_left(epochs[station].info) for station in stations]
    pairs = {}
    for i, station in enumerate(stations):
        site, apart_km = epochs[station].site[0], places_km - places_km[i]
        east, north, _ = local_axes(site["lat_rad"], site["lon_rad"]) @ apart_km.T
        lengths_km = np.linalg.norm(apart_km, axis=1)
        near = np.argsort(lengths_km, kind="stable")[: (lengths_km <= LONGEST_KM).sum()].tolist()
        taken: set[int] = set()
        for rank, j in enumerate(j for j in near if j != i and antennas[j] == antennas[i]):
            sector = int(math.atan2(east[j], north[j]) % math.tau / math.tau * _SECTORS)
            if rank < _NEAREST or sector not in taken:
                pairs[stations[min(i, j)], stations[max(i, j)]] = float(lengths_km[j])
            taken.add(sector)
    return dict(sorted(pairs.items(), key=lambda item: (item[0][0].number, item[0][1].number)))


def check_closure(baselines: Iterable[Baseline]) -> int:
    """Withdraw, on all three sides, the integers that do not close round a triangle.

    Returns how many satellites that was.
    """
    sides = sorted(
        baselines, key=lambda baseline: [station.number for station in baseline.stations]
    )
    solutions = [baseline.solution for baseline in sides if baseline.solution]
    times_s = [baseline.sample.time_s for baseline in sides if baseline.sample]
    if len(solutions) < 3 or max(times_s) - min(times_s) > 0.1:
        return 0
    ab, ac, bc = solutions
    fixed = sides[0].fixed & sides[1].fixed & sides[2].fixed
    sums = ab.integers + bc.integers - ac.integers
    if _is_closed(fixed, sums):
        return 0
    alike = ((ab.slots == ac.slots) & (ab.slots == bc.slots)).repeat(PER_SYSTEM)
    sums = sums[sats := np.flatnonzero(fixed & alike)]
    wrong, has_wide = np.zeros_like(alike), np.isfinite(sums[:, WIDE])
    wrong[_outvoted(sats[has_wide], sums[has_wide])] = True
    if not has_wide.all():
        wrong[np.intersect1d(_outvoted(sats, sums[:, [FIRST]]), sats[~has_wide])] = True
    if wrong.any():
        for baseline in sides:
            baseline.doubt(wrong)
    return int(wrong.sum())


@compiled
def _is_closed(fixed: Flags, sums: Floats) -> bool:
    """Whether all of a system's fixed satellites have the same sums, as they nearly always do."""
    last = -1
    for sat in range(len(fixed)):
        if fixed[sat]:
            is_next = last // PER_SYSTEM == sat // PER_SYSTEM
            if is_next and not (sums[sat, 0] == sums[last, 0] and sums[sat, 1] == sums[last, 1]):
                return False
            last = sat
    return True


def _outvoted(sats: Integers, sums: Floats) -> Integers:
    """The satellites whose sums round a triangle are not those of most of their system.

    Each baseline has its own pivot, so only the sums' differences must vanish.
    """
    outvoted = []
    pairs = zip(sats.tolist(), map(tuple, sums.tolist()), strict=True)
    for _, group in itertools.groupby(pairs, key=lambda pair: pair[0] // PER_SYSTEM):
        members = dict(group)
        closures = list(members.values())
        outvoted += [s for s, own in members.items() if 2 * closures.count(own) <= len(closures)]
    return np.array(outvoted, np.int64)
