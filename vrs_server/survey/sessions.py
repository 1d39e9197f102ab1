"""One pass over the recordings: the baselines between neighbours, day by day."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from models import gpstime
from models.errors import InputError
from models.observations import StationInfo, Vector
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations
from vrs_server.network.residuals import Reducer
from vrs_server.network.topology import antenna_left
from vrs_server.replay.rounds import prepared_rounds
from vrs_server.replay.timeline import Timeline
from vrs_server.survey.baseline import DailyVector, VectorFilter

LONGEST_KM = 500.0
_NEAREST = 3  # neighbours beyond the spanning tree, for the days on which a station is missing
_STEP_S = 30.0  # multipath lasts longer, so more epochs would add nothing
_LONGEST_OVERLAP = 10


class PlacedStations(Stations):
    """Stations that stay where the survey has them so far, whatever their files say."""

    def __init__(self, products: Products, places_m: Mapping[str, Vector]) -> None:
        super().__init__(products, reach_km=LONGEST_KM)
        self._places_m = places_m

    def add(self, code: str, override: StationInfo | None = None) -> Station:
        placed = StationInfo(self._places_m.get(code))
        return super().add(code, (override or StationInfo()).updated(placed))


def code_of(station: Station) -> str:
    """The four-character code, without the suffix that a replay gives a second log (`BASE-2`)."""
    return station.code[:4]


def measure(
    timeline: Timeline, places_m: Mapping[str, Vector], on_progress: Callable[[float], None]
) -> list[DailyVector]:
    """Estimate each day's vectors between neighbours, starting from `places_m` (ECEF)."""
    reducers = {station: Reducer() for station in timeline.stations}
    filters: dict[tuple[int, Station, Station], VectorFilter] = {}
    pairs: dict[frozenset[tuple[str, str]], set[frozenset[str]]] = {}
    overlaps: Counter[str] = Counter()
    last_step = -math.inf
    for round_s, epochs in prepared_rounds(timeline):
        masters, time_s = dict(epochs), round_s + SAME_EPOCH_S
        if len(masters) < 2 or time_s // _STEP_S <= last_step:
            continue
        last_step, day = time_s // _STEP_S, int(time_s // gpstime.DAY_S)
        check_distinct(masters, overlaps)
        antennas = {code_of(s): antenna_left(m.info) for s, m in masters.items() if m.info.antenna}
        if (present := frozenset(antennas.items())) not in pairs:
            pairs[present] = _choose_pairs(antennas, places_m)
        residuals = {station: reducers[station].reduce(each) for station, each in masters.items()}
        for first, second in itertools.combinations(sorted(masters, key=lambda s: s.number), 2):
            codes, key = (code_of(first), code_of(second)), (day, first, second)
            if key not in filters and frozenset(codes) in pairs[present]:
                filters[key] = VectorFilter((first, second), codes, [places_m[c] for c in codes])
            if key in filters:
                filters[key].observe(residuals[first], residuals[second])
        on_progress(timeline.fraction_done())
    return [baseline for each in filters.values() if (baseline := each.result())]


def check_distinct(stations: Iterable[Station], overlaps: Counter[str]) -> None:
    """Count one round's `overlaps` of stations with one code. Raises InputError for too many."""
    for code, count in Counter(map(code_of, stations)).items():
        overlaps[code] += count - 1
        if overlaps[code] > _LONGEST_OVERLAP:
            raise InputError(
                f"two files of {code} cover the same time; leave one out, or rename it"
            )


def _choose_pairs(
    antennas: Mapping[str, str], places_m: Mapping[str, Vector]
) -> set[frozenset[str]]:
    """Each station's nearest few, and whatever else it takes to join the clusters."""
    lengths_m = {
        (a, b): math.dist(places_m[a], places_m[b])
        for a, b in itertools.combinations(antennas, 2)
        if antennas[a] == antennas[b]
    }
    chosen, seen = set(), Counter[str]()
    groups = {code: code for code in antennas}
    for (a, b), length_m in sorted(lengths_m.items(), key=lambda item: item[1]):
        is_wanted = groups[a] != groups[b] or min(seen[a], seen[b]) < _NEAREST
        if is_wanted and length_m <= 1000 * LONGEST_KM:
            chosen.add(frozenset((a, b)))
            groups = {code: groups[a] if g == groups[b] else g for code, g in groups.items()}
        seen.update((a, b))
    return chosen
