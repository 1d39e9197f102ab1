"""The forms that are fast for many rovers, against the textbook's and against one at a time."""

import numpy as np
import pytest

from models.troposphere.slant import AIR, slant_delays_m
from tests.vrs_server.network.rig import MSM7, settled_rig
from vrs_server.network import kriging


def test_a_batch_gets_the_bytes_that_each_rover_would_get_alone():
    places_km = [(25, 20), (5, 30), (-20, 10), (-50, -10), (-200, 0)]  # inside to beyond the reach
    rig = settled_rig()
    together = [rig.add_rover(km, rtcm=True) for km in places_km]
    alone = [
        rig.add_rover(km, MSM7.model_copy(update={"name": f"OWN{n}"}), rtcm=True)
        for n, km in enumerate(places_km)
    ]
    for one, other in zip(alone, together, strict=True):
        one.virtual.station_id = other.virtual.station_id
    rig.run(1)
    sent = [rover.sink.epochs.pop().rtcm for rover in together + alone]
    assert sent[:5] == sent[5:]
    assert len(set(sent)) == 5


@pytest.mark.parametrize("reach", [1.0, 0.4, 0.0])
def test_the_expected_error_is_the_full_quadratic_form(reach):
    nodes_km = np.array([[0.0, 0.0], [70.0, 0.0], [0.0, 70.0], [75.0, 80.0]])
    site_km, hull_km, scales = (
        np.array([-20.0, 30.0]),
        np.array([0.0, 30.0]),
        np.array([4e-7, 4e-5]),
    )

    def covariance(one_km, other_km, noise):
        lengths_km = np.linalg.norm([one_km, other_km, one_km - other_km], axis=1)
        return lengths_km**kriging.POWER @ [0.5, 0.5, -0.5] + noise

    found_m = kriging.errors_m(nodes_km, np.array([*site_km, *hull_km, reach]), scales)
    for part, noise in enumerate(np.array([0.003, 0.002]) ** 2 / scales):
        rows = [
            [covariance(a, b, noise) for b in nodes_km[1:]]
            for a in (site_km, hull_km, *nodes_km[1:])
        ]
        at_site, at_hull, system = (
            np.array(rows[0]),
            np.array(rows[1]),
            rows[2:] + noise * np.eye(3),
        )
        weights = reach * np.linalg.solve(system, at_hull)
        variance = covariance(site_km, site_km, noise) - 2 * weights @ at_site
        variance += weights @ system @ weights
        assert found_m[part] == pytest.approx(np.sqrt(variance * scales[part]), abs=1e-9)


def test_the_mapping_function_is_the_continued_fraction():
    a, b, c, up = 1.27e-3, 2.9e-3, 0.062, np.sin(np.radians(np.arange(2.0, 91.0)))
    air = np.array([(2.3, 0.0, a, b, c, a, b, c, 0.0)], AIR)
    exact_m = 2.3 * (1 + a / (1 + b / (1 + c))) / (up + a / (up + b / (up + c)))
    directions = np.stack([0 * up, np.sqrt(1 - up**2), up], axis=1)[None]
    assert slant_delays_m(air, directions)[0] == pytest.approx(exact_m, abs=1e-9)
