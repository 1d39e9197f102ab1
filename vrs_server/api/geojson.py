"""Stations and rovers as RFC 7946 features."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from vrs_server.api.schema import RoverStatus, StationStatus

_Status = TypeVar("_Status", RoverStatus, StationStatus)


class Point(BaseModel):
    """A GeoJSON point."""

    type: Literal["Point"] = Field(default="Point", description="The GeoJSON type")
    coordinates: tuple[float, float] = Field(description="Longitude and latitude, in degrees")


class Feature(BaseModel, Generic[_Status]):
    """A station or a rover as a GeoJSON feature."""

    type: Literal["Feature"] = Field(default="Feature", description="The GeoJSON type")
    geometry: Point | None = Field(description="Null until its position is known")
    properties: _Status = Field(description="Its status, as in the route without `.geojson`")


class Features(BaseModel, Generic[_Status]):
    """A GeoJSON feature collection."""

    type: Literal["FeatureCollection"] = Field(
        default="FeatureCollection", description="The GeoJSON type"
    )
    features: list[Feature[_Status]] = Field(description="One for each station or rover")


def of_station(station: StationStatus) -> Feature[StationStatus]:
    place = station.position
    point = Point(coordinates=(place.lon_deg, place.lat_deg)) if place else None
    return Feature[StationStatus](geometry=point, properties=station)


def of_rover(rover: RoverStatus) -> Feature[RoverStatus]:
    point = None
    if rover.lat_deg is not None and rover.lon_deg is not None:
        point = Point(coordinates=(rover.lon_deg, rover.lat_deg))
    return Feature[RoverStatus](geometry=point, properties=rover)
