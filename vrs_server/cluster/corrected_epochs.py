"""A corrected epoch as bytes, with the state of its station.

The kernels check no bounds, and some turn a direction into an index. So reading proves every index,
and that the geometry is finite and near the Earth.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pydantic
from numpy.typing import NDArray
from pydantic import FiniteFloat, NonNegativeInt, PositiveInt

from models.compiled import Floats, Integers, Records
from models.ephemeris import GlonassEphemeris
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.maps import MapIonosphere
from models.observations import CELL, StationInfo
from models.signals import BANDS, NO_CHANNEL, PER_SYSTEM, SATELLITES, SIGNAL_SLOTS
from models.sites import SITE
from models.troposphere.empirical import EmpiricalTroposphere
from models.troposphere.grid import GridTroposphere
from ntrip.rtcm.ephemerides import CHANNELS
from vrs_server.cluster.atmospheres import Model
from vrs_server.cluster.messages import FromIngest, Token
from vrs_server.cluster.wire import Kind, Reader, require
from vrs_server.engine.atmosphere import Atmosphere
from vrs_server.engine.master import MasterEpoch, Paths
from vrs_server.engine.screening import Sky
from vrs_server.engine.station import Station
from vrs_server.engine.stations import FIRST_VIRTUAL_ID
from vrs_server.network.corrected_epoch import CorrectedEpoch, Neighbour
from vrs_server.network.interpolation import Field, in_rows
from vrs_server.network.layout import Layout
from vrs_server.network.variograms import Variograms

_STATE_VALUES = 7
_GROUND_M, _ORBIT_M = (6e6, 7e6), (1e7, 1e8)
_Positive = Annotated[FiniteFloat, pydantic.Field(gt=0)]


class EpochHeader(FromIngest):
    """The station's state, and the sizes of the arrays that follow."""

    KIND = Kind.EPOCH
    code: str
    number: int = pydantic.Field(ge=0, lt=FIRST_VIRTUAL_ID)
    info: StationInfo
    exclusion: str | None
    interval_s: _Positive | None
    steady: bool
    waited_s: FiniteFloat = pydantic.Field(ge=0)
    """Since the epoch reached ingest."""
    users: frozenset[str] = frozenset()
    """From version 3, as are the next two."""
    is_own_base: bool = False
    stands_alone: bool = False

    time_s: float = pydantic.Field(gt=0, lt=1e10)
    previous_s: float | None = pydantic.Field(default=None, exclude=True)
    """Sent by version 1, and not used."""
    told: StationInfo
    """The station as rovers must see it."""
    tropospheres: list[tuple[Token, FiniteFloat]]
    ionospheres: list[tuple[Token, FiniteFloat]]
    glonass_ephemerides: tuple[GlonassEphemeris, ...]
    roughness: _Positive
    is_measured: bool = False
    """Whether its own dispersive variogram is."""
    neighbours: list[str]
    sats: PositiveInt
    cells: NonNegativeInt
    layouts: list[tuple[PositiveInt, PositiveInt]]
    """Of each layer, the number of nodes and of corners of their hull."""
    live: NonNegativeInt | None

    @property
    def models(self) -> set[str]:
        return {name for name, _ in self.tropospheres + self.ionospheres}


