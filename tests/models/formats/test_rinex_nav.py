import datetime as dt
import re

import pytest

from models import gpstime
from models.errors import InputError
from models.formats.rinex_nav import read_navigation
from models.signals import satellite_name
from tests.models.formats.samples import (
    NAVIGATION,
    OBSERVATIONS_3,
    glonass,
    kepler,
    navigation_header,
    navigation_record,
    record,
    saved,
    told,
)

NOON = "2024 03 05 12 00 00"
NOON_S = gpstime.from_calendar(dt.datetime(2024, 3, 5, 12))


@pytest.fixture
def read(tmp_path):
    return lambda text: read_navigation(saved(tmp_path, text))


def test_versions_2_3_and_4_agree(read):
    old_start = " 7 24  3  5 12  0  0.0"
    [old] = read(navigation_header(2.11) + kepler(old_start)).ephemerides
    [new] = read(navigation_header(4) + "> EPH G07 LNAV\n" + kepler(f"G07 {NOON}")).ephemerides
    assert old == new == read(NAVIGATION.replace("\n", "\r\n")).ephemerides[1]
    assert (new.toe_s, new.issue, new.sqrt_a, new.second_group_delay_s) == (NOON_S, 77, 5153.6, 0)


def test_toe_lies_in_the_week_nearest_to_toc(read):
    [late] = read(navigation_header(3) + kepler("G07 2024 03 09 23 59 44", toe_s=0)).ephemerides
    assert late.toe_s - late.toc_s == 16


def test_beidou_time_becomes_gps_time(read):
    [beidou] = read(navigation_header(3) + kepler(f"C20 {NOON}")).ephemerides
    assert beidou.toe_s == beidou.toc_s == NOON_S + 14


def test_galileo_message_is_told_by_its_data_sources(read):
    records = "".join(kepler(f"E11 {NOON}", sources=sources) for sources in (517, 258))
    assert [e.fnav for e in read(navigation_header(3) + records).ephemerides] == [False, True]


@pytest.mark.parametrize(
    "text",
    [
        navigation_header(2.01, kind="GLONASS NAV DATA") + glonass(" 2 24  3  5 12  0  0.0", 252),
        navigation_header(3.05) + glonass(f"R02 {NOON}", more=(179, 0, 2, 3)),
        navigation_header(3.05) + glonass(f"R02 {NOON}"),
    ],
    ids=["unsigned channel", "five lines", "four lines"],
)
def test_glonass_comes_in_metres_and_gps_time(read, text):
    [found] = read(text).ephemerides
    assert (satellite_name(found.sat), found.toe_s, found.channel) == ("R02", NOON_S + 18, -4)
    assert (found.position_m, found.clock_s) == ((1e7, -1.2e7, 2e7), 3e-5)


def test_version_4_passes_over_other_messages_and_has_klobuchar_records(read):
    navigation = read(
        navigation_header(4)
        + ("> STO G07 LNAV\n" + navigation_record(f"    {NOON}", range(7)))
        + ("> ION J02 LNAV\n" + navigation_record(f"    {NOON}", range(9, 18)))
        + ("> ION G07 LNAV\n" + navigation_record(f"    {NOON}", range(9)))
        + ("> EPH G07 CNAV\n" + navigation_record(f"G07 {NOON}", range(35)))
        + ("> EPH I02 LNAV\n" + kepler(f"I02 {NOON}"))
        + ("> EPH G08 LNAV\n" + kepler(f"G08 {NOON}", sqrt_a=0))
        + ("> EPH C20 D1\n" + kepler(f"C20 {NOON}"))
    )
    assert [satellite_name(found.sat) for found in navigation.ephemerides] == ["C20"]
    assert navigation.klobuchar == tuple(range(8))


def test_klobuchar_needs_both_halves(read):
    alpha, beta = (record(f"GPS{half} " + "  1.0000D-08" * 4, "IONOSPHERIC CORR") for half in "AB")
    assert read(navigation_header(3, alpha, beta) + kepler(f"G07 {NOON}")).klobuchar == (1e-8,) * 8
    assert read(navigation_header(3, alpha) + kepler(f"G07 {NOON}")).klobuchar is None


BAD_TERMS = record("GPSA   garbage", "IONOSPHERIC CORR")


@pytest.mark.parametrize(
    ("text", "message", "kept"),
    [
        (NAVIGATION[:-6], "line 14: THE FILE ENDS EARLY", "R02 G07"),
        (NAVIGATION[:-43], "line 7: THE FILE ENDS EARLY .the record is cut short", "R02"),
        (NAVIGATION.replace("5.1536", "5.1x36"), "line 9: '5.1x36", "R02"),
        (NAVIGATION.replace("5.1536", "5.136"), "line 9: .*out of its columns", "R02"),
        (NAVIGATION.replace("5.1536", "0.0000"), "line 7: no satellite can have", "R02"),
        (navigation_header(3), "holds no ephemerides", ""),
        (navigation_header(2.11, kind="H: GEO NAV MSG DATA"), "holds no ephemerides", ""),
        (navigation_header(3, BAD_TERMS) + kepler(f"G07 {NOON}"), "line 2: .*Klobuchar", "G07"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_fault_is_told_and_costs_only_its_record(tmp_path, text, message, kept):
    found = read_navigation(file := saved(tmp_path, text)).ephemerides
    assert [satellite_name(each.sat) for each in found] == kept.split()
    assert re.search(message, told(file))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAVIGATION[:100], "before END OF HEADER"),
        (OBSERVATIONS_3, "no RINEX navigation file but RINEX observation"),
    ],
    ids=["cut", "observations"],
)
def test_file_without_its_header_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_files_joined_end_to_end_keep_their_own_systems(tmp_path):
    start = " 7 24  3  5 12  0  0.0"
    second = navigation_header(2.01, kind="GLONASS NAV DATA") + glonass(start)
    file = saved(tmp_path, navigation_header(2.11) + kepler(start) + second)
    assert [satellite_name(e.sat) for e in read_navigation(file).ephemerides] == ["G07", "R07"]
    assert not told(file)
