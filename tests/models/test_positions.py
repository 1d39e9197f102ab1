import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from models.coordinates import from_degrees
from models.errors import InputError
from models.positions import (
    format_angles,
    parse_latitude,
    parse_llh,
    parse_longitude,
    parse_number,
    parse_utm,
    parse_xyz,
)

LATITUDES = """-1.45|-1,45|−1,450|–1.45|- 1.45|-1.45°|1.45S|1,45 s|S1.45|1.45° Sul|-1.45,|-1.45 S
1°27'00,0"S|1º27’00”S|1° 27′ 00″ S|-1°27'00''|1°27´00´´S|01°27'S|S 1 27 00|-1 27 0|1:27:00S|-1:27
1d27m00sS|-1d27m00s|1g27m00s S|1o27'00"S|1-27-00.0S|1°27,0'S|1°27'00".0S|1°27'00S|-145e-2"""
LONGITUDES = (
    """-48.4|48,4O|48.4 o|48.4w|48º24'00"O|W48°24'|48 24 00 Oeste|-048:24:00|48°24'00" WGr"""
)


@pytest.mark.parametrize("text", LATITUDES.replace("\n", "|").split("|"))
def test_every_form_of_a_latitude_is_the_same(text):
    assert parse_latitude(text) == pytest.approx(-1.45, abs=1e-12)


@pytest.mark.parametrize("text", LONGITUDES.split("|"))
def test_every_form_of_a_longitude_is_the_same(text):
    assert parse_longitude(text) == pytest.approx(-48.4, abs=1e-12)


def test_signs_hold_within_a_degree_of_zero_and_to_the_east():
    assert parse_latitude("-0°30'00\"") == parse_latitude("0 30 S") == -0.5
    assert parse_latitude("0d30m00s") == parse_latitude("0,5N") == 0.5
    assert parse_longitude("5°30'L") == parse_longitude("5.5e") == parse_longitude("+5.5E") == 5.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("48°24'O", "is a longitude"),
        ("-1.45N", "disagree"),
        ("+1.45S", "disagree"),
        ("1°60'S", "60 or more"),
        ("1.5°27'S", "decimals before"),
        ("0027.500S", "run together"),
        ("1°0030S", "run together"),
        ("1°27'00S 48°24'00W", "two angles"),
        ("1°27'00s", "unit or a hemisphere"),
        ("1d27m00S", "unit or a hemisphere"),
        ('1°27"S', "not an angle"),
        ("-1.450.000", "not an angle"),
        ("N1.45S", "not an angle"),
        ("--1.45", "not an angle"),
        ("nan", "not an angle"),
        ("91", "not a place on Earth"),
        (math.nan, "not a place on Earth"),
        (" ", "missing"),
    ],
)
def test_a_doubtful_latitude_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_latitude(text)


def test_a_final_o_may_be_degrees_or_west():
    with pytest.raises(InputError, match="unit or a hemisphere"):
        parse_longitude("48.4o")


@pytest.mark.parametrize("text", ["1234.5", "1234,5", "1.234,5", "1,234.5", "1 234,5", "1.2345e3"])
def test_numbers_take_either_mark(text):
    assert (parse_number(text), parse_number("−" + text)) == (1234.5, -1234.5)


@pytest.mark.parametrize("text", ["1,2,3", "12.34.5", "1 2", "inf", "1e999", "1_0", "", "4,500"])
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(InputError):
        parse_number(text)


@pytest.mark.parametrize(
    ("latitude", "height", "height_m"),
    [
        ("-1.45", "4.500", 4.5),
        ("-1", "4.500", 4.5),
        ("-1,45", "4,500", 4.5),
        ("-1,450", "4,500 m", 4.5),
        ("-1.45", "45,123", 45.123),
        ("-1.45", "1.100,0m", 1100.0),
        ("-1.45", "4,500", None),
        ("-1", "4,500", None),
        ("-1,45", "1.100", None),
    ],
)
def test_a_height_with_two_readings_follows_the_angles_or_is_refused(latitude, height, height_m):
    if height_m:
        assert parse_llh(latitude, "-48", height)[2] == height_m
    else:
        with pytest.raises(InputError, match=r"ambiguous; write \d{4} or \d[.,]\d{4}"):
            parse_llh(latitude, "-48", height)


def test_ecef_takes_grouped_digits_and_only_the_surface():
    assert parse_xyz("6.378.100,125", "−1.234,5", 2000.5) == (6378100.125, -1234.5, 2000.5)
    with pytest.raises(InputError, match="surface"):
        parse_xyz("6378.1", "0", "0")


@given(st.floats(-89.9, 89.9), st.floats(-180, 180))
def test_what_is_shown_can_be_typed_again(lat_deg, lon_deg):
    position_m = from_degrees(lat_deg, lon_deg, 10.0)
    again = parse_llh(*format_angles(position_m).split(), "10")
    assert math.dist(from_degrees(*again), position_m) < 0.003


@pytest.mark.parametrize(
    "words",
    [
        "22S|789315.490|9839565.810|10",
        "22 sul|789.315,49|9.839.565,81|10,000",
        "22M|789 315,49 m|9839565,81|10",
        "22N|789315.49|−160434.19|10",
    ],
)
def test_utm_agrees_with_proj(words):
    lon_deg, lat_deg = Transformer.from_crs(31982, 4674, always_xy=True).transform(
        789315.49, 9839565.81
    )
    assert math.dist(parse_utm(*words.split("|")), from_degrees(lat_deg, lon_deg, 10)) < 0.001


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("22 789315.49 9839565.81 10", "22S is south"),
        ("22O 789315.49 9839565.81 10", "22S is south"),
        ("22K 789315.49 9839565.81 10", "not in the latitude band K"),
        ("22S 9839565.81 789315.49 10", "easting comes before"),
        ("22S 789.3 9839.5 10", "give metres"),
        ("22N 789315.49 9839565.81 10", "not in zone 22N"),
        ("61S 789315.49 9839565.81 10", "between 1 and 60"),
        ("22N 489315 4,500 10", "ambiguous"),
    ],
)
def test_doubtful_utm_is_refused(words, cause):
    with pytest.raises(InputError, match=cause):
        parse_utm(*words.split())
