"""`vtec`: estimate ionosphere maps, and train, write out, score and draw the forecast."""

import dataclasses
import datetime as dt
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from models import gpstime
from models.errors import InputError
from models.formats.files import InputFile, Kind
from models.formats.ionex_writer import write_ionex
from models.formats.space_weather import read_space_weather
from models.formats.vtec_model import write_vtec_model
from models.ionosphere import evaluation
from models.ionosphere.forecast import Forecaster, VtecForecast, train_forecast
from models.ionosphere.maps import VtecMaps
from models.positions import parse_latitude, parse_longitude
from models.region import BRAZIL, Region
from vrs_server.cli import vtec_estimate
from vrs_server.cli.parsing import App
from vrs_server.cli.terminal import progress_bar, say
from vrs_server.cli.values import ReadAs
from vrs_server.vtec.files import VtecInputs, find_vtec_files, read_vtec_files

app = App(help="Estimate VTEC maps, and train and score the forecast.")
app.command(epilog="vtec estimate day/ --out maps0100.24i")(vtec_estimate.estimate)

_TIMES = ["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S"]

Archive = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="IONEX files, or folders of them.")
]
Source = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="A model file, or IONEX files or folders.")
]
Box = Annotated[
    tuple[float, float, float, float] | None,
    Option("--region", metavar="S N W E", help="In degrees.", show_default="-40 15 -85 -30"),
    ReadAs(lambda *box: (*map(parse_latitude, box[:2]), *map(parse_longitude, box[2:]))),
]
Flux = Annotated[Path | None, Option(metavar="FILE", help="CelesTrak's SW-All.txt, for F10.7.")]


@app.command(epilog="vtec train maps/ --out model.json")
def train(
    paths: Archive,
    out: Annotated[Path, Option(help="The model file to write.")],
    kind: Annotated[Forecaster, Option(help="base is the published network.")] = Forecaster.DEFAULT,
    box: Box = None,
    hidden: Annotated[int | None, Option(help="Hidden neurons.", show_default="16")] = None,
    issued: Annotated[
        dt.datetime | None,
        Option(formats=_TIMES, metavar="UTC", help="Use no later map.", show_default="last map"),
    ] = None,
    previous: Annotated[
        Path | None, Option(metavar="MODEL", help="Start the base network from its weights.")
    ] = None,
    space_weather: Flux = None,
) -> None:
    """Train a model for the 72 hours after the last map. It needs two days, and uses up to 30.

    The last map must be no more than a week old at the issue time. Days may be missing, maps may
    have holes, and producers may be mixed. The region is 40° S to 15° N and 85° W to 30° W by
    default, narrowed to that of regional maps. Times are UTC, and the same maps always give the
    same model.
    """
    region = _region(box)
    earlier = _read([previous]).models if previous else [None]
    if not earlier:
        raise InputError(f"--previous {previous}: is no VTEC model")
    history = _history(_read(paths, out))
    if issued and _gps_s(issued) < min(maps.times_s[0] for maps in history):
        raise InputError(f"--issued: there is no VTEC map before that; {_span(history)}")
    model = train_forecast(
        history,
        kind=kind,
        region=region,
        hidden=hidden,
        issued_s=_gps_s(issued) if issued else None,
        previous=earlier[0],
        space_weather=read_space_weather(space_weather) if space_weather else None,
    )
    write_vtec_model(out, model)
    say(f"Wrote {out}: {model.kind} network, fit {model.fit_rms_tecu:.2f} TECU RMS")
    say(f"Valid from {_utc(model.issued_s)} to {_utc(model.valid_until_s)} UTC")


@app.command(epilog="vtec forecast model.json --out next0100.25i")
def forecast(
    paths: Source,
    out: Annotated[Path, Option(help="The IONEX file to write; RTKLIB wants a name like x.25i.")],
    interval_min: Annotated[int, Option(min=5, max=360, help="Between maps.")] = 15,
) -> None:
    """Write a model's forecast as IONEX. Given maps, train the default on them first.

    RTKLIB turns maps with the Sun, so near the edge of a regional map it needs a short interval.
    Over Brazil the longitudes are written from east to west, as RTKLIB expects.
    """
    inputs = _read(paths, out)
    model = _only_model(inputs) or train_forecast(inputs.maps)
    maps = model.maps(step_s=60.0 * interval_min)
    write_ionex(
        out, maps, f"Forecast of the {model.kind} network, issued {_utc(model.issued_s)} UTC"
    )
    first, last = _utc(maps.times_s[0]), _utc(maps.times_s[-1])
    say(f"Wrote {out}: {len(maps.times_s)} maps, {first} to {last} UTC")


