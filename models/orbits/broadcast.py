"""Broadcast ephemerides, pooled from any number of streams and files.

The choice of ephemeris depends only on the pool and on the whole second, so all stations of one
epoch share it. A satellite whose latest word is "unhealthy" does not fall back on an older one.
"""

import bisect
import enum
import math
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from models.compiled import Floats, Integers, compiled
from models.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from models.orbits.propagation import CLOCK, ELEMENTS, propagate, to_elements
from models.signals import LIGHT_M_S, SATELLITES, System, system_of

# How long before its reference time an ephemeris goes on the air, and how long after it holds.
_SPAN_S = {
    System.GPS: (7200, 7200),
    System.GLONASS: (1800, 1800),
    System.GALILEO: (600, 14400),
    System.QZSS: (3600, 7200),
    System.BEIDOU: (3600, 7200),
}
_QZSS_OPTIONAL_SIGNAL = 1  # this health bit is set whenever L1C/B, or once LEX, is off
_FRESH_INAV_S = 7200
_ALIKE_M, _COMPARED_AFTER_S = 10.0, 900.0
_MOST_ASIDE, _MOST_REJECTED = 32, 100
_toe = attrgetter("toe_s")


class Lack(enum.StrEnum):
    """Why a satellite has no orbit."""

    MISSING = "no ephemeris"
    OUT_OF_DATE = "ephemeris out of date"
    UNHEALTHY = "unhealthy"


class BroadcastOrbits:
    def __init__(self, ephemerides: Iterable[Ephemeris] = ()) -> None:
        self.glonass_channels: dict[int, int] = {}
        self.disputed: set[int] = set()
        """The satellites that have had different orbits under one reference time."""
        self.rejected: list[Ephemeris] = []
        """The ephemerides that gave way to others in `prefer`."""
        self._pool: dict[int, list[Ephemeris]] = {}
        self._set_aside: dict[int, list[Ephemeris]] = {}
        self._chosen: dict[int, Ephemeris | Lack] = {}
        self._chosen_at_s = np.full(SATELLITES, np.nan)
        self._holds_until_s = np.full(SATELLITES, np.nan)
        self._elements = np.zeros(SATELLITES, ELEMENTS)
        for ephemeris in ephemerides:
            self.add(ephemeris)

    def add(self, ephemeris: Ephemeris) -> None:
        """Pool an ephemeris. It replaces one of the same message type and reference time.

        If their orbits differ, the older is set aside as its rival. A rival that comes again, as
        streams repeat theirs, stays aside unless it brings news of its health.
        """
        if not _is_an_orbit(ephemeris):
            return
        known = self._pool.setdefault(ephemeris.sat, [])
        at = bisect.bisect_left(known, _order(ephemeris), key=_order)
        repeated = at < len(known) and _order(known[at]) == _order(ephemeris)
        if repeated and known[at] == ephemeris:
            return
        if not (repeated and _are_alike(known[at], ephemeris)):
            aside = self._set_aside.setdefault(ephemeris.sat, [])
            if twin := next((each for each in aside if _are_alike(each, ephemeris)), None):
                if twin.health == ephemeris.health:
                    return
                aside.remove(twin)
            if repeated:
                aside[:] = [*aside, known[at]][-_MOST_ASIDE:]
                self.disputed.add(ephemeris.sat)
        known[at : at + repeated] = [ephemeris]
        self._chosen_at_s[ephemeris.sat] = np.nan
        if isinstance(ephemeris, GlonassEphemeris):
            self.glonass_channels[ephemeris.sat] = ephemeris.channel

    def rivals(self, sat: int, time_s: float, same_toe: bool) -> list[Ephemeris]:
        """The other healthy ephemerides that could serve in place of the one in force."""
        if isinstance(chosen := self.choose(sat, time_s), Lack):
            return []
        others = [each for each in self._set_aside.get(sat, ()) if _order(each) == _order(chosen)]
        if not same_toe:
            early_s, late_s = _SPAN_S[system_of(sat)]
            others += [e for e in self._pool[sat] if -late_s <= e.toe_s - time_s <= early_s]
        return [each for each in others if each is not chosen and _is_healthy(each)]

    def prefer(self, rival: Ephemeris, time_s: float) -> Ephemeris:
        """Set aside the ephemeris in force, because one of its `rivals` fits better. Gives it."""
        wrong = self.choose(rival.sat, time_s)
        assert not isinstance(wrong, Lack)
        known, aside = self._pool[rival.sat], self._set_aside.setdefault(rival.sat, [])
        at = known.index(wrong)
        known[at : at + 1] = [rival] if rival in aside else []
        aside[:] = [*(each for each in aside if each != rival), wrong][-_MOST_ASIDE:]
        self.rejected = [*(e for e in self.rejected if e != rival), wrong][-_MOST_REJECTED:]
        self._chosen_at_s[rival.sat] = np.nan
        return wrong

    def forget_before(self, time_s: float) -> None:
        for aside in self._set_aside.values():
            aside[:] = [each for each in aside if each.toe_s >= time_s]
        self.disputed = {sat for sat in self.disputed if self._set_aside[sat]}
        for known in self._pool.values():
            del known[: bisect.bisect_left(known, time_s, key=_toe)]
        self._chosen_at_s[:] = np.nan

    def since(self, time_s: float) -> list[Ephemeris]:
        """All the ephemerides, healthy or not, whose reference time is `time_s` or later."""
        return [each for known in self._pool.values() for each in known if each.toe_s >= time_s]

    def span_s(self) -> tuple[float, float] | None:
        """The earliest and the latest reference time in the pool."""
        ends = [e.toe_s for known in self._pool.values() for e in known[:1] + known[-1:]]
        return (min(ends), max(ends)) if ends else None

    def usable(self, time_s: float) -> list[Ephemeris]:
        """The ephemeris in force for every satellite that has one."""
        choices = (self.choose(sat, time_s) for sat in sorted(self._pool))
        return [choice for choice in choices if not isinstance(choice, Lack)]

    def choose(self, sat: int, time_s: float) -> Ephemeris | Lack:
        second = round(time_s)
        if not self._chosen_at_s.item(sat) <= second <= self._holds_until_s.item(sat):
            known, system = self._pool.get(sat, []), system_of(sat)
            choice = _choose(known, system, second)
            self._holds_until_s[sat] = _holds_until_s(known, system, second)
            if isinstance(choice, Lack):
                self._elements["kind"][sat] = 0
            elif choice is not self._chosen.get(sat):
                self._elements[sat] = to_elements(choice)
            self._chosen[sat], self._chosen_at_s[sat] = choice, second
        return self._chosen[sat]

    def states(self, sats: Integers, time_s: float, before_s: Floats) -> Floats:
        """ECEF position (m), velocity (m/s) and clock (s) at `time_s - before_s`. Shape (sats, 7).

        A satellite's row is NaN if `choose` gives a `Lack` for it.
        """
        if not _all_hold(self._chosen_at_s, self._holds_until_s, sats, round(time_s)):
            for sat in sats.tolist():
                self.choose(sat, time_s)
        return propagate(self._elements, sats, time_s, before_s)


