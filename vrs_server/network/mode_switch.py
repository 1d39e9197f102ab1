"""When a mountpoint's rovers get the network's corrections.

With the corrections a rover gets only the corrected satellites, and a young network has few. So the
switch is made when most of those that could be corrected are, counted on the mountpoint's own
systems and again on the first of them, which may be all that a rover tracks. The corrections then
fade in, and they fade out if too many satellites are lost. A rover that would be left without a
position meanwhile gets all its satellites back at once: the field is continuous for every one.
"""

import math
from typing import NamedTuple

import numpy as np

from models.compiled import Flags, Integers, compiled
from models.signals import LETTERS, PER_SYSTEM, SATELLITES
from vrs_server.engine.offsets import fading
from vrs_server.engine.station import FEWEST_SATELLITES
from vrs_server.network.corrected_epoch import CorrectedEpoch, Transition
from vrs_server.network.interpolation import FEWEST_CORRECTED

_SHARE_TO_ENTER, _SHARE_TO_STAY = 0.8, 0.5
_STEADY_S = 20.0  # or integers that come and go would keep rovers between the modes
_STARVED_S = 2.5  # a lost frame or two must not end network mode
_SPENT = 0.005
_ALL = np.ones(SATELLITES, np.bool_)
_FORECAST = Transition(False, 0.0, np.zeros(SATELLITES, np.bool_), -math.inf)


class _Counts(NamedTuple):
    """Numbers of one system's satellites."""

    correctable: int
    corrected_of_those: int
    corrected: int
    in_sky: int
    corrected_in_sky: int
    sent_in_sky: int


class ModeSwitch:
    """The mode of one master's rovers on the systems with these RINEX letters."""

    def __init__(self, systems: str) -> None:
        self._systems = [LETTERS.index(letter) for letter in systems]
        self._state, self._time_s = _FORECAST, -math.inf
        self._short_s = -math.inf
        """When too few satellites were last corrected."""
        self._enough_s = -math.inf
        """When its rovers last had enough satellites for a position."""

    def apply(self, epoch: CorrectedEpoch) -> CorrectedEpoch:
        """The master's next epoch, as these rovers get it."""
        field, time_s = epoch.field, epoch.master.time_s
        step_s, self._time_s = time_s - self._time_s, time_s
        if not field.layers:
            self._state, self._short_s = _FORECAST, time_s
            return epoch
        to_network, weight, sats, since_s = self._state
        by_system = _count(epoch.master.sky.sats, field.correctable, field.corrected, sats).tolist()
        counts = [_Counts(*by_system[system]) for system in self._systems]
        first = next((each for each in counts if each.in_sky), counts[0])
        if field.live:  # without neighbours the field fades by itself
            if not self._loses_little(counts, first, is_entering=not to_network):
                self._short_s = time_s
            to_network = time_s - self._short_s > _STEADY_S
        if to_network:
            sats, since_s = field.corrected, since_s if weight else time_s
        kept = first.corrected_in_sky if to_network else first.sent_in_sky
        if kept >= min(FEWEST_SATELLITES, first.in_sky):
            self._enough_s = time_s
        elif time_s - self._enough_s > _STARVED_S and weight:
            to_network, sats, self._short_s = False, _ALL, time_s
        remaining = (weight - to_network) * fading(step_s, step_s)
        weight = to_network + (remaining if abs(remaining) > _SPENT else 0.0)
        self._state = Transition(to_network, weight, sats, since_s)
        return epoch if weight == 1.0 else epoch.during(self._state)

    @staticmethod
    def _loses_little(counts: list[_Counts], first: _Counts, is_entering: bool) -> bool:
        """`first` is the first of these systems that the master has."""
        if not (own := [each for each in counts if each.correctable]):
            return False
        if is_entering and first.corrected_in_sky < min(FEWEST_CORRECTED, first.in_sky):
            return False
        share = _SHARE_TO_ENTER if is_entering else _SHARE_TO_STAY
        total = _Counts(*map(sum, zip(*own, strict=True)))
        return (
            total.corrected >= FEWEST_CORRECTED
            and total.corrected_of_those >= share * total.correctable
            and own[0].corrected_of_those >= share * own[0].correctable
        )


@compiled
def _count(sky: Integers, correctable: Flags, corrected: Flags, sent: Flags) -> Integers:
    """A row of `_Counts` for each system."""
    counts = np.zeros((SATELLITES // PER_SYSTEM, 6), np.int64)
    for sat in range(SATELLITES):
        counts[sat // PER_SYSTEM, 0] += correctable[sat]
        counts[sat // PER_SYSTEM, 1] += correctable[sat] and corrected[sat]
        counts[sat // PER_SYSTEM, 2] += corrected[sat]
    for sat in sky:
        counts[sat // PER_SYSTEM, 3] += 1
        counts[sat // PER_SYSTEM, 4] += corrected[sat]
        counts[sat // PER_SYSTEM, 5] += sent[sat]
    return counts
