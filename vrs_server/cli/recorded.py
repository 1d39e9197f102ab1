"""The arguments that name recorded observations, for the commands that read them."""

import contextlib
import datetime as dt
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from models.errors import InputError
from vrs_server.cli.logs import warn
from vrs_server.recording.span import DEFAULT_RUN_IN_S, Span, parse_time
from vrs_server.replay.doubts import by_urgency
from vrs_server.replay.inputs import Found, find_files, is_same_file
from vrs_server.replay.timeline import Timeline

ABOUT_INPUTS = "About the inputs"

Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...",
        help="Files, or folders of them: RINEX, RTCM logs, SP3, ANTEX, IONEX, VTEC models and "
        "troposphere grids.",
    ),
]
Date = Annotated[
    dt.datetime | None,
    Option(
        formats=["%Y-%m-%d"], help="For a log that tells no date.", rich_help_panel=ABOUT_INPUTS
    ),
]
StationList = Annotated[
    Path | None,
    Option(
        metavar="CSV",
        help="A station list, which overrides the files' positions and antennas.",
        rich_help_panel=ABOUT_INPUTS,
    ),
]


def checked_date(date: dt.datetime | None) -> dt.date | None:
    if date and not 1980 <= date.year < 2200:
        raise InputError(f"--date {date.date()}: GPS has no such date")
    return date.date() if date else None


def found_inputs(inputs: list[Path], stations: Path | None, *outputs: Path | None) -> Found:
    """The files that the inputs name. Refuses an output that would replace one of them."""
    written = [path for path in outputs if path]
    found = find_files(inputs, [stations] if stations else [], written)
    for out in written:
        if any(is_same_file(out, path) for path in [*found.paths, *filter(None, [stations])]):
            raise InputError(f"--out {out}: that is one of the inputs")
    return found


def listed_inputs(inputs: list[Path], stations: Path | None, *outputs: Path | None) -> list[Path]:
    """`found_inputs` for a command that warns on standard error."""
    found = found_inputs(inputs, stations, *outputs)
    warn_of(found.warnings)
    return found.paths


def warn_of(warnings: Iterable[str]) -> None:
    for warning in by_urgency(list(warnings)):
        warn(warning)


@contextlib.contextmanager
def explaining(timeline: Timeline) -> Iterator[None]:
    """If the block fails, first tell what the files have lost, which is often the cause."""
    try:
        yield
    except InputError as error:
        warnings = [*timeline.warnings, *timeline.losses()]
        warn_of(warning for warning in warnings if warning.partition(": ")[2] not in str(error))
        raise


def span_of(start: str | None, end: str | None, run_in_min: float = DEFAULT_RUN_IN_S / 60) -> Span:
    """The times of the options --start and --end."""
    ends_s = []
    for option, text, open_s in (("--start", start, -math.inf), ("--end", end, math.inf)):
        try:
            ends_s.append(open_s if text is None else parse_time(text))
        except ValueError as error:
            raise InputError(f"{option}: {error}") from None
    if ends_s[1] < ends_s[0]:
        raise InputError("--end: is before --start")
    return Span(ends_s[0], ends_s[1], 60 * run_in_min)
