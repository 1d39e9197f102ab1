"""When a mountpoint's rovers get the network's corrections.

With the corrections a rover gets only the corrected satellites, and a young network has few. So the
switch is made when most of those that could be corrected are, counted on the mountpoint's own
systems and again on the first of them, which may be all that a rover tracks. The corrections then
fade in, and they fade out if too many satellites are lost. A rover that would be left without a
position meanwhile gets all its satellites back at once: the field is continuous for every one.

Rovers get the corrections once, for 20 s, 80 % of those satellites are corrected, and five of the
first system. They return to the forecast under 50 %, or under five satellites in all. The fade has
a time constant of 20 s, and the other satellites come back after about 100 s.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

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
        self._systems = tuple(LETTERS.index(letter) for letter in systems)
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
        flags = field.correctable.tobytes(), field.corrected.tobytes(), sats.tobytes()
        lead, first, total = _count(self._systems, epoch.master.sky.sats.tobytes(), *flags)
        if field.live:  # without neighbours the field fades by itself
            if not self._loses_little(lead, first, total, is_entering=not to_network):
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
    def _loses_little(lead: _Counts, first: _Counts, total: _Counts, is_entering: bool) -> bool:
        """The arguments are as `_count` gives them."""
        if is_entering and first.corrected_in_sky < min(FEWEST_CORRECTED, first.in_sky):
            return False
        share = _SHARE_TO_ENTER if is_entering else _SHARE_TO_STAY
        return (
            total.corrected >= FEWEST_CORRECTED
            and total.corrected_of_those >= share * total.correctable
            and lead.corrected_of_those >= share * lead.correctable
        )


@functools.lru_cache(maxsize=1024)  # the flags stay the same for minutes
def _count(systems: tuple[int, ...], sky: bytes, *flags: bytes) -> tuple[_Counts, _Counts, _Counts]:
    """Of these systems: the first with correctable satellites, the first that the master has, and
    the sum of all with correctable satellites.

    `sky` holds the master's satellites, and `flags` the correctable, the corrected and those sent.
    """
    correctable, corrected, sent = (np.frombuffer(each, np.bool_) for each in flags)
    in_sky = np.zeros(SATELLITES, np.bool_)
    in_sky[np.frombuffer(sky, np.int64)] = True
    rows = (
        correctable,
        correctable & corrected,
        corrected,
        in_sky,
        in_sky & corrected,
        in_sky & sent,
    )
    counts = np.array(rows).reshape(len(rows), -1, PER_SYSTEM).sum(axis=2).T[list(systems)]
    able, present = counts[counts[:, 0] > 0], counts[counts[:, 3] > 0]
    lead, first, total = (each.sum(axis=0).tolist() for each in (able[:1], present[:1], able))
    return _Counts(*lead), _Counts(*first), _Counts(*total)
