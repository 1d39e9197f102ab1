"""`replay`: recorded observations to a file, or through the live caster."""

import contextlib
import enum
import gc
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from models.errors import InputError
from models.formats.zenith_grids import GradsVariables
from models.observations import Vector
from models.troposphere.empirical import MappingFunction, ZenithModel
from ntrip.rtcm import ObservationFormat
from vrs_server.cli.logs import quietly
from vrs_server.cli.place import Llh, Utm, Xyz, position_of
from vrs_server.cli.recorded import (
    Date,
    Inputs,
    StationList,
    checked_date,
    explaining,
    found_inputs,
    span_of,
    warn_of,
)
from vrs_server.cli.replay_summary import station_lines, tell
from vrs_server.cli.terminal import open_listeners, progress_bar, run_until_stopped, say
from vrs_server.config import Config, VrsConfig
from vrs_server.config.listeners import ApiConfig, CasterConfig
from vrs_server.config.models import ModelsConfig, Term
from vrs_server.config.mountpoints import OffsetKm, parse_offset_km
from vrs_server.engine.stations import DEFAULT_MASK_DEG, DEFAULT_REACH_KM, Stations
from vrs_server.network.network import Network
from vrs_server.products import ProductStore
from vrs_server.recording.span import DEFAULT_RUN_IN_S, Span
from vrs_server.replay.doubts import input_doubts
from vrs_server.replay.from_files import from_files
from vrs_server.replay.inputs import is_recording
from vrs_server.replay.offline_rover import Request, Served
from vrs_server.replay.output import Target, write_file
from vrs_server.replay.timeline import Timeline

_FOR_A_RECORDING = {
    "inputs", "xyz", "llh", "utm", "out", "marker", "form", "start", "end", "run_in_min",
    "interval", "rinex_version", "offset_km",
}  # fmt: skip
_output, _time, _models, _serving = (
    partial(Option, rich_help_panel=heading)
    for heading in ("Output", "Time", "Models and limits", "Playing to rovers instead")
)


class RinexVersion(enum.StrEnum):
    """The choices of `--rinex-version`."""

    TWO = "2.11"
    THREE = "3"


class Mode(enum.StrEnum):
    """The choices of `--mode`: network corrections where possible, or the models alone."""

    AUTO = "auto"
    FORECAST = "forecast"


def replay(
    context: Context,
    inputs: Inputs,
    llh: Llh = None,
    utm: Utm = None,
    xyz: Xyz = None,
    out: Annotated[
        Path | None, _output(help="RINEX 3 (.rnx, .obs), RINEX 2.11 (like .24o) or RTCM (.rtcm3).")
    ] = None,
    marker: Annotated[
        str | None,
        _output(
            metavar="NAME", help="The RINEX marker name; accents are dropped.", show_default="VRS"
        ),
    ] = None,
    rinex_version: Annotated[
        RinexVersion | None, _output(help="By default 3, or 2.11 for a name like .24o.")
    ] = None,
    form: Annotated[
        ObservationFormat, _output("--format", help="Of RTCM output.")
    ] = ObservationFormat.MSM7,
    offset_km: Annotated[
        str, _output(metavar="auto|KM", help="Tell a position so far toward the master.")
    ] = "0",
    start: Annotated[
        str | None,
        _time(metavar="TIME", help="Like 2026-03-12T14:00 in GPS time, or 2026-03-12T11:00-03:00."),
    ] = None,
    end: Annotated[str | None, _time(metavar="TIME", help="The last epoch.")] = None,
    interval: Annotated[
        int | None, _time(min=1, max=3600, help="Seconds between the epochs written.")
    ] = None,
    run_in_min: Annotated[
        float, _time(min=0, help="Minutes before --start at which the network begins.")
    ] = DEFAULT_RUN_IN_S / 60,
    stations: StationList = None,
    date: Date = None,
    mode: Annotated[
        Mode, _models(help="forecast leaves the network out: one master and the models.")
    ] = Mode.AUTO,
    troposphere: Annotated[Term, _models(help="none leaves the term out.")] = Term.AUTO,
    ionosphere: Annotated[Term, _models(help="none leaves the term out.")] = Term.AUTO,
    zenith_model: Annotated[
        ZenithModel, _models(help="Where no troposphere grid holds.")
    ] = ZenithModel.HOPFIELD,
    mapping_function: Annotated[
        MappingFunction, _models(help="From zenith to slant delays.")
    ] = MappingFunction.GMF,
    grads_variables: Annotated[
        tuple[str, str, str] | None,
        _models(metavar="HYDROSTATIC WET TERRAIN", help="Their names in a GrADS descriptor."),
    ] = None,
    elevation_mask_deg: Annotated[
        float, _models(min=0, max=45, help="At the master.")
    ] = DEFAULT_MASK_DEG,
    max_distance_km: Annotated[
        float, _models(min=1, max=1000, help="From the master.")
    ] = DEFAULT_REACH_KM,
    serve: Annotated[
        bool,
        _serving(
            "--serve", help="Play the inputs through the caster and API on loopback, then stop."
        ),
    ] = False,
    speed: Annotated[float, _serving(min=0.01, help="Times real time.")] = 1.0,
    ntrip_port: Annotated[int, _serving(min=0, max=65_535, help="For rovers.")] = 2101,
    http_port: Annotated[int, _serving(min=0, max=65_535, help="For the console.")] = 8000,
) -> None:
    """Make a virtual station from stations' files, or from the folder of a service's recording.

    Each observation file is a station, unless it continues another. The master is chosen at each
    epoch as in the service, among the 16 nearest stations that are sending. Ephemerides inside a
    log count only from their arrival, so a navigation file gives more satellites at the start.

    With --interval all epochs are still processed, and a slip between two written ones is flagged.
    With --offset-km, RTCM holds every move of the base. A RINEX file has one position, toward the
    first epoch's master, and its header gives it.

    A recording brings its own settings and products, so it takes no other input, station list, date
    or choice of models. Warnings leave the exit status at 0.
    """
    if not math.isfinite(speed):
        raise InputError("--speed must be a number")
    day, offset = checked_date(date), _offset_km(offset_km)
    if serve:
        if out or llh or utm or xyz or marker:
            raise InputError(
                "--serve takes its positions from the rovers: "
                "drop --out, --marker, --llh, --utm and --xyz"
            )
        if start or end or interval or rinex_version:
            raise InputError(
                "--start, --end, --interval and --rinex-version do not go with --serve"
            )
        if offset:
            raise InputError("--offset-km does not go with --serve, which offers PRS instead")
    span, goal = span_of(start, end, run_in_min), None
    if not serve:
        position_m, version = position_of(llh, utm, xyz), rinex_version and rinex_version.value
        if out is None:
            raise InputError("give --out FILE, such as --out vrs.rnx, or --serve")
        goal = position_m, Target(out, form, version, interval, offset, marker)
    if folder := next(filter(is_recording, inputs), None):
        _check_recorded(context, folder, inputs)
        if goal:
            _write_recorded(folder, *goal, span)
        return

    found = found_inputs(inputs, stations, out)
    settings = ModelsConfig(
        troposphere=troposphere,
        ionosphere=ionosphere,
        zenith_model=zenith_model,
        mapping_function=mapping_function,
        grads_variables=GradsVariables(*grads_variables or ()),
    )

    def open_inputs() -> tuple[Timeline, Network]:
        with _exempt_from_gc():
            store = ProductStore(settings)
            members = Stations(store.products, elevation_mask_deg, max_distance_km)
            timeline = Timeline(members, store, found.paths, day, stations)
        timeline.warnings += found.warnings
        return timeline, Network(members, enabled=mode is Mode.AUTO)

    if goal:
        position_m, target = goal
        if target.needs_first_pass:
            with _epochs(*open_inputs(), target.request(position_m), span) as epochs:
                target = target.with_one_offset(epochs)
        _write(*open_inputs(), position_m, target, span, found.passed_over)
        return
    config = Config(
        caster=CasterConfig(port=ntrip_port, anonymous=True),
        api=ApiConfig(port=http_port),
        vrs=VrsConfig(elevation_mask_deg=elevation_mask_deg, max_distance_km=max_distance_km),
    )
    _serve(*open_inputs(), config, speed)


