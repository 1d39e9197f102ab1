"""A station's placement in the API's terms, and its report as an answer."""

from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import HTMLResponse
from pydantic import AfterValidator, BaseModel, Field

from models import gpstime
from models.observations import Vector
from models.positions import parse_metres
from models.utm import to_utm, zone_of
from vrs_server.api.reports import position_of
from vrs_server.api.schema import GpsTime, Position
from vrs_server.survey.report import CONTENT_POLICY, Language, report_html
from vrs_server.survey.report_content import remarks
from vrs_server.survey.report_words import Words
from vrs_server.survey.result import Placement, Status
from vrs_server.survey.upload import plain_name

_TALLEST_M = 10.0  # anything more is probably centimetres
LanguageQuery = Annotated[Language, Query(description="Of the report, or of `remarks`")]


def antenna_height_m(typed: str | None) -> float | None:
    """An antenna's height above its mark, as it is typed. None if it is left blank."""
    if typed is None or not typed.strip():
        return None
    height_m = parse_metres(typed, "the antenna's height", within=(0.0, _TALLEST_M))
    if not 0 <= height_m <= _TALLEST_M:
        raise ValueError(f"must be in metres, from 0 to {_TALLEST_M:g}")
    return height_m


def _checked_height(typed: str | None) -> str | None:
    antenna_height_m(typed)
    return typed


TypedHeight = Annotated[
    str | None,
    Field(max_length=30, description="Metres, vertical, from the mark to the antenna's ARP"),
    AfterValidator(_checked_height),
]


class GridPoint(BaseModel):
    """UTM coordinates."""

    zone: str = Field(description="22S is zone 22, southern hemisphere")
    east_m: float = Field(description="With the false easting of 500,000 m")
    north_m: float = Field(description="In the south, from 10,000,000 m at the equator")


class Point(Position):
    """A surveyed position, also on the UTM grid."""

    utm: GridPoint | None = Field(description="Null near the poles")


class Shift(BaseModel):
    """What to add to points that were measured with the base on a rough position."""

    rough: Position = Field(description="The antenna reference point that the base gave")
    ecef_m: Vector = Field(description="In X, Y and Z")
    utm_m: Vector | None = Field(description="Easting, northing and height")


class Reference(BaseModel):
    """A reference station that a survey used."""

    code: str = Field(description="The station")
    distance_km: float = Field(description="From the surveyed antenna")


class SurveyResult(BaseModel):
    """One station's coordinates. An `insufficient` result has none."""

    name: str = Field(description="The base's or the marker's")
    status: Status = Field(description="How far the coordinates can be trusted")
    horizontal_95_m: float = Field(description="The radius that holds 95 % of the errors")
    vertical_95_m: float = Field(description="95 % of the errors in height are smaller")
    more_s: float | None = Field(description="If insufficient, about how much longer to observe")
    frame: str | None = Field(description="Null if the reference stations declare none")
    epoch_yr: float | None = Field(description="The epoch of `frame`, as a decimal year")
    mark: Point | None = Field(description="Null also if the antenna's height is not known")
    arp: Point | None = Field(description="The antenna reference point")
    covariance_m2: tuple[Vector, Vector, Vector] = Field(description="ECEF")
    shift: Shift | None = Field(description="Null without a rough position within 1 km")
    antenna: str | None = Field(description="The IGS type and radome, if known")
    calibrated: bool = Field(description="The antenna's ANTEX calibration was applied")
    antenna_height_m: float | None = Field(description="Vertical, from the mark to the ARP")
    start: GpsTime = Field(description="The first epoch used")
    end: GpsTime = Field(description="The last epoch used")
    references: list[Reference] = Field(description="The stations that were held")
    remarks: list[str] = Field(description="What its reader should know, in `language`")


def result_of(placed: Placement, language: Language) -> SurveyResult:
    return SurveyResult(
        name=placed.name,
        status=placed.status,
        horizontal_95_m=placed.horizontal_95_m,
        vertical_95_m=placed.vertical_95_m,
        more_s=placed.more_s,
        frame=placed.frame.name if placed.frame else None,
        epoch_yr=placed.frame.epoch_yr if placed.frame else None,
        mark=_point(placed.mark_m) if placed.usable and placed.mark_m else None,
        arp=_point(placed.arp_m) if placed.usable else None,
        covariance_m2=placed.covariance_m2,
        shift=shift_of(placed),
        antenna=placed.antenna,
        calibrated=placed.calibrated,
        antenna_height_m=placed.antenna_height_m,
        start=gpstime.to_calendar(round(placed.span_s[0])),
        end=gpstime.to_calendar(round(placed.span_s[1])),
        references=[Reference(code=r.code, distance_km=r.distance_km) for r in placed.references],
        remarks=remarks(placed, Words(language)),
    )


def shift_of(placed: Placement) -> Shift | None:
    if not (placed.usable and placed.rough_arp_m and placed.shift_m):
        return None
    rough = position_of(placed.rough_arp_m)
    return Shift(rough=rough, ecef_m=placed.shift_m, utm_m=placed.shift_utm_m)


def _point(position_m: Vector) -> Point:
    utm = None
    if zone := zone_of(position_m):
        grid = to_utm(position_m, zone)
        utm = GridPoint(zone=str(zone), east_m=grid.east_m, north_m=grid.north_m)
    return Point(**dict(position_of(position_m)), utm=utm)


def report_response(placed: Placement, language: Language) -> Response:
    day = gpstime.to_text(placed.span_s[0])[:10]
    name = f"{plain_name(placed.name, 'survey')}_{day}.html"
    headers = {
        "Content-Security-Policy": CONTENT_POLICY,
        "Content-Disposition": f'inline; filename="{name}"',
        "Cache-Control": "no-store",
    }
    return HTMLResponse(report_html([placed], language), headers=headers)
