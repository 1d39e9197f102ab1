"""One virtual station from stations' files."""

import math
from collections.abc import Callable, Iterator

from models import gpstime
from models.compiled import Records
from models.errors import InputError
from models.observations import Epoch, Vector
from vrs_server.core.datum import Datum
from vrs_server.core.processor import Processor
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.station import NO_ORBITS, WRONG_PLACE_OR_TIME, Station
from vrs_server.engine.stations import distance_m
from vrs_server.network.network import Network
from vrs_server.recording.span import WHOLE, Span
from vrs_server.replay.doubts import out_of_reach
from vrs_server.replay.offline_rover import OfflineRover, Request, Served
from vrs_server.replay.rounds import play_round
from vrs_server.replay.timeline import Timeline


def from_files(
    timeline: Timeline,
    network: Network,
    request: Request,
    span: Span = WHOLE,
    on_round: Callable[[], None] = lambda: None,
) -> Iterator[Served]:
    """The virtual station's epochs. Raises InputError, with the cause, if there is none."""
    nearest, count = _check_reach(timeline, request.position_m), 0
    core = Processor(network, datum=Datum(timeline.frame), strict=True)
    rover = OfflineRover(core, request, span.start_s - SAME_EPOCH_S)
    first_s, time_s, observed = None, -math.inf, dict[Station, Records]()
    for sent in timeline.rounds(request.position_m):
        on_round()
        time_s = sent[0][1].time_s
        first_s = first_s or time_s
        if time_s > span.end_s + SAME_EPOCH_S:
            if count:
                break
            continue  # to learn the data's span, for the error
        if time_s < span.start_s - span.run_in_s - SAME_EPOCH_S:
            sent = [(station, burst.without_epochs()) for station, burst in sent]
        for station, burst in sent:
            if burst.events and isinstance(last := burst.events[-1], Epoch):
                observed[station] = last.cells
        play_round(core, sent, rover.connect)
        for served in rover.take():
            count += 1
            yield served._replace(observed=observed.get(served.made.view.epoch.station))
    if count:
        return
    if first_s and (nearest.epochs or (span != WHOLE and not nearest.refused)):
        raise InputError(_misfit(span, request.interval_s, first_s, time_s))
    name = timeline.recordings[nearest].files[0].name
    raise InputError(f"{name}: {diagnose(timeline, nearest, first_s)}")


def _misfit(span: Span, interval_s: int | None, first_s: float, last_s: float) -> str:
    """Why usable data gave no epoch: the times that were asked for, beside the data's."""
    asked = [
        f"{option} {gpstime.to_text(time_s)}"
        for option, time_s in (("--start", span.start_s), ("--end", span.end_s))
        if math.isfinite(time_s)
    ]
    if interval_s and span.start_s <= last_s and first_s <= span.end_s:
        asked.append(f"--interval {interval_s}")
    first, last = gpstime.to_text(first_s), gpstime.to_text(last_s)
    return (
        f"no epoch fits {' and '.join(asked) or 'the position'}; "
        f"the data runs from {first} to {last} GPS time"
    )


def _check_reach(timeline: Timeline, position_m: Vector) -> Station:
    nearest = min(timeline.stations, key=lambda station: distance_m(station, position_m))
    reach_m = timeline.stations.reach_m
    if distance_m(nearest, position_m) > reach_m:
        raise InputError(
            out_of_reach(position_m, timeline.stations, f"--max-distance-km is {reach_m / 1000:g}")
        )
    return nearest


def diagnose(timeline: Timeline, station: Station, start_s: float | None) -> str:
    """Why a station gave no epoch at all."""
    if start_s is None or not station.refused:
        return timeline.explain(station) or "no usable observations"
    problem = station.refused.most_common(1)[0][0]
    span_s = timeline.stations.products.orbits.span_s()
    if problem == WRONG_PLACE_OR_TIME:
        return f"{problem}; the date or the station's coordinates are wrong"
    if problem != NO_ORBITS:
        return problem
    if span_s is None:
        return "no ephemerides; add a RINEX navigation or SP3 file for that day"
    first, last, start = map(gpstime.to_text, (*span_s, start_s))
    if span_s[0] - gpstime.DAY_S / 4 <= start_s <= span_s[1] + gpstime.DAY_S / 4:
        return f"{problem}; add a RINEX navigation file for {start[:10]}"
    return f"wrong date: the observations start at {start}, the ephemerides run {first} to {last}"
