"""The stations' reference frame, as the configuration and the station list declare it.

A list in one frame beside unlisted streams in another is refused. A stream of ephemerides alone
counts as unlisted, so `frames.streams` must then agree with the list. A mountpoint can deliver a
frame only if every station's is declared.
"""

from models.errors import InputError
from models.formats.station_list import read_station_list
from models.formats.velocity_grid import read_velocity_grid
from models.frames.frame import Frame, parse_frame
from vrs_server.config import Config
from vrs_server.core.datum import Datum


def read_datum(config: Config) -> Datum:
    """Raises InputError if a mountpoint is to deliver a frame and the stations' is not known."""
    grid = read_velocity_grid(config.frames.velocities) if config.frames.velocities else None
    frame, doubt = _stations_frame(config)
    for each in config.mountpoints:
        if each.frame and frame is None:
            raise InputError(
                f"mountpoint {each.name} cannot deliver {each.frame}, since the stations' "
                f"frame is not declared: {doubt}"
            )
    return Datum(frame, grid)


def _stations_frame(config: Config) -> tuple[Frame | None, str]:
    """The frame that every station is declared to be in; else None, and what is missing."""
    of_streams = parse_frame(config.frames.streams) if config.frames.streams else None
    if config.files.stations is None:
        return of_streams, "set frames.streams, or give a station list with a frame column"
    listed = read_station_list(config.files.stations)
    if (of_list := listed.common_frame()) is None:
        return None, f"{listed.path} has no frame column"
    names = [name for each in config.sources if not each.survey for name in each.mountpoints]
    unlisted = [name for name in names if name[:4].upper() not in listed.stations]
    if not config.sources or any(source.select for source in config.sources):
        unlisted.append("any unlisted stream")
    if not unlisted:
        return of_list, ""
    if of_streams is None:
        return None, f"set frames.streams, for {', '.join(unlisted)}"
    if not of_streams.agrees(of_list):
        raise InputError(
            f"the frames are mixed: {listed.path} is in {of_list}, and {', '.join(unlisted)} in "
            f"{of_streams}. `vrs-server stations import` converts the list"
        )
    return of_list, ""
