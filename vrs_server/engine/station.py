"""A real station: its description, its health, and the preparation of its epochs.

An epoch is usable when at least four satellites have a healthy ephemeris and ranges that fit the
station's position. A station serves once it has named its antenna, or after 15 s without. A station
list overrides what it says, with a warning if the positions differ by over 2 m; but a station that
sends a null antenna has removed its own, so nothing more is removed.
"""

import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from models.antenna import NULL_ANTENNA, Calibration, antenna_key, find_calibration, is_null_antenna
from models.compiled import Flags, Floats, Integers, Records, compiled
from models.ephemeris import GlonassEphemeris
from models.ionosphere.shell import Ionosphere
from models.observations import Epoch, StationInfo
from models.signals import (
    LIGHT_M_S,
    NO_CHANNEL,
    PER_SYSTEM,
    SATELLITES,
    System,
    carrier_hz,
)
from models.sites import sites_at
from models.troposphere.slant import Troposphere
from vrs_server.engine.arcs import Arcs
from vrs_server.engine.atmosphere import Atmosphere, Crossfade, Products
from vrs_server.engine.master import MasterEpoch, trace
from vrs_server.engine.model_weights import ModelWeights
from vrs_server.engine.position_check import PositionCheck
from vrs_server.engine.screening import MISFIT, Sky, orbit_steps, screen_satellites, signals_under
from vrs_server.engine.slips import SlipDetector

NO_POSITION = "no station position"
NO_ANTENNA = "waiting for its antenna message"
OUT_OF_ORDER = "repeated or out of order"
NO_ORBITS = "too few satellites with an ephemeris"
WRONG_PLACE_OR_TIME = "ranges do not fit the station position and the orbits"
FEW_SATELLITES = "too few satellites"

NO_GLONASS_CHANNEL = "no GLONASS ephemeris to tell its channel"

FEWEST_SATELLITES = 4
ANTENNA_WAIT_S = 15.0  # RBMC repeats 1008 and 1033 every 10 s
_SHORTEST_SILENCE_S = 4.0
_USUAL_DISAGREEMENT_M = 2.0  # more than frames and antenna heights explain
_PROBATION_S = 30.0
_GLONASS = int(System.GLONASS)  # numpy compares with an enum many times more slowly