@app.command(epilog="vtec evaluate maps/ --region -40 15 -85 -30")
def evaluate(
    paths: Archive,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    box: Box = None,
    space_weather: Flux = None,
) -> None:
    """Score 72-hour forecasts, issued daily from the fourth day on, against the maps themselves.

    It needs six days of maps, and scores both forecasters and yesterday's map.
    """
    region, history = _region(box), _history(_read(paths))
    weather = read_space_weather(space_weather) if space_weather else None
    with progress_bar("Forecasting") as show:
        scores = evaluation.evaluate(history, region, weather, show or (lambda done: None))
    if as_json:
        say(json.dumps({name: dataclasses.asdict(score) for name, score in scores.items()}))
        return
    say(f"{'TECU':12}{'RMS':>8}{'gradient RMS':>14}")
    for name, score in scores.items():
        say(f"{name:12}{score.rms_tecu:8.2f}{score.gradient_rms_tecu:14.2f}")


@app.command("map", epilog="vtec map maps/ --time 2025-03-20T18:00 --out vtec.png")
def draw(
    paths: Source,
    out: Annotated[Path, Option(help="The picture to write: .png, .svg or .pdf.")],
    time: Annotated[
        dt.datetime | None, Option(formats=_TIMES, metavar="UTC", help="Draw only this moment.")
    ] = None,
    box: Box = None,
) -> None:
    """Draw VTEC through the day; for over three days of maps, its means by hour and by month."""
    from vrs_server.vtec import pictures  # matplotlib is slow to import

    pictures.check_suffix(out)
    inputs = _read(paths, out)
    model = _only_model(inputs)
    history = [model.maps(step_s=900.0)] if model else inputs.maps
    region = model.region if model and not box else _region(box)
    source = f"{model.kind} forecast" if model else "IONEX maps"
    if time:
        try:
            figure = pictures.moment(history, region, _gps_s(time), source)
        except InputError as error:
            raise InputError(f"{error}; {_span(history)}") from None
    else:
        figure = pictures.overview(history, region, source)
    pictures.save(figure, out)
    say(f"Wrote {out}")


def _read(paths: list[Path], out: Path | None = None) -> VtecInputs:
    files = find_vtec_files(paths)
    # A model kept beside its maps may be replaced; maps may not.
    named = [*paths, *(file.path for file in files if file.kind is Kind.IONEX)]
    if out and out.resolve() in [path.resolve() for path in named]:
        raise InputError(f"--out {out}: that is one of the inputs")
    with progress_bar("Reading") as show:
        return read_vtec_files(_counted(files, show or (lambda done: None)))


def _counted(files: list[InputFile], show: Callable[[float], None]) -> Iterator[InputFile]:
    for index, file in enumerate(files):
        show(index / len(files))
        yield file


def _history(inputs: VtecInputs) -> list[VtecMaps]:
    if not inputs.maps:
        raise InputError("this needs IONEX maps, not a trained model")
    return inputs.maps


def _span(history: list[VtecMaps]) -> str:
    times_s = [time_s for maps in history for time_s in maps.times_s[[0, -1]]]
    return f"the maps run from {_utc(min(times_s))} to {_utc(max(times_s))} UTC"


def _only_model(inputs: VtecInputs) -> VtecForecast | None:
    if inputs.models and len(inputs.models) + len(inputs.maps) > 1:
        raise InputError("give either one model file or IONEX maps")
    return inputs.models[0] if inputs.models else None


def _region(box: tuple[float, float, float, float] | None) -> Region:
    return Region(*box) if box else BRAZIL


def _gps_s(utc: dt.datetime) -> float:
    return gpstime.from_utc(gpstime.from_calendar(utc))


def _utc(time_s: float) -> str:
    return gpstime.to_text(time_s - gpstime.leap_seconds(time_s))
