"""Stations of unknown position, placed against the held stations of the same files."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from models.errors import InputError
from models.observations import Epoch, StationInfo
from vrs_server.core.processor import Processor
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations, Takeover
from vrs_server.network.network import Network
from vrs_server.recording.span import Span
from vrs_server.replay.timeline import Timeline
from vrs_server.survey.occupation import Occupation
from vrs_server.survey.sessions import check_distinct, code_of


def occupy(
    timeline: Timeline,
    held: Collection[str],
    overrides: Mapping[str, StationInfo],
    span: Span,
    on_progress: Callable[[float], None],
) -> dict[str, Occupation]:
    """Play the files, with an occupation for each code in `overrides`, and the held as the network.

    Raises InputError if the network finds that held stations contradict each other.
    """
    for station in [each for each in timeline.stations if code_of(each) not in held]:
        timeline.stations.remove(station)
    core = Processor(Network(timeline.stations), strict=True)
    occupations = {code: Occupation(core, code, info) for code, info in overrides.items()}
    senders: dict[str, Station] = {}
    overlaps: Counter[str] = Counter()
    for sent in timeline.rounds():
        if (now_s := sent[0][1].time_s) > span.end_s + 1.0:
            break
        is_early = now_s < span.start_s - span.run_in_s
        check_distinct({station for station, _ in sent}, overlaps)
        for station, burst in sent:
            if code_of(station) in held:
                events = (e for e in burst.events if not (is_early and isinstance(e, Epoch)))
                core.receive(station, events, now_s)
        for station, burst in sent:
            if occupation := occupations.get(code := code_of(station)):
                if senders.get(code) is not station:  # each of a station's logs is read by itself
                    occupation.receive([Takeover(), timeline.recordings[station].info], now_s)
                    senders[code] = station
                occupation.receive(burst.events, now_s)
        core.flush(now_s, wait=False)
        for occupation in occupations.values():
            occupation.update(now_s)
        on_progress(timeline.fraction_done())
    masters = {each.rover.master for each in occupations.values() if each.rover}
    _check_held(timeline.stations, masters)
    return occupations


def _check_held(stations: Stations, masters: Collection[Station | None]) -> None:
    """A dispute between two others does not count: each still agrees with the master."""
    for station in sorted(stations, key=lambda each: each.exclusion is None):
        if cause := station.exclusion or (station.dispute if station in masters else None):
            raise InputError(
                f"the held stations disagree: {station.code}: {cause}; "
                "hold only those that you trust"
            )