def write_epoch(epoch: CorrectedEpoch, run: str, now_s: float, name: Callable[[Any], str]) -> bytes:
    """`name` gives a model's content id."""
    station, master, field = epoch.station, epoch.master, epoch.field
    layouts = list(field.layers)
    return EpochHeader(
        run=run,
        sent_s=now_s,
        code=station.code,
        number=station.number,
        info=station.info,
        exclusion=station.exclusion,
        interval_s=station.interval_s,
        steady=station.is_steady(now_s),
        waited_s=max(now_s - station.heard_s, 0.0),
        users=station.users,
        is_own_base=station.is_own_base,
        stands_alone=station.stands_alone,
        time_s=master.time_s,
        told=master.info,
        tropospheres=[(name(model), weight) for model, weight in master.atmosphere.tropospheres],
        ionospheres=[(name(model), weight) for model, weight in master.atmosphere.ionospheres],
        glonass_ephemerides=tuple(
            e for e in master.glonass_ephemerides if isinstance(e, GlonassEphemeris)
        ),
        roughness=epoch.variograms.roughness,
        is_measured=epoch.variograms.is_measured,
        neighbours=[each.code for each in epoch.neighbours],
        sats=len(master.sky.sats),
        cells=len(master.cells),
        layouts=[(len(each.nodes_km), len(each.hull_km)) for each in layouts],
        live=layouts.index(field.live) if field.live else None,
    ).pack(_arrays(epoch))


def _arrays(epoch: CorrectedEpoch) -> Iterator[NDArray[Any]]:
    master, field = epoch.master, epoch.field
    sky, paths, rows = master.sky, master.paths, field.rows[master.sky.sats]
    yield from (master.site, sky.sats, sky.code_m, sky.states, sky.before_s)
    yield from (paths.ranges_m, paths.geometric_m, paths.tecu, paths.rates_m_s, paths.directions)
    yield from (master.cells, master.delays_m_per_tecu)
    for layout, coefficients in field.layers.items():
        yield from (layout.frame, layout.nodes_km, layout.hull_km, in_rows(coefficients, rows))
    yield from (field.corrected, field.scales, field.corrected_since_s, field.correctable)
    yield from (each.fixed for each in epoch.neighbours.values())
    yield from (each.leftovers_m for each in epoch.neighbours.values())
    yield from (epoch.variograms.own_scales, epoch.variograms.factors[sky.sats])
    if field.live:
        yield in_rows(field.layers[field.live] if field.measured is None else field.measured, rows)


def read_epoch(
    header: EpochHeader,
    reader: Reader,
    models: Mapping[str, Model],
    station: Callable[[str], Station],
) -> CorrectedEpoch:
    """`models` must hold all that the header names. `station` finds one by its code."""
    master = _master(header, reader, models)
    field = _field(header, reader, sats := master.sky.sats)
    fixed = reader.array(np.bool_, len(header.neighbours), SATELLITES)
    leftovers_m = np.full((len(fixed), len(sats), 2), np.nan)
    own_scales, factors = field.scales, np.ones(SATELLITES)
    if reader.version > 1:  # without the leftovers a handover keeps no ambiguities
        leftovers_m[:] = reader.array(np.float64, len(fixed), len(sats), 2)
        own_scales, factors[sats] = reader.finite(2), reader.finite(len(sats))
        require((own_scales > 0).all() and (factors > 0).all(), "a variogram is not positive")
        if field.live:
            field = replace(field, measured=_coefficients(reader, sats, len(field.live.nodes_km)))
    variograms = Variograms(own_scales, header.is_measured, factors, header.roughness)
    reader.end()
    found = zip(header.neighbours, fixed, leftovers_m, strict=True)
    neighbours = {station(code): Neighbour(*arrays) for code, *arrays in found}
    return CorrectedEpoch(station(header.code), master, field, neighbours, variograms)


