import re
from xml.etree import ElementTree

import pytest
from pyproj import Proj

from models.coordinates import from_degrees
from tests.placements import placement
from vrs_server.survey.report import report_html, report_lines
from vrs_server.survey.result import Remark, Status


def rows(placed, language="en"):
    """The cells of the text's rows, by label. Those of the shift follow the coordinates'."""
    found = {}
    for line in report_lines(placed, language):
        label, *cells = re.split(r"\s{3,}", line.strip())
        found.setdefault(label, []).extend(cells)
    return found


def test_the_mark_the_antenna_and_the_shift_are_in_their_columns():
    found, (east_m, north_m) = rows(placement()), Proj("EPSG:31982")(-48.4, -1.45)
    assert found["Latitude"] == ["1°27'00.00000\" S"] * 2
    assert found["Longitude"] == ["48°24'00.00000\" W"] * 2
    assert found["Ellipsoidal height, m"] == ["20.000", "21.500", "23.500", "-2.000"]
    for label, true_m in (("UTM 22S easting, m", east_m), ("UTM 22S northing, m", north_m)):
        mark_m, arp_m, rough_m, shift_m = map(float, found[label])
        assert [mark_m, arp_m, rough_m + shift_m] == pytest.approx([true_m] * 3, abs=0.001)
    assert "Coordinates in SIRGAS2000, epoch 2000.4" in found
    assert found["Reference stations"] == ["BELE (8.3 km), PASM (141.0 km)"]
    page = report_html([placement()]).replace("&nbsp;", " ")
    assert all(f">{cell}<" in page for cells in found.values() for cell in cells)


def test_portuguese_has_decimal_commas_and_seconds_never_round_to_60():
    placed = placement(arp_m=from_degrees(-0.5 + 1e-10, -49 + 1e-10, 21.5))
    found = rows(placed, "pt")
    assert found["Latitude"][1] == "0°30'00,00000\" S"
    assert found["Longitude"][1] == "49°00'00,00000\" O"
    assert "O GLONASS não foi usado." in found
    assert report_lines(placed, "pt")[0] == (
        "OBRA: Solução fixa. Incerteza a 95 %: 0,015 m na horizontal, 0,024 m na altitude."
    )


def test_an_insufficient_result_shows_no_coordinates_and_says_how_long_to_observe():
    page = report_html([placement(status=Status.INSUFFICIENT, more_s=4500.0)])
    assert "Observe for about 1 h 15 min more" in page
    assert not re.search("Latitude|UTM|ECEF", page)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"status": Status.FLOAT}, "were not fixed"),
        ({"calibrated": False}, "No calibration"),
        ({"rough_arp_m": from_degrees(-1.46, -48.4, 21.5)}, "no shift"),
        ({"frame": None}, "declare no frame"),
        ({"eccentricity_m": None}, "mark is not shown"),
        ({"eccentricity_m": (0.0, 0.0, 0.0)}, "given as zero"),
    ],
)
def test_each_doubt_is_told_only_when_it_applies(change, words):
    assert words in report_html([placement(**change)])
    assert words not in report_html([placement()])


def test_what_a_file_says_stays_text_and_the_page_loads_nothing():
    odd = "A & <b>B"
    page = report_html([placement(name=odd, antenna=odd, remarks=(Remark(odd),))], "pt")
    assert page.count("A &amp; &lt;b&gt;B") == 4
    assert not re.search(r"src=|href=|url\(|<script", page)


def test_the_plot_shows_when_the_ambiguities_were_fixed_and_the_uncertainty_then():
    plot = ElementTree.fromstring(re.search("<svg.*</svg>", report_html([placement()]))[0])
    panel = plot.find("g")
    labels = {text.text: text.attrib for text in panel.iter("text")}
    assert float(panel.find("rect").get("x")) / float(labels["20"]["x"]) == pytest.approx(8 / 20)
    last_y = float(panel.find("polyline").get("points").split(",")[-1])
    assert float(labels["10 cm"]["y"]) < last_y < float(labels["1 cm"]["y"]) - 3.5
