"""A simulated network in the core, a virtual station in it, and a receiver on the same spot."""

import copy
import functools
import itertools
import math

import numpy as np

from models.coordinates import offset
from models.observations import Epoch
from models.signals import BANDS, LIGHT_M_S, frequencies_hz
from tests.simulated import HOME_M, START_S, Scene
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Collector
from vrs_server.network.network import Network
from vrs_server.simulation.weather import Weather
from vrs_server.simulation.world import Receiver

MSM7 = Mountpoint(name="MSM7", format="msm7")
SQUARE_KM = {"HOME": (0, 0), "EAST": (70, 0), "NORD": (0, 70), "FARR": (75, 80)}


def place(east_km, north_km):
    return offset(HOME_M, 1e3 * east_km, 1e3 * north_km, -(east_km**2 + north_km**2) / 12.75)


def _without_glonass(receiver, time_s):
    cells = Receiver.observe(receiver, time_s).cells
    return Epoch(time_s, cells[cells["sat"] // 64 != 1])


class Rig:
    def __init__(self, places_km=SQUARE_KM, at_km=(25, 20), enabled=True):
        self.scene = Scene()
        self.world = self.scene.world
        self.world.weather = Weather(night_tecu=20.0, gradient_tecu_deg=0.8, travelling_tecu=0.0)
        members = {code: self.scene.add(code, place(*km)) for code, km in places_km.items()}
        self.receivers = {code: receiver for code, (receiver, _) in members.items()}
        self.stations = {code: station for code, (_, station) in members.items()}
        self.network = Network(self.scene.stations, enabled)
        self.core = Processor(self.network, [MSM7], strict=True)
        self.time_s, self.view, self.epochs = START_S, None, []
        self.rover = self.add_rover(at_km)
        self.virtual = self.rover.virtual
        self.twin = Receiver(self.world, "TWIN", self.virtual.position_m)
        # With another clock it would measure at another moment, and decimetres apart.
        self.twin.clock_s = self.receivers["HOME"].clock_s

    def add_rover(self, at_km, mountpoint=MSM7, rtcm=False):
        """One whose epochs gather in `sink.epochs`."""
        rover = self.core.connect(Collector(rtcm), mountpoint, self.time_s)
        self.core.fix_at(rover, place(*at_km), self.time_s)
        return rover

    def without_glonass(self, *codes):
        """These stations stop tracking it."""
        for receiver in map(self.receivers.get, codes):
            receiver.observe = functools.partial(_without_glonass, receiver)
        return self

    def run(self, count, step_s=1.0, silent=()):
        for _ in range(count):
            self.time_s += step_s
            ephemerides = self.world.ephemerides(self.time_s)[:: 1 if step_s > 1 else 1000]
            self.core.receive(self.stations["HOME"], ephemerides, self.time_s)
            for code in self.stations:
                if code not in silent:
                    self.deliver(code, self.time_s, self.time_s)
            self.flush(self.time_s, wait=False)
        return self

    def deliver(self, code, time_s, now_s):
        self.core.receive(self.stations[code], [self.receivers[code].observe(time_s)], now_s)

    def flush(self, now_s, wait=True):
        self.core.flush(now_s, wait=wait)
        while self.rover.sink.epochs:
            epoch, self.view, *_ = self.rover.sink.epochs.popleft()
            self.epochs.append(epoch)

    def settled(self):
        self.run(36, 30.0).run(8)  # a cold start takes this long to fix all above 15°
        self.epochs = self.epochs[-1:]
        return self

    @property
    def quality(self):
        return self.view.epoch.quality(self.virtual)

    def against_twin(self, epoch):
        """By satellite and band: phase minus the twin's (m), wavelength, lock time, C/N0."""
        real = {
            (c["sat"], c["signal"]): c["phase_m"] for c in self.twin.observe(epoch.time_s).cells
        }
        wavelengths_m = LIGHT_M_S / frequencies_hz(epoch.cells)
        return {
            (int(c["sat"]), int(BANDS[c["sat"] // 64, c["signal"]])): (
                c["phase_m"] - real[c["sat"], c["signal"]],
                *(wavelength_m, c["lock_s"], c["cn0_dbhz"]),
            )
            for c, wavelength_m in zip(epoch.cells, wavelengths_m, strict=True)
        }

    def error_m(self):
        """RMS distance from whole cycles of the last epoch's GPS and Galileo double differences."""
        rows, errors_m = self.against_twin(self.epochs[-1]), []
        for system, band in ((0, 1), (0, 2), (2, 1), (2, 5)):
            high = [v for (s, b), v in rows.items() if (s // 64, b) == (system, band) and v[3] > 39]
            cycles = np.array([v[0] / v[1] for v in high])
            cycles -= cycles[np.argmax([v[3] for v in high])]
            errors_m += list((cycles - np.round(cycles)) * high[0][1])
        return math.sqrt(np.mean(np.square(errors_m)))

    def largest_silent_jump_m(self):
        """Between epochs, against the twin and without the clocks, where the lock time grew."""
        largest_m, tables = 0.0, [self.against_twin(epoch) for epoch in self.epochs]
        for old, new in itertools.pairwise(tables):
            kept = [key for key in new if key in old and new[key][2] > old[key][2]]
            if steps_m := [new[key][0] - old[key][0] for key in kept]:
                largest_m = max(largest_m, np.abs(steps_m - np.median(steps_m)).max())
        return largest_m


def settled_rig(*without_glonass):
    """A new copy of `Rig().without_glonass(...).settled()`, which is run only once."""
    return copy.deepcopy(_settled(without_glonass))


@functools.cache
def _settled(without_glonass):
    return Rig().without_glonass(*without_glonass).settled()