class Station:
    """A reference station. `override` holds the station list's position and antenna."""

    def __init__(self, code: str, number: int, override: StationInfo | None = None) -> None:
        self.code = code
        self.number = number
        """Its id in the messages that we write."""
        self.told = StationInfo()
        """What its own messages or file header say."""
        self.info = self._override = override or StationInfo()
        """The description in force: `told`, with the station list laid over it."""
        self._without_antenna = replace(self.info, antenna=NULL_ANTENNA)
        self.antenna_wait_s = ANTENNA_WAIT_S
        """How long its first epochs are refused while it has not named its antenna."""
        self._first_epoch_s = math.inf
        self.latest: MasterEpoch | None = None
        self.problem: str | None = None
        """Why the last epoch was refused, if it was."""
        self.exclusion: str | None = None
        """Why the network has taken it out, if it has."""
        self.users: frozenset[str] = frozenset()
        """The only accounts whose rovers get it as master; empty for everyone."""
        self.is_own_base = False
        """It is a surveyor's base on a site, placed by the service."""
        self.stands_alone = False
        """It has no baselines, and is master only to the rovers on its site."""
        self.dispute: str | None = None
        """A warning that its coordinates and a neighbour's disagree, with either in doubt."""
        self.heard_s = -math.inf
        """When its latest epoch arrived. Silence is judged by this, so a late stream is online."""
        self.ended = False
        """Its recording is over, so nobody need wait for it."""
        self.epochs = 0
        self.refused: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        """Satellites left out, summed over the epochs, by reason."""
        self.calibration: Calibration | None = None
        self.troposphere: Crossfade[Troposphere] = Crossfade()
        self.ionosphere: Crossfade[Ionosphere] = Crossfade()
        self.weights = ModelWeights()
        self._arcs, self._slips = Arcs(), SlipDetector()
        self._site: Records | None = None
        self._position_check = PositionCheck()
        self._steps_s: deque[float] = deque(maxlen=5)
        self._interval_s: float | None = None
        self._trusted_from_s = -math.inf

    def describe(self, info: StationInfo) -> None:
        """Take in what the station says of itself.

        The station list prevails, except over a null antenna: that has been removed already.
        """
        if (told := self.told.updated(info)) is self.told:
            return
        self.told = told
        info = self.told.updated(self._override)
        if is_null_antenna(self.told.antenna or ""):
            info = replace(info, antenna=self.told.antenna)
        self._become(info)

    def forget(self) -> None:
        """Another receiver has taken over the stream: nothing said before holds."""
        self.told, self._first_epoch_s = StationInfo(), math.inf
        self._become(self._override)
        self._arcs = Arcs()

    def _become(self, info: StationInfo) -> None:
        if repr(info) == repr(self.info):  # unlike ==, this takes NaN for equal to NaN
            return
        if info.position_m != self.info.position_m:
            self._site, self._arcs, self._position_check = None, Arcs(), PositionCheck()
            self.weights.move()
        elif len({antenna_key(each.antenna) for each in (info, self.info) if each.antenna}) > 1:
            self._arcs = Arcs()
        self.info, self._without_antenna = info, replace(info, antenna=NULL_ANTENNA)

    @property
    def doubt(self) -> str | None:
        """A warning if the station list contradicts it, or a neighbour its coordinates."""
        if self.told.position_m and self.info.position_m:
            apart_m = math.dist(self.told.position_m, self.info.position_m)
            if apart_m > _USUAL_DISAGREEMENT_M:
                return f"the station list puts it {apart_m:,.1f} m from the position that it tells"
        listed = self._override.antenna
        if not self.dispute and listed and listed != self.info.antenna:
            return (
                f"it sends {self.info.antenna}, so its data has no antenna left in it, "
                f"and the station list's {listed} is not used"
            )
        return self.dispute

    @property
    def ionosphere_weight(self) -> float | None:
        """How much of its ionosphere model it applies; None without a model."""
        return self.weights.weight_of(self.ionosphere.chosen)

    @property
    def interval_s(self) -> float | None:
        """The median of its last steps between epochs."""
        return self._interval_s

    def is_online(self, now_s: float) -> bool:
        if self.latest is None or self.ended:
            return False
        silent_s = now_s - self.heard_s
        return silent_s <= _SHORTEST_SILENCE_S or silent_s <= 2.5 * (self.interval_s or 0.0)

    def is_steady(self, now_s: float) -> bool:
        """False just after an outage: a link that comes and goes must not draw rovers back."""
        return now_s >= self._trusted_from_s

    def distrust(self, now_s: float) -> None:
        self._trusted_from_s = now_s + _PROBATION_S

    def end_arcs(self, sats: Flags) -> None:
        """Have the next phases of these satellites start new arcs."""
        self._arcs.end(sats)

    def restart_arcs(self, sats: Flags, latest: MasterEpoch) -> MasterEpoch:
        """Its latest epoch, with new arcs for satellites that were found to have slipped."""
        self.latest = replace(latest, cells=self._arcs.restart(sats, latest.time_s, latest.cells))
        return self.latest

    def prepare(
        self, epoch: Epoch, now_s: float, products: Products, mask_rad: float
    ) -> MasterEpoch | None:
        """The epoch made ready for rovers, or None with the reason in `problem`."""
        self._first_epoch_s = min(self._first_epoch_s, epoch.time_s)
        if self.info.position_m is None:
            self.refuse(NO_POSITION)
            return None
        epoch = _on_the_millisecond(epoch)
        if self.latest and epoch.time_s <= self.latest.time_s:
            self.refused[OUT_OF_ORDER] += 1
            return None
        if self._site is None:
            self._site = sites_at(self.info.position_m)
        epoch, unknown = _with_channels(epoch, products.orbits.broadcast.glonass_channels)
        sky, dropped = screen_satellites(
            epoch, self._site, products.orbits, mask_rad, self._position_check
        )
        dropped[NO_GLONASS_CHANNEL] = unknown
        for reason, count in dropped.items():
            if count:
                self.dropped[reason] += count
        if len(sky.sats) < FEWEST_SATELLITES:
            self.refuse(_shortage(dropped))
            return None
        if self._position_check.error_m:
            self.refuse(WRONG_PLACE_OR_TIME)
            return None
        # Even a listed antenna is in doubt until then, since the stream may say that it is null.
        if not self.told.antenna and epoch.time_s - self._first_epoch_s < self.antenna_wait_s:
            self.refuse(NO_ANTENNA)
            return None
        if self.latest:
            if self._steps_s and not self.is_online(now_s):
                self.distrust(now_s)
            self._steps_s.append(epoch.time_s - self.latest.time_s)
            self._interval_s = sorted(self._steps_s)[(len(self._steps_s) - 1) // 2]
        self.latest, self.problem = self._correct(epoch, self._site, sky, products), None
        self.epochs, self.heard_s = self.epochs + 1, now_s
        return self.latest

    def refuse(self, problem: str) -> None:
        """Count an epoch that could not be used, for that reason."""
        self.problem = problem
        self.refused[problem] += 1
        self.skip_epoch()

    def skip_epoch(self) -> None:
        """Note that an epoch went unused, and any slip flags in it unseen."""
        self._arcs.skip_epoch()

    def _correct(self, epoch: Epoch, site: Records, sky: Sky, products: Products) -> MasterEpoch:
        time_s = epoch.time_s
        cells, slots, code_m, wavelengths_m, per_tecu_m = signals_under(sky, epoch.cells)

        glonass = [sat for sat in sky.sats.tolist() if sat // PER_SYSTEM == _GLONASS]
        choices = (products.orbits.broadcast.choose(sat, time_s) for sat in glonass)
        ephemerides = tuple(e for e in choices if isinstance(e, GlonassEphemeris))

        here = site[0]
        ionospheres = self.ionosphere.mix(products.ionospheres, here, time_s)
        atmosphere = Atmosphere(
            time_s,
            self.troposphere.mix(products.tropospheres, here, time_s),
            self.weights.weighted(ionospheres, time_s),
        )
        paths = trace(site, sky, atmosphere)
        info = self.info
        if calibration := self._calibrate(products):
            errors_m = calibration.range_errors_m(*_arrivals(cells, slots, paths.directions))
            cells["code_m"] -= errors_m
            cells["phase_m"] -= errors_m
            info = self._without_antenna
        if self.latest:
            stepped = orbit_steps(self.latest.sky, sky, time_s - self.latest.time_s)
            if len(stepped):
                self._arcs.end(np.isin(np.arange(SATELLITES), stepped))
        master = MasterEpoch(
            time_s, info, site, sky, atmosphere, paths, cells, slots, per_tecu_m, ephemerides
        )
        unbroken = self._arcs.unbroken(time_s, cells)
        unbroken = self._slips.screen(master, unbroken, products.orbits)
        self._arcs.follow(time_s, cells, code_m, wavelengths_m, unbroken)
        self.weights.follow(master)
        return master

    def _calibrate(self, products: Products) -> Calibration | None:
        name, calibration = self.info.antenna, None
        if name and not is_null_antenna(name):
            calibration = find_calibration(products.antennas, name)
        if calibration is not self.calibration:
            if not (calibration and self.calibration and calibration.equals(self.calibration)):
                self._arcs = Arcs()
            self.calibration = calibration
        return calibration


def _on_the_millisecond(epoch: Epoch) -> Epoch:
    """The epoch with a tag that RTCM can hold. The ranges move with it, like a clock offset."""
    time_s = round(epoch.time_s * 1000) / 1000
    cells = epoch.cells
    if abs(time_s - epoch.time_s) > 1e-6:
        cells = cells.copy()
        for name in ("code_m", "phase_m"):
            cells[name] += (time_s - epoch.time_s) * LIGHT_M_S
    return Epoch(time_s, cells)


def _with_channels(epoch: Epoch, channels: Mapping[int, int]) -> tuple[Epoch, int]:
    """The epoch with every GLONASS channel filled in, and how many satellites that cost."""
    if not len(rows := _lacking_a_channel(epoch.cells)):
        return epoch, 0
    cells = epoch.cells.take(np.arange(len(epoch.cells)))  # `copy` goes field by field
    sats = cells["sat"][rows].tolist()
    cells["channel"][rows] = [channels.get(sat, NO_CHANNEL) for sat in sats]
    if unknown := set(sats).difference(channels):
        cells = np.delete(cells, _lacking_a_channel(cells))
    return Epoch(epoch.time_s, cells), len(unknown)


@compiled
def _lacking_a_channel(cells: Records) -> Integers:
    rows, count = np.empty(len(cells), np.int64), 0
    for c in range(len(cells)):
        rows[count] = c
        count += cells[c].channel == NO_CHANNEL and cells[c].sat // PER_SYSTEM == _GLONASS
    return rows[:count]


@compiled
def _arrivals(
    cells: Records, slots: Integers, directions: Floats
) -> tuple[Integers, Floats, Floats, Floats]:
    """Each cell's system, carrier (Hz), azimuth and elevation (rad)."""
    systems, values = np.empty(len(cells), np.int64), np.empty((3, len(cells)))
    for c in range(len(cells)):
        east, north, up = directions[0, slots[c]]
        systems[c], values[0, c] = cells[c].sat // PER_SYSTEM, carrier_hz(cells[c])
        values[1, c], values[2, c] = math.atan2(east, north), math.asin(min(up, 1.0))
    return systems, values[0], values[1], values[2]


def _shortage(dropped: Mapping[str, int]) -> str:
    if dropped[MISFIT] >= FEWEST_SATELLITES:
        return WRONG_PLACE_OR_TIME
    lacks_orbits = any(count and "ephemeris" in reason for reason, count in dropped.items())
    return NO_ORBITS if lacks_orbits else FEW_SATELLITES
