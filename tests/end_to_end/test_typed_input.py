"""Positions and inputs as surveyors give them, and the warnings of a doubtful result."""

import math
import os
import re
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest

import vrs_server
from models.coordinates import from_degrees
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.rinex_obs import ObservationReader
from ntrip.rtcm import Framer, message_type
from tests.simulated import START_S, log_of, seconds
from vrs_server.cli import app
from vrs_server.simulation.world import Receiver, World

BELE_M, WANTED_M = from_degrees(-1.4, -48.45, 9.0), from_degrees(-1.45, -48.4, 10.0)
HERE = "--llh", "-1.45", "-48.4", "10"


def stream_of(code, position_m, antenna=None):
    receiver = Receiver(World(START_S), code, position_m)
    if antenna:
        receiver.info = replace(receiver.info, antenna=antenna)
    return log_of(receiver, seconds(6, step_s=30))


@pytest.fixture(scope="module")
def stream():
    return stream_of("BELE", BELE_M)


@pytest.fixture
def log(stream, tmp_path):
    (tmp_path / "day").mkdir()
    (path := tmp_path / "day/bele.log").write_bytes(stream)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "vrs.rnx"


def warnings_in(summary):
    return re.findall("^warning: (.*)", summary, re.MULTILINE)


def comments_in(path):
    return " ".join(
        line[:60].strip() for line in path.read_text().splitlines() if "COMMENT" in line
    )


@pytest.mark.parametrize(
    "words",
    [
        ("--llh", "−1,45", "−48,40", "10,0"),
        ("--llh", "1°27'00,0\"S", "48º24'00\"O", "10"),
        ("--llh", "-1 27 00", "48:24:00W", "10m"),
        ("--utm", "22S", "789322,736", "9.839.564,890", "10"),
        ("--xyz", *(f"{each:.3f}".replace(".", ",") for each in WANTED_M)),
    ],
)
def test_every_form_of_a_position_gives_the_same_station(cli, log, out, words):
    assert warnings_in(cli("replay", log, *words, "--out", out)) == []
    assert math.dist(ObservationReader(*find_inputs(out), {}).info.position_m, WANTED_M) < 0.001
    table = cli("troposphere", *words, "--time", "2025-03-12T06:00")
    assert table.startswith("-1.45°, -48.4°, 10 m")


def test_python_takes_the_same_forms():
    assert math.dist(vrs_server.from_degrees("1°27'S", "48,4 O", 10), WANTED_M) < 0.001
    assert math.dist(vrs_server.from_utm("22S", 789322.736, 9839564.890, 10), WANTED_M) < 0.001


@pytest.mark.parametrize("name", ["vrs.rnx", "vrs.25o"])
def test_the_summary_and_the_header_open_with_what_to_check(cli, log, tmp_path, name):
    words = "--llh", "-1.45", "-48.4", "4500", "--marker", "São Brás 1", "--out", tmp_path / name
    opening = cli("replay", log, *words).partition("\n\n")[0].splitlines()
    assert opening[:6] == [
        "Position: 1°27'00.0000\"S 48°24'00.0000\"W, height 4500.000 m",
        "  or -1.450000000 -48.400000000; the height is ellipsoidal",
        "  or UTM 22S 789322.736 9839564.890",
        "Master: BELE (6)",
        "Distance: 9.0 km to BELE",
        "Mode: forecast (6)",
    ]
    assert opening[6].startswith("Expected error: ")
    assert opening[7].startswith("warning: the height of 4500 m is 4491 m above BELE")
    for line in opening:
        assert line.strip().replace("°", "d") in comments_in(tmp_path / name)
    assert ObservationReader(*find_inputs(tmp_path / name), {}).marker == "Sao Bras 1"


