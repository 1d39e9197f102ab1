import json
import pickle

import numpy as np
import pytest
from pyproj import Proj

from models.coordinates import to_degrees
from models.errors import InputError
from tests.placements import ARP_M, covariance_m2, placement
from vrs_server.survey.result import Placement, uncertainty_95_m


def test_a_placement_survives_json_and_pickle():
    placed = placement()
    assert Placement.from_json(json.loads(json.dumps(placed.to_json()))) == placed
    assert pickle.loads(pickle.dumps(placed)) == placed


@pytest.mark.parametrize(
    ("change", "cause"), [({"format": 2}, "format 1"), ({"arp_m": [1, 2]}, "arp_m")]
)
def test_a_damaged_placement_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Placement.from_json(placement().to_json() | change)


@pytest.mark.parametrize("north_m", [0.0, 0.003, 0.01, 0.05])
def test_the_uncertainty_holds_95_in_100_errors(north_m):
    sigmas_m = 0.01, north_m, 0.03
    across_m, up_m = uncertainty_95_m(ARP_M, covariance_m2(*sigmas_m))
    errors_m = np.random.default_rng(0).normal(0, sigmas_m, (100_000, 3))
    assert np.mean(np.hypot(*errors_m.T[:2]) < across_m) == pytest.approx(0.95, abs=0.003)
    assert np.mean(abs(errors_m[:, 2]) < up_m) == pytest.approx(0.95, abs=0.003)


def test_the_mark_is_under_the_antenna_and_the_shift_leads_from_the_rough_position():
    placed, proj = placement(), Proj("EPSG:31982")
    assert to_degrees(placed.mark_m) == pytest.approx((-1.45, -48.4, 20.0), abs=1e-8)
    assert np.add(placed.rough_arp_m, placed.shift_m) == pytest.approx(ARP_M, abs=1e-6)
    rough_m = proj(*to_degrees(placed.rough_arp_m)[1::-1])
    expected_m = *np.subtract(proj(-48.4, -1.45), rough_m), -2.0
    assert placed.shift_utm_m == pytest.approx(expected_m, abs=1e-5)
    assert placement(eccentricity_m=None).mark_m is None