def _master(header: EpochHeader, reader: Reader, models: Mapping[str, Model]) -> MasterEpoch:
    count, site = header.sats, reader.finite(SITE.itemsize // 8)
    for position_m in (site[:3], header.info.position_m, header.told.position_m):
        away_m = math.nan if position_m is None else math.hypot(*position_m)
        require(_GROUND_M[0] < away_m < _GROUND_M[1], "the station is not on the ground")
    require(np.abs(site[3:5]).max() < 4 and np.abs(site[6:]).max() <= 1, "an angle is absurd")
    sky = _sky(reader, count)
    lengths = [reader.finite(1, count) for _ in range(4)]
    paths = Paths(lengths[0], lengths[1], lengths[2], lengths[3], reader.finite(1, count, 3))
    cells = reader.array(CELL, header.cells)
    slots, per_tecu_m = _slots(cells, sky.sats), reader.array(np.float64, header.cells)

    atmosphere = Atmosphere(header.time_s, [], [])
    for name, weight in header.tropospheres:
        if isinstance(model := models[name], EmpiricalTroposphere | GridTroposphere):
            atmosphere.tropospheres.append((model, weight))
    for name, weight in header.ionospheres:
        if isinstance(model := models[name], Klobuchar | MapIonosphere):
            atmosphere.ionospheres.append((model, weight))
    found = len(atmosphere.tropospheres) + len(atmosphere.ionospheres)
    require(found == len(header.tropospheres + header.ionospheres), "a model is of the wrong kind")
    return MasterEpoch(
        time_s=header.time_s,
        info=header.told,
        site=site.view(SITE),
        sky=sky,
        atmosphere=atmosphere,
        paths=paths,
        cells=cells,
        slots=slots,
        delays_m_per_tecu=per_tecu_m,
        glonass_ephemerides=header.glonass_ephemerides,
    )


def _sky(reader: Reader, count: int) -> Sky:
    sats = reader.array(np.int64, count)
    require(((sats >= 0) & (sats < SATELLITES)).all(), "a satellite is not known")
    require((np.diff(sats) > 0).all(), "the satellites are out of order")
    sky = Sky(sats, reader.finite(count), reader.finite(count, _STATE_VALUES), reader.finite(count))
    farthest_m = np.abs(sky.states[:, :3]).max(axis=1)
    in_orbit = (_ORBIT_M[0] < farthest_m) & (farthest_m < _ORBIT_M[1])
    require(in_orbit.all() and np.abs(sky.states[:, 3:6]).max() < 1e5, "an orbit is absurd")
    require(np.abs(sky.before_s).max() < 2.0, "a travel time is absurd")
    return sky


def _slots(cells: Records, sats: Integers) -> Integers:
    slots: Integers = np.searchsorted(sats, cells["sat"]).clip(max=len(sats) - 1)
    require((sats[slots] == cells["sat"]).all(), "a cell has no satellite")
    signals, channels = cells["signal"], cells["channel"]
    require(
        (signals < SIGNAL_SLOTS).all() and BANDS[cells["sat"] // PER_SYSTEM, signals].all(),
        "a signal is not known",
    )
    require(set(channels.tolist()) <= {NO_CHANNEL, *CHANNELS}, "a channel is not known")
    require((np.diff(slots * SIGNAL_SLOTS + signals) > 0).all(), "the cells are out of order")
    return slots


def _field(header: EpochHeader, reader: Reader, sats: Integers) -> Field:
    layers: dict[Layout, Floats] = {}
    for nodes, corners in header.layouts:
        points = reader.finite(9 + 2 * (nodes + corners))
        layers[_layout(points, nodes)] = _coefficients(reader, sats, nodes)
    require(header.live is None or header.live < len(layers), "the live layer is missing")
    live = None if header.live is None else list(layers)[header.live]
    corrected, scales = reader.array(np.bool_, SATELLITES), reader.finite(2)
    require((scales > 0).all(), "a variogram is not positive")
    since_s = reader.array(np.float64, SATELLITES)
    require(not np.isnan(since_s).any(), "a time is not a number")
    correctable = reader.array(np.bool_, SATELLITES) if reader.version > 1 else corrected
    rows = np.full(SATELLITES, -1)
    rows[sats] = np.arange(len(sats))
    return Field(layers, rows, live, corrected, since_s, correctable, scales)


def _coefficients(reader: Reader, sats: Integers, nodes: int) -> Floats:
    return reader.array(np.float64, len(sats), 2, nodes + 1)


def _layout(points: Floats, nodes: int) -> Layout:
    nodes_km, hull_km = np.split(points[9:].reshape(-1, 2), [nodes])
    return Layout(points[:9].reshape(3, 3), nodes_km, hull_km)
