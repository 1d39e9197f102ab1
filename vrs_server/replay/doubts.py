"""Warnings that a virtual station may not be the one that was wanted.

Each names what was found, its likely cause, and what to give instead. They reach the command
line, the API and Python alike.

- The position is over 100 km from the nearest master, or over 20 km where a minus sign would halve
  that; or a master among several stations is within 500 m, as a rover's own file would be.
- The height differs from each master's by over 250 m plus 10 m for each km, or by over 1,000 m.
- The epochs are farther apart than was asked, lack an end of the span, or have a gap of over three
  steps and over a minute.
- A system is left out: for lack of orbits in a tenth of the epochs, by the network in half of them,
  or by the format.
- Stations have no baseline, or the network corrects under half of the epochs.
- A station has over a tenth of its epochs refused, a disputed position or an unknown antenna, or is
  given twice. A model was given and never used.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator

from models import gpstime
from models.coordinates import from_degrees, to_degrees
from models.formats.losses import ENDS_EARLY
from models.ionosphere.klobuchar import Klobuchar
from models.ionosphere.shell import Ionosphere
from models.observations import Vector
from models.positions import format_angles
from models.signals import SYSTEM_NAMES, System
from models.troposphere.slant import Troposphere
from models.utm import Utm, from_utm, to_utm, zone_of
from vrs_server.engine.screening import BELOW_MASK
from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations, distance_m
from vrs_server.network.corrected_epoch import Mode
from vrs_server.network.network import Network
from vrs_server.network.topology import LONGEST_KM, antenna_left
from vrs_server.recording.span import Span
from vrs_server.replay.outcome import Outcome
from vrs_server.replay.timeline import Timeline

_FAR_KM = 100.0
_NEAR_KM = 20.0  # a station across the equator can be this near by chance
# The ground's height seldom changes by more than this from a station's.
_RELIEF_M, _RELIEF_M_PER_KM, _MOST_RELIEF_M = 250.0, 10.0, 1000.0
_SAME_PLACE_M, _ON_SITE_KM = 10.0, 0.5
_NOTABLE_SHARE = 0.1
_SHORTEST_GAP_S, _TAG_S = 60.0, 0.5
_ADD_ORBITS = "add a navigation file of all systems (BRDC00IGS_R_..._MN.rnx) that covers that time"


def by_urgency(warnings: list[str]) -> list[str]:
    """Each once, with the files that end early first."""
    return sorted(dict.fromkeys(warnings), key=lambda warning: ENDS_EARLY not in warning)


def doubts_of(outcome: Outcome, span: Span, interval_s: int | None) -> list[str]:
    """What the epochs themselves put in doubt, whatever they were made from."""
    return [
        *position_doubts(outcome),
        *_time_doubts(outcome, span, interval_s),
        *_system_doubts(outcome),
        *(
            f"{code}: its antenna is unknown, so heights may be centimetres off; "
            "name it in a station list, and add an ANTEX file"
            for code, station in outcome.stations.items()
            if not station.info.antenna
        ),
    ]


def position_doubts(outcome: Outcome) -> Iterator[str]:
    code = min(outcome.masters, key=outcome.distance_km)
    away_km, master_m = outcome.distance_km(code), outcome.places_m[code]
    # A hemisphere that was typed is not doubted; a sign that may have been left out is.
    slip = away_km > _NEAR_KM and _likely_slip(outcome.position_m, master_m, away_km * 500, False)
    if slip or away_km > _FAR_KM:
        far = "; so far from it, expect decimetres unless the network corrects"
        yield f"the position is {away_km:,.0f} km from its master, {code}{slip or far}"
    height_m = to_degrees(outcome.position_m)[2]
    heights_m = {each: to_degrees(place_m)[2] for each, place_m in outcome.places_m.items()}
    usual_m = min(_RELIEF_M + _RELIEF_M_PER_KM * away_km, _MOST_RELIEF_M)
    if all(abs(height_m - each_m) > usual_m for each_m in heights_m.values()):
        yield (
            f"the height of {height_m:.0f} m is {abs(height_m - heights_m[code]):.0f} m "
            f"{'above' if height_m > heights_m[code] else 'below'} {code}, which is "
            f"{away_km:,.1f} km away; check that it is the ellipsoidal height, in metres"
        )


def out_of_reach(position_m: Vector, stations: Stations, limit: str) -> str:
    """Why a position is refused: both places as understood, and any slip that would explain it."""
    nearest = min(stations, key=lambda station: distance_m(station, position_m))
    places_m = [station.info.position_m for station in stations if station.info.position_m]
    slips = (_likely_slip(position_m, each_m, stations.reach_m, True) for each_m in places_m)
    return (
        f"the position {format_angles(position_m)} is "
        f"{distance_m(nearest, position_m) / 1000:,.0f} km from the nearest station, "
        f"{nearest.code} at {format_angles(nearest.info.position_m or position_m)}, "
        f"and {limit}{next(filter(None, slips), '')}"
    )


def _likely_slip(position_m: Vector, station_m: Vector, within_m: float, any_kind: bool) -> str:
    """A question to append, if a slip in typing would explain the distance from a station.

    Unless `any_kind` is set, only a lost minus sign is considered.
    """
    lat_deg, lon_deg, height_m = to_degrees(position_m)
    degrees = {
        "should the latitude be south (negative)": (-abs(lat_deg), lon_deg),
        "should the longitude be west (negative)": (lat_deg, -abs(lon_deg)),
        "should they be south and west (both negative)": (-abs(lat_deg), -abs(lon_deg)),
    }
    if any_kind:
        degrees |= {
            "should the latitude be north (positive)": (abs(lat_deg), lon_deg),
            "should the longitude be east (positive)": (lat_deg, abs(lon_deg)),
            "are the latitude and the longitude swapped": (lon_deg, lat_deg),
        }
    meant_m = {question: from_degrees(*pair, height_m) for question, pair in degrees.items()}
    if any_kind:
        meant_m |= _in_other_zone(position_m, station_m)
    question = min(meant_m, key=lambda each: math.dist(meant_m[each], station_m))
    away_m = math.dist(meant_m[question], station_m)
    return f"; {question}? That would be {away_m / 1000:,.0f} km away" if away_m < within_m else ""


def _in_other_zone(position_m: Vector, station_m: Vector) -> dict[str, Vector]:
    """The place that has the position's UTM coordinates in the station's zone."""
    own, other = zone_of(position_m), zone_of(station_m)
    if not own or not other or (own.number != other.number) == (own.south != other.south):
        return {}
    grid = to_utm(position_m, own)
    try:
        meant_m = from_utm(Utm(other, grid.east_m, grid.north_m, grid.height_m))
    except ValueError:
        return {}
    return {f"if it was given in UTM, should the zone be {other}": meant_m}


def _time_doubts(outcome: Outcome, span: Span, interval_s: int | None) -> Iterator[str]:
    own_s = max(station.interval_s or 0.0 for station in outcome.stations.values())
    step_s = outcome.step_s or max(own_s, interval_s or 0.0)
    if interval_s and step_s > interval_s + _TAG_S:
        yield (
            f"an interval of {interval_s} s was asked for, but the epochs are {step_s:g} s apart: "
            f"the master has one every {own_s:.3g} s, and none is interpolated"
        )
    for name, asked_s, got_s, verb in (
        ("start", span.start_s, outcome.first_s, "begin"),
        ("end", span.end_s, outcome.last_s, "stop"),
    ):
        if max(step_s, 1.0) * 0.99 < abs(asked_s - got_s) < math.inf:
            yield (
                f"the {name} asked for is {gpstime.to_text(asked_s)}, but the epochs {verb} at "
                f"{gpstime.to_text(got_s)} GPS time: {_duration(abs(asked_s - got_s))} missing"
            )
    if outcome.step_s is None and span.end_s % gpstime.DAY_S == 0:
        yield "there is only one epoch: the end asked for is 00:00, the start of that day"
    limit_s = max(3 * step_s, _SHORTEST_GAP_S) + _TAG_S
    if gaps := sum(count for each_s, count in outcome.steps_s.items() if each_s > limit_s):
        yield (
            f"the epochs have {'a gap' if gaps == 1 else f'{gaps:,} gaps, the longest'} of "
            f"{_duration(outcome.longest_gap_s)} after {gpstime.to_text(outcome.gap_from_s)}"
        )


def _duration(time_s: float) -> str:
    if time_s < 120:
        return f"{time_s:.0f} s"
    return f"{time_s / 60:.0f} min" if time_s < 7200 else f"{time_s / 3600:.1f} h"


def _system_doubts(outcome: Outcome) -> Iterator[str]:
    dropped = sum((station.dropped for station in outcome.stations.values()), Counter[str]())
    del dropped[BELOW_MASK]
    without_orbit = sum(count for reason, count in dropped.items() if "ephemeris" in reason)
    if dropped and (lost := _missing(outcome, outcome.screened_out, _NOTABLE_SHARE)):
        reason = dropped.most_common(1)[0][0]
        if "ephemeris" in reason:
            reason = f"the inputs hold no orbits for them; {_ADD_ORBITS}"
        yield f"observed, but left out: {lost}: {reason}"
    elif without_orbit > 2 * (epochs := sum(each.epochs for each in outcome.stations.values())):
        yield (
            f"{without_orbit / epochs:.0f} satellites of each epoch, on average, are left out "
            f"for lack of a healthy orbit; {_ADD_ORBITS}"
        )
    if outcome.modes[Mode.NETWORK] and (lost := _missing(outcome, outcome.withheld, 0.5)):
        yield (
            f"observed, but left out: {lost}: the network could not correct them; "
            "forecast mode keeps them, with larger errors"
        )


def _missing(outcome: Outcome, lost: Counter[int], least_share: float) -> str:
    shares = {s: lost[s] / outcome.masters.total() for s in System}
    return ", ".join(
        SYSTEM_NAMES[system]
        + (f" (in {share:.0%} of the epochs)" if outcome.written[system] else "")
        for system, share in shares.items()
        if share >= least_share
    )


def format_doubts(outcome: Outcome, form: str, holds: Iterable[System]) -> list[str]:
    """A warning of the systems that the output's format has no room for."""
    usable = outcome.written + outcome.withheld
    lost = [name for system, name in SYSTEM_NAMES.items() if usable[system] and system not in holds]
    return [f"observed, but left out: {', '.join(lost)}: {form} cannot hold them"] if lost else []


