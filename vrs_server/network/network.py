"""The network: stations' epochs go in, and come out corrected once their neighbours' are in too.

`now_s` is the time of arrival on any steady clock, as in `Stations`.
"""

import logging
import math

from vrs_server.engine.master import MasterEpoch
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations
from vrs_server.network.baseline import STEP_S, Baseline
from vrs_server.network.corrected_epoch import CorrectedEpoch
from vrs_server.network.exclusion import judge
from vrs_server.network.monitor import I95
from vrs_server.network.node import Node, RecentEpoch
from vrs_server.network.topology import antenna_left, check_closure, choose_pairs

log = logging.getLogger(__name__)

DEFAULT_WAIT_S = 0.25
_SLOWED_STEP_S = 3 * STEP_S
_GONE_S = 600.0
_REWIRE_S = 60.0


class Network:
    """All nodes and baselines. One that is not `enabled` passes epochs on uncorrected."""

    def __init__(
        self, stations: Stations, enabled: bool = True, wait_s: float = DEFAULT_WAIT_S
    ) -> None:
        self.stations, self.enabled = stations, enabled
        self.nodes: dict[Station, Node] = {}
        self.baselines: dict[tuple[Station, Station], Baseline] = {}
        self.i95 = I95()
        self.misclosures = 0
        self.wait_s = wait_s
        self.is_slowed = False
        """Its filters take a third of their steps, to leave the time to the rovers."""
        self.is_paused = False
        """It passes epochs on uncorrected for the time being, as while its kernels are compiled."""
        self._members: dict[Station, object] = {}
        self._rewired_s = -math.inf
        self._waiting: dict[Node, tuple[MasterEpoch, float]] = {}
        self._ready: list[CorrectedEpoch] = []

    def stop_waiting(self, station: Station) -> None:
        """Finish a station's waiting epoch. Call it before the station prepares its next one."""
        if (node := self.nodes.get(station)) and node in self._waiting:
            self._finish(node)

    def arrive(self, station: Station, master: MasterEpoch, now_s: float) -> None:
        """Take in a station's prepared epoch."""
        node = self.nodes.get(station) or self.nodes.setdefault(station, Node(station))
        self._waiting[node] = master, now_s + self.wait_s
        is_member = len(self.stations) > 1 and not (station.stands_alone or self.is_paused)
        # Corrections that are no longer measured must go on fading.
        if self.enabled and (is_member or node.interpolator.field.layers):
            own = node.remember(master, now_s)
            changed = self._members.get(station) != _identity(master)
            if changed or now_s - self._rewired_s > _REWIRE_S:
                self._rewire(now_s)
            for other in node.baselines:
                if theirs := other.at(master.time_s):
                    try:
                        self._observe(node, own, other, theirs)
                    except Exception:
                        log.exception("%s to %s starts again", station.code, other.station.code)
                        self._start_again(node, other)
        for each in (node, *node.baselines):
            if each in self._waiting and not self._expects_more(each):
                self._finish(each)

    def remove(self, station: Station, now_s: float) -> None:
        """Take out a station that has no epoch waiting, with its baselines."""
        self.stations.remove(station)
        if self.nodes.pop(station, None):
            self._rewire(now_s)

    def take_ready(self, now_s: float) -> list[CorrectedEpoch]:
        """The epochs that are complete, or have waited long enough."""
        for node in [node for node, (_, due_s) in self._waiting.items() if due_s <= now_s]:
            self._finish(node)
        ready, self._ready = self._ready, []
        return ready

    @property
    def due_s(self) -> float | None:
        """When `take_ready` has to be called next."""
        return next((due_s for _, due_s in self._waiting.values()), None)

    def between(self, one: Station, other: Station) -> Baseline | None:
        """The baseline of two stations, in either order."""
        return self.baselines.get((one, other)) or self.baselines.get((other, one))

    def _observe(self, node: Node, own: RecentEpoch, other: Node, theirs: RecentEpoch) -> None:
        baseline = node.baselines[other]
        first, second = (own, theirs) if baseline.stations[0] is node.station else (theirs, own)
        step_s = _SLOWED_STEP_S if self.is_slowed else STEP_S
        is_solved = baseline.observe(first.residuals, second.residuals, step_s)
        own.note(baseline)
        theirs.note(baseline)
        if is_solved:
            self._check(node, other)

    def _finish(self, node: Node) -> None:
        master, _ = self._waiting.pop(node)
        try:
            self._ready.append(node.correct(master, self.i95))
        except Exception:  # whoever called is another station, or has others to finish
            log.exception("%s: an epoch is lost, and its baselines start again", node.station.code)
            for other in node.baselines:
                self._start_again(node, other)

    def _start_again(self, one: Node, other: Node) -> None:
        """Replace a baseline that an exception may have left half updated."""
        old = one.baselines[other]
        new = Baseline(*old.stations, old.length_km)
        new.misfit_m = old.misfit_m  # or a station with wrong coordinates would be let back in
        self.baselines[old.stations] = one.baselines[other] = other.baselines[one] = new

    def _expects_more(self, node: Node) -> bool:
        """Whether a resolved neighbour is due to send the epoch that this node holds back.

        One whose last epoch came too late for the wait is not waited for.
        """
        time_s = self._waiting[node][0].time_s
        for other, baseline in node.baselines.items():
            theirs, interval_s = other.history[-1], other.station.interval_s or 1.0
            if 0.5 < (time_s - theirs.time_s) / interval_s < 1.5 and baseline.is_resolved:
                own = node.at(theirs.time_s)
                if not (own and theirs.arrived_s - own.arrived_s > self.wait_s):
                    return True
        return False

    def _rewire(self, now_s: float) -> None:
        self._rewired_s = now_s
        epochs = {
            station: node.latest
            for station, node in self.nodes.items()
            if node.history and now_s - station.heard_s < _GONE_S and not station.stands_alone
        }
        members = {station: _identity(master) for station, master in epochs.items()}
        if members == self._members:
            return
        same = {station for station in members if members[station] == self._members.get(station)}
        kept = {
            pair: baseline for pair, baseline in self.baselines.items() if same.issuperset(pair)
        }
        pairs = choose_pairs(epochs).items()
        self.baselines = {
            pair: kept.get(pair) or Baseline(*pair, length_km) for pair, length_km in pairs
        }
        self._members = members
        for node in self.nodes.values():
            node.baselines = {}
        for (first, second), baseline in self.baselines.items():
            one, other = self.nodes[first], self.nodes[second]
            one.baselines[other] = other.baselines[one] = baseline
        for node in self.nodes.values():
            if not same.issuperset(each.station for each in (node, *node.baselines)):
                node.interpolator.forget_layouts()
            judge(node)

    def _check(self, one: Node, other: Node) -> None:
        for third, baseline in one.baselines.items():
            if third in other.baselines:
                self.misclosures += check_closure(
                    [one.baselines[other], baseline, other.baselines[third]]
                )
        for node in (one, other):
            judge(node)


def _identity(master: MasterEpoch) -> object:
    return master.info.position_m, antenna_left(master.info)
