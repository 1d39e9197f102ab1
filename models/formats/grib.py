"""Weather forecasts in GRIB, as zenith delays.

Regular latitude-longitude and Gaussian grids are read. The choice of GRIB2 fields follows the
inventories of CPTEC's BRAMS, WRF and Eta of August 2026. CPTEC's GRIB1 names its first and last
latitudes backwards, so the scanning flag decides the order of the rows. A descriptor, if given,
overrules GRIB1's axes as it does in GrADS.
"""

import re
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from models.compiled import Floats
from models.errors import InputError
from models.formats.files import InputFile, naming
from models.formats.grib_messages import Layout, decode, heading, messages
from models.region import Region
from models.troposphere.grid import Field, ZenithGrid
from models.troposphere.integration import TERRAIN, TOP_HPA, Key, integrate
from models.troposphere.window import Window

_HEIGHTS = {"HGT", "GP", "DIST"}
_AIR = {"TMP", "SPFH", "RH"}


def wanted_field(inventory_line: str) -> bool:
    """Whether the delays use the field on a line such as `7:9180:d=2026010100:TMP:850 mb:anl:`."""
    parts = [part.strip() for part in inventory_line.split(":")]
    if len(parts) < 5 or re.search(r"\b(ave|acc|max|min)\b", inventory_line):
        return False
    name = parts[3].upper()
    for level in parts[4:]:  # wgrib's long form puts its numeric codes first
        if isobaric := re.fullmatch(r"(\d+(?:\.\d+)?) (?:mb|hPa)", level):
            return name in _HEIGHTS | _AIR and float(isobaric[1]) >= TOP_HPA
        if level in ("surface", "sfc"):
            return name in _HEIGHTS | {"PRES", "MTERH"}
        if level in ("2 m above ground", "2 m above gnd"):
            return name in _AIR | {"DPT"}
    return False


@dataclass(slots=True)
class _Step:
    name: str
    places: dict[Key, tuple[int, int]] = field(default_factory=dict)
    """The offset and size of each field's message."""


def read_grib(
    files: Sequence[InputFile],
    region: Region | None = None,
    axes_deg: tuple[Floats, Floats] | None = None,
) -> list[ZenithGrid]:
    """A grid for each time step, older runs first. A step's fields may be in several files.

    `axes_deg` are a descriptor's latitudes and longitudes. As in GrADS, they overrule GRIB1's.
    """
    steps: dict[Layout, dict[tuple[float, float], _Step]] = defaultdict(dict)
    # Fields come in any order and from streams that cannot seek, so they wait on disk.
    with tempfile.TemporaryFile() as spool:
        for file in files:
            start = spool.tell()
            with naming(file.name), file.open() as stream:
                for message in messages(stream):
                    if found := heading(message):
                        times_s = found.run_s, found.valid_s
                        step = steps[found.layout].setdefault(times_s, _Step(file.name))
                        # BRAMS's analysis labels the extremes after a temperature just like it.
                        step.places.setdefault(found.key, (spool.tell(), len(message)))
                        spool.write(message)
                if spool.tell() == start:
                    raise InputError("holds no height, temperature or humidity to integrate")
        grids = []
        for layout, by_time in steps.items():
            # Some models write their terrain only with the first step.
            terrain = {k: v for s in by_time.values() for k, v in s.places.items() if k == TERRAIN}
            weather = {t: s for t, s in by_time.items() if set(s.places) != {TERRAIN}}
            for (_, valid_s), step in sorted((weather or by_time).items()):
                with naming(step.name):
                    window = _window(layout, region, axes_deg)
                    places = terrain | step.places
                    grids.append(_grid(spool, places, window, layout.source, valid_s))
        return grids


def _window(
    layout: Layout, region: Region | None, axes_deg: tuple[Floats, Floats] | None
) -> Window:
    own_deg = np.array(layout.lats_deg), np.array(layout.lons_deg)
    if axes_deg and list(map(len, axes_deg)) != list(map(len, own_deg)):
        raise InputError("its grid is not the size that XDEF and YDEF give")
    lats_deg, lons_deg = axes_deg if axes_deg and layout.edition == 1 else own_deg
    return Window(lats_deg, lons_deg, region)


def _grid(
    spool: IO[bytes], places: dict[Key, tuple[int, int]], window: Window, source: str, time_s: float
) -> ZenithGrid:
    def load(key: Key) -> Field:
        offset, size = places[key]
        spool.seek(offset)
        return (window.cut_terrain if key == TERRAIN else window.cut)(decode(spool.read(size)))

    hydrostatic_m, wet_m, terrain_m = integrate(places, load, window.lats_deg)
    axes = np.array([time_s]), window.lats_deg, window.lons_deg
    return ZenithGrid(source, *axes, hydrostatic_m[None], wet_m[None], terrain_m)
