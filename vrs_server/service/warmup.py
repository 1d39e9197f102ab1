"""Running every kernel once, so that no rover waits for the compiler.

With an empty cache, two processes compile what a first epoch needs, and `serve` stays in forecast
mode until a third has compiled the network's kernels.
"""

import contextlib
import gc
import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numba.core.event
import numpy as np

from models import gpstime
from models.antenna import Calibration, Pattern, antenna_key
from models.compiled import uncached
from models.coordinates import from_degrees, offset
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.maps import MapIonosphere, VtecMaps
from models.observations import Epoch, empty_cells
from models.orbits.precise import PreciseOrbits
from models.signals import SATELLITES, SIGNAL_IDS, System
from models.sites import sites_at
from models.troposphere.grid import GridTroposphere, ZenithGrid
from ntrip import rtcm
from ntrip.rtcm import Framer, ObservationFormat
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Collector
from vrs_server.engine.atmosphere import Products
from vrs_server.engine.stations import Stations
from vrs_server.network import kriging
from vrs_server.network.network import Network
from vrs_server.offload import ChildError, in_child, in_child_now
from vrs_server.simulation.world import Receiver, World

_ANY_TIME_S = 2400.0 * gpstime.WEEK_S + 1
_HOME_M = from_degrees(-22.0, -51.0, 0.0)
_ANTENNA = "WARM-UP"
_STEPS = 7
_LONGEST_S = 900.0


def warm_up(may_leave_network: bool = False) -> bool:
    """Compile or load the kernels, with no word of the simulated stations in the log.

    Returns False if the network's kernels are yet to be compiled, by a call in another process.
    """
    logging.disable(logging.INFO)
    try:
        with _ChildOnFirstCompilation(_run_codec_and_models) as child:
            _run_stations(Products(), has_network=False, has_rtcm=False)
        is_whole = not (may_leave_network and child.has_run)
        _run_stations(_one_of_each(), has_network=is_whole, has_rtcm=True)
    finally:
        logging.disable(logging.NOTSET)
    # numba's objects live for ever, and scanning them would hold up an epoch now and then.
    gc.collect()
    gc.freeze()
    return is_whole


async def compile_network() -> None:
    """Put all kernels into numba's cache. If that fails, each is compiled when first needed."""
    with contextlib.suppress(ChildError, OSError):
        await in_child(warm_up, _LONGEST_S)


class _ChildOnFirstCompilation(numba.core.event.Listener):  # type: ignore[misc]
    """Runs a job on another core as soon as a kernel is not in the cache, and waits for it."""

    def __init__(self, job: Callable[[], None]) -> None:
        self.has_run = False
        self._thread = threading.Thread(target=self._run, args=[job], daemon=True)

    def __enter__(self) -> Self:
        numba.core.event.register("numba:compile", self)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        numba.core.event.unregister("numba:compile", self)
        if self.has_run and not error:
            self._thread.join()

    def on_start(self, event: object) -> None:
        if not (self.has_run or uncached):
            self.has_run = True
            self._thread.start()

    def on_end(self, event: object) -> None:
        """numba requires this method."""

    @staticmethod
    def _run(job: Callable[[], None]) -> None:
        with contextlib.suppress(ChildError, OSError):  # the parent then compiles those too
            in_child_now(job, _LONGEST_S)


