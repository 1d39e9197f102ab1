"""What a survey report says, as tables of text. The page and the terminal show the same."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import gpstime
from models.coordinates import to_degrees
from models.observations import Vector
from models.utm import Zone, to_utm, zone_of
from vrs_server.survey.report_words import Words
from vrs_server.survey.result import Placement, Status


@dataclass(frozen=True, slots=True)
class Table:
    """Rows that each begin with a label. A table with `heads` holds columns of numbers."""

    title: str
    rows: Sequence[Sequence[str]]
    heads: Sequence[str] = ()
    note: str = ""


def verdict(placed: Placement, say: Words) -> str:
    """The sentences that follow the status: the uncertainty, and any need to observe longer."""
    text = say("uncertainty", say.bound(placed.horizontal_95_m), say.bound(placed.vertical_95_m))
    if placed.usable:
        return text
    advice = say("longer", say.duration(placed.more_s)) if placed.more_s else say("unknown_longer")
    # Without a solution, the covariance is only that of the starting position.
    return f"{text} {advice}" if placed.history else advice


def tables(placed: Placement, say: Words) -> list[Table]:
    """An insufficient placement has no coordinates, lest they be copied into a job."""
    found = [_coordinates(placed, say), _shift(placed, say)] if placed.usable else []
    return [*filter(None, found), _occupation(placed, say)]


def remarks(placed: Placement, say: Words) -> list[str]:
    applies = {
        "float_remark": placed.status is Status.FLOAT,
        "antenna_remark": not placed.calibrated,
        "no_mark_remark": placed.eccentricity_m is None,
        "zero_height_remark": placed.eccentricity_m == (0, 0, 0),
        "far_remark": placed.rough_arp_m and not placed.shift_m,
        "frame_remark": placed.frame is None,
        "limits_remark": True,
    }
    given = [(say.language == "pt" and each.pt) or each.en for each in placed.remarks]
    return given + [say(key) for key, holds in applies.items() if holds and placed.usable]


def _coordinates(placed: Placement, say: Words) -> Table:
    zone, frame = zone_of(placed.arp_m), placed.frame
    points_m = {say("mark"): placed.mark_m, say("arp"): placed.arp_m}
    columns = {head: _column(m, zone, say) for head, m in points_m.items() if m}
    rows = [[label, *(each[label] for each in columns.values())] for label in columns[say("arp")]]
    title = say("undeclared_coordinates")
    if frame:
        epoch = say.number(frame.epoch_yr, 1 if frame.epoch_yr == round(frame.epoch_yr, 1) else 3)
        title = say("coordinates", frame.name, epoch)
    return Table(title, rows, list(columns), _zone_note(zone, say))


def _zone_note(zone: Zone | None, say: Words) -> str:
    if zone is None:
        return ""
    meridian = f"{abs(zone.meridian_deg)}° {say('compass')[2 + (zone.meridian_deg < 0)]}"
    return say("zone", zone.number, say("southern" if zone.south else "northern"), meridian)


def _column(position_m: Vector, zone: Zone | None, say: Words) -> dict[str, str]:
    lat_deg, lon_deg, _ = to_degrees(position_m)
    return {
        say("latitude"): say.angle(lat_deg, say("compass")[:2]),
        say("longitude"): say.angle(lon_deg, say("compass")[2:]),
        say("latitude_deg"): say.number(lat_deg, 9),
        say("longitude_deg"): say.number(lon_deg, 9),
    } | {label: say.number(value_m) for label, value_m in _metres(position_m, zone, say).items()}


def _metres(position_m: Vector, zone: Zone | None, say: Words) -> dict[str, float]:
    values_m = {}
    if zone:
        grid = to_utm(position_m, zone)
        values_m = {say("east", zone): grid.east_m, say("north", zone): grid.north_m}
    values_m[say("height")] = to_degrees(position_m)[2]
    return values_m | {f"ECEF {axis}, m": m for axis, m in zip("XYZ", position_m, strict=True)}


def _shift(placed: Placement, say: Words) -> Table | None:
    if not (placed.rough_arp_m and placed.shift_m):
        return None
    zone = zone_of(placed.arp_m)
    old_m, new_m = _metres(placed.rough_arp_m, zone, say), _metres(placed.arp_m, zone, say)
    rows = [[k, say.number(m), say.number(new_m[k] - m, sign="+")] for k, m in old_m.items()]
    return Table(say("shift"), rows, [say("rough"), say("add")], say("shift_help"))


def _occupation(placed: Placement, say: Words) -> Table:
    start_s, end_s = placed.span_s
    antenna = " ".join((placed.antenna or "").split())
    antenna = antenna and say("calibrated" if placed.calibrated else "uncalibrated", antenna)
    height = say("not_given")
    if placed.eccentricity_m:
        east_m, north_m, up_m = placed.eccentricity_m
        height = say("vertical", say.number(up_m))
        if east_m or north_m:
            height += say("off_centre", say.number(east_m), say.number(north_m))
    nearest_first = sorted(placed.references, key=lambda each: each.distance_km)
    references = [f"{each.code} ({say.number(each.distance_km, 1)} km)" for each in nearest_first]
    rows = {
        "start": gpstime.to_text(start_s),
        "end": gpstime.to_text(end_s),
        "duration": say.duration(end_s - start_s),
        "antenna": antenna or say("not_given"),
        "antenna_height": height,
        "references": ", ".join(references) or say("none"),
    }
    return Table(say("occupation"), [[say(key), text] for key, text in rows.items()])
