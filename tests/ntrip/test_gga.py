from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from ntrip.gga import Gga, GgaScanner, format_gga, parse_gga
from tests.ntrip.wire import GGA, cuts, sentence, soup, split

BRASILIA = Gga(-15.75, -47.875, 1087.5, 1, 9)
NOON = datetime(2025, 3, 1, 12, 0, 5, 250_000, tzinfo=UTC)


def edited(old, new):
    assert old in GGA
    return sentence(GGA[1:-5].replace(old, new))


def with_checksum(value):
    """The same position, with a station id chosen to give this checksum."""
    ids = (bytes([a, b]) for a in range(48, 123) for b in range(48, 123))
    lines = (sentence(GGA[1:-5] + station) for station in ids)
    return next(line for line in lines if line.endswith(b"*%02X\r\n" % value))


ACCEPTED = {
    "plain": GGA,
    "any talker": edited(b"GPGGA", b"GNGGA"),
    "over 82 characters": edited(b"1545.000", b"1545." + b"0" * 30),
    "no decimals": edited(b"1545.000", b"1545"),
    "no leading zero": edited(b"04752", b"4752"),
    "last two fields missing": edited(b"M,,", b"M"),
    "constant time": edited(b"101500.00", b"000001"),
    "no time": edited(b"101500.00", b""),
    "absurd HDOP": edited(b"0.9", b"99.99"),
    "lower-case checksum": with_checksum(0x4E).replace(b"*4E", b"*4e"),
    "one-digit checksum": with_checksum(0x07).replace(b"*07", b"*7"),
    "no checksum": GGA[:-5] + b"\r\n",
    "no line end": GGA[:-2],
    "decimal commas": sentence(GGA[1:-5].replace(b".", b",")),
    "commas in the angles only": edited(b"1545.000,S,04752.500", b"1545,000,S,04752,500"),
    "commas in the heights only": edited(b"0.9,1100.0,M,-12.5", b"0,9,1100,0,M,-12,5"),
    "a comma in HDOP only": edited(b"0.9", b"0,9"),
    "a comma in the altitude only": edited(b"1100.0", b"1100,0"),
    "a comma in the time only": edited(b"101500.00", b"101500,00"),
    "spaces round the fields": sentence(GGA[1:-5].replace(b",", b" , ")),
    "spaces after the degrees": edited(b"1545.000,S,04752", b"15 45.000,S, 47 52"),
    "a space after the sign": edited(b"-12.5", b"- 12.5"),
    "a space before the checksum": GGA.replace(b"*", b"* "),
    "late header prefix": b"Ntrip-GGA: " + GGA,
}
IGNORED = {
    "wrong checksum": GGA.replace(b"1545", b"1546"),
    "all fields empty": sentence(b"GPGGA" + b"," * 14),
    "no fix": edited(b"W,1,", b"W,0,"),
    "null island": edited(b"1545.000,S,04752.500", b"0000.000,S,00000.000"),
    "beyond the pole": edited(b"1545", b"9045"),
    "beyond the date line": edited(b"04752", b"18052"),
    "75 minutes": edited(b"1545", b"1575"),
    "signed latitude": edited(b"1545", b"-1545"),
    "no hemisphere": edited(b",S,", b",,"),
    "wrong hemisphere": edited(b",S,", b",W,"),
    "nan latitude": edited(b"1545.000", b"nan"),
    "cut short": b"$GPGGA,101500.00,1545.000,S,047\r\n",
    "another sentence": edited(b"GPGGA", b"GPGNS"),
}


@pytest.mark.parametrize("form", ACCEPTED)
def test_accepted(form):
    assert parse_gga(ACCEPTED[form]) == BRASILIA
    assert GgaScanner().feed(ACCEPTED[form]) == [BRASILIA]


@pytest.mark.parametrize("form", IGNORED)
def test_ignored(form):
    assert parse_gga(IGNORED[form]) is None


@pytest.mark.parametrize("form", IGNORED)
def test_scanner_names_what_it_cannot_read_but_not_a_rover_without_a_fix(form):
    scanner = GgaScanner()
    assert scanner.feed(IGNORED[form]) == []
    is_readable = form in ("all fields empty", "no fix", "null island", "another sentence")
    assert (scanner.unreadable is None) == is_readable


