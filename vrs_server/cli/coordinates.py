"""`stations import` and `stations survey`: the two ways to a station list."""

import enum
import math
import re
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from models import gpstime
from models.compiled import Floats
from models.errors import InputError
from models.formats.atomic import atomic_write
from models.formats.files import naming
from models.formats.sinex_writer import format_sinex
from models.formats.station_list import StationList as Listed
from models.formats.station_list import format_stations, read_station_list
from models.formats.velocity_grid import read_velocity_grid
from models.frames.frame import CURRENT_ITRF, Frame, parse_frame
from vrs_server.cli.logs import quietly
from vrs_server.cli.recorded import (
    Date,
    Inputs,
    StationList,
    checked_date,
    listed_inputs,
    span_of,
    warn_of,
)
from vrs_server.cli.terminal import progress_bar, say
from vrs_server.replay.doubts import antenna_doubts
from vrs_server.replay.inputs import is_same_file
from vrs_server.replay.timeline import Timeline
from vrs_server.survey.campaign import Campaign
from vrs_server.survey.findings import Findings
from vrs_server.survey.published import convert, read_catalogue
from vrs_server.survey.report import report_html, report_lines
from vrs_server.survey.result import Placement, Status

Velocities = Annotated[
    Path | None, Option(metavar="GRID", help="VEMOS velocities; else the plate's rotation.")
]
_HEADING = """\
                      found - in use, mm      precision, 1 sigma      repeatability
Station Days Fixed    east   north      up    east north    up    east north    up"""


class ReportLanguage(enum.StrEnum):
    EN = "en"
    PT = "pt"


def import_stations(
    file: Annotated[Path, Argument(metavar="FILE", help="SINEX, or a station list.")],
    frame: Annotated[str, Option(help=f"To write: SIRGAS2000, or as {CURRENT_ITRF}@2026.5.")],
    out: Annotated[Path, Option(metavar="CSV", help="The station list to write.")],
    source: Annotated[
        str | None, Option("--from", metavar="FRAME", help="The frame that the file is in.")
    ] = None,
    velocities: Velocities = None,
    only: Annotated[str | None, Option(metavar="CODE,...", help="Just these stations.")] = None,
) -> None:
    """Bring published coordinates into one frame, as a station list.

    Of a station's solutions the latest is taken, with the antenna of that time, and moved from the
    marker to the antenna reference point. A file that names no frame is taken to be in the IGS
    realisation of its last day, so a reprocessed solution needs --from. An epoch in --from replaces
    the file's, and so does SIRGAS2000's. An ITRF without an epoch in --frame keeps the file's.

    A change of epoch by over a week takes the station's own velocity if that is good to 3 mm a
    year, else the grid's, else the South American plate's rotation. That holds east of the Andes,
    from the Guianas to Buenos Aires. The grid has a row for each node: latitude, longitude, and the
    north and east velocity in metres a year. Neither model knows of vertical motion or earthquakes.

    A station that cannot be converted is left out with a warning, or is an error if --only names
    it.
    """
    for option, text in (("--frame", frame), ("--from", source)):
        with naming(option):
            parse_frame(CURRENT_ITRF if text is None else text, usual_epoch_yr=2000.0)
    wanted = [] if only is None else _codes("--only", only)
    grid = read_velocity_grid(velocities) if velocities else None
    result = given = read_catalogue(file, source, wanted)
    if given.points:
        result = convert(given, parse_frame(frame, given.epoch_yr), grid)
    if not result.points or (wanted and result.left_out):
        raise InputError(f"{file}: {'; '.join(_by_reason(result.left_out))}")
    target = parse_frame(frame, given.epoch_yr)
    with atomic_write(out) as stream:
        stream.write(format_stations(result.stations(), target))
    say("Station  Moved, m  Velocity  From")
    for code, point in result.points.items():
        before, velocity = given.points[code], point.velocity.source if point.velocity else "-"
        moved_m = math.dist(before.position_m, point.position_m)
        say(f"{code:<7} {moved_m:9.3f}  {velocity:<8}  {before.frame}")
    _warn_of(result.left_out)
    say("\n".join([*result.notes, f"Wrote {len(result.points)} stations in {target} to {out}"]))


