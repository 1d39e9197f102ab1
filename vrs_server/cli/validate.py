"""`validate`: what a network delivers, with each of its stations left out in turn."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated

from typer import Option

from models import gpstime
from models.errors import InputError
from vrs_server.cli.logs import quietly
from vrs_server.cli.recorded import (
    Date,
    Inputs,
    StationList,
    checked_date,
    explaining,
    listed_inputs,
    warn_of,
)
from vrs_server.cli.terminal import progress_bar, say
from vrs_server.config.models import ModelsConfig
from vrs_server.engine.stations import Stations
from vrs_server.network.network import Network
from vrs_server.products import ProductStore
from vrs_server.replay.doubts import network_doubts, station_doubts
from vrs_server.replay.timeline import Round, Timeline
from vrs_server.validation.report import Report, summarise
from vrs_server.validation.trial import run_trials

_PICTURES = ".png", ".svg", ".pdf"
_HEADING = """\
Virtual twin minus real station: double differences above 15°, in cm
                                       forecast                network
Station Master    km Hull    Judged    L1  95 %  geom  disp    L1  95 %  geom  disp  Told"""
_LEGEND = """\
L1, geom and disp are RMS values; Told is the L1 RMS that rovers were told to expect.
Judged is the share of observations fixed on the baseline to the master; the rest may be worse."""

_COMPARISON = """\

The nearest station alone, and the errors told against the real ones on L1, in cm
          nearest            forecast                    network
Station    L1  95 %     L1  Told Ratio Within     L1  Told Ratio Within"""
_COMPARISON_LEGEND = "Within is the share of errors under twice what was told; 95 % would be right."


def validate(
    inputs: Inputs,
    stations: StationList = None,
    date: Date = None,
    settle_minutes: Annotated[float, Option(min=0, help="Not judged, at the start.")] = 30.0,
    plot: Annotated[Path | None, Option(metavar="FILE", help=".png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, in metres.")] = False,
) -> None:
    """Leave each station out in turn, and report the error of its virtual twin in each mode.

    The twin is made by a separate network of the 16 nearest other stations. The truth is the
    baseline from the twin's master to the real station, fixed in the network of all of them. The
    errors are of double differences above 15°, and include the real station's own noise and
    multipath.

    Master is the station that served the twin longest, and Hull tells whether the twin lies inside
    the other stations. Judged is the share of its observations that were sent and fixed; the rest
    may be worse. L1 and 95 % are the RMS and the 95th percentile of the error on L1, geom and disp
    its geometric and ionospheric parts, and Told the RMS that the expected error implies.

    In the second table, nearest is the master passed on untouched, for a rover that models only a
    standard troposphere. Ratio is the error told over the real one. Within is the share of errors
    under twice their expected one, where 95 % would be right.
    """
    if not math.isfinite(settle_minutes):
        raise InputError("--settle-minutes must be a number")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot}: end the name in {', '.join(_PICTURES)}")
    if plot and not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: its folder does not exist")
    store, paths = ProductStore(ModelsConfig()), listed_inputs(inputs, stations, plot)
    timeline = Timeline(Stations(store.products), store, paths, checked_date(date), stations)
    with quietly(), explaining(timeline), progress_bar("Validating") as show:
        if len(timeline.stations) < 2:
            raise InputError("one station cannot be left out: give the observations of two or more")
        whole, times_s = Network(timeline.stations), list[float]()
        trials = run_trials(
            whole,
            _noting_times(timeline.rounds(), times_s),
            60 * settle_minutes,
            lambda: show(timeline.fraction_done()) if show else None,
        )
    warn_of(
        timeline.warnings + timeline.losses() + station_doubts(timeline) + network_doubts(timeline)
    )
    reports = [summarise(trial, whole) for trial in trials]
    if not any(report.network for report in reports):
        cause = f"no station can be judged; {reports[0].station}: {reports[0].remark}"
        span = " to ".join(map(gpstime.to_text, times_s))
        raise InputError(f"{cause}; the data runs from {span} GPS time" if span else cause)
    if as_json:
        say(json.dumps([asdict(report) for report in reports], indent=2))
    else:
        say("\n".join([_HEADING, *map(_row, reports), _LEGEND]))
        if len(reports) == 2:
            say("With one of two stations left out there is no network, so the modes are alike.")
        say("\n".join([_COMPARISON, *filter(None, map(_comparison, reports)), _COMPARISON_LEGEND]))
    if plot:
        from vrs_server.validation.picture import draw  # matplotlib is slow to import

        draw(list(zip(trials, reports, strict=True)), plot)


def _noting_times(rounds: Iterable[Round], span_s: list[float]) -> Iterator[Round]:
    """The rounds. `span_s` is kept at the times of the first and the latest."""
    for sent in rounds:
        time_s = sent[0][1].time_s
        span_s[:] = span_s[0] if span_s else time_s, time_s
        yield sent


def _row(report: Report) -> str:
    row = f"{report.station:<7} "
    if report.master:
        hull = "inside" if report.inside else "outside"
        row += f"{report.master:<7} {report.distance_km:4.0f} {hull:<7} "
    if report.forecast and report.network and report.expected_m:
        values_m = *astuple(report.forecast), *astuple(report.network), report.expected_m
        row += f"{report.judged:6.0%}" + "".join(f" {100 * each:5.1f}" for each in values_m) + " "
    return (row + (report.remark or "")).rstrip()


def _comparison(report: Report) -> str | None:
    if not (nearest := report.nearest):
        return None
    row = f"{report.station:<7} {100 * nearest.l1_rms_m:5.1f} {100 * nearest.l1_95_m:5.1f}"
    for real, told in (
        (report.forecast, report.forecast_told),
        (report.network, report.network_told),
    ):
        if real and told:
            row += f"  {100 * real.l1_rms_m:5.1f} {100 * told.l1_rms_m:5.1f}"
            row += f" {told.ratio:5.2f} {told.within_twice:6.0%}"
    return row
