"""Each station's last hour at one epoch a minute, which is nearly all that a float filter needs.

Slips show best between neighbouring epochs, so each kept epoch says where none was found. The hour
is kept for up to 13 stations, and falls to 15 minutes for over 50.
"""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ntrip.rtcm.framing import MalformedError, message_type
from ntrip.rtcm.headers import TAG_SYSTEMS, read_header, resolve_ms
from vrs_server.core.latency import OLDEST_EPOCH_S
from vrs_server.core.processor import Processor
from vrs_server.engine.master import SAME_EPOCH_S, MasterEpoch
from vrs_server.engine.station import Station
from vrs_server.recording.saved_state import SavedEpoch

STEP_S = 60
_LAST_STEP_S = 10  # of the final epoch, so that the gap is hardly longer than the restart
_LATE_FINDING_S = 3.0  # a slip that a late neighbour reveals restarts the arc only then
_MOST_STEPS, _FEWEST_STEPS = 60, 15
_MOST_EPOCHS = 800  # of all stations together, which bounds the time that a start takes
_MOST_FRAMES = 64


class _Kept:
    """One station's epochs on the minute, and its last few between them."""

    def __init__(self, epochs: Iterable[SavedEpoch] = ()) -> None:
        self.steps, self.finals = list(epochs)[-_MOST_STEPS:], list[SavedEpoch]()
        self.open: dict[int, dict[bytes, None]] = {}
        """The frames of the epochs that the station has not prepared yet, by second."""


class RecentInput:
    """Picks the epochs to keep from the frames that the core has just taken in."""

    def __init__(self, core: Processor) -> None:
        self._core, self._kept = core, defaultdict[Station, _Kept](_Kept)

    def start_from(self, station: Station, epochs: Iterable[SavedEpoch] = ()) -> None:
        """Replace what is kept of a station."""
        self._kept[station] = _Kept(epochs)

    def note(self, station: Station, frames: Sequence[bytes], gps_s: float) -> None:
        kept = self._kept[station]
        for frame in frames:
            if (second := _wanted_second(frame, gps_s)) is not None:
                gathered = kept.open.setdefault(second, {})
                if len(gathered) < _MOST_FRAMES:
                    gathered[frame] = None
        latest = station.latest
        for second in sorted(kept.open):
            if latest and latest.time_s > second - SAME_EPOCH_S:
                self._keep(station, kept, second, latest)
            elif gps_s - second > 2 * OLDEST_EPOCH_S:  # it was refused
                del kept.open[second]
        for epochs in (kept.steps, kept.finals):
            if latest and epochs and 0 < latest.time_s - epochs[-1].time_s <= _LATE_FINDING_S:
                sound = set(epochs[-1].unbroken)
                if slipped := sound & _restarted(latest, epochs[-1].time_s):
                    epochs[-1] = epochs[-1].model_copy(update={"unbroken": sorted(sound - slipped)})

    def epochs(
        self, stations: Iterable[Station], since_s: float
    ) -> dict[Station, list[SavedEpoch]]:
        """What to save of those stations that have an epoch after `since_s`."""
        self._kept = defaultdict(_Kept, {s: self._kept[s] for s in stations if s in self._kept})
        ends = {
            station: {each.time_s: each for each in (*kept.steps[-1:], *kept.finals)}
            for station, kept in self._kept.items()
        }
        ends = {s: each for s, each in ends.items() if max(each, default=since_s) > since_s}
        if not ends:
            return {}
        # The check after the gap compares stations, so they should end on the same epoch.
        votes = Counter(time_s for each in ends.values() for time_s in each)
        last_s = max(votes, key=lambda time_s: (votes[time_s], time_s))
        first_s = last_s - STEP_S * min(max(_MOST_EPOCHS // len(ends), _FEWEST_STEPS), _MOST_STEPS)
        saved = {}
        for station, own in ends.items():
            last = own.get(last_s) or own[max(own)]
            steps = self._kept[station].steps
            saved[station] = [
                *(each for each in steps if first_s < each.time_s < last.time_s),
                last,
            ]
        return saved

    def _keep(self, station: Station, kept: _Kept, second: int, latest: MasterEpoch) -> None:
        frames = kept.open.pop(second)
        if any(each.time_s >= second for each in (*kept.steps[-1:], *kept.finals[-1:])):
            return
        since_s = kept.steps[-1].time_s if kept.steps else float(second)
        tracked = set(latest.cells["sat"][np.isfinite(latest.cells["phase_m"])].tolist())
        epoch = SavedEpoch(
            time_s=second,
            frames=b"".join([*self._core.description(station).frames.values(), *frames]),
            unbroken=sorted(tracked - _restarted(latest, since_s)),
        )
        if second % STEP_S == 0:
            kept.steps = [*kept.steps[1 - _MOST_STEPS :], epoch]
        kept.finals = [*kept.finals[-1:], epoch]


def _wanted_second(frame: bytes, gps_s: float) -> int | None:
    """The time of an observation frame that may be kept."""
    if (number := message_type(frame)) in TAG_SYSTEMS:
        with contextlib.suppress(MalformedError):
            time_s = resolve_ms(read_header(frame, number), gps_s) / 1000
            second = round(time_s / _LAST_STEP_S) * _LAST_STEP_S
            if abs(time_s - second) < SAME_EPOCH_S and abs(time_s - gps_s) <= OLDEST_EPOCH_S:
                return second
    return None


def _restarted(master: MasterEpoch, since_s: float) -> set[int]:
    """The satellites with a phase whose arc began after that time."""
    cells = master.cells
    is_young = cells["lock_s"] < master.time_s - since_s - SAME_EPOCH_S
    return set(cells["sat"][is_young & np.isfinite(cells["phase_m"])].tolist())