def survey(
    inputs: Inputs,
    hold: Annotated[str, Option(metavar="CODE,...", help="Stations with known coordinates.")],
    out: Annotated[Path | None, Option(metavar="CSV", help="The station list to write.")] = None,
    sinex: Annotated[Path | None, Option(metavar="FILE", help="The SINEX to write.")] = None,
    stations: StationList = None,
    frame: Annotated[
        str | None, Option(help="Of the held coordinates, if no list declares it.")
    ] = None,
    velocities: Velocities = None,
    date: Date = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="The report to write, a page for each.")
    ] = None,
    language: Annotated[ReportLanguage, Option(help="Of the report.")] = ReportLanguage.EN,
    start: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Like 2026-03-12T14:00 in GPS time, or 2026-03-12T11:00-03:00."
        ),
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="The last epoch to use.")] = None,
) -> None:
    """Find stations' coordinates from their observations, holding those that are known.

    The held coordinates come from --stations, else from the files, and the result is in their
    frame. Held stations that contradict each other are an error. Give their data from 40 minutes
    earlier, so that their network has fixed its ambiguities.

    A station with under six hours of data is placed against the held ones within 500 km. Longer
    data goes into an adjustment of daily baselines. Each of those needs two frequencies, an hour in
    common on one GPS day, half of its ambiguities fixed, and both antennas calibrated or of one
    type.

    A result is fixed, or float if its 95 % uncertainty is under 10 cm. With a larger one, or under
    five minutes of data, nothing is written for that station, and a warning says how much longer to
    observe. The command fails only if no station has a result. --out keeps the listed stations that
    were not surveyed, and may name the list that was read.
    """
    held, span = _codes("--hold", hold), span_of(start, end)
    for path in filter(None, (out, sinex, report)):
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: its folder does not exist")
    # A list may be brought up to date in place.
    new_list = None if out and stations and is_same_file(out, stations) else out
    inputs = listed_inputs(inputs, stations, new_list, sinex, report)
    listed = read_station_list(stations) if stations else None
    declared = _held_frame(frame, listed, held)
    grid = read_velocity_grid(velocities) if velocities else None
    passes: list[Timeline] = []
    campaign = Campaign(
        inputs,
        held,
        stations,
        checked_date(date),
        declared,
        grid,
        bool(report),
        passes.append,
        span,
    )
    try:
        with quietly(), progress_bar("Surveying") as on_progress:
            findings = campaign.run(on_progress or (lambda done: None))
    finally:  # what a file has lost is often the cause of a failure
        warn_of(dict.fromkeys(w for each in passes for w in _file_warnings(each, held)))
    placements = list(findings.placements.values())
    if report and placements:
        with atomic_write(report) as stream:
            stream.write(report_html(placements, language.value).encode())
    if not findings.found:
        raise InputError(f"no station can be surveyed; {'; '.join(_by_reason(findings.left_out))}")
    for placed in (each for each in placements if each.usable):
        say("\n".join(report_lines(placed, language.value)) + "\n")
    _report(findings, held, declared)
    marks = [_mark(placed) for placed in placements if _is_marked(placed)]
    if out:
        others = {
            c: s
            for c, s in (listed.stations if listed else {}).items()
            if c not in findings.stations
        }
        if listed and declared and not listed.common_frame():  # --frame speaks for the held alone
            _warn_of(dict.fromkeys(others, f"not surveyed, and not known to be in {declared}"))
            others = {}
        earlier = _earlier_marks(stations, [*others, *held]) if stations else []
        with atomic_write(out) as stream:
            stream.write(format_stations(others | findings.stations, declared))
            stream.write("".join(f"# {mark}\n" for mark in earlier + marks).encode())
    if sinex:
        solution = findings.stations, findings.covariance_m2, declared, findings.span_s
        with atomic_write(sinex) as stream:
            stream.write(format_sinex(*solution, gpstime.from_unix(time.time()), marks))
    written = " and ".join(str(path) for path in (out, sinex, report) if path)
    say(f"Wrote {written}" if written else "Nothing was written: give --out, --sinex or --report.")