def input_doubts(timeline: Timeline, network: Network, outcome: Outcome) -> list[str]:
    """What became of the files, once they have been played."""
    products, used = timeline.stations.products, outcome.tropospheres + outcome.ionospheres
    given: list[Troposphere | Ionosphere] = [*products.tropospheres[:-1], *products.ionospheres]
    idle = [m.name for m in given if m.name not in used and not isinstance(m, Klobuchar)]
    doubts = [*timeline.warnings, *timeline.losses(), *station_doubts(timeline)]
    # A rover's own file, left among the stations', would be the nearest master of all.
    doubts += [
        f"the master {code} is {1000 * outcome.distance_km(code):.0f} m from the position; if "
        f"{timeline.recordings[station].files[0].name} is your rover's file, leave it out"
        for code, station in outcome.stations.items()
        if outcome.distance_km(code) < _ON_SITE_KM and len(timeline.stations) > 1
    ]
    if network.enabled:
        doubts += network_doubts(timeline) or _unused_network(timeline, outcome)
    if idle:
        doubts.append(f"not used, being for another time or place or outranked: {', '.join(idle)}")
    return doubts


def station_doubts(timeline: Timeline) -> list[str]:
    """The stations that gave few of their epochs, are in dispute, or were given twice."""
    doubts = []
    for station in timeline.stations:
        refused = station.refused.total()
        if refused > _NOTABLE_SHARE * (refused + station.epochs):
            reason = station.refused.most_common(1)[0][0]
            doubts.append(
                f"{station.code}: {refused:,} of its {refused + station.epochs:,} epochs cannot "
                f"be used: {reason}" + f"; {_ADD_ORBITS}" * ("ephemeris" in reason)
            )
        elif not (station.epochs or station in timeline.too_far):
            cause = timeline.explain(station) or "it has no epoch in the time that was used"
            doubts.append(f"{station.code} is not used: {cause}")
        doubts += [f"{station.code}: {each}" for each in (station.doubt, station.exclusion) if each]
    for one, other in itertools.combinations(timeline.stations, 2):
        if other.code.startswith(f"{one.code}-") and _apart_m(one, other) < _SAME_PLACE_M:
            first, second = (timeline.recordings[each].files[0].name for each in (one, other))
            doubts.append(f"{first} and {second} seem to be one station twice; give only one")
    return doubts


