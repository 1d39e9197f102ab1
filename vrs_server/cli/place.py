"""The options that give a position, in each of its forms."""

from functools import partial
from typing import Annotated

from typer import Option

from models.coordinates import from_degrees
from models.errors import InputError
from models.observations import Vector
from models.positions import parse_llh, parse_utm, parse_xyz
from vrs_server.cli.values import ReadAs

_option = partial(Option, rich_help_panel="Position, in one of these forms")

Llh = Annotated[
    tuple[float, float, float] | None,
    _option(
        metavar="LAT LON H",
        help="Degrees (-1.45 or -1,45) or degrees, minutes and seconds (1:27:00S, 48:24:00W), "
        "and the ellipsoidal height in metres.",
    ),
    ReadAs(parse_llh),
]
Utm = Annotated[
    tuple[str, str, str, str] | None,
    _option(
        metavar="ZONE EAST NORTH HEIGHT",
        help="22S is zone 22 south. Metres, and the ellipsoidal height.",
    ),
    ReadAs(lambda *typed: typed),
]
Xyz = Annotated[
    tuple[float, float, float] | None,
    _option(metavar="X Y Z", help="ECEF metres."),
    ReadAs(parse_xyz),
]


def position_of(
    llh: Vector | None, utm: tuple[str, str, str, str] | None, xyz: Vector | None
) -> Vector:
    """The ECEF position that one of the options gave."""
    if llh and not (utm or xyz):
        return from_degrees(*llh)
    if xyz and not (utm or llh):
        return xyz
    if utm and not (llh or xyz):
        try:
            return parse_utm(*utm)
        except InputError as error:
            raise InputError(f"--utm: {error}") from None
    raise InputError("give the position once, with --utm, --xyz or --llh (LAT LON H)")
