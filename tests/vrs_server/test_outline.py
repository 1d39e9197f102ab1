import numpy as np
import pytest
from matplotlib.path import Path

from models.region import Region
from vrs_server.outline import read_outline
from vrs_server.simulation.rbmc import forecast_maps
from vrs_server.vtec import pictures


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "is_land"),
    [(-15.79, -47.88, True), (-8.06, -34.95, True), (-8.06, -34.75, False), (48.86, 2.35, True)],
)
def test_land_is_where_it_should_be(lat_deg, lon_deg, is_land):
    coasts_deg = read_outline().coasts_deg
    rings = np.split(coasts_deg, np.flatnonzero(np.isnan(coasts_deg[:, 0])) + 1)[:-1]
    assert sum(Path(ring[:-1]).contains_point((lon_deg, lat_deg)) for ring in rings) == is_land


def test_borders_pass_through_known_junctions():
    outline = read_outline()
    for lines_deg, place_deg in (
        (outline.countries_deg, (-54.59, -25.59)),  # Argentina, Brazil and Paraguay
        (outline.states_deg, (-53.10, -22.65)),  # Mato Grosso do Sul, Paraná and São Paulo
    ):
        assert np.nanmin(np.hypot(*(lines_deg - place_deg).T)) < 0.06


def test_a_vtec_map_names_the_towns_of_its_own_region_and_credits_them():
    time_s, region = 2400 * 604_800.0, Region(-25.0, -20.0, -55.0, -45.0)
    figure = pictures.moment([forecast_maps(time_s)], region, time_s, "simulation")
    names = {text.get_text() for text in figure.axes[0].texts}
    assert {"São Paulo", "Londrina"} <= names
    assert "Brasília" not in names
    assert "Natural Earth" in figure.get_supxlabel()