def test_the_expected_error_is_that_of_the_epochs(cli, log, out):
    errors_m = sorted(each.expected_error_m for each in vrs_server.virtual_epochs(log, WANTED_M))
    told_cm = re.search("Expected error: (.*?) cm", cli("replay", log, *HERE, "--out", out))[1]
    assert float(told_cm) == pytest.approx(50 * (errors_m[2] + errors_m[3]), abs=0.051)


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (
            ("--llh", "1.25", "-48.4", "10"),
            r"293 km from its master.*south \(negative\)\? .* 17 km",
        ),
        (("--llh", "-2.5", "-48.4", "10"), "122 km from its master, BELE; so far"),
        (("--llh", "-1.45", "-48.4", "-400"), "409 m below BELE"),
        ((*HERE, "--interval", "1"), "interval of 1 s .* are 30 s apart"),
        ((*HERE, "--interval", "20"), "interval of 20 s .* are 60 s apart"),
        ((*HERE, "--end", "2025-03-12T10:00"), "stop at 2025-03-12 06:12:30 GPS time: 3.8 h"),
        ((*HERE, "--start", "2025-03-12T06:00"), "begin at 2025-03-12 06:10:00 GPS time: 10 min"),
        ((*HERE, "--rinex-version", "2.11"), "BeiDou: RINEX 2.11 cannot hold"),
        ((*HERE, "--interval", "60", "--end", "2025-03-12T06:12:59"), None),
        (("--llh", "-1.9", "-48.4", "500", "--start", "2025-03-12T06:09:45"), None),
    ],
)
def test_a_doubtful_request_gets_its_one_warning(cli, log, out, words, warning):
    told = warnings_in(cli("replay", log, *words, "--out", out))
    assert [bool(re.search(warning, each)) for each in told] == [True] * bool(warning), told


def test_systems_without_orbits_are_named_in_python_too(cli, stream, log, out):
    lost = {1020, 1042, 1045, 1046}
    log.write_bytes(b"".join(f for f in Framer().feed(stream) if message_type(f) not in lost))
    [warning] = warnings_in(cli("replay", log, *HERE, "--out", out))
    assert "GLONASS, Galileo, BeiDou: the inputs hold no orbits" in warning
    with pytest.warns(UserWarning, match="GLONASS, Galileo, BeiDou"):
        list(vrs_server.virtual_epochs(log.parent, WANTED_M))
    with pytest.warns(UserWarning, match="should the latitude be south"):
        next(vrs_server.virtual_epochs(log, from_degrees(1.25, -48.4, 10)))


def test_a_gap_is_told(cli, log, out):
    receiver = Receiver(World(START_S), "BELE", BELE_M)
    log.write_bytes(log_of(receiver, [START_S + each for each in (0, 30, 60, 660, 690)]))
    [warning] = warnings_in(cli("replay", log, *HERE, "--out", out))
    assert warning == "the epochs have a gap of 10 min after 2025-03-12 06:11:00"


def test_baselines_lost_to_unlike_antennas_are_counted(cli, log, out, capsys):
    for code, lon_deg in (("EAST", -48.1), ("WEST", -48.8)):
        other = stream_of(code, from_degrees(-1.6, lon_deg, 9.0), "LEIAR10         NONE")
        log.with_name(f"{code}.log").write_bytes(other)
    [warning] = warnings_in(cli("replay", log.parent, *HERE, "--out", out))
    assert re.match(r"only 1 of 3 baselines .* add an ANTEX file.* EAST \(LEIAR10 NONE\)", warning)
    with pytest.raises(InputError, match=r"judged.* data runs from .* 06:10:00 to .* 06:12:30"):
        cli("validate", log.parent)
    assert warning in capsys.readouterr().err


def test_a_rovers_file_among_the_stations_is_suspected(cli, log, out):
    log.with_name("mine.log").write_bytes(stream_of("MINE", from_degrees(-1.45, -48.4, 13)))
    summary = cli("replay", log.parent, *HERE, "--out", out, "--mode", "forecast")
    assert re.match("the master MINE is 3 m .*mine.log is your rover's", *warnings_in(summary))


def test_a_file_that_ends_early_is_told_first_and_last(cli, log, out, capsys):
    cli("replay", log, *HERE, "--out", out)
    (cut := out.with_name("cut.rnx")).write_bytes(
        out.read_bytes().replace(b"Virtual", b"Real   ")[:-900]
    )
    orbits = log.with_name("orbits")
    frames = Framer().feed(log.read_bytes())
    orbits.write_bytes(b"".join(f for f in frames if message_type(f) in (1019, 1020, 1042, 1046)))
    words = "replay", cut, orbits, "--llh", "1", "-48.4", "10", "--out", out
    app(list(map(str, words)), standalone_mode=False)
    summary, errors = capsys.readouterr()
    assert re.match(r".*cut.rnx, line \d+: THE FILE ENDS EARLY", warnings_in(summary)[0])
    assert warnings_in(errors)[0] == warnings_in(summary)[0]
    assert "THE FILE ENDS EARLY" in comments_in(out)