def network_doubts(timeline: Timeline) -> list[str]:
    """Why stations that were given together are not joined by baselines."""
    doubts, played = antenna_doubts(timeline), [s for s in timeline.stations if s.latest]
    joined = {station for pair in _near_pairs(played) for station in pair}
    if len(played) > 1 and (alone := [s.code for s in played if s not in joined]):
        doubts.append(f"{', '.join(alone)}: no baseline, with no station within {LONGEST_KM:g} km")
    return doubts


def antenna_doubts(timeline: Timeline) -> list[str]:
    """A warning if antennas without a calibration keep stations from being joined."""
    antennas = {s: antenna_left(s.latest.info) for s in timeline.stations if s.latest}
    near = _near_pairs(antennas)
    if not (unlike := [(a, b) for a, b in near if antennas[a] != antennas[b]]):
        return []
    uncalibrated = {
        f"{station.code} ({' '.join((station.info.antenna or 'unknown').split())})": None
        for station, antenna in antennas.items()
        if antenna != "ideal" and any(station in pair for pair in unlike)
    }
    return [
        f"only {len(near) - len(unlike)} of {len(near)} baselines can be formed, because the "
        "antennas differ and are not removed; add an ANTEX file, such as igs20.atx, that "
        f"has those of {', '.join(uncalibrated)}"
    ]


def _near_pairs(stations: Iterable[Station]) -> list[tuple[Station, Station]]:
    pairs = itertools.combinations(stations, 2)
    return [(one, other) for one, other in pairs if _apart_m(one, other) <= 1000 * LONGEST_KM]


def _unused_network(timeline: Timeline, outcome: Outcome) -> list[str]:
    count = len({station.code.partition("-")[0] for station in timeline.stations if station.epochs})
    share = outcome.modes[Mode.NETWORK] / outcome.masters.total()
    if count < 2 or share >= 0.5:
        return []
    return [
        f"of {count} stations, only the master is used in {1 - share:.0%} of the epochs; the "
        "network needs stations around the position, at the same time, and minutes to resolve"
    ]


def _apart_m(one: Station, other: Station) -> float:
    return distance_m(one, other.info.position_m) if other.info.position_m else math.inf
