"""`troposphere`: the models side by side at one place and time."""

import datetime as dt
import math
import os
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from models import gpstime
from models.compiled import Record
from models.coordinates import to_degrees
from models.errors import InputError
from models.formats.files import InputFile, find_inputs
from models.formats.zenith_grids import GRID_KINDS, GradsVariables
from models.sites import sites_at
from models.troposphere.empirical import EmpiricalTroposphere, MappingFunction, ZenithModel
from models.troposphere.grid import GridTroposphere
from models.troposphere.slant import mapping
from vrs_server.cli.logs import warn
from vrs_server.cli.place import Llh, Utm, Xyz, position_of
from vrs_server.cli.terminal import say
from vrs_server.products import read_grids

_NAMES = GradsVariables()
_variable = partial(Option, metavar="NAME", rich_help_panel="Names in GrADS files")


def troposphere(
    time: Annotated[
        str, Option(metavar="TIME", help="Like 2026-03-01T12:00; UTC unless it has an offset.")
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]",
            help="GRIB, GrADS descriptors, VMF grids with their orography, or folders.",
        ),
    ] = None,
    llh: Llh = None,
    utm: Utm = None,
    xyz: Xyz = None,
    elevation_deg: Annotated[float, Option(min=3, max=90, help="Of the slant delay.")] = 10.0,
    hydrostatic_variable: Annotated[
        str, _variable(help="The hydrostatic delay.")
    ] = _NAMES.hydrostatic,
    wet_variable: Annotated[str, _variable(help="The wet delay.")] = _NAMES.wet,
    terrain_variable: Annotated[str, _variable(help="The ground's height.")] = _NAMES.terrain,
) -> None:
    """Print the troposphere models side by side.

    Without a grid, the zenith delays come from GPT's pressure and temperature with 50 % humidity,
    and the wet delay can be a decimetre off.

    A GRIB forecast needs a regular or Gaussian grid with height or geopotential, temperature and
    humidity, from 925 to 300 hPa at least. Surface fields are optional. For GrADS give the .ctl,
    which leads to GRIB or to 32-bit grids of the two delays and the terrain, in metres. For VMF1
    add orography_ell, and for VMF3 orography_ell_5x5 or orography_ell_1x1; only their zenith delays
    are used.

    A file that is cut short, or whose delays are impossible, is refused. Rows that are upside down
    are noticed only if the grid shows the central Andes or Antarctica.
    """
    position_m = position_of(llh, utm, xyz)
    lat_deg, lon_deg, height_m = llh or to_degrees(position_m)
    sites, time_s = sites_at(position_m), _time_s(time)
    variables = GradsVariables(hydrostatic_variable, wet_variable, terrain_variable)
    inputs = [file for path in files or () for file in _grid_files(path)]
    grids = [GridTroposphere(grid) for grid in read_grids(inputs, None, variables)]
    for warning in (warning for file in inputs for warning in file.losses.warnings()):
        warn(warning)

    sine = math.sin(math.radians(elevation_deg))
    ratios = {
        function.label: mapping(EmpiricalTroposphere(mapping=function).air(sites, time_s)[0], sine)
        for function in MappingFunction
    }
    zeniths = [
        (f"{model.title()} + GPT", EmpiricalTroposphere(model).air(sites, time_s)[0])
        for model in ZenithModel
    ]
    covering = [model for model in grids if model.covers(sites[0], time_s)]
    zeniths += [(model.grid.source, model.air(sites, time_s)[0]) for model in covering]

    say(f"{lat_deg:g}°, {lon_deg:g}°, {round(height_m, 3):g} m at {_utc_text(time_s)} UTC")
    _table(
        ["Zenith delay (m)", "hydrostatic", "wet", "total"],
        [(name, [a["dry_m"], a["wet_m"], a["dry_m"] + a["wet_m"]]) for name, a in zeniths],
    )
    _table(
        [f"Mapping at {elevation_deg:g}°", "hydrostatic", "wet"],
        [(name, list(pair)) for name, pair in ratios.items()],
    )
    _table(
        [f"Slant delay at {elevation_deg:g}° (m)", *ratios],
        [(name, [_slant_m(air, *pair) for pair in ratios.values()]) for name, air in zeniths],
    )
    for model in grids:
        if model not in covering:
            say(f"\n{_extent(model)}")


def _grid_files(path: Path) -> list[InputFile]:
    """A file as it is, or the grids in a folder."""
    if not os.path.isdir(path):  # noqa: PTH112, as Path's may raise
        return find_inputs(path)
    from vrs_server.replay.inputs import find_files  # it brings the modules of a replay

    files = (file for each in find_files([path]).paths for file in find_inputs(each))
    if not (grids := [file for file in files if file.kind in GRID_KINDS]):
        raise InputError(f"{path}: holds no GRIB file, GrADS descriptor or VMF grid")
    return grids


def _slant_m(air: Record, dry: float, wet: float) -> float:
    return float(air["dry_m"] * dry + air["wet_m"] * wet)


def _table(headings: list[str], rows: list[tuple[str, list[float]]]) -> None:
    say(f"\n{headings[0]:<26}" + "".join(f"{heading:>13}" for heading in headings[1:]))
    for name, values in rows:
        say(f"{name:<26}" + "".join(f"{value:13.4f}" for value in values))


def _extent(model: GridTroposphere) -> str:
    lats_deg, lons_deg = model.grid.lats_deg, model.grid.lons_deg
    return (
        f"{model.grid.source} has no value at this place and time. It spans latitudes "
        f"{lats_deg[0]:g}° to {lats_deg[-1]:g}°, longitudes {lons_deg[0]:g}° to {lons_deg[-1]:g}°, "
        f"{' to '.join(map(_utc_text, model.span_s))} UTC."
    )


def _time_s(text: str) -> float:
    try:
        moment = dt.datetime.fromisoformat(text)
        if moment.tzinfo:
            moment = moment.astimezone(dt.UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(f"--time takes a time such as 2026-03-01T12:00, not {text!r}") from None
    return gpstime.from_utc(gpstime.from_calendar(moment))


def _utc_text(time_s: float) -> str:
    return gpstime.to_text(time_s - gpstime.leap_seconds(time_s))
