import gzip
import math
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from models.coordinates import local_axes, offset, to_geodetic
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.rinex_obs import ObservationReader
from models.formats.station_list import format_stations, read_station_list, read_stations
from models.frames.frame import Frame, from_year, realisation_at
from models.observations import StationInfo
from tests.models.formats.test_sinex import SINEX
from tests.vrs_server.survey.test_survey import TRUE_M, logs
from vrs_server.cli import stations
from vrs_server.survey.published import read_catalogue

MIXED = """\
station,x,y,z,frame,epoch
BRAZ,4115014.0000,-4550641.5000,-1741444.0000,IGS20,2024.5
SAVO,4870283.7570,-3864605.2800,-1418872.6230,SIRGAS2000,
BELE,4228139.0476,-4772752.0834,-155761.3808,sirgas 2000,"2000,4"
"""


def run(*arguments):
    result = CliRunner().invoke(stations.app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture
def bring(tmp_path):
    def bring(source, *options):
        if isinstance(source, str):
            (tmp_path / "in").write_text(source)
            source = tmp_path / "in"
        said = run("import", source, "--out", tmp_path / "out.csv", *options)
        return read_station_list(tmp_path / "out.csv"), said

    return bring


@pytest.mark.parametrize("grid", [True, False])
def test_esa_coordinates_land_on_the_rbmc_headers(data, bring, grid):
    options = ["--velocities", data / "frames/vemos2022.csv.gz"] * grid
    listed, said = bring(next(data.glob("frames/ESA*")), "--frame", "SIRGAS2000", *options)
    for code in ("BELE", "SAVO"):
        [file] = find_inputs(next(data.glob(f"rinex/rbmc-*/{code.lower()}*d.gz")))
        header_m = ObservationReader(file, {}).info.position_m
        assert math.dist(listed.stations[code].position_m, header_m) < 0.025
    assert ("SANT" in listed.stations) == grid
    assert "ALGO" not in listed.stations
    assert "no velocity" in said


def test_a_station_moves_by_its_own_velocity_in_the_frame_of_its_date(bring):
    listed, said = bring(SINEX, "--frame", "ITRF2014@2020")
    assert "IGS14, inferred" in said
    assert listed.common_frame() == Frame("ITRF2014", 2020.0)
    expected_m = -99.53, -6378201.0, 0.3
    assert listed.stations["ABCD"].position_m == pytest.approx(expected_m, abs=1e-4)
    # ITRF2005 is 2.3 mm from ITRF2014 in z at 2010, and 0.1 mm more each year.
    other, _ = bring(SINEX, "--frame", "ITRF2014@2020", "--from", "IGS05")
    assert other.stations["ABCD"].position_m[2] == pytest.approx(0.3033, abs=1e-4)


def test_the_realisation_in_force_is_the_one_that_the_igs_names_in_its_orbits(data):
    path = data / "orbits/IGS0OPSULT_20261811800_02D_15M_ORB.SP3.gz"
    named = gzip.decompress(path.read_bytes())[46:51].decode()
    assert realisation_at(from_year(2026.5)) == named == "IGc20"
    assert realisation_at(from_year(2026.0)) == "IGb20"


def test_a_mixed_list_is_refused_by_name_until_it_is_imported(tmp_path, bring):
    listed, _ = bring(MIXED, "--frame", "ITRF2000@2024.5")
    shift_m = np.subtract(listed.stations["BRAZ"].position_m, (4115014.0, -4550641.5, -1741444.0))
    np.testing.assert_allclose(shift_m, [0.014309, -0.014194, -0.056088], atol=6e-5)
    with pytest.raises(InputError, match=r"BRAZ in ITRF2020 at 2024\.5; SAVO, BELE in SIRGAS2000"):
        read_stations(tmp_path / "in")


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (SINEX, ["--frame", "SAD69"], "--frame: the frame 'SAD69' is not known"),
        (SINEX, ["--frame", "SIRGAS2000@2024"], r"is at epoch 2000\.4"),
        (SINEX.replace("VEL", "XXX"), ["--frame", "SIRGAS2000"], "ABCD: no velocity"),
        (SINEX.replace("17:344", "05:300"), ["--frame", "SIRGAS2000"], "before IGS05; give --from"),
        (SINEX.replace("ECCENTRICITY", "X"), ["--frame", "SIRGAS2000"], "ABCD: no eccentricity"),
        (MIXED.replace("2024.5", ""), ["--frame", "SIRGAS2000"], "line 2: .* need an epoch"),
        (MIXED, ["--frame", "SIRGAS2000", "--only", "ppte"], "has no PPTE"),
    ],
    ids=["frame", "epoch", "velocity", "date", "eccentricity", "undated", "absent"],
)
def test_what_cannot_be_converted_gets_a_message(tmp_path, bring, text, options, complaint):
    with pytest.raises(InputError, match=complaint):
        bring(text, *options)
    assert not (tmp_path / "out.csv").exists()