def _file_warnings(timeline: Timeline, held: list[str]) -> list[str]:
    """Its warnings and losses, but not that a station to be surveyed is missing from the list."""
    unlisted = (
        w for w in timeline.warnings if w[4:].startswith(" is not in ") and w[:4] not in held
    )
    expected = set(unlisted)
    warnings = [each for each in timeline.warnings if each not in expected]
    return warnings + timeline.losses() + antenna_doubts(timeline)


def _earlier_marks(listed: Path, codes: list[str]) -> list[str]:
    """The comments that an earlier survey left in a list, on these stations."""
    marks = re.findall(r"(?m)^# (\w{4} is (?:fixed|float)[ -~]*)", listed.read_text("latin-1"))
    return [mark for mark in marks if mark[:4] in codes]


def _is_marked(placed: Placement) -> bool:
    return placed.status is Status.FLOAT or (placed.usable and not placed.calibrated)


def _mark(placed: Placement) -> str:
    """A comment for the files written, on coordinates that are less sure than they look."""
    antenna = "" if placed.calibrated else " with an uncalibrated antenna"
    limits = f"{placed.horizontal_95_m:.3f} m across and {placed.vertical_95_m:.3f} m in height"
    return f"{placed.name} is {placed.status}{antenna}: 95 % within {limits}"


def _held_frame(option: str | None, listed: Listed | None, held: list[str]) -> Frame | None:
    with naming("--frame"):
        given = None if option is None else parse_frame(option)
    if not (listed and (declared := listed.common_frame())):
        return given
    if given and not given.agrees(declared):
        raise InputError(f"--frame is {given}, but {listed.path} is in {declared}")
    if not given and (unlisted := [code for code in held if code not in listed.stations]):
        raise InputError(
            f"{', '.join(unlisted)}: held, but not in {listed.path}, so perhaps not in {declared}; "
            "list it, or vouch for its file's position with --frame"
        )
    return declared


def _report(findings: Findings, held: list[str], frame: Frame | None) -> None:
    say(_HEADING)
    for code, each in findings.found.items():
        scatter = "  one day only" if each.repeatability_m is None else _mm(each.repeatability_m)
        fixed = (
            findings.placements[code].status
            if each.fixed_share is None
            else f"{each.fixed_share:.0%}"
        )
        say(
            f"{code:<7} {each.days:4} {fixed:>5}{_mm(each.difference_m, 7)}"
            f"  {_mm(each.sigmas_m)}  {scatter}"
        )
    _warn_of(findings.left_out)
    say(f"Held: {', '.join(held)}, in {frame or 'an undeclared frame'}.")
    say("An error in the held coordinates goes into every result, and is not in the precision.")


def _mm(values_m: Floats, width: int = 5) -> str:
    return "".join(f" {1000 * value_m:{width}.1f}" for value_m in values_m)


def _codes(option: str, text: str) -> list[str]:
    codes = re.findall(r"[^,\s]+", text.upper())
    if not codes or not all(re.fullmatch(r"[A-Z0-9]{4}", code) for code in codes):
        raise InputError(f"{option}: give four-character station codes, such as BELE,SAVO")
    return list(dict.fromkeys(codes))


def _by_reason(left_out: Mapping[str, str]) -> list[str]:
    return [
        f"{', '.join(code for code in left_out if left_out[code] == reason)}: {reason}"
        for reason in dict.fromkeys(left_out.values())
    ]


def _warn_of(left_out: Mapping[str, str]) -> None:
    for line in _by_reason(left_out):
        print(f"warning: left out {line}", file=sys.stderr)
