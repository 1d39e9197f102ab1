"""One virtual station from a service's recording: what a rover there would have been sent."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from models import gpstime
from models.errors import InputError
from models.observations import Vector
from vrs_server.core.processor import Processor
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.stations import distance_m
from vrs_server.recording.hours import Hour, list_hours
from vrs_server.recording.nearest import NearestStations
from vrs_server.recording.playback import Playback
from vrs_server.recording.records import Kind
from vrs_server.recording.span import Span
from vrs_server.replay.doubts import out_of_reach
from vrs_server.replay.offline_rover import OfflineRover, Request, Served
from vrs_server.replay.outcome import Outcome
from vrs_server.replay.output import Target, write_file

_TELL_EVERY_S = 0.25


def from_recording(
    playback: Playback, request: Request, on_progress: Callable[[float], None] | None = None
) -> Iterator[Served]:
    """The virtual station's epochs. Raises InputError, with the cause, if there is none."""
    core: Processor | None = None
    rover: OfflineRover | None = None
    # Two runs of the service may overlap, and time must not go back.
    after_s, count, told_s = playback.start_s - SAME_EPOCH_S, 0, -math.inf

    def start(new: Processor) -> Callable[[float], None]:
        nonlocal core, rover
        own = OfflineRover(new, request, after_s)
        core, rover = new, own
        return own.connect

    for _ in playback.steps(start):
        for served in rover.take() if rover else ():
            if (time_s := served.made.epoch.time_s) <= playback.end_s + SAME_EPOCH_S:
                after_s, count = time_s + SAME_EPOCH_S, count + 1
                yield served
        if on_progress and time.monotonic() - told_s > _TELL_EVERY_S:
            told_s = time.monotonic()
            on_progress(playback.fraction_done)
    if not count:
        raise InputError(f"{playback.root}: {_diagnose(core, request.position_m, playback.root)}")


def write_recorded(
    root: Path,
    span: Span,
    target: Target,
    position_m: Vector,
    on_progress: Callable[[float], None] | None,
    user: str = "",
) -> tuple[Outcome, Playback]:
    """Write that span of the recording at `root`, in two passes if the target needs them."""
    tell, passes = on_progress or (lambda done: None), 1 + target.needs_first_pass
    if target.needs_first_pass:
        request = target.request(position_m)._replace(user=user)
        first = from_recording(
            Playback(root, span, NearestStations(position_m)), request, lambda done: tell(done / 2)
        )
        target = target.with_one_offset(first)
    playback, request = (
        Playback(root, span, NearestStations(position_m)),
        target.request(position_m)._replace(user=user),
    )
    epochs = from_recording(playback, request, lambda done: tell(1.0 - (1.0 - done) / passes))
    return write_file(target, epochs, span), playback


def _diagnose(core: Processor | None, position_m: Vector, root: Path) -> str:
    if core:  # whoever asked must not learn where a private base is
        for private in [each for each in core.stations if each.users]:
            core.stations.remove(private)
    if core is None or not len(core.stations):
        return f"nothing in that span can be read{_recorded_span(root)}"
    nearest = min(core.stations, key=lambda station: distance_m(station, position_m))
    if core.stations.reach_m < distance_m(nearest, position_m) < math.inf:
        limit = f"the service reached {core.stations.reach_m / 1000:g} km"
        return out_of_reach(position_m, core.stations, limit)
    problem = f"; {nearest.code}: {nearest.problem}" if nearest.problem else ""
    return f"no usable epoch in that span and at that interval{problem}{_recorded_span(root)}"


def _recorded_span(root: Path) -> str:
    """A clause that tells when the recording's data begins and ends."""
    hours = sorted(list_hours(root), key=lambda hour: hour.start_s)
    first_s, last_s = (
        next(filter(None, map(_arrivals_s, each)), []) for each in (hours, hours[::-1])
    )
    if not first_s:
        return ""
    first, last = gpstime.to_text(min(first_s) // 1), gpstime.to_text(max(last_s) // 1)
    return f"; the data arrived from about {first} to {last} GPS time"


def _arrivals_s(hour: Hour) -> list[float]:
    # A played log is filed under its hour's start until its first epoch.
    records = (record for record in hour.records() if record.kind is Kind.FRAMES)
    return [record.time_s for record in records if record.time_s != hour.start_s]
