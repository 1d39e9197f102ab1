"""One station as a member of the network: its baselines, and its epochs' corrections."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from models.compiled import Flags, Floats, Integers
from models.signals import SATELLITES
from vrs_server.engine.master import SAME_EPOCH_S, MasterEpoch
from vrs_server.engine.station import Station
from vrs_server.network.baseline import STEP_S, Baseline
from vrs_server.network.baseline_corrections import BaselineCorrections, gather
from vrs_server.network.corrected_epoch import CorrectedEpoch, Neighbour
from vrs_server.network.election import awaited
from vrs_server.network.interpolation import Interpolator
from vrs_server.network.monitor import I95, leave_one_out_m2, pivots_of
from vrs_server.network.residuals import Reducer, Residuals
from vrs_server.network.variograms import Variograms, estimate

_REMEMBERED_EPOCHS = 12
_OLDEST_SAMPLE_S, _SLOWEST_NEIGHBOUR_S = 3.0, 30.0
_SMOOTH_EPOCHS = 3.5
_MEMORY_S = 900.0
_MONITOR_S = 3 * STEP_S
_NEXT_DOOR_KM = 1.0  # such a neighbour can take over as master, but its leftovers are only noise
_NO_LEFTOVERS_M = np.zeros((SATELLITES, 2))


@dataclass(slots=True, eq=False)
class RecentEpoch:
    """An epoch's residuals, and by satellite what its baselines have found of unflagged slips."""

    residuals: Residuals
    time_s: float
    arrived_s: float
    """On the steady clock; NaN if that is not known."""
    steady: list[Flags]
    """By baseline: no jump there, so none at this station."""
    jumped: Flags | None = None
    """A jump on some baseline, at one end or the other, that has not been acted on."""

    def note(self, baseline: Baseline) -> None:
        self.steady.append(baseline.steady)
        if baseline.jumped is not None:
            self.jumped = baseline.jumped if self.jumped is None else self.jumped | baseline.jumped


class Node:
    """A station's place in the network."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.baselines: dict[Node, Baseline] = {}
        self.history: deque[RecentEpoch] = deque(maxlen=_REMEMBERED_EPOCHS)
        self.interpolator = Interpolator()
        self._corrections: dict[Station, BaselineCorrections] = {}
        self._left_out_m2: Floats | None = None
        self._reducer = Reducer()
        self._variograms = Variograms()
        self._monitored_s = self._estimated_s = -math.inf

    @property
    def leave_one_out_m(self) -> float | None:
        """The running RMS by which its neighbours alone miss its L1 double differences."""
        return None if self._left_out_m2 is None else math.sqrt(self._left_out_m2[0])

    @property
    def roughness(self) -> float:
        """How many times worse interpolation does here than the variograms say; at least 1."""
        found_m2, expected_m2 = (1.0, 1.0) if self._left_out_m2 is None else self._left_out_m2
        return math.sqrt(max(found_m2 / expected_m2, 1.0))

    @property
    def latest(self) -> MasterEpoch:
        return self.history[-1].residuals.master

    def remember(self, master: MasterEpoch, now_s: float = math.nan) -> RecentEpoch:
        self.history.append(RecentEpoch(self._reducer.reduce(master), master.time_s, now_s, []))
        return self.history[-1]

    def at(self, time_s: float) -> RecentEpoch | None:
        for each in reversed(self.history):
            if each.time_s < time_s + SAME_EPOCH_S:
                return each if each.time_s > time_s - SAME_EPOCH_S else None
        return None

    def correct(self, master: MasterEpoch, i95: I95) -> CorrectedEpoch:
        """Its latest epoch, with all that the neighbours have told by now."""
        neighbours: dict[Station, Neighbour] = {}
        if recent := self.at(master.time_s):
            master = self._restart_slipped(master)
            fresh = self._fresh_baselines(master.time_s)
            resolved = {station: each for station, each in fresh.items() if each.is_resolved}
            sats = master.sky.sats
            self._corrections = self._gather(resolved, sats)
            for station, baseline in resolved.items():
                found = self._corrections.get(station)
                leftovers_m = found.leftovers_m if found else _NO_LEFTOVERS_M[: len(sats)]
                neighbours[station] = Neighbour(baseline.fixed, leftovers_m)
            tracking = np.array([each.tracked for each in fresh.values()], np.bool_)
            wanted = awaited(sats, recent.residuals.sights, tracking.reshape(-1, SATELLITES))
            self.interpolator.update(recent.residuals, self._corrections, wanted)
            self._monitor(recent.residuals, i95)
        field = self.interpolator.field
        if not 0 <= master.time_s - self._estimated_s < STEP_S - SAME_EPOCH_S:
            self._estimated_s, errors_m_km = master.time_s, self.station.weights.errors_m_km
            ratios = self.interpolator.ratios if field.live else None
            self._variograms = estimate(master, errors_m_km, ratios, self.roughness)
        return CorrectedEpoch(self.station, master, field, neighbours, self._variograms)

    def _fresh_baselines(self, time_s: float) -> dict[Station, Baseline]:
        """A late or slower neighbour's last epoch stands in: the sky moves little in that time."""
        fresh, slowest_s = {}, max(_SLOWEST_NEIGHBOUR_S, self.station.interval_s or 0.0)
        for other, baseline in self.baselines.items():
            station = other.station
            oldest_s = _OLDEST_SAMPLE_S + min(station.interval_s or 0.0, slowest_s)
            is_fresh = baseline.sample and time_s - baseline.sample.time_s < oldest_s
            if is_fresh and not (station.exclusion or baseline.misfit_m):
                fresh[station] = baseline
        return fresh

    def _gather(
        self, baselines: dict[Station, Baseline], sats: Integers
    ) -> dict[Station, BaselineCorrections]:
        gathered = {}
        for other, baseline in baselines.items():
            sample, before = baseline.sample, self._corrections.get(other)
            if not (sample and baseline.solution) or baseline.length_km < _NEXT_DOOR_KM:
                continue
            # The sky's change over many of our epochs would be a jump, so it is held back too.
            longest_s = _SMOOTH_EPOCHS * (self.station.interval_s or math.inf)
            if before and sample.time_s - before.sample.time_s > longest_s:
                before = None
            gathered[other] = gather(baseline, self.station, sats, before)
        return gathered

    def _restart_slipped(self, master: MasterEpoch) -> MasterEpoch:
        """Restart the arcs that jumped on a baseline and were steady on none.

        A late neighbour reveals a jump after its epoch has gone out, so earlier epochs count too.
        """
        for recent in self.history:
            if recent.jumped is not None:
                slipped, recent.jumped = recent.jumped & ~np.any(recent.steady, axis=0), None
                if slipped.any():
                    master = self.station.restart_arcs(slipped, master)
        return master

    def _monitor(self, own: Residuals, i95: I95) -> None:
        field, members = self.interpolator.field, self.interpolator.members
        step_s = own.master.time_s - self._monitored_s
        if field.live is None or len(members) < 2:
            self._left_out_m2 = None if step_s > _MEMORY_S else self._left_out_m2
        elif step_s >= _MONITOR_S - SAME_EPOCH_S:
            self._monitored_s = own.master.time_s
            pivots = pivots_of(own, members)
            i95.add(field.live, own.master.time_s, members, pivots)
            squares_m2 = leave_one_out_m2(field.live, own, members, pivots, field.scales)
            if squares_m2 is not None:
                before_m2 = squares_m2 if self._left_out_m2 is None else self._left_out_m2
                share = min(step_s / _MEMORY_S, 1.0)
                self._left_out_m2 = before_m2 + share * (squares_m2 - before_m2)
