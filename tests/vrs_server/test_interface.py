"""The public Python interface."""

import datetime as dt
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vrs_server
from models import gpstime
from tests.recorded import Studio
from tests.simulated import HOME_M, START_S, decoded, east_of_home, log_of, seconds
from vrs_server.cli import app
from vrs_server.simulation.world import Receiver, World

PAGE = (Path(__file__).parents[2] / "docs/reference.md").read_text("utf-8")


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "ppte.rtcm3"
    path.write_bytes(log_of(Receiver(World(START_S), "PPTE", HOME_M), seconds(12)))
    return path


def test_the_documented_example_runs(log, monkeypatch, capsys):
    [example] = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    monkeypatch.chdir(log.parent)
    exec(example, {})
    lines = capsys.readouterr().out.splitlines()
    assert len(example.splitlines()) <= 10
    assert lines[::2] == [f"2025-03-12 06:10:{s:02d} PPTE forecast" for s in (0, 5, 10)]
    assert "G0" in lines[1]


def test_every_public_name_and_field_is_documented():
    names = {*vrs_server.__all__, *vrs_server.Observations.__dataclass_fields__}
    assert names - set(re.findall(r"`(\w+)", PAGE)) == set()


def test_the_arrays_are_what_replay_writes(log):
    position_m, out = east_of_home(30), log.with_name("vrs.rtcm3")
    arguments = ["replay", log, "--xyz", *position_m, "--out", out]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    epochs = list(vrs_server.virtual_epochs(log, np.array(position_m)))
    for ours, written in zip(epochs, decoded(out.read_bytes()), strict=True):
        for name in ("code_m", "phase_m", "rate_m_s"):
            assert getattr(ours, name) == pytest.approx(written.cells[name], abs=1e-3)
    assert (len(epochs), epochs[-1].lock_s.max()) == (12, 11)
    assert set(epochs[0].frequency_hz[np.char.startswith(epochs[0].satellites, "G")]) == {
        1575.42e6, 1227.6e6, 1176.45e6
    }  # fmt: skip


def test_a_span_is_gps_time_unless_it_has_a_zone(log):
    start = gpstime.to_calendar(START_S + 4)
    end = dt.datetime(2025, 3, 12, 3, 9, 48, tzinfo=dt.timezone(dt.timedelta(hours=-3)))
    epochs = list(vrs_server.virtual_epochs([log], HOME_M, start=start, end=end))
    assert [epoch.time.second for epoch in epochs] == [4, 5, 6]
    assert epochs[0].lock_s.max() == 0


async def test_a_recording_is_an_input_too(tmp_path):
    studio = Studio(tmp_path)
    async with studio.running():
        studio.play(seconds(5))
    assert [e.master for e in vrs_server.virtual_epochs(tmp_path, east_of_home(5))] == ["HOME"] * 5
    for end in ({"start": START_S + 600}, {"end": START_S - 300}):
        span = {name: gpstime.to_calendar(time_s) for name, time_s in end.items()}
        with pytest.raises(vrs_server.InputError, match=r"about \S+ 06:10:00 to \S+ 06:10:0[34]"):
            list(vrs_server.virtual_epochs(tmp_path, HOME_M, **span))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"position_m": (-22.25, -51.1, 450.0)}, "give ECEF metres"),
        ({"position_m": east_of_home(350)}, "350 km from the nearest station"),
        ({"inputs": []}, "give observation files"),
        ({"inputs": "absent.rnx"}, "absent.rnx"),
        ({"interval_s": 0.5}, "whole number"),
        ({"start": dt.datetime(2030, 1, 1)}, "no epoch fits"),
    ],
)
def test_bad_input_is_named(log, change, cause):
    with pytest.raises(vrs_server.InputError, match=cause):
        list(vrs_server.virtual_epochs(**{"inputs": log, "position_m": HOME_M} | change))


def test_importing_the_package_loads_no_engine():
    code = "import sys, vrs_server; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
