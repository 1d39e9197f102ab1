"""Simulated receivers under simulated satellites and weather. The same seed gives the same data."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.antenna import NULL_ANTENNA
from models.compiled import Floats, Integers, Records
from models.ephemeris import Ephemeris
from models.observations import Epoch, StationInfo, Vector, empty_cells
from models.orbits.propagation import CLOCK
from models.sight import look
from models.signals import (
    BANDS,
    IONOSPHERE_M_HZ2_PER_TECU,
    LIGHT_M_S,
    PER_SYSTEM,
    SIGNAL_IDS,
    System,
    frequencies_hz,
    system_of,
)
from models.sites import sites_at
from models.tides import tide_m
from ntrip import rtcm
from ntrip.rtcm import ObservationFormat
from vrs_server.simulation import messages
from vrs_server.simulation.antennas import Antenna
from vrs_server.simulation.constellation import ISSUE_S, Constellation
from vrs_server.simulation.makes import IDEAL, IDEAL_LEGACY, L2C, Make
from vrs_server.simulation.messages import Cadence
from vrs_server.simulation.weather import Weather

_TRAVEL_S = 0.08
_LOWEST_SINE = 0.06
_CODE_NOISE_M, _PHASE_NOISE_M, _RATE_NOISE_M_S = 0.15, 0.001, 0.01  # at the zenith
_CODE_BIAS_M = 1.0
_CHANNEL_BIAS_M, _CHANNEL_SLOPE_M = (
    0.3,
    0.1,
)  # of GLONASS codes: each channel's own, and per channel


class Truth(NamedTuple):
    """What a receiver without noise, biases or antenna measures, by satellite."""

    ranges_m: Floats
    """With both clocks, the tide and the troposphere: all that is the same on every frequency."""
    rates_m_s: Floats
    directions: Floats
    """East, north and up."""
    tecu: Floats


class World:
    def __init__(self, start_s: float, seed: int = 0, weather: Weather | None = None) -> None:
        self.start_s, self.seed, self.weather = start_s, seed, weather or Weather()
        self.constellation = Constellation(start_s, np.random.default_rng(seed))
        self.without_l2: list[int] = []
        """Satellites whose L2 has failed, as that of several GLONASS ones has."""

    def ephemerides(self, time_s: float) -> list[Ephemeris]:
        return self.constellation.broadcast(time_s)

    def truth(self, sites: Records, time_s: float, clock_s: float = 0.0) -> Truth:
        """At the one site in `sites`, when a clock that is `clock_s` ahead reads `time_s`.

        The atmosphere is NaN for a satellite too low to be tracked.
        """
        site, states = sites[0], self.constellation.states(time_s, clock_s + _TRAVEL_S)
        paths = look(sites, states, np.full(len(states), _TRAVEL_S))
        ranges_m, rates_m_s, directions = (values[0] for values in paths)
        visible = directions[:, 2] > _LOWEST_SINE
        delays_m, tecu = np.full((2, len(states)), np.nan)
        delays_m[visible] = self.weather.delays_m(site, directions[visible], time_s)
        tecu[visible] = self.weather.slant_tecu(site, directions[visible], time_s)
        ranges_m += LIGHT_M_S * (clock_s - states[:, CLOCK])
        ranges_m -= directions @ tide_m(site, time_s)
        return Truth(ranges_m + delays_m, rates_m_s, directions, tecu)


class Receiver:
    """A receiver with a drifting clock and its own integer ambiguity on each signal.

    By default it has one signal on a band, no biases and an ideal antenna. A `make`, which
    overrules `legacy`, gives it that make's signals, a code bias for each signal and GLONASS
    channel, and a phase bias for each band. Its station messages tell `info`, which may be
    replaced.
    """

    def __init__(
        self,
        world: World,
        code: str,
        position_m: Vector,
        legacy: bool = False,
        *,
        make: Make | None = None,
        antenna: Antenna | None = None,
        cadence: Cadence | None = None,
        station_id: int | None = None,
    ) -> None:
        self.code, self.position_m = code, position_m
        self.make = make = make or (IDEAL_LEGACY if legacy else IDEAL)
        self.antenna, self.cadence = antenna, cadence or Cadence()
        self.format = ObservationFormat.LEGACY if make.legacy else ObservationFormat.MSM7
        biases_m = make.glonass_biases_m
        self.info = StationInfo(
            position_m,
            antenna.name if antenna else NULL_ANTENNA,
            make.name,
            biases_m,
            None if biases_m is None else not any(biases_m),
        )
        self._world, self._site = world, sites_at(position_m)
        self._seed = world.seed, zlib.crc32(code.encode())
        self.station_id = self._seed[1] % 1000 + 1 if station_id is None else station_id

        sats = world.constellation.sats
        tracked = [
            (slot, system_of(sat), signal)
            for slot, sat in enumerate(sats.tolist())
            for signal in make.tracked(sat)
        ]
        pairs = [(slot, SIGNAL_IDS[system][signal]) for slot, system, signal in tracked]
        self._slots, signals = np.array(pairs).T
        self._cells = empty_cells(len(pairs))
        self._cells["sat"], self._cells["signal"] = sats[self._slots], signals
        self._cells["channel"] = world.constellation.channels[self._slots]
        self._carriers_hz = frequencies_hz(self._cells)
        self.outages_s: list[tuple[float, float]] = []
        """Spans in which it transmits nothing, though it keeps its lock."""
        self._slips: list[tuple[float, Integers, bool]] = []
        rng = np.random.default_rng(self._seed)
        self._cycles = rng.integers(-200, 200, len(pairs))
        self.clock_s, self.clock_rate = rng.uniform(-4e-4, 4e-4), rng.uniform(-1e-10, 1e-10)
        self._echoes = rng.uniform((0.0, 150.0), (math.tau, 500.0), (len(pairs), 2)).T
        kinds = [(system, signal) for _, system, signal in tracked]
        self._code_biases_m, self._phase_biases_m = _biases_m(make, kinds, self._cells, rng)

    def slip(self, time_s: float, sat: int, cycles: Sequence[int], flagged: bool = False) -> None:
        """From `time_s` on, a satellite's signals, as in `Make.tracked`, gain so many cycles."""
        jumps = np.zeros(len(self._cells), np.int64)
        jumps[np.flatnonzero(self._cells["sat"] == sat)[: len(cycles)]] = cycles
        self._slips.append((time_s, jumps, flagged))

    def lose_lock(self, time_s: float) -> None:
        """From `time_s` on, every signal has other cycles, and a lock time that begins then."""
        rng = np.random.default_rng((*self._seed, round(time_s)))
        jumps = rng.integers(1, 50, len(self._cells)) * rng.choice([-1, 1], len(self._cells))
        self._slips.append((time_s, jumps, True))

    def stand_at(self, position_m: Vector) -> None:
        """Move its antenna, without a loss of lock. What it tells stays as it was."""
        self._site = sites_at(position_m)

    def ambiguities(self, time_s: float) -> dict[tuple[int, int], int]:
        """The true cycles, by satellite and RINEX band, of the first signal on each band."""
        sats, signals = self._cells["sat"], self._cells["signal"]
        keys = zip(sats.tolist(), BANDS[sats // PER_SYSTEM, signals].tolist(), strict=True)
        ambiguities: dict[tuple[int, int], int] = {}
        for key, cycles in zip(keys, self._tracking(time_s)[0].tolist(), strict=True):
            ambiguities.setdefault(key, cycles)
        return ambiguities

    def _tracking(self, time_s: float) -> tuple[Integers, Floats]:
        """Each signal's cycles, and the lock time that the receiver claims."""
        cycles = self._cycles.copy()
        locks_s = np.full(len(cycles), time_s - self._world.start_s + 1000.0)
        for slip_s, jumps, flagged in self._slips:
            if slip_s <= time_s:
                cycles += jumps
                locks_s = np.where(
                    flagged & (jumps != 0), np.minimum(locks_s, time_s - slip_s), locks_s
                )
        return cycles, locks_s

    def observe(self, time_s: float) -> Epoch:
        world = self._world
        clock_s = self.clock_s + self.clock_rate * (time_s - world.start_s)
        truth = world.truth(self._site, time_s, clock_s)
        visible = np.isfinite(truth.tecu[self._slots])
        if world.without_l2:
            sats, signals = self._cells["sat"], self._cells["signal"]
            visible &= ~np.isin(sats, world.without_l2) | (BANDS[sats // PER_SYSTEM, signals] != 2)
        cells, slots = self._cells[visible], self._slots[visible]
        ranges_m, rates_m_s, directions, tecu = (values[slots] for values in truth)
        carriers_hz = self._carriers_hz[visible]

        if self.antenna:
            ranges_m += self.antenna.range_errors_m(directions, carriers_hz)
        dispersive_m = IONOSPHERE_M_HZ2_PER_TECU * tecu / carriers_hz**2
        rng = np.random.default_rng((*self._seed, round(time_s * 1000)))
        noise = rng.normal(size=(3, len(cells))) / np.sqrt(directions[:, 2])
        start_rad, period_s = self._echoes[:, visible]
        noise[:2] += np.sin(start_rad + math.tau * (time_s - world.start_s) / period_s) / np.sqrt(
            directions[:, 2]
        )  # multipath
        cycles, locks_s = (values[visible] for values in self._tracking(time_s))
        whole_m = cycles * LIGHT_M_S / carriers_hz
        cells["code_m"] = ranges_m + dispersive_m + _CODE_NOISE_M * noise[0]
        cells["phase_m"] = ranges_m - dispersive_m + whole_m + _PHASE_NOISE_M * noise[1]
        cells["code_m"] += self._code_biases_m[visible]
        cells["phase_m"] += self._phase_biases_m[visible]
        cells["rate_m_s"] = rates_m_s + LIGHT_M_S * self.clock_rate + _RATE_NOISE_M_S * noise[2]
        cells["cn0_dbhz"] = np.round(35.0 + 15.0 * directions[:, 2])
        cells["lock_s"] = locks_s
        return Epoch(time_s, cells)

    def greeting(self, time_s: float, orbits: bool = True) -> bytes:
        """The station messages and every ephemeris."""
        return self._description() + (self._ephemerides(time_s) if orbits else b"")

    def transmit(self, time_s: float) -> bytes:
        """The station's RTCM stream for one epoch. Ephemerides come only when they are renewed."""
        if any(start_s <= time_s < end_s for start_s, end_s in self.outages_s):
            return b""
        cadence, due = self.cadence, b""
        if time_s % cadence.position_s == 0:
            due += messages.position_message(self.station_id, self.position_m, self.make)
        if (time_s - cadence.antenna_phase_s) % cadence.equipment_s == 0:
            due += messages.antenna_messages(self.station_id, self.info)
        if (time_s - cadence.biases_phase_s) % cadence.equipment_s == 0:
            due += messages.biases_message(self.station_id, self.info)
        if time_s % ISSUE_S == 0:
            due += self._ephemerides(time_s)
        return due + rtcm.encode_epoch(self.format, self.observe(time_s), self.station_id)

    def _description(self) -> bytes:
        return (
            messages.position_message(self.station_id, self.position_m, self.make)
            + messages.antenna_messages(self.station_id, self.info)
            + messages.biases_message(self.station_id, self.info)
        )

    def _ephemerides(self, time_s: float) -> bytes:
        return b"".join(map(rtcm.encode_ephemeris, self._world.ephemerides(time_s)))


def _biases_m(
    make: Make, kinds: Sequence[tuple[System, str]], cells: Records, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """One receiver's code and phase bias for each cell, given its system and RINEX code."""
    code_m, phase_m = np.zeros((2, len(kinds)))
    if make.ideal:
        return code_m, phase_m
    by_signal_m = {kind: rng.normal(0.0, _CODE_BIAS_M) for kind in sorted(set(kinds))}
    by_band_cycles = {band: rng.random() for band in sorted({(s, code[0]) for s, code in kinds})}
    channels, carriers_hz = np.arange(-7, 7), frequencies_hz(cells)
    by_channel_m = rng.normal(0.0, _CHANNEL_SLOPE_M, (2, 1)) * channels
    by_channel_m += rng.normal(0.0, _CHANNEL_BIAS_M, by_channel_m.shape)
    for cell, (system, code) in enumerate(kinds):
        cycles = by_band_cycles[system, code[0]]
        if system is System.GPS and code in L2C and make.l2c_aligned is False:
            cycles += 0.25
        code_m[cell] = by_signal_m[system, code]
        phase_m[cell] = cycles * LIGHT_M_S / carriers_hz[cell]
        if system is System.GLONASS:
            code_m[cell] += by_channel_m[int(code[0]) - 1, cells["channel"][cell] - channels[0]]
            phase_m[cell] -= make.glonass_bias_m(code)
    return code_m, phase_m