def test_minutes_padded_with_a_space():
    assert parse_gga(edited(b"1545.000", b"15 6.000")).lat_deg == pytest.approx(-15.1)


@pytest.mark.parametrize(
    ("heights", "height_m"),
    [
        (b"0.9,400,M,1212", None),
        (b"0.9,400,M,-110.1", None),
        (b"0.9,400,M,-106", 294.0),
        (b"0.9,400,M,x", None),
        (b"1,400,5,M,0", None),
    ],
)
def test_height_in_doubt_is_left_to_the_stations(heights, height_m):
    gga = parse_gga(edited(b"0.9,1100.0,M,-12.5", heights))
    assert (gga.lat_deg, gga.height_m) == (-15.75, height_m)


def test_minutes_rounded_up_to_sixty_are_the_next_degree():
    assert parse_gga(edited(b"1545.000", b"1560.00")).lat_deg == -16.0


@pytest.mark.parametrize("altitude", [b"inf", b"400000", b"0"])
def test_useless_height_leaves_the_position_usable(altitude):
    gga = parse_gga(edited(b"1100.0", altitude))
    assert (gga.lat_deg, gga.height_m) == (-15.75, None)


def test_sentence_past_the_length_limit_is_skipped():
    long = edited(b"1545.000", b"1645." + b"0" * 300)
    assert [gga.lat_deg for gga in GgaScanner().feed(long + GGA)] == [-15.75]
    assert [gga.lat_deg for gga in GgaScanner(400).feed(long)] == [-16.75]


def test_absent_separation_counts_as_zero():
    assert parse_gga(edited(b"-12.5,M,,", b",M")).height_m == 1100.0
    assert parse_gga(edited(b",M,-12.5,M,,", b"")).height_m == 1100.0


def test_empty_altitude_and_satellite_count_are_unknown():
    assert parse_gga(edited(b"09,0.9,1100.0", b",,")) == Gga(-15.75, -47.875, None, 1, None)


@given(cuts)
def test_scanner_finds_the_same_positions_however_the_stream_is_split(at):
    stream = GGA + sentence(b"GPRMC,1,A") + b"\xb5b$\x00" + GGA[:30] + GGA[:-2] + GGA
    scanner = GgaScanner()
    assert [gga for piece in split(stream, at) for gga in scanner.feed(piece)] == [BRASILIA] * 3


@given(st.integers(1, 14), soup(b"9" * 40, b"-", b".", b"e9", b"nan", b"N", b"1", b","))
def test_garbage_in_a_field_never_gives_an_impossible_position(index, garbage):
    fields = GGA[1:-5].split(b",")
    fields[index] = garbage
    if gga := parse_gga(sentence(b",".join(fields))):
        assert abs(gga.lat_deg) <= 90
        assert abs(gga.lon_deg) <= 180
        assert abs(gga.height_m or 0) <= 1e5


@given(st.floats(-90, 90), st.floats(-179.99, 179.99), st.floats(-400, 9000))
def test_pynmeagps_reads_what_we_write(lat_deg, lon_deg, height_m):
    line = format_gga(lat_deg, lon_deg, height_m, NOON)
    message = NMEAReader.parse(line)
    assert (message.lat, message.lon) == pytest.approx((lat_deg, lon_deg), abs=1e-8)
    assert message.alt + message.sep == pytest.approx(height_m, abs=1e-3)
    assert len(line) <= 82


@given(st.floats(-90, -0.001), st.floats(-179.99, 179.99), st.none() | st.floats(1, 9000))
def test_we_read_what_pynmeagps_writes_for_us(lat_deg, lon_deg, height_m):
    gga = parse_gga(format_gga(lat_deg, lon_deg, height_m, NOON))
    assert (gga.lat_deg, gga.lon_deg) == pytest.approx((lat_deg, lon_deg), abs=1e-8)
    assert gga.height_m == pytest.approx(height_m, abs=1e-3)


def test_written_minutes_carry_and_time_is_utc():
    local = NOON.astimezone(timezone(timedelta(hours=-3)))
    line = format_gga(-22.99999999999, 313.5, 0.0, local, quality=4)
    assert line == sentence(
        b"GPGGA,120005.25,2300.0000000,S,04630.0000000,W,4,12,1.0,0.000,M,0.0,M,,"
    )
