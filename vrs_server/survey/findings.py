"""What the baselines of all the days say of each station, and whether to believe it.

The precision is the filter's, plus assumed errors of 1 mm + 0.02 ppm horizontally and 3 mm + 0.04
ppm in height for each day, and 2 and 5 mm that no number of days removes. It is scaled up if days
disagree. The repeatability is the standard deviation of the days' own solutions. A day that is over
3 cm horizontally or 6 cm in height from the mean, and four standard errors, is an error.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models import gpstime
from models.compiled import Floats
from models.coordinates import local_axes, to_geodetic
from models.errors import InputError
from models.frames.mixture import mixed_frames
from models.observations import StationInfo, Vector
from vrs_server.survey.adjustment import adjust
from vrs_server.survey.baseline import DailyVector
from vrs_server.survey.result import Placement

# East, north and up: errors of antenna calibration and multipath, which repeat every day.
_LASTING_M = np.array([0.002, 0.002, 0.005])
_CONFLICT_M, _CONFLICT_SIGMAS = np.array([0.03, 0.03, 0.06]), 4.0


@dataclass(frozen=True, slots=True, eq=False)
class Finding:
    """The survey's result for one station. Its arrays are east, north and up, in metres."""

    difference_m: Floats
    """The surveyed position minus the one in use."""
    sigmas_m: Floats
    days: int
    repeatability_m: Floats | None
    """The standard deviation of the days' own solutions; None with only one."""
    fixed_share: float | None
    """Of a daily solution's ambiguities."""


@dataclass(frozen=True, slots=True, eq=False)
class Findings:
    """The result of a survey: coordinates, their covariance, and why any station has none."""

    stations: dict[str, StationInfo]
    """The held stations, and then the surveyed ones."""
    covariance_m2: Floats
    """ECEF, in that order, with the held coordinates taken to be exact."""
    found: dict[str, Finding]
    left_out: dict[str, str]
    span_s: tuple[float, float]
    placements: dict[str, Placement] = field(default_factory=dict)
    """What to report of each station, also of one whose data was insufficient."""

    @classmethod
    def of_held(cls, held: dict[str, StationInfo], left_out: dict[str, str]) -> "Findings":
        """Findings without a surveyed station yet."""
        return cls(held, np.zeros((3 * len(held),) * 2), {}, left_out, (math.inf, -math.inf))

    def block_m2(self, code: str) -> Floats:
        """One station's 3 × 3 covariance."""
        at = 3 * list(self.stations).index(code)
        return self.covariance_m2[at : at + 3, at : at + 3]

    def without(self, code: str, reason: str | None = None) -> "Findings":
        """These findings with nothing of a station but the reason, if one is given."""
        rows = np.repeat([each != code for each in self.stations], 3)
        left_out = {c: cause for c, cause in self.left_out.items() if c != code}
        return replace(
            self,
            stations={c: info for c, info in self.stations.items() if c != code},
            covariance_m2=self.covariance_m2[np.ix_(rows, rows)],
            found={c: each for c, each in self.found.items() if c != code},
            left_out=left_out | ({code: reason} if reason else {}),
        )

    def including(self, placed: Placement, in_use: StationInfo) -> "Findings":
        """These findings with a station's usable placement, in place of anything else of it."""
        rest, code, axes = self.without(placed.name), placed.name, _axes(placed.arp_m)
        covariance_m2 = np.pad(rest.covariance_m2, (0, 3))
        covariance_m2[-3:, -3:] = placed.covariance_m2
        difference_m = axes @ np.subtract(placed.arp_m, in_use.position_m or placed.arp_m)
        finding = Finding(difference_m, _sigmas_m(axes, covariance_m2[-3:, -3:]), 1, None, None)
        return replace(
            rest,
            stations=rest.stations | {code: replace(in_use, position_m=placed.arp_m)},
            covariance_m2=covariance_m2,
            found=rest.found | {code: finding},
            span_s=(min(self.span_s[0], placed.span_s[0]), max(self.span_s[1], placed.span_s[1])),
        )


