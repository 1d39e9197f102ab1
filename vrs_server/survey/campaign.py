"""A whole survey from files.

A station with under six hours of data is placed against the network of the held ones. Longer ones
go into an adjustment of daily baselines, which also compares days, and links stations in chains. So
does a shorter session that gave no result, if another unknown station may link it. The files are
read again while a station moves by over 0.5 m. If the held stations' frame is declared, the work is
done in the current ITRF and brought back, which matters by 5 mm in 100 km for SIRGAS2000.
"""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.compiled import Floats
from models.errors import InputError
from models.formats.files import naming
from models.formats.station_list import read_station_list
from models.frames.frame import CURRENT_ITRF, Frame, to_year
from models.frames.transform import modelled_shift_m
from models.frames.velocity import VelocityGrid
from models.observations import Epoch, StationInfo, Vector
from vrs_server.config.models import ModelsConfig, Term
from vrs_server.engine.station import Station
from vrs_server.engine.stations import distance_m
from vrs_server.products import ProductStore
from vrs_server.recording.span import WHOLE, Span
from vrs_server.replay.timeline import Timeline
from vrs_server.survey.adjustment import adjust, independent_by_day
from vrs_server.survey.allowances import Antennas, in_ecef_m2, lasting_m2
from vrs_server.survey.antenna_setup import STEP_S
from vrs_server.survey.baseline import DailyVector
from vrs_server.survey.findings import Findings, conclude
from vrs_server.survey.from_files import occupy
from vrs_server.survey.occupation import RUN_IN_S
from vrs_server.survey.result import (
    Placement,
    Reference,
    Remark,
    Status,
    Step,
    as_matrix,
    as_vector,
    uncertainty_95_m,
)
from vrs_server.survey.sessions import LONGEST_KM, PlacedStations, code_of, measure
from vrs_server.survey.static_file import concluded, eccentricity_m

_SETTLED_M = 0.5  # a start this far off costs 0.2 mm of zenith delay
_MOST_PASSES = 4
_SAME_PILLAR_M = 100.0  # files give rough positions
_LONG_S = 6 * 3600.0
_NO_MODELS = ModelsConfig(troposphere=Term.NONE, ionosphere=Term.NONE)  # baselines estimate both


