"""A position as it is typed, and the route that tells how it is understood."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from models.coordinates import HIGHEST_M, LOWEST_M, from_degrees
from models.observations import Vector
from models.positions import Typed, format_angles, parse_latitude, parse_llh, parse_longitude
from vrs_server.api import schema
from vrs_server.api.reports import position_of

_LONGEST_TEXT = 100
_FORMS = "A number, or text as it is typed, such as "


def _number_or_text(value: Any) -> Typed:
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
        return value
    if type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    raise ValueError(f"must be a number, or text of at most {_LONGEST_TEXT} characters")


def _described(least: float, most: float) -> WithJsonSchema:
    number = {"type": "number", "minimum": least, "maximum": most}
    return WithJsonSchema({"anyOf": [number, {"type": "string", "maxLength": _LONGEST_TEXT}]})


_Typed = Annotated[Typed, PlainValidator(_number_or_text)]


class TypedPosition(BaseModel):
    """Latitude, longitude and ellipsoidal height, each kept as it was given."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    lat_deg: Annotated[_Typed, _described(-90, 90)] = Field(description=_FORMS + "1°27'00,0\"S")
    lon_deg: Annotated[_Typed, _described(-360, 360)] = Field(description=_FORMS + "48 24 00 O")
    height_m: Annotated[_Typed, _described(LOWEST_M, HIGHEST_M)] = Field(
        description="The height above the ellipsoid, as a number or as text"
    )

    @field_validator("lat_deg", "lon_deg", "height_m")
    @classmethod
    def _can_be_read(cls, typed: Typed, info: ValidationInfo) -> Typed:
        if info.field_name == "lat_deg":
            parse_latitude(typed)
        elif info.field_name == "lon_deg":
            parse_longitude(typed)
        else:  # the angles' decimal mark settles a height such as 4,500
            parse_llh(info.data.get("lat_deg", 0.0), info.data.get("lon_deg", 0.0), typed)
        return typed

    @property
    def position_m(self) -> Vector:
        return from_degrees(*parse_llh(self.lat_deg, self.lon_deg, self.height_m))


class Understood(BaseModel):
    """What a typed position is taken to mean."""

    position: schema.Position = Field(description="In decimal degrees, and in ECEF")
    angles: str = Field(description="The latitude and longitude in degrees, minutes and seconds")


def router() -> APIRouter:
    routes = APIRouter()

    @routes.get("/api/v1/position")
    async def position(typed: Annotated[TypedPosition, Query()]) -> Understood:
        """How a typed position is understood."""
        position_m = typed.position_m
        return Understood(position=position_of(position_m), angles=format_angles(position_m))

    return routes
