import datetime as dt

import numpy as np
import pytest

from models import gpstime
from models.errors import InputError
from models.formats.ionex import read_ionex
from tests.models.formats.samples import IONEX, ionex, ionex_map, record, saved, told


def test_regional_maps_with_producers_quirks(tmp_path):
    rows = [[10001, 10002, 9999], [4, 5, 6]]
    text = ionex(
        ionex_map(22, rows),
        ionex_map(22, [[7] * 3] * 2, kind="RMS"),
        ionex_map(24, rows, before_second_row=record("    -2", "EXPONENT")),
        ionex_map(24, [[8] * 3] * 2, kind="HEIGHT"),
    )
    maps = read_ionex(saved(tmp_path, text.replace("\n", "\r\n")))
    midnight_s = gpstime.from_date(dt.date(2024, 3, 6)) + 18
    assert maps.times_s.tolist() == [midnight_s - 7200, midnight_s]
    assert (maps.lats_deg.tolist(), maps.lons_deg.tolist()) == ([-2.5, 0], [-60, -55, -50])
    assert (maps.shell_height_m, maps.earth_radius_m) == (450e3, 6371e3)
    north = [1000.1, 1000.2, np.nan]
    np.testing.assert_allclose(maps.tecu, [[[0.4, 0.5, 0.6], north], [[0.04, 0.05, 0.06], north]])


def test_every_cut_before_the_last_map_ends_is_noticed(tmp_path):
    for end in range(81, IONEX.rindex("TEC MAP"), 7):
        file = saved(tmp_path, IONEX[:end])
        if end < IONEX.index("END OF TEC MAP") + len("END OF TEC MAP"):
            with pytest.raises(InputError, match="sample, line"):
                read_ionex(file)
        else:
            assert len(read_ionex(file).times_s) == 1
            assert "THE FILE ENDS EARLY" in told(file)


def test_maps_after_a_damaged_exponent_are_left_out(tmp_path):
    rows, exponent = [[1, 2, 3]] * 2, record("    -2", "EXPONENT").replace("XP", "~~")
    maps = ionex_map(0, rows), ionex_map(1, rows, before_second_row=exponent), ionex_map(2, rows)
    assert len(read_ionex(file := saved(tmp_path, ionex(*maps))).times_s) == 1
    assert "the exponent of its values is not known" in told(file)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  105", "  1x5", "line 13: '1x5'"),
        ("  105", " 105", "line 13: .*columns of 5"),
        ("    -2.5 -60.0", "    -5.0 -60.0", "line 12: .*grid"),
        ("450.0 450.0", "200.0 800.0", "several heights"),
        ("     5     2", "     5     0", "none in order of time"),
    ],
)
def test_file_with_a_fault_in_every_map_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_ionex(saved(tmp_path, IONEX.replace(old, new)))