@dataclass(frozen=True, slots=True)
class Campaign:
    """The inputs of a survey. `held` are the codes of the stations with known coordinates."""

    inputs: Sequence[Path]
    held: Sequence[str]
    station_list: Path | None = None
    date: dt.date | None = None
    frame: Frame | None = None
    """The frame of the held coordinates, and so of the result."""
    grid: VelocityGrid | None = None
    with_history: bool = False
    """Whether the placements of a long survey need their convergence, which takes another pass."""
    on_open: Callable[[Timeline], None] = lambda timeline: None
    """Is given each pass over the files, which afterwards knows what they lost."""
    span: Span = WHOLE
    """The times to use. The held stations' network may begin earlier."""

    def run(self, on_progress: Callable[[float], None] = lambda done: None) -> Findings:
        """Raises InputError if the inputs, the held stations or a station's days are at fault."""
        timeline = self._open({})
        in_use = _in_use(timeline)
        self._check_held(in_use)
        spans_s = _spans_s(timeline, self.held, self.span)
        if not spans_s:
            when = "" if self.span == WHOLE else " to survey between --start and --end"
            raise InputError(f"too little data: the files hold no epochs{when}")
        first_s = min(start_s for start_s, _ in spans_s.values())
        given_m = {code: info.position_m for code, info in in_use.items() if info.position_m}
        shifts_m = {code: self._shift_m(code, m, first_s) for code, m in given_m.items()}
        inputs = _Inputs(in_use, shifts_m, spans_s, on_progress)
        long = {code for code, (start_s, end_s) in spans_s.items() if end_s - start_s >= _LONG_S}
        free = [code for code in in_use if code not in self.held]
        held = {code: in_use[code] for code in self.held}
        findings = Findings.of_held(held, dict.fromkeys(free, "it has no observations"))
        if long:
            findings = self._by_days(inputs)
        # An antenna that moved between days has ended the survey by now.
        short = [code for code in spans_s if not (code in long and code in findings.found)]
        results = self._occupy(list(spans_s) if self.with_history else short, inputs)
        usable = {c for c in short if isinstance(r := results[c], Placement) and r.usable}
        chained = {code for code in short if code not in usable and self._is_chained(code, given_m)}
        if chained and not long:
            findings = self._by_days(inputs)
        placements = findings.placements
        for code, result in results.items():
            if code in findings.found and (code not in short or code in chained):
                steps = result.history if isinstance(result, Placement) else ()
                placements[code] = replace(
                    placements[code], history=(*steps[:-1], *placements[code].history)
                )
            elif isinstance(result, str):
                findings = findings.without(code, result)
                placements.pop(code, None)
            elif result.usable:
                findings, placements[code] = findings.including(result, in_use[code]), result
            else:
                findings, placements[code] = findings.without(code, _shortfall(result)), result
        return replace(findings, placements=placements)

    def _is_chained(self, code: str, given_m: Mapping[str, Vector]) -> bool:
        """Whether another unknown station is nearer to it than any held one, and may link them."""
        others = (each for each in given_m if each != code)
        return min(others, key=lambda c: math.dist(given_m[c], given_m[code])) not in self.held

    def _occupy(self, codes: Sequence[str], inputs: "_Inputs") -> dict[str, Placement | str]:
        """Each of these stations against the network of the held ones, or why that failed."""
        if not codes:
            return {}
        timeline = self._open(inputs.places_m, ModelsConfig())
        timeline.span_of = lambda station: WHOLE if code_of(station) in self.held else self.span
        listed = read_station_list(self.station_list).stations if self.station_list else {}
        overrides = {
            code: replace(listed.get(code, StationInfo()), position_m=inputs.places_m[code])
            for code in codes
        }
        times_s = [time_s for code in codes for time_s in inputs.spans_s[code]]
        span = Span(min(times_s), max(times_s), RUN_IN_S)
        marks_m = {code: _eccentricity_m(timeline, code) for code in codes}
        results: dict[str, Placement | str] = {}
        for code, each in occupy(timeline, self.held, overrides, span, inputs.on_progress).items():
            try:
                placed = _shifted(concluded(each), -inputs.shifts_m[code])
                results[code] = replace(placed, frame=self.frame, eccentricity_m=marks_m[code])
            except InputError as error:
                results[code] = str(error)
        return results

    def _by_days(self, inputs: "_Inputs") -> Findings:
        """All the stations in one adjustment of daily baselines, which takes hours of data."""
        places_m, in_use, on_progress = inputs.places_m, inputs.in_use, inputs.on_progress
        for _ in range(_MOST_PASSES):
            timeline = self._open(places_m)
            baselines = measure(timeline, places_m, on_progress)
            days = independent_by_day(baselines).values()
            found_m = adjust([b for day in days for b in day], places_m, self.held).places_m
            moved = [c for c, m in found_m.items() if math.dist(m, places_m[c]) > _SETTLED_M]
            if not moved:
                break
            places_m |= {code: as_vector(place_m) for code, place_m in found_m.items()}
        # A vector is only as good as the coordinates that it was linearised about.
        sound = [b for b in baselines if not (b.problem or set(b.codes) & set(moved))]
        stations = {code_of(station): station for station in timeline.stations}
        antennas = {code: StationInfo(antenna=s.info.antenna) for code, s in stations.items()}
        findings = conclude(
            independent_by_day(sound),
            {code: info.updated(antennas[code]) for code, info in in_use.items()},
            inputs.shifts_m,
            self.held,
            lambda code: _obstacle(code, stations, baselines, self.held),
        )
        for code, found in findings.found.items():
            placed = _daily_placement(code, findings, stations, self.held)
            findings.placements[code] = replace(
                placed,
                frame=self.frame,
                rough_arp_m=in_use[code].position_m,
                eccentricity_m=_eccentricity_m(timeline, code),
                remarks=(*placed.remarks, _by_days_remark(found.days)),
            )
        return findings

    def _open(self, places_m: Mapping[str, Vector], models: ModelsConfig = _NO_MODELS) -> Timeline:
        store = ProductStore(models)
        stations = PlacedStations(store.products, places_m)
        timeline = Timeline(stations, store, self.inputs, self.date, self.station_list)
        timeline.span_of = lambda station: self.span
        self.on_open(timeline)
        return timeline

    def _check_held(self, in_use: Mapping[str, StationInfo]) -> None:
        if absent := [code for code in self.held if code not in in_use]:
            raise InputError(
                f"--hold: there are no observations of {', '.join(absent)}, "
                f"only of {', '.join(in_use)}"
            )
        if set(in_use) <= set(self.held):
            raise InputError(
                "nothing to survey: give the observations of a station that is not held"
            )

    def _shift_m(self, code: str, position_m: Vector, time_s: float) -> Floats:
        """The ECEF shift into the orbits' frame. SIRGAS2000 has turned from it 5 mm in 100 km."""
        today = Frame(CURRENT_ITRF, to_year(time_s))
        with naming(code):
            return modelled_shift_m(position_m, self.frame or today, today, self.grid)


class _Inputs(NamedTuple):
    """What the first look at the files has shown, by code."""

    in_use: dict[str, StationInfo]
    shifts_m: dict[str, Floats]
    spans_s: dict[str, tuple[float, float]]
    """Of the stations that are not held."""
    on_progress: Callable[[float], None]

    @property
    def places_m(self) -> dict[str, Vector]:
        """The positions in use, in the orbits' frame."""
        given_m = ((code, info.position_m) for code, info in self.in_use.items())
        return {code: as_vector(m + self.shifts_m[code]) for code, m in given_m if m}