@compiled
def _all_hold(from_s: Floats, until_s: Floats, sats: Integers, second: int) -> bool:
    holds = True
    for sat in sats:
        holds &= 0 <= sat < SATELLITES and from_s[sat] <= second <= until_s[sat]
    return holds


def states_of(ephemerides: list[Ephemeris], time_s: float, before_s: float = 0.0) -> Floats:
    """Each ephemeris's state at `time_s - before_s`, as in `BroadcastOrbits.states`."""
    packed = bytearray().join([to_elements(each).tobytes() for each in ephemerides])
    elements = np.frombuffer(packed, ELEMENTS)
    return propagate(elements, np.arange(len(elements)), time_s, np.full(len(elements), before_s))


def _are_alike(one: Ephemeris, other: Ephemeris) -> bool:
    """Whether they are one message, but for rounding and the like."""
    if _order(one) != _order(other):
        return False
    first, second = states_of([one, other], one.toe_s + _COMPARED_AFTER_S)
    apart_m = math.dist(first[:3], second[:3]) + LIGHT_M_S * abs(first[CLOCK] - second[CLOCK])
    return bool(apart_m < _ALIKE_M)


def _order(ephemeris: Ephemeris) -> tuple[float, bool]:
    """The sort key: by time, and then Galileo's I/NAV after F/NAV, so that I/NAV is chosen."""
    return ephemeris.toe_s, not _is_fnav(ephemeris)


def _is_fnav(ephemeris: Ephemeris) -> bool:
    return isinstance(ephemeris, KeplerEphemeris) and ephemeris.fnav


def _choose(known: list[Ephemeris], system: System, time_s: float) -> Ephemeris | Lack:
    if not known:
        return Lack.MISSING
    early_s, late_s = _SPAN_S[system]
    first = bisect.bisect_left(known, time_s - late_s, key=_toe)
    end = bisect.bisect_right(known, time_s + early_s, key=_toe)
    if first == end:
        return Lack.OUT_OF_DATE
    ahead = bisect.bisect_left(known, time_s, first, end, key=_toe)
    # Galileo's orbits are fitted forward from their reference time, the others' around it.
    look_back = ahead > first and (
        ahead == end
        or system is System.GALILEO
        or time_s - known[ahead - 1].toe_s < known[ahead].toe_s - time_s
    )
    best = known[ahead - 1 if look_back else ahead]
    if _is_fnav(best):  # most rovers use I/NAV, so it is kept while it is fresh
        recent = known[bisect.bisect_left(known, time_s - _FRESH_INAV_S, key=_toe) : ahead]
        best = next((each for each in reversed(recent) if not _is_fnav(each)), best)
    return best if _is_healthy(best) and _is_healthy(known[end - 1]) else Lack.UNHEALTHY


def _holds_until_s(known: list[Ephemeris], system: System, time_s: float) -> float:
    """The last second before any comparison in `_choose` can come out otherwise."""
    early_s, late_s = _SPAN_S[system]
    turns_s = [math.inf]
    for lag_s in (-early_s, late_s, _FRESH_INAV_S, 0):
        if (at := bisect.bisect_left(known, time_s - lag_s, key=_toe)) < len(known):
            turns_s.append(known[at].toe_s + lag_s)
    if 0 < at < len(known) and (middle_s := (known[at - 1].toe_s + known[at].toe_s) / 2) >= time_s:
        turns_s.append(middle_s)
    return max(time_s, min(turns_s) - 1)


def _is_healthy(ephemeris: Ephemeris) -> bool:
    harmless = _QZSS_OPTIONAL_SIGNAL if system_of(ephemeris.sat) is System.QZSS else 0
    return not ephemeris.health & ~harmless


def _is_an_orbit(ephemeris: Ephemeris) -> bool:
    """Receivers send all-zero ephemerides for satellites that they have not decoded yet."""
    if isinstance(ephemeris, GlonassEphemeris):
        return 2e7 < math.hypot(*ephemeris.position_m) < 3e7
    return 4500 < ephemeris.sqrt_a < 7000 and 0 <= ephemeris.eccentricity < 0.5
