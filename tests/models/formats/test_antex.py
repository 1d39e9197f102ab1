import re

import numpy as np
import pytest

from models.antenna import find_calibration
from models.errors import InputError
from models.formats.antex import read_antex
from tests.models.formats.samples import ANTEX, antenna, antex, saved, told


def test_type_mean_is_preferred_and_satellites_are_left_out(tmp_path):
    text = antex(
        antenna("BLOCK IIF", {"G01": (0, 0, 1500)}, serial="G01"),
        antenna("BOTH", {"G01": (0, 0, 61)}, serial="1234"),
        antenna("BOTH", {"G01": (0, 0, 60)}),
        antenna("BOTH", {"G01": (0, 0, 62)}, serial="5678"),
        antenna("SINGLE", {"G 1": (0, 0, 70)}, serial="1234"),
    )
    table = read_antex(saved(tmp_path, text.replace("\n", "\r\n")))
    heights_m = {name: found.pattern.offsets_m[0, 2] for name, found in table.items()}
    assert heights_m == {"BOTH            NONE": 0.06, "SINGLE          NONE": 0.07}


@pytest.mark.parametrize(
    ("text", "message", "is_kept"),
    [
        (ANTEX[:-100], "line 4: THE FILE ENDS EARLY .the antenna is cut short", False),
        (ANTEX + " " * 60 + "START", "line 16: THE FILE ENDS EARLY", True),
        (ANTEX.replace("60.00", "6o.00"), "line 9: '6o.00'.*MADEUP NONE is left out", False),
        (ANTEX.replace("   360.0", "   350.0"), "line 13: azimuth.*from its NOAZI row", True),
        (ANTEX.replace("    2.00\n", "\n"), "line 10: expected 3 values", False),
    ],
    ids=lambda value: "" if "\n" in str(value) else str(value),
)
def test_fault_is_told_by_the_time_the_antenna_is_found(tmp_path, text, message, is_kept):
    file = saved(tmp_path, text)
    assert bool(find_calibration(read_antex(file), "MADEUP")) == is_kept
    assert re.search(message, told(file))


@pytest.mark.parametrize(
    ("text", "message"),
    [(antex(kind="R"), "relative calibrations"), (antex(), "no receiver antennas")],
    ids=["relative", "empty"],
)
def test_useless_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_antex(saved(tmp_path, text))


def test_noazi_row_serves_a_band_that_has_no_others(tmp_path):
    rows_mm = [(0, 5, 6), (0, 1, 2), (0, 9, 9), (0, 1, 2)]
    text = antex(antenna("PATCH", {"G01": (0, 0, 70), "G02": (0, 0, 60)}, rows_mm=rows_mm))
    file = saved(tmp_path, re.sub(r"(?m)^ +\d+\.0 +0\.00.*\n", "", text, count=3))
    first_mm, second_mm = 1e3 * find_calibration(read_antex(file), "PATCH").pattern.variations_m
    np.testing.assert_allclose(first_mm, [rows_mm[0]] * 3)
    np.testing.assert_allclose(second_mm, rows_mm[1:])
    assert not told(file)


def test_damaged_radome_is_not_replaced_by_the_bare_antenna(tmp_path):
    domed = antenna("MADEUP          DOME", {"G01": (0, 0, 55)}).replace("55.00", "5x.00")
    table = read_antex(saved(tmp_path, ANTEX + domed))
    assert find_calibration(table, "MADEUP DOME") is None
    assert find_calibration(table, "MADEUP SCIS").name == "MADEUP          NONE"