@contextlib.contextmanager
def _exempt_from_gc() -> Iterator[None]:
    """Exempt all that is loaded by the block's end from garbage collection.

    The collector would otherwise scan the imports and products many times over.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _offset_km(text: str) -> OffsetKm:
    try:
        return parse_offset_km(text.replace(",", "."))
    except ValueError as error:
        raise InputError(f"--offset-km: {error}") from None


def _check_recorded(context: Context, folder: Path, inputs: list[Path]) -> None:
    """Refuse inputs and options that a recording would ignore: it has its own settings."""
    if len(inputs) > 1:
        raise InputError(f"{folder}: give a recording alone, or only files")
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name not in _FOR_A_RECORDING and source and source.name == "COMMANDLINE":
            raise InputError(f"{option.opts[0]}: does not go with a recording's folder")


def _serve(timeline: Timeline, network: Network, config: Config, speed: float) -> None:
    # A replay to a file does without the service's modules.
    from vrs_server.replay.to_caster import Player
    from vrs_server.service.service import Service
    from vrs_server.service.warmup import warm_up

    warn_of(timeline.warnings)
    warm_up()
    player = Player(timeline, speed)
    service = Service(config, network, "replay", player.clock)

    async def play() -> None:
        try:
            async with open_listeners(service):
                await player.play(service.core)
        finally:
            warn_of(timeline.losses())
        say("The recording has ended.")

    run_until_stopped(play())


@contextlib.contextmanager
def _epochs(
    timeline: Timeline, network: Network, request: Request, span: Span
) -> Iterator[Iterator[Served]]:
    """The virtual station's epochs, under a progress bar."""
    with quietly(), explaining(timeline), progress_bar("Replaying") as show:

        def on_round() -> None:
            if show:
                show(timeline.fraction_done())

        yield from_files(timeline, network, request, span, on_round)
    gc.freeze()  # or Python would scan all of numba's objects on its way out


def _write(
    timeline: Timeline,
    network: Network,
    position_m: Vector,
    target: Target,
    span: Span,
    passed_over: list[Path],
) -> None:
    with _epochs(timeline, network, target.request(position_m), span) as epochs:
        outcome = write_file(target, epochs, span, partial(input_doubts, timeline, network))
    lines = station_lines(timeline, network, outcome)
    if passed_over:
        names = ", ".join(path.name for path in passed_over[:5]) + ", ..." * (len(passed_over) > 5)
        lines.append(f"Passed over, with no GNSS data: {names}")
    tell(target.path, outcome, lines)


def _write_recorded(folder: Path, position_m: Vector, target: Target, span: Span) -> None:
    from vrs_server.replay.from_recording import write_recorded

    with quietly(), progress_bar("Replaying") as show:
        outcome, playback = write_recorded(folder, span, target, position_m, show)
    gc.freeze()
    tell(target.path, outcome, playback.remarks())
