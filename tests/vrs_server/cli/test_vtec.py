import json

import pytest
from typer.testing import CliRunner

from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.ionex import read_ionex
from models.formats.ionex_writer import write_ionex
from tests.models.ionosphere.skies import START_S, day, error_tecu
from vrs_server.cli.vtec import app


def vtec(command):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/README").write_text("Not a map")
    for number in range(6):
        write_ionex(tmp_path / f"maps/{number}.24i", day(number), "")


def test_train_then_forecast(tmp_path):
    said = vtec("train maps --out model --issued 2024-03-05")
    assert "2024-03-05 00:00:00 to 2024-03-08 00:00:00 UTC" in said
    vtec("forecast model --out next.24i --interval-min 60")
    maps = read_ionex(*find_inputs(tmp_path / "next.24i"))
    assert (len(maps.times_s), maps.times_s[0]) == (73, START_S + 4 * 86_400)
    assert error_tecu(maps) < 0.3


def test_evaluate_prints_only_json():
    scores = json.loads(vtec("evaluate maps --json"))
    assert list(scores) == ["persistence", "base", "default"]
    assert scores["persistence"] == {"rms_tecu": 0, "gradient_rms_tecu": 0}
    assert 0 < scores["base"]["rms_tecu"] < 0.5


@pytest.mark.parametrize(
    ("arguments", "labels"),
    [("maps", ["22:00 UTC", "2024-03, all hours"]), ("maps --time 2024-03-02T17:00", ["Recife"])],
)
def test_map(tmp_path, arguments, labels):
    vtec(f"map {arguments} --out picture.svg")
    picture = (tmp_path / "picture.svg").read_text()
    assert all(label in picture for label in labels)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train maps/README --out model", "is no IONEX file"),
        ("train nowhere --out model", "cannot be read"),
        ("train maps --out maps/1.24i", "one of the inputs"),
        ("train maps --out model --previous maps/1.24i", "is no VTEC model"),
        ("train maps --out model --region 15 -40 -85 -30", "south < north"),
        ("evaluate maps/0.24i maps/1.24i maps/2.24i maps/3.24i", "six days"),
        ("map maps --out picture.txt", "must end in"),
        ("map maps --out picture.png --time 2020-01-01", "for 2020-01-01.* maps run from 20"),
    ],
)
def test_bad_input_is_named(command, message):
    with pytest.raises(InputError, match=message):
        vtec(command)
