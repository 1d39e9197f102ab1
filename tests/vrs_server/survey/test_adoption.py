from dataclasses import replace

import pytest

from models.coordinates import offset
from tests.placements import ARP_M, covariance_m2, placement
from vrs_server.survey.adoption import contradicts, improves, on_known_place, shift_m
from vrs_server.survey.result import Status, as_matrix

FIXED = placement()


def floating(sigma_m, *away_m):
    return placement(
        status=Status.FLOAT,
        arp_m=offset(ARP_M, *(away_m or (0.0, 0.0, 0.0))),
        covariance_m2=as_matrix(covariance_m2(sigma_m, sigma_m, sigma_m)),
    )


def test_coordinates_change_only_for_much_better_ones():
    assert improves(FIXED, floating(0.03))
    assert improves(floating(0.015), floating(0.04))
    assert not improves(floating(0.03), floating(0.04))
    assert not improves(floating(0.001), FIXED)


def test_a_contradiction_must_be_beyond_both_uncertainties():
    assert contradicts(floating(0.03, 0.2, 0.0, 0.0), FIXED)
    assert contradicts(floating(0.03, 0.0, 0.0, -0.2), FIXED)
    assert not contradicts(replace(floating(0.1, 0.2, 0.0, 0.0), status=Status.INSUFFICIENT), FIXED)


def test_a_pillar_keeps_its_coordinates_with_no_more_certainty_than_today_shows():
    today = floating(0.01, 0.015, 0.0, 0.0)
    kept = on_known_place(today, FIXED)
    assert (kept.arp_m, kept.status) == (ARP_M, Status.FLOAT)
    assert kept.horizontal_95_m > today.horizontal_95_m + 0.01


@pytest.mark.parametrize(
    "today",
    [
        floating(0.003, 0.01, 0.0, 0.0),
        floating(0.09, 0.0, 0.0, 0.1),
        floating(0.04, 0.019, 0.0, 0.0),
    ],
)
def test_a_base_that_may_stand_elsewhere_gets_its_own_coordinates(today):
    assert on_known_place(today, FIXED) is today


def test_a_shift_is_east_north_and_up():
    assert shift_m(ARP_M, offset(ARP_M, 1.0, -2.0, 3.0)) == pytest.approx((1.0, -2.0, 3.0))
