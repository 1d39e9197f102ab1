import math

import numpy as np
import pytest
from pyproj import Proj

from models.coordinates import from_degrees
from models.errors import InputError
from models.utm import Utm, Zone, from_utm, to_utm, zone_of


@pytest.mark.parametrize("zone", [Zone(22, True), Zone(20, False), Zone(1, True), Zone(60, False)])
def test_both_directions_agree_with_proj_even_in_the_next_zone(zone):
    proj = Proj(proj="utm", zone=zone.number, south=zone.south, ellps="GRS80")
    random = np.random.default_rng(zone.number)
    for lat_deg, east_deg in random.uniform((-4, -4.4), (80, 4.4), (200, 2)):
        lat_deg, lon_deg = -lat_deg if zone.south else lat_deg, zone.meridian_deg + east_deg
        position_m, grid_m = from_degrees(lat_deg, lon_deg, 812.0), proj(lon_deg, lat_deg)
        ours = to_utm(position_m, zone)
        assert (ours.east_m, ours.north_m, ours.height_m) == pytest.approx((*grid_m, 812), abs=1e-5)
        assert math.dist(from_utm(Utm(zone, *grid_m, 812.0)), position_m) < 1e-5


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "name"),
    [(-1.4, -48.46, "22S"), (-1.4, -47.99, "23S"), (2.8, -60.7, "20N"), (85, 0, "None")],
)
def test_the_zone_of_a_place(lat_deg, lon_deg, name):
    assert str(zone_of(from_degrees(lat_deg, lon_deg, 0.0))) == name


@pytest.mark.parametrize(
    ("east_m", "north_m", "cause"),
    [(9_844_131.0, 782_362.0, "easting"), (782_362.0, 98_441_310.0, "northing"),
     (782_362.0, 9_844.131, "northing"), (math.nan, 9e6, "easting"), (5e5, math.nan, "northing")],
)  # fmt: skip
def test_grid_coordinates_that_no_zone_has_are_refused(east_m, north_m, cause):
    with pytest.raises(InputError, match=f"UTM {cause}"):
        from_utm(Utm(Zone(22, True), east_m, north_m, 0.0))
