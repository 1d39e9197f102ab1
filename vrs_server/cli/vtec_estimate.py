"""`vtec estimate`: regional ionosphere maps and code biases from the stations' own data."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from models import gpstime
from models.errors import InputError
from models.formats.ionex_writer import write_regional_ionex
from models.ionosphere.adjustment import SURFACE_SIGMA_TECU
from models.ionosphere.regional import RegionalMaps, estimate_maps
from models.ionosphere.surfaces import Shape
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
from vrs_server.config.models import ModelsConfig, Term
from vrs_server.engine.stations import Stations
from vrs_server.products import ProductStore
from vrs_server.replay.timeline import Timeline
from vrs_server.vtec.estimate import levelled_arcs, prepared_epochs


def estimate(
    inputs: Inputs,
    out: Annotated[Path, Option(help="The IONEX file to write; RTKLIB wants a name like x.25i.")],
    surface: Annotated[
        Shape, Option(help="auto takes the one that better predicts left-out satellites.")
    ] = Shape.AUTO,
    stations: StationList = None,
    date: Date = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with every bias.")] = False,
) -> None:
    """Fit VTEC maps and code biases to up to a day of dual-frequency data, and write IONEX.

    It uses GPS and Galileo above 10°, from one station or many. It refuses under 4 hours of data,
    under 8 satellites, and a fit whose median error is over both 3 TECU and 30 % of VTEC.

    There is a map every 10 minutes, on a grid of 1° by 2°. A node has a value only within 12.5° and
    30 minutes of a station with data. Sky that no satellite crossed is extrapolated, and the RMS
    maps give each node's standard error. The biases in the file are those of each system's most
    tracked pair of codes, which a comment names and which is not always P1-P2.
    """
    if not out.parent.is_dir():
        raise InputError(f"--out {out}: its folder does not exist")
    paths = listed_inputs(inputs, stations, out)
    store = ProductStore(ModelsConfig(troposphere=Term.NONE, ionosphere=Term.NONE))
    timeline = Timeline(Stations(store.products), store, paths, checked_date(date), stations)
    with quietly(), explaining(timeline), progress_bar("Reading") as show:
        epochs = prepared_epochs(timeline, lambda: show(timeline.fraction_done()) if show else None)
        arcs = levelled_arcs(epochs)
    used = {arc.station for arc in arcs}
    problems = {
        station.code: station.problem or "no long dual-frequency GPS or Galileo arc"
        for station in timeline.stations
        if station.code not in used
    }
    warn_of(timeline.warnings + timeline.losses())
    if problems and not used:
        raise InputError("too little data for a map; {}: {}".format(*next(iter(problems.items()))))
    warn_of(f"{code} is not used: {why}" for code, why in problems.items())
    result = estimate_maps(arcs, surface)
    write_regional_ionex(out, result)
    say(json.dumps(_facts(result), indent=2) if as_json else "\n".join(_summary(result, out)))


def _facts(result: RegionalMaps) -> dict[str, object]:
    fit = result.fit
    return {
        "surface": fit.surface.shape,
        "stations": result.stations,
        "arcs": result.arcs,
        "samples": result.samples,
        "residual_rms_tecu": fit.residual_rms_tecu,
        "left_out_rms_tecu": result.left_out_rms_tecu,
        "fit_test": {
            name: getattr(fit.test, name)
            for name in ("chi_square", "degrees_of_freedom", "limit", "passed")
        },
        "terms": [
            {key: getattr(term, key) for key in ("name", "value_tecu", "sigma_tecu", "significant")}
            for term in fit.terms
        ],
        "biases": [
            {"owner": b.owner, "codes": str(b.pair), "value_ns": b.value_ns, "sigma_ns": b.sigma_ns}
            for b in fit.biases
        ],
    }


def _summary(result: RegionalMaps, out: Path) -> list[str]:
    fit, times_s, test = result.fit, result.maps.times_s, result.fit.test
    first, last = (gpstime.to_text(each - gpstime.leap_seconds(each)) for each in times_s[[0, -1]])
    scores = ", ".join(f"{shape} {rms:.2f}" for shape, rms in result.left_out_rms_tecu.items())
    significant = ", ".join(term.name for term in fit.terms if term.significant) or "none"
    verdict = "passed" if test.passed else "failed, so the errors given are scaled up"
    return [
        f"Wrote {out}: {len(times_s)} maps, {first} to {last} UTC",
        f"From {' '.join(result.stations)}: {result.arcs:,} arcs, {result.samples:,} samples",
        f"Surface: {fit.surface.shape}, slant residuals {fit.residual_rms_tecu:.2f} TECU RMS",
        f"Error along the arcs of left-out satellites, TECU RMS: {scores}",
        f"Fit test for {SURFACE_SIGMA_TECU:g} TECU: {verdict}",
        f"  chi-square {test.chi_square:,.0f}, limit {test.limit:,.0f} at 95 %",
        *([f"Terms significant at 95 %: {significant}"] if fit.terms else []),
        "Receiver biases in ns, with each pair's satellite biases summing to zero:",
        *(
            f"  {bias.owner:7}{bias.pair}{bias.value_ns:9.2f} ± {bias.sigma_ns:.2f}"
            for bias in fit.biases
            if not bias.is_satellite
        ),
    ]
