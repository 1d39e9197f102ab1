import math

import pytest

from models.coordinates import from_degrees
from models.errors import InputError
from models.formats.station_list import read_stations
from models.observations import StationInfo

POSITION_M = (6378100.125, -1234.567, 2000.5)
BELEM_M = from_degrees(-1.45, -48.4, 9.125)
ROW = "ABCD,6378100.125,-1234.567,2000.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "stations.csv").write_text(text, "utf-16")
        return read_stations(path)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "station,x,y,z\n" + ROW,
        "Ours\n\nZ (m);Estação;Note;X (m);Y (m)\nm;;;m;m\n2000,5;abcd;new;6378100,125;-1234,567",
        "station\tx_m\ty_m\tz_m\tantenna\nABCD00BRA\t6.378.100,125\t−1.234,567\t2 000,5\t\n",
        'station, x, y, z\n ABCD , "6,378,100.125", "-1,234.567", 2000.5\n',
    ],
)
def test_table_reads_alike_however_it_was_saved(read, text):
    assert read(text) == {"ABCD": StationInfo(POSITION_M)}


def test_antenna_keeps_its_spacing(read):
    stations = read(f"station,x,y,z,antenna\n{ROW.strip()},LEIAR20         LEIM\n")
    assert stations["ABCD"].antenna == "LEIAR20         LEIM"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROW + ROW.lower(), "line 3: ABCD is listed twice"),
        ("ABCD,6378100,1.234,0", "line 2: y '1.234' is ambiguous"),
        ("ABCD,6378100,125,1234,5,2000,5", "line 2: .*more cells than headings"),
        ("ABCD,6.3781E+06,0,0", "line 2: .*rounded"),
        ("ABCD,-1.4,-48.4,9.1", "line 2: ABCD is not on the Earth"),
        ("ABCD,6378100.1,nan,0", "line 2: y 'nan' is not a number"),
        ("ABCD,6378100.1,0", "line 2: z is missing"),
        ("Belem city,6378100.1,0,0", "line 2: .*four-character"),
        ("", "lists no stations"),
    ],
)
def test_fault_is_named(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("station,x,y,z\n" + rows)


@pytest.mark.parametrize(
    "text",
    [
        "station,lat,lon,h\nBELE,-1.45,-48.4,9.125",
        "Estação;Latitude (°);Longitude (°);Altura elipsoidal (m)\nBELE;−1,45;−48,4;9,125",
        "station;latitude;longitude;height\nBELE;1°27'00,0\"S;48º24'00\"O;9,125",
        'code,lat_deg,lon_deg,h_ellipsoid_m\nBELE,"1°27\'00,0""S","48 24 00 W","9,125"',
        "station,zone,east,north,height\nBELE,22S,789322.736,9839564.890,9.125",
        "station;Fuso;Hemisfério;UTM N (m);UTM E (m);h\nBELE;22;Sul;9.839.564,89;789.322,736;9,125",
        "station,lat,lon,zone,e,n,h,altitude\nBELE,-1.45,-48.4,22M,789322.74,9839564.89,9.125,34",
        "station,x,y,z,lat,lon,h,H,utm_x\nBELE,{:.4f},{:.4f},{:.4f},-1.4,-48,0,0,0".format(
            *BELEM_M
        ),
    ],
)
def test_every_form_of_a_position_gives_the_same_station(read, text):
    assert math.dist(read(text)["BELE"].position_m, BELEM_M) < 0.001


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,lat,lon\nBELE,-1.45,-48.4", "line 1: no column is headed height"),
        ("station,lat,lon,altitude\nBELE,-1.45,-48.4,34", "'altitude' may be above sea level"),
        ("station,lat,lon,altura,altitude\nBELE,-1.45,-48.4,2,34", "may be the antenna's"),
        ("station,east,north,h\nBELE,789322.7,9839564.9,9", "needs a column headed zone"),
        ("station,zone,e,n,h\nBELE,22,789322.7,9839564.9,9", "line 2: .*22S is south"),
        ("station,lat,lon,h,a,b,c\nBELE,-1,45,-48,40,9,1", "followed by '40'"),
        ("station;lat;min;lon;min;h\nBELE;-1;27;-48;24;9", "followed by '27'"),
        ("station;lat;ns;lon;ew;h\nBELE;1.45;S;48.4;W;9", "one cell, like 1.45S"),
        ("station,lat,lon,h\nBELE,-1.45E+00,-48.4,9", "rounded"),
        ("station,lat,lon,h\nBELE,-1,-48,1.100", "ambiguous"),
        ("station;lat;lon;h\nBELE;-1,45;-48,4;9.081", "ambiguous"),
        ("station,lat,lon,h,antenna height\nBELE,-1.45,-48.4,9.1,1.8", "reference point"),
        ("station,lat,lon,h,datum\nBELE,-1.45,-48.4,9.1,SAD69", "'SAD69' is not known"),
        ("station,lat,lon,zone,e,n,h\nBELE,-1.45,-48.4,22S,789300,9839564,9", "22.7. m from"),
    ],
)
def test_a_doubtful_position_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