def _spans_s(timeline: Timeline, held: Sequence[str], span: Span) -> dict[str, tuple[float, float]]:
    times_s: defaultdict[str, list[float]] = defaultdict(list)
    for station, recording in timeline.recordings.items():
        for burst in recording.bursts() if code_of(station) not in held else ():
            events = burst.events if span.holds(burst.time_s) else ()
            times_s[code_of(station)] += [e.time_s for e in events if isinstance(e, Epoch)]
    return {code: (min(each), max(each)) for code, each in times_s.items() if each}


def _eccentricity_m(timeline: Timeline, code: str) -> Vector | None:
    own = (each for station, each in timeline.recordings.items() if code_of(station) == code)
    return eccentricity_m([file for each in own for file in each.files])


def _shifted(placed: Placement, shift_m: Floats) -> Placement:
    return replace(
        placed,
        arp_m=as_vector(placed.arp_m + shift_m),
        rough_arp_m=placed.rough_arp_m and as_vector(placed.rough_arp_m + shift_m),
        history=tuple(replace(s, arp_m=as_vector(s.arp_m + shift_m)) for s in placed.history),
    )


def _shortfall(placed: Placement) -> str:
    minutes = (placed.span_s[1] - placed.span_s[0] + STEP_S) / 60
    advice = (
        f"observe about {placed.more_s / 60:.0f} more" if placed.more_s else "it has one frequency"
    )
    return f"too little data: {minutes:.0f} minutes in common; {advice}"


def _daily_placement(
    code: str, findings: Findings, stations: Mapping[str, Station], held: Sequence[str]
) -> Placement:
    station, arp_m = stations[code], findings.stations[code].position_m
    assert arp_m
    references = [Reference(each, distance_m(stations[each], arp_m) / 1000) for each in held]
    references.sort(key=lambda each: each.distance_km)
    antennas = Antennas.of(station, stations[references[0].code])
    allowances_m2 = antennas.variances_m2 + lasting_m2(references[0].distance_km)
    covariance_m2 = findings.block_m2(code) + in_ecef_m2(arp_m, np.diag(allowances_m2))
    return Placement(
        name=code,
        status=Status.FIXED,
        arp_m=arp_m,
        covariance_m2=as_matrix(covariance_m2),
        span_s=findings.span_s,
        antenna=station.info.antenna,
        calibrated=station.calibration is not None,
        references=tuple(references),
        history=(Step(findings.span_s[1], arp_m, *uncertainty_95_m(arp_m, covariance_m2), True),),
        remarks=antennas.remarks,
    )


def _by_days_remark(days: int) -> Remark:
    return Remark(
        f"The coordinates come from an adjustment of daily baselines; days: {days}.",
        f"As coordenadas vêm de um ajustamento de linhas de base diárias; dias: {days}.",
    )


def _in_use(timeline: Timeline) -> dict[str, StationInfo]:
    in_use: dict[str, StationInfo] = {}
    for station, recording in timeline.recordings.items():
        code, name = code_of(station), recording.files[0].name
        if not re.fullmatch("[A-Z0-9]{4}", code):
            raise InputError(f"{name}: its marker or name must begin with four letters or digits")
        here_m, there_m = station.info.position_m, in_use.setdefault(code, station.info).position_m
        if here_m and there_m and math.dist(here_m, there_m) > _SAME_PILLAR_M:
            raise InputError(f"{name}: another file puts {code} elsewhere; give each its own code")
    return in_use


def _obstacle(
    code: str,
    stations: Mapping[str, Station],
    baselines: Sequence[DailyVector],
    held: Sequence[str],
) -> str:
    """Why a station has no result. It may be the held stations' fault."""
    measured = {each for baseline in baselines for each in baseline.codes}
    for each in (code, *(() if measured & set(held) else held)):
        station, whose = stations[each], "" if each == code else f"{each} is held, but: "
        if station.refused.total() > station.epochs:
            return whose + station.refused.most_common(1)[0][0]
        if not station.info.antenna:
            return f"{whose}the antenna is not known; name it in --stations"
    for baseline in sorted(baselines, key=lambda each: each.span_s[0] - each.span_s[1]):
        if code in baseline.codes and baseline.problem:
            return f"{'–'.join(baseline.codes)}: {baseline.problem}"
    for each in (code, *held):
        if each not in measured and not stations[each].calibration:
            return (
                f"no baseline: {each} needs a neighbour observing with the same antenna, "
                f"or an ANTEX file that calibrates {stations[each].info.antenna!r} and the others"
            )
    return f"no chain of simultaneous baselines under {LONGEST_KM:.0f} km leads to a held station"