def _run_stations(products: Products, has_network: bool, has_rtcm: bool) -> None:
    """Take three simulated stations through the models, a handover and each output format."""
    world = World(_ANY_TIME_S)
    core = Processor(Network(Stations(products), has_network), strict=True)
    for form in ObservationFormat:
        rover = core.connect(Collector(has_rtcm), Mountpoint(name=form, format=form.value), 0.0)
        core.fix_at(rover, offset(_HOME_M, 500.0, 500.0, 0.0), 0.0)
    members = []
    for index, (east_m, north_m) in enumerate([(0.0, 0.0), (2e3, 0.0), (0.0, 2e3)]):
        receiver = Receiver(world, str(index), offset(_HOME_M, east_m, north_m, 0.0), index == 2)
        receiver.info = replace(receiver.info, antenna=_ANTENNA)
        members.append((receiver, core.add_station(receiver.code, reference_s=_ANY_TIME_S)))
    core.receive(members[0][1], world.ephemerides(_ANY_TIME_S), 0.0)
    for step in range(_STEPS if has_network else 2):
        time_s = _ANY_TIME_S + 60.0 * step + 2.0 * (step == _STEPS - 1)
        for receiver, station in members[step == _STEPS - 1 :]:  # the master falls silent
            if has_rtcm:
                stream = receiver.greeting(time_s, orbits=False) + receiver.transmit(time_s)
                core.receive_frames(station, Framer().feed(stream), time_s, None)
            else:
                core.receive(station, [receiver.info, receiver.observe(time_s)], time_s)
        core.flush(time_s, wait=False)
        del products.ionospheres[:-1]


def _run_codec_and_models() -> None:
    """The kernels that need nothing of the engine's, so that both can be compiled at once."""
    cells, ids, sites = empty_cells(1), np.zeros(1, np.int64), sites_at(_HOME_M)
    cells["signal"], cells["code_m"] = SIGNAL_IDS[System.GPS]["1C"], 2e7
    for form in ObservationFormat:
        for frame in Framer().feed(rtcm.encode_epoch(form, Epoch(_ANY_TIME_S, cells), 0)):
            rtcm.StreamDecoder(_ANY_TIME_S).decode(frame)
    rtcm.for_stations(rtcm.encode_antenna(0, _ANTENNA), ids)
    rtcm.encode_residuals(ids, _ANY_TIME_S, ids, ids, np.zeros((1, 2, 1)))
    kriging.errors_m(np.zeros((1, 2)), np.zeros((1, 5)), np.ones(2))
    products = _one_of_each()
    for ionosphere in products.ionospheres:
        ionosphere.covers(sites[0], _ANY_TIME_S)
        ionosphere.slant_tecu(sites, np.ones((1, 1, 3)), _ANY_TIME_S)
    products.orbits.precise[0].states(ids + SATELLITES - 1, _ANY_TIME_S, np.zeros(1))
    products.antennas[antenna_key(_ANTENNA)].range_errors_m(ids, *np.ones((3, 1)))
    products.tropospheres[0].covers(sites[0], _ANY_TIME_S)
    products.tropospheres[0].air(sites, _ANY_TIME_S)


def _one_of_each() -> Products:
    times_s, axis_deg = _ANY_TIME_S + 300.0 * np.arange(-4, 8), np.array([-89.0, 89.0])
    field = np.ones((len(times_s), 2, 2), np.float32)
    maps = VtecMaps(times_s, axis_deg, axis_deg, field.astype(np.float64), 450e3, 6371e3)
    grid = ZenithGrid("warm-up", times_s, axis_deg, axis_deg, 2.3 * field, 0.1 * field, field[0])
    pattern = Pattern(
        np.zeros(1, np.int64), np.ones(1), np.zeros((1, 3)), np.zeros((1, 2, 2)), 0.0, 2.0
    )
    products = Products(
        tropospheres=[GridTroposphere(grid)],
        ionospheres=[
            MapIonosphere(maps, "warm-up"),
            Klobuchar([1e-8] * 4 + [1e5] * 4, _ANY_TIME_S),
        ],
        antennas={antenna_key(_ANTENNA): Calibration(_ANTENNA, lambda: pattern)},
    )
    unseen = np.array([SATELLITES - 1])
    tracks = np.full((1, len(times_s), 3), 1.5e7), np.zeros((1, len(times_s)))
    products.orbits.precise = [PreciseOrbits("warm-up", times_s, unseen, *tracks)]
    return products