def test_the_dutch_survey_finds_the_listed_coordinates(data, tmp_path, bring):
    folder, out, sinex = data / "rinex/netherlands-2021-001", tmp_path / "nl.csv", tmp_path / "snx"
    inputs = *folder.glob("*.gz"), data / "antenna/ngs20_l1l2.atx.gz"
    said = run("survey", *inputs, "--hold", "delf", "--out", out, "--sinex", sinex)
    found = read_stations(out)
    for code, truth in read_stations(folder / "stations.csv").items():
        axes = local_axes(*to_geodetic(truth.position_m)[:2])
        east_m, north_m, up_m = axes @ np.subtract(found[code].position_m, truth.position_m)
        assert math.hypot(east_m, north_m) < 0.01
        assert abs(up_m) < 0.02
    [rovn] = [line for line in said.splitlines() if line.startswith("ROVN ")]
    assert float(rovn.split()[5]) < -30
    assert "one day only" in rovn
    with pytest.raises(InputError, match="undeclared; give --from"):
        bring(sinex, "--frame", "ITRF2020")
    assert bring(sinex, "--frame", "ITRF2020", "--from", "ITRF2020")[0].stations == found


def test_a_frame_given_for_the_held_stations_is_not_lent_to_unsurveyed_ones(tmp_path):
    listed, out = tmp_path / "stations.csv", tmp_path / "out.csv"
    listed.write_bytes(format_stations({c: StationInfo(m) for c, m in TRUE_M.items()}, None))
    options = "--stations", listed, "--hold", "HOME", "--frame", "SIRGAS2000", "--out", out
    run("survey", *logs(tmp_path, 6), *options)
    assert set(read_stations(out)) == {"HOME", "BASE"}


def test_a_list_is_updated_in_place_with_its_doubts_marked_and_a_report(tmp_path):
    listed, page, sinex = tmp_path / "stations.csv", tmp_path / "base.html", tmp_path / "snx"
    rough_m = TRUE_M | {"BASE": offset(TRUE_M["BASE"], 2.0, -1.0, 2.0)}
    listed.write_bytes(format_stations({c: StationInfo(m) for c, m in rough_m.items()}, None))
    listed.write_text(listed.read_text() + "# EAST is float: earlier\n# BASE is float: earlier\n")
    options = "--stations", listed, "--out", listed, "--sinex", sinex, "--report", page
    said = run("survey", *logs(tmp_path, 6), "--hold", "HOME", "--language", "pt", *options)
    [row] = [line.split() for line in said.splitlines() if line.startswith("BASE ")]
    assert row[2] == "fixed"
    assert list(map(float, row[3:6])) == pytest.approx([-2000, 1000, -2000], abs=20)
    assert math.dist(read_stations(listed)["BASE"].position_m, TRUE_M["BASE"]) < 0.02
    assert "# BASE is fixed with an uncalibrated antenna" in listed.read_text()
    assert [line for line in listed.read_text().splitlines() if "earlier" in line] == [
        "# EAST is float: earlier"
    ]
    assert "* BASE is fixed with an uncalibrated antenna" in sinex.read_text()
    assert "BASE" in read_catalogue(sinex, "SIRGAS2000").points
    assert "Estações de referência" in page.read_text("utf-8")


def test_too_little_data_writes_the_report_and_no_coordinates(tmp_path):
    out, page = tmp_path / "out.csv", tmp_path / "base.html"
    with pytest.raises(InputError, match=r"BASE: too little data: 2 minutes .* about \d+ more"):
        run("survey", *logs(tmp_path, 2), "--hold", "HOME", "--out", out, "--report", page)
    assert page.exists()
    assert not out.exists()


def test_a_part_of_a_file_is_surveyed_and_missing_calibrations_are_named(data):
    folder = data / "rinex/netherlands-2021-001"
    files = [folder / name for name in ("rovn0010.21d.gz", "wsra0010.21d.gz", "zegv0010.21d.gz")]
    options = "--hold", "WSRA,ZEGV", "--stations", folder / "stations.csv"
    times = "--start", "2021-01-01T00:10", "--end", "2021-01-01T00:50"
    said = run("survey", *files, folder / "brdc0010.21n.gz", *options, *times)
    assert re.search(r"Start, GPS time +2021-01-01 00:10:00\n +End, GPS time .* 00:50:00", said)
    assert "only 0 of 1 baselines can be formed" in said
