"""What a survey needs of a station's own files, beyond their epochs."""

import itertools
from collections.abc import Sequence

from models import gpstime
from models.errors import InputError
from models.formats.files import InputFile, Kind
from models.formats.rinex_header import Header
from models.observations import Vector
from vrs_server.survey.occupation import Occupation
from vrs_server.survey.result import Placement


def eccentricity_m(files: Sequence[InputFile]) -> Vector | None:
    """East, north and up from the mark to the antenna, if all the files are RINEX and agree."""
    stated = {
        _header(f).eccentricity_m if f.kind is Kind.RINEX_OBSERVATION else None for f in files
    }
    return stated.pop() if len(stated) == 1 else None


def _header(file: InputFile) -> Header:
    header = Header()
    with file.open() as stream:
        for line in itertools.takewhile(lambda _: not header.ended, stream):
            header.read(line)
    return header


def concluded(occupation: Occupation) -> Placement:
    """The result once the data has ended. Raises InputError, with the cause, if there is none."""
    placed = occupation.placement(of_all=True)
    if move := occupation.last_move:
        raise InputError(
            f"its position changes by {move[1]:.2f} m at {gpstime.to_text(move[0])}: "
            "an antenna may have moved, so survey the data before and after that apart"
        )
    if placed is None:
        raise InputError(occupation.problem or "it has no observations")
    if occupation.is_broken and not placed.usable:
        raise InputError(
            "it is not one static occupation: the antenna moves, or the receiver keeps losing lock"
        )
    return placed
