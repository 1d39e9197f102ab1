"""One station against its virtual twin, which a network without that station makes.

The twin's network has its own stations and filters, so nothing of the one left out reaches it. The
truth is the baseline from the twin's master to the real station, in the network of all of them.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from models.compiled import Floats
from models.observations import Epoch, Vector
from vrs_server.core.processor import Processor
from vrs_server.engine.local_ionosphere import HIGH_SINE
from vrs_server.engine.master import SAME_EPOCH_S
from vrs_server.engine.station import Station
from vrs_server.engine.stations import PhaseRestart, Stations, Takeover, distance_m
from vrs_server.engine.virtual import VirtualStation, sites_of
from vrs_server.network.baseline import STEP_S
from vrs_server.network.baseline_corrections import gather
from vrs_server.network.corrected_epoch import View
from vrs_server.network.monitor import double_differences
from vrs_server.network.network import Network
from vrs_server.network.residuals import PHASE, UP, Residuals
from vrs_server.recording.nearest import MOST_STATIONS
from vrs_server.replay.offline_rover import OfflineRover, Request
from vrs_server.replay.recordings import Burst
from vrs_server.replay.rounds import play_round
from vrs_server.replay.timeline import Round


class Trial:
    """One station left out: its twin, and the errors found so far."""

    def __init__(self, station: Station, position_m: Vector, everyone: Stations) -> None:
        self.station = station
        others = sorted(everyone, key=lambda other: distance_m(other, position_m))
        others = [other for other in others if other is not station][:MOST_STATIONS]
        self.network = Network(Stations(everyone.products))
        self._copies = {s: self.network.stations.add(s.code) for s in everyone if s in others}
        self._originals = {copy: original for original, copy in self._copies.items()}
        for copy in self._originals:
            copy.antenna_wait_s = 0.0
        self._core = Processor(self.network, strict=True)
        self._rover = OfflineRover(self._core, Request(position_m))
        self.twin = VirtualStation(0, position_m)
        self.masters: Counter[Station] = Counter()
        self.observed = self.judged = 0
        """Counts of the satellites above 15°, and of those compared, summed over the epochs."""
        self.times_s: list[float] = []
        self.errors_m: list[Floats] = []
        """Twin minus station at each of `times_s`, in metres.

        Shape (double differences, 3, 2): forecast mode, network mode and the master as it is, and
        then geometric and dispersive.
        """
        self.expected_m2: list[Floats] = []
        """The variance that rovers were told for the same double differences on L1, by mode."""
        self._judged_s = -math.inf

    def take(self, sent: Round, whole: Network, time_s: float, from_s: float) -> None:
        """Play a round that the `whole` network has had, and judge the twin from `from_s` on."""
        for original, copy in self._copies.items():
            copy.ended = original.ended
        if own := [(self._copies[s], _copied(s, burst)) for s, burst in sent if s in self._copies]:
            play_round(self._core, own, self._rover.connect)
        view = None
        for served in self._rover.take():
            view, self.twin = served.made.view, served.made.virtual
            self.masters[self._originals[view.epoch.station]] += 1
        node = whole.nodes.get(self.station)
        real = node.at(time_s) if node else None
        # A master slower than the station has nothing to say between its epochs.
        waiting = not view and self.twin.master and self.twin.master.is_online(time_s)
        due = time_s > max(from_s, self._judged_s + STEP_S) - SAME_EPOCH_S
        if real and due and not waiting:
            self._judged_s = time_s
            self._judge(whole, real.residuals, view)

    def _judge(self, whole: Network, real: Residuals, view: View | None) -> None:
        up, time_s = real.sights[:, UP], real.master.time_s
        usable = np.isfinite(real.signals[:, 0, PHASE]) & (up > HIGH_SINE)
        self.observed += int(usable.sum())
        if view is None:
            return
        master, field = self._originals[view.epoch.station], view.epoch.field
        baseline = whole.between(master, self.station)
        if not (baseline and baseline.is_resolved and baseline.sample and baseline.solution):
            return
        if abs(baseline.sample.time_s - time_s) > SAME_EPOCH_S:
            return
        sats = np.intersect1d(np.flatnonzero(usable & baseline.fixed), view.master.cells["sat"])
        truth = gather(baseline, master, sats)
        missed_m, epoch = truth.leftovers_m, view.epoch
        corrections_m = epoch.weight * field.at(sites_of([self.twin]), sats)[0]
        errors_m = np.stack([0.0 * missed_m, corrections_m, -truth.modelled_m], 1)
        alone = epoch.without_network()
        told_m = np.stack([e.slant_errors_m([self.twin], sats)[1][0] for e in (alone, epoch)], -1)
        pairs = double_differences(np.eye(len(sats)), sats, up[sats])
        if len(pairs):
            self.judged += int(pairs.any(axis=0).sum())
            self.times_s.append(time_s)
            self.errors_m.append(np.tensordot(pairs, errors_m - missed_m[:, None], 1))
            self.expected_m2.append(np.abs(pairs) @ np.square(told_m).sum(axis=0))


def run_trials(
    whole: Network,
    rounds: Iterable[Round],
    settle_s: float,
    on_round: Callable[[], None] = lambda: None,
) -> list[Trial]:
    """Leave out each station that has a position. The first `settle_s` of data are not judged."""
    stations, from_s = whole.stations, math.inf
    trials = [Trial(s, s.info.position_m, stations) for s in stations if s.info.position_m]
    core = Processor(whole, strict=True)
    for sent in rounds:
        on_round()
        play_round(core, sent)
        time_s = sent[0][1].time_s
        from_s = min(from_s, time_s + settle_s) if core.newest_s else from_s
        for trial in trials:
            trial.take(sent, whole, time_s, from_s)
    return trials


def _copied(station: Station, burst: Burst) -> Burst:
    """A burst for a station's copy: ephemerides are pooled, and the station list is applied."""
    restarts = [event for event in burst.events if isinstance(event, Takeover | PhaseRestart)]
    epochs = [event for event in burst.events if isinstance(event, Epoch)]
    return Burst(burst.time_s, [*restarts, station.info, *epochs])