def conclude(
    days: Mapping[int, list[DailyVector]],
    in_use: Mapping[str, StationInfo],
    shifts_m: Mapping[str, Floats],
    held: Sequence[str],
    obstacle: Callable[[str], str],
) -> Findings:
    """Adjust all the days' baselines. Raises InputError if held stations or days disagree.

    `shifts_m` are ECEF, from the frame in use to that of the baselines. `obstacle` says why the
    station with a given code has no result.
    """
    places_m = {c: _moved(i.position_m, shifts_m[c]) for c, i in in_use.items() if i.position_m}
    baselines = [baseline for day in days.values() for baseline in day]
    whole = adjust(baselines, places_m, held)
    left_out = {c: obstacle(c) for c in in_use if c not in held and c not in whole.places_m}
    if not whole.places_m:
        return Findings.of_held({code: in_use[code] for code in held}, left_out)
    _check_held(baselines, places_m, held)
    daily = {day: adjust(each, places_m, held) for day, each in days.items()}
    stations, found = {code: in_use[code] for code in held}, {}
    covariance_m2 = np.pad(whole.covariance_m2, (3 * len(held), 0))
    for code, place_m in whole.places_m.items():
        axes, at = _axes(places_m[code]), slice(3 * len(stations), 3 * len(stations) + 3)
        covariance_m2[at, at] += axes.T @ np.diag(_LASTING_M**2) @ axes
        own = {day: each for day, each in daily.items() if code in each.places_m}
        offsets_m = {day: axes @ (each.places_m[code] - place_m) for day, each in own.items()}
        for day, offset_m in offsets_m.items():
            if _is_conflict(offset_m, axes, own[day].block_m2(code)):
                raise InputError(
                    f"{code} is {math.hypot(*offset_m):.2f} m from its mean position on "
                    f"{gpstime.to_text(day * gpstime.DAY_S)[:10]}: an antenna has moved, "
                    "so survey the days before and after that apart"
                )
        position_m = _moved(places_m[code], place_m - places_m[code] - shifts_m[code])
        stations[code] = replace(in_use[code], position_m=position_m)
        found[code] = Finding(
            axes @ (place_m - places_m[code]),
            _sigmas_m(axes, covariance_m2[at, at]),
            max(len(own), 1),
            np.std(list(offsets_m.values()), axis=0, ddof=1) if len(own) > 1 else None,
            min(each.fixed_share for each in baselines if code in each.codes),
        )
    times_s = [time_s for each in baselines for time_s in each.span_s]
    return Findings(stations, covariance_m2, found, left_out, (min(times_s), max(times_s)))


def _check_held(
    baselines: Sequence[DailyVector], places_m: Mapping[str, Vector], held: Sequence[str]
) -> None:
    """Raise InputError if held stations contradict each other: that would distort the rest."""
    conflicts = []
    for code in held:
        others = [each for each in held if each != code]
        freed, axes = adjust(baselines, places_m, others), _axes(places_m[code])
        if code in freed.places_m:
            misfit_m = axes @ (freed.places_m[code] - places_m[code])
            if _is_conflict(misfit_m, axes, freed.block_m2(code)):
                conflicts.append((math.hypot(*misfit_m), code, ", ".join(others), misfit_m))
    if conflicts:
        apart_m, code, rest, misfit_m = max(conflicts, key=lambda conflict: conflict[0])
        cause = mixed_frames(code, rest, places_m[code], misfit_m, baselines[0].span_s[0])
        raise InputError(
            f"the held stations disagree: {code} is {apart_m:.2f} m from its coordinates as seen "
            f"from {rest}; {cause or 'hold only those that you trust'}"
        )


def _is_conflict(offset_m: Floats, axes: Floats, covariance_m2: Floats) -> bool:
    limits_m = np.maximum(_CONFLICT_M, _CONFLICT_SIGMAS * _sigmas_m(axes, covariance_m2))
    return bool((np.abs(offset_m) > limits_m).any())


def _sigmas_m(axes: Floats, covariance_m2: Floats) -> Floats:
    return np.sqrt(np.diag(axes @ covariance_m2 @ axes.T))


def _axes(position_m: Vector) -> Floats:
    return local_axes(*to_geodetic(position_m)[:2])


def _moved(position_m: Vector, shift_m: Floats) -> Vector:
    x_m, y_m, z_m = (position_m + shift_m).tolist()
    return x_m, y_m, z_m