def test_a_folder_gives_its_data_but_not_earlier_results(cli, log):
    folder = log.parent
    (folder / "report.pdf").write_bytes(b"%PDF-1.4")
    (folder / "list.csv").write_text("station,lat,lon,h\nBELE,-1.4,-48.45,9.0\n")
    with zipfile.ZipFile(folder / "notes.docx", "w") as document:
        document.writestr("word/document.xml", "<notes/>")
    listed = "--stations", folder / "list.csv"
    for _ in range(2):
        summary = cli("replay", folder, log, *HERE, *listed, "--out", folder / "a.rtcm3")
        assert warnings_in(summary) == []
    assert "Passed over, with no GNSS data: notes.docx, report.pdf" in summary
    cli("replay", folder, *HERE, "--out", folder / "b.rnx")
    summary = cli("replay", folder, *HERE, "--out", folder / "c.rnx")
    assert "Master: BELE (6)" in summary
    assert [each.split(": ")[1][:20] for each in warnings_in(summary)] == [
        *["is a virtual station"] * 2,
        "is not used; for a s",
    ]
    station = log.rename(folder / "bele.rtcm3")
    with pytest.raises(InputError, match="that is one of the inputs"):
        cli("replay", folder, *HERE, "--out", station)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((*HERE, "--start", "2025-03-13"), "data runs from 2025-03-12 06:10:00 to .* 06:12:30 GPS"),
        ((*HERE, "--end", "2025-03-11"), "data runs from 2025-03-12 06:10:00 to .* 06:12:30 GPS"),
        ((*HERE, "--interval", "3600"), "no epoch fits --interval 3600"),
        (("--llh", "-1.45", "48.4", "10"), "48°24'00.0000\"E is .* longitude be west"),
        (("--llh", "-48.4", "-1.45", "10"), "swapped"),
        (("--utm", "23S", "789322", "9839564", "10"), "should the zone be 22S"),
        (("--utm", "22", "789322", "9839564", "10"), "--utm: .*22S is south"),
        (("--llh", "-1.45", "-48.4", "4,500"), "--llh: .*write 4500 or 4,5000"),
        ((*HERE, "--xyz", *WANTED_M), "give the position once"),
        ((*HERE, "--marker", "点"), "--marker: give 1 to 60"),
    ],
)
def test_a_refusal_says_what_to_do(cli, log, out, words, cause):
    with pytest.raises(InputError, match=cause):
        cli("replay", log, *words, "--out", out)
    assert not out.exists()


def test_a_table_among_the_inputs_points_to_its_option(cli, log, out):
    (table := log.with_name("mine.txt")).write_text("station;x;y;z\n")
    for words in (
        ("replay", *HERE, "--out", out),
        ("validate",),
        ("vtec", "estimate", "--out", out),
    ):
        with pytest.raises(InputError, match=r"mine.txt: .*give it with --stations"):
            cli(*words, log, table)
    with pytest.raises(InputError, match="give it with `stations=`"):
        vrs_server.virtual_epochs([log, table], WANTED_M)


def test_replay_runs_without_unix_in_a_code_page_beside_a_users_modules(log, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/__init__.py").touch()
    (tmp_path / "ntrip.py").touch()
    # The standard library is loaded first: on this platform it needs what is taken away.
    script = """
import asyncio, multiprocessing, os, runpy, signal, subprocess, sys
for name in "fcntl resource termios pwd grp tty pty syslog".split():
    sys.modules[name] = None
for name in "SIGHUP SIGKILL SIGALRM SIGPIPE SIGUSR1 alarm setitimer".split():
    delattr(signal, name)
for name in "fork nice getuid killpg setsid".split():
    delattr(os, name)
try:
    runpy.run_module("vrs_server", run_name="__main__")
finally:
    print(sorted({"eccodes", "fastapi", "httpx", "vrs_server.service"} & set(sys.modules)))
"""
    words = "replay", log.parent, *HERE, "--out", "São Ω.rnx"
    done = subprocess.run(
        [sys.executable, "-c", script, *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Position: 1d27'00.0000\"S")
    assert "Wrote Sao \\u03a9.rnx" in done.stdout
    assert done.stdout.endswith("[]\n")
    assert (tmp_path / "São Ω.rnx").exists()


def test_python_names_a_module_that_hides_ours(tmp_path):
    (tmp_path / "ntrip.py").touch()
    command = [sys.executable, "-c", "from vrs_server import virtual_epochs"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert "ntrip.py hides the package `ntrip`" in done.stderr
